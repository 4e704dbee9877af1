"""Earth orientation parameters: the IERS 20 C04 series, continued by Bulletin A and its predictions."""

import functools
from pathlib import Path
from typing import Any, NamedTuple

import astropy_iers_data
import erfa
import numpy as np
from jaxtyping import Float

from jaxod.numerics import CoverageError
from jaxod.numerics._internal import array_module
from jaxod.time._calendar import DAY, Numbers, date_text
from jaxod.time._leap_seconds import tai_minus_utc

HOW_TO_EXTEND = "A newer astropy-iers-data package (pip install -U astropy-iers-data) reaches later dates."

# Character ranges of MJD, x, y, UT1 - UTC, dX and dY, and the factors that make them SI.
_C04_COLUMNS = ((16, 26), (26, 38), (38, 50), (50, 62), (62, 74), (74, 86))
_C04_UNITS = (1.0, erfa.DAS2R, erfa.DAS2R, 1.0, erfa.DAS2R, erfa.DAS2R)
_FINALS_COLUMNS = ((7, 15), (18, 27), (37, 46), (58, 68), (97, 106), (116, 125))
_FINALS_UNITS = (1.0, erfa.DAS2R, erfa.DAS2R, 1.0, erfa.DMAS2R, erfa.DMAS2R)


class Orientation(NamedTuple):
    """Polar motion (rad), UT1 - TAI (s) and the offsets of the celestial pole (rad)."""

    x: Numbers
    y: Numbers
    ut1_minus_tai: Numbers
    dx: Numbers
    dy: Numbers


def _read_columns(path: str, columns: tuple[tuple[int, int], ...]) -> Float[np.ndarray, "rows columns"]:
    """The numbers of a fixed-width file, NaN where it is blank."""
    width = columns[-1][1]
    lines = [line for line in Path(path).read_bytes().splitlines() if line and not line.startswith(b"#")]
    characters = np.array(lines, dtype=f"S{width}").view(np.uint8).reshape(-1, width)
    table = np.full((len(lines), len(columns)), np.nan)
    for index, (first, last) in enumerate(columns):
        filled = (characters[:, first:last] > ord(" ")).any(axis=1)
        table[filled, index] = characters[filled, first:last].view(f"S{last - first}")[:, 0].astype(float)
    return table


@functools.cache
def daily_values() -> tuple[Numbers, Float[np.ndarray, "days 5"]]:
    """Each UTC midnight as an MJD in TAI, and the fields of `Orientation` there."""
    final = _read_columns(astropy_iers_data.IERS_B_FILE, _C04_COLUMNS) * _C04_UNITS
    rapid = _read_columns(astropy_iers_data.IERS_A_FILE, _FINALS_COLUMNS) * _FINALS_UNITS
    rapid = rapid[(rapid[:, 0] > final[-1, 0]) & np.isfinite(rapid[:, :4]).all(axis=1)]
    # The pole offsets, under a milliarcsecond, are predicted less far ahead than the rest.
    table = np.concatenate([final, np.nan_to_num(rapid)])
    offset = tai_minus_utc(table[:, 0])[0]
    table[:, 3] -= offset  # UT1 - UTC jumps at a leap second; UT1 - TAI is smooth
    return table[:, 0] + offset / DAY, table[:, 1:]


def iers_days() -> tuple[int, int]:
    """The MJD of the table's first and last UTC midnight."""
    times = daily_values()[0]
    return int(times[0]), int(times[-1])


def outside_iers_data(tai_mjd: Any) -> Any:
    """Whether each of these times, traced or not, lies beyond the table."""
    times = daily_values()[0]
    return (tai_mjd < times[0]) | (tai_mjd > times[-1])


def require_iers_data(tai_mjd: Numbers) -> None:
    """Raise `CoverageError` if the table does not hold every one of these times."""
    tai_mjd = np.asarray(tai_mjd)
    outside = outside_iers_data(tai_mjd)
    if outside.any():
        first, last = date_text(iers_days())
        raise CoverageError(
            f"The IERS Earth orientation table covers {first} to {last} (0h UTC), "
            f"not {date_text(np.floor(tai_mjd[outside][0]))}. {HOW_TO_EXTEND}"
        )


def held_orientation(tai_mjd: Numbers, daily: tuple[Numbers, Numbers] | None = None) -> Orientation:
    """The parameters by four-point Lagrange interpolation, holding the end values beyond the table.

    Callers decide whether that is allowed, with `require_iers_data`. `daily` replaces the packaged table.
    """
    return Orientation(*np.moveaxis(_interpolated(np.asarray(tai_mjd), *(daily or daily_values())), -1, 0))


def held_ut1_minus_tai(tai_mjd: Any) -> Any:
    """That one field (s) of `held_orientation`, also when traced."""
    days, values = daily_values()
    return _interpolated(tai_mjd, days, values[:, 2:3])[..., 0]


def _interpolated(tai_mjd: Any, days: Numbers, values: Float[np.ndarray, "days columns"]) -> Any:
    xp = array_module(tai_mjd)
    times, table = xp.asarray(days), xp.asarray(values)
    at = xp.clip(tai_mjd, times[0], times[-1])
    window = xp.clip(xp.searchsorted(times, at) - 2, 0, len(times) - 4)[..., None] + np.arange(4)
    near, own = times[window], np.eye(4, dtype=bool)
    gaps = xp.where(own, 1.0, near[..., None] - near[..., None, :])
    weights = xp.where(own, 1.0, (at[..., None] - near)[..., None, :] / gaps).prod(axis=-1)
    return (weights[..., None] * table[window]).sum(axis=-2)
