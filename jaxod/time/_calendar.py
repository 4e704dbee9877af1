"""The proleptic Gregorian calendar, to and from a day number."""

from typing import Any

import numpy as np
from jaxtyping import Float

from jaxod.numerics import InputError

MINUTE = 60.0
HOUR = 3600.0
DAY = 86400.0
JD_OF_MJD_ZERO = 2400000.5
MJD_OF_GMAT_ZERO = 29999.5  # JD 2430000: GMAT Mathematical Specifications, eq. 1.10

Numbers = Float[np.ndarray, "*batch"]

MJD_ZERO = np.datetime64("1858-11-17")


def require_whole(values: Numbers, name: str, lowest: int, highest: int) -> None:
    """Refuse a calendar field that is fractional or out of range."""
    bad = (values != np.floor(values)) | (values < lowest) | (values > highest)
    if bad.any():
        raise InputError(
            f"The {name} must be a whole number from {lowest} to {highest}, not {values[bad][0]:g}."
        )


def mjd_from_date(year: Numbers, month: Numbers, day: Numbers) -> Numbers:
    """The Modified Julian Date at which a calendar day begins."""
    require_whole(year, "year", 1, 9999)
    require_whole(month, "month", 1, 12)
    require_whole(day, "day", 1, 31)
    months = np.asarray((year - 1970) * 12 + month - 1).astype(np.int64).astype("datetime64[M]")
    dates = months.astype("datetime64[D]") + (day.astype(np.int64) - 1).astype("timedelta64[D]")
    overflows = dates.astype("datetime64[M]") != months
    if overflows.any():
        raise InputError(f"{months[overflows][0]} has no day {day[overflows][0]:g}.")
    return np.asarray(dates - MJD_ZERO).astype(np.float64)


def date_from_mjd(mjd: Any) -> Any:
    """The `datetime64` day of each whole Modified Julian Date."""
    # NumPy 2.5 deprecates adding plain integers to a date.
    return MJD_ZERO + np.asarray(mjd).astype(np.int64).astype("timedelta64[D]")


def date_text(mjd: Any) -> Any:
    """The date of each whole Modified Julian Date, as "2016-02-13"."""
    return np.datetime_as_string(date_from_mjd(mjd))
