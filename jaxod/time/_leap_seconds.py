"""UTC against TAI: the IERS leap seconds since 1972, and ERFA's steps and drifts for 1960 to 1971."""

import functools
from typing import Any

import astropy_iers_data
import erfa
import jax
import jax.numpy as jnp
import numpy as np

from jaxod.numerics import CoverageError
from jaxod.numerics._internal import array_module, is_traced
from jaxod.time._calendar import DAY, Numbers, date_text

FIRST_UTC_DAY = 36934  # 1960-01-01


@functools.cache
def _steps() -> Numbers:
    """Rows: the MJD on which each rule begins, TAI - UTC (s) then, and its drift (s) each day."""
    days, offsets = np.loadtxt(astropy_iers_data.IERS_LEAP_SECOND_FILE, usecols=(0, 4), unpack=True)
    early = erfa.leap_seconds.get()
    early = early[early["year"] < 1972]
    date = early["year"], early["month"], 1
    start = erfa.dat(*date, 0.0)
    drift = np.round(erfa.dat(*date, 1.0) - start, 9)
    return np.hstack([[erfa.cal2jd(*date)[1], start, drift], [days, offsets, np.zeros_like(days)]])


def tai_minus_utc(day: Any) -> tuple[Any, Any]:
    """TAI - UTC (s) as the UTC day of that MJD begins, and its drift (s) over that day."""
    xp = array_module(day)
    day, steps = xp.asarray(day), xp.asarray(_steps())
    too_early = day < FIRST_UTC_DAY
    if xp is np and too_early.any():
        raise CoverageError(
            f"UTC is defined from 1960-01-01 on, not on {date_text(day[too_early].min())}. Use TT or TDB."
        )
    start, offset, drift = steps[:, xp.searchsorted(steps[0], day, side="right") - 1]
    return xp.where(too_early, np.nan, offset + drift * (day - start)), drift


def utc_day_length(day: Numbers) -> Numbers:
    """How many seconds a UTC clock counts on that day: 86401 if it ends in a leap second."""
    offset, drift = tai_minus_utc(day)
    return DAY + array_module(day).round(tai_minus_utc(day + 1)[0] - offset - drift, 9)


def tai_from_utc(day: Numbers, second: Numbers) -> tuple[Numbers, Numbers]:
    """The TAI reading, counted from the start of the same day number."""
    offset, drift = tai_minus_utc(day)
    return day, second + (offset + drift * second / DAY)


def utc_from_tai(day: Any, second: Any) -> tuple[Any, Any]:
    """The UTC day and its seconds, which pass 86400 during a leap second."""
    # An instant within rounding of midnight belongs to the day that begins there.
    day_before = second < tai_minus_utc(day)[0] - 1e-10
    day, second = day - day_before, second + DAY * day_before
    offset, drift = tai_minus_utc(day)
    second = (second - offset) / (1 + drift / DAY)
    if is_traced(second):  # a maximum would halve the derivative at midnight
        return day, second - jax.lax.stop_gradient(jnp.minimum(second, 0.0))
    return day, np.maximum(second, 0.0)
