"""Durations and instants as people write them, and the grid of times of an ephemeris."""

import math
import re

import numpy as np

from jaxod.io._internal import as_number
from jaxod.numerics import InputError
from jaxod.time import DAY, HOUR, MINUTE, Epoch

MAX_ROWS = 2_000_000

_UNITS = {"": 1.0, "s": 1.0, "min": MINUTE, "h": HOUR, "d": DAY}
_HOW = "Write seconds, or a number with s, min, h or d"


def duration(value: float | str) -> float:
    """The seconds in `90`, `"90 s"`, `"1.5min"`, `"6h"` or `"-2d"`."""
    seconds = _as_duration(value)
    if seconds is None:
        raise InputError(f"cannot read {value!r} as a duration. {_HOW}.")
    return seconds


def instant(value: float | str, epoch: Epoch) -> float:
    """The seconds from `epoch` to `value`: a duration from it, or a date with its time scale."""
    seconds = _as_duration(value)
    if seconds is not None:
        return seconds
    if not re.search(r"\d{4}\D", str(value)):
        raise InputError(f'cannot read {value!r} as a time. {_HOW}, or a date: "2025-03-01T12:00:00 UTC".')
    return float(Epoch(str(value)) - epoch)


def grid(start: float, stop: float, step: float) -> np.ndarray:
    """Times from `start` to `stop`, forwards or backwards, with both ends."""
    if not step > 0:
        raise InputError(f"the step must be positive, not {step:g} s. An earlier stop runs backwards.")
    intervals = abs(stop - start) / step
    if intervals > MAX_ROWS:
        raise InputError(f"{intervals:.3g} rows are more than the limit of {MAX_ROWS}. Use a longer step.")
    # Rounding must not put a last row a hair before the stop.
    count = max(math.ceil(intervals - 1e-6), int(stop != start))
    return np.append(start + math.copysign(step, stop - start) * np.arange(count), stop)


def _as_duration(value: float | str) -> float | None:
    found = re.fullmatch(r"(.*?)(s|min|h|d|)", str(value).strip().lower(), re.DOTALL)
    number = as_number(found[1]) if found else None
    if found is None or number is None or not math.isfinite(number * _UNITS[found[2]]):
        return None
    return number * _UNITS[found[2]]
