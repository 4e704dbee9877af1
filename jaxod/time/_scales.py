"""How each time scale reads against TAI. A reading is a whole MJD and the seconds since that day began."""

from collections.abc import Callable
from typing import Any

import numpy as np

from jaxod.numerics import InputError
from jaxod.numerics._internal import array_module, suggest
from jaxod.time._barycentric import tcb_minus_tdb, tdb_minus_tcb, tdb_minus_tt
from jaxod.time._calendar import DAY, Numbers
from jaxod.time._iers import held_ut1_minus_tai, outside_iers_data, require_iers_data
from jaxod.time._leap_seconds import tai_from_utc, utc_day_length, utc_from_tai

Reading = tuple[Any, Any]

# Seconds by which a scale is ahead of TAI. A.1 is from GMAT Mathematical Specifications, eq. 1.1.
FIXED_OFFSETS = {"TAI": 0.0, "TT": 32.184, "GPS": -19.0, "A.1": 0.0343817}


def _tdb_minus_tai(day: Numbers, second: Numbers) -> Numbers:
    tt = FIXED_OFFSETS["TT"]
    return tt + tdb_minus_tt(day, second + tt)


def _ut1_minus_tai(day: Numbers, second: Numbers) -> Numbers:
    return held_ut1_minus_tai(day + second / DAY)


# The same as functions of the TAI reading.
_VARYING_OFFSETS: dict[str, Callable[[Numbers, Numbers], Numbers]] = {
    "TDB": _tdb_minus_tai,
    "UT1": _ut1_minus_tai,
}

SCALES = ("UTC", *FIXED_OFFSETS, *_VARYING_OFFSETS, "TCB")
# Every accepted name, in capitals, and the scale that it means.
SCALE_NAMES = {scale: scale for scale in SCALES} | {"A1": "A.1"}


def checked_scale(scale: Any) -> str:
    """The name of a known scale, in capitals."""
    if not isinstance(scale, str) or scale.upper() not in SCALE_NAMES:
        raise InputError(f"Unknown time scale {scale!r}. {suggest(str(scale), SCALES)}")
    return SCALE_NAMES[scale.upper()]


def counting_scale(scale: str) -> str:
    """The uniform scale in which epochs of `scale` are held, and in which seconds are added to them."""
    return "TAI" if scale in ("UTC", "UT1") else scale


def day_length(day: Numbers, scale: str) -> Numbers:
    """How many seconds the scale counts on that day."""
    return utc_day_length(day) if scale == "UTC" else np.full(np.shape(day), DAY)


def normalized(day: Any, second: Any) -> Reading:
    """The same reading of a uniform scale, with whole days moved out of the seconds."""
    carry = array_module(day, second).floor(second / DAY)
    return day + carry, second - carry * DAY


def _to_tai(day: Any, second: Any, scale: str) -> Reading:
    if scale in FIXED_OFFSETS:
        return normalized(day, second - FIXED_OFFSETS[scale])
    if scale == "UTC":
        return normalized(*tai_from_utc(day, second))
    # The offsets drift by under 1e-7 s/s, so two passes leave less than rounding does.
    offset = _VARYING_OFFSETS[scale]
    return normalized(day, second - offset(day, second - offset(day, second)))


def _from_tai(day: Any, second: Any, scale: str) -> Reading:
    if scale in FIXED_OFFSETS:
        return normalized(day, second + FIXED_OFFSETS[scale])
    if scale == "UTC":
        return utc_from_tai(day, second)
    return normalized(day, second + _VARYING_OFFSETS[scale](day, second))


def convert(day: Any, second: Any, source: str, target: str) -> Reading:
    """What `target` reads when `source` reads (`day`, `second`). When traced, NaN outside a table."""
    if source == target:
        return day, second
    xp = array_module(day, second)
    day, second = xp.asarray(day), xp.asarray(second)
    if source == "TCB":
        return convert(*normalized(day, second + tdb_minus_tcb(day, second)), "TDB", target)
    if target == "TCB":
        day, second = convert(day, second, source, "TDB")
        return normalized(day, second + tcb_minus_tdb(day, second))
    day, second = _to_tai(day, second, source)
    if "UT1" in (source, target):
        if xp is np:
            require_iers_data(day + second / DAY)
        else:
            second = second * xp.where(outside_iers_data(day + second / DAY), np.nan, 1.0)
    return _from_tai(day, second, target)
