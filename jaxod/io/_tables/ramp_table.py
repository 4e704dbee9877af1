"""GMAT's table of transmit-frequency ramps."""

import warnings
from typing import NamedTuple

import numpy as np

from jaxod.io._results.tracking import Tally
from jaxod.io._tables.gmat import as_epochs, chosen_target, data_lines, positive, split_day
from jaxod.io._text.files import FilePath, parse_float, parse_int, quoted
from jaxod.measurements import Ramps
from jaxod.numerics._errors import InputError

_FIELDS = ("time", "station", "spacecraft", "band", "ramp type", "frequency", "rate")
_USABLE_TYPES = range(1, 6)  # a start, two kinds of report and two kinds of end; 0 is a snap, 6 is invalid


class _Ramp(NamedTuple):
    line: int
    target: str
    station: str
    day: tuple[float, float]
    frequency: float
    rate: float


def read_ramp_table(
    path: FilePath, lines: list[str], *, target: str | int | None = None, every_target: bool = False
) -> Ramps:
    """The ramps of the uplinks to one spacecraft. Records that are left out give a warning."""
    tally, ramps = Tally(str(path)), []
    for number, fields in data_lines(lines):
        where = f"{path}:{number}"
        if len(fields) != len(_FIELDS):
            raise InputError(f"{where}: expected {', '.join(_FIELDS)}, found {quoted(' '.join(fields))}.")
        day, station, spacecraft, _, ramp_type, frequency, rate = fields
        if parse_int(ramp_type, where) not in _USABLE_TYPES:
            tally.add("snap or invalid ramp records, left out", number)
            continue
        hertz = positive(parse_float(frequency, where), "frequency", where)
        ramps.append(
            _Ramp(number, spacecraft, station, split_day(day, where), hertz, parse_float(rate, where))
        )
    if not ramps:
        raise InputError(" ".join([f"{path} holds no usable ramp.", *tally.notes()]))
    chosen = None if every_target else chosen_target([ramp.target for ramp in ramps], target, path)
    # A ramp that ends as the next begins has two records at one time, and the later one holds.
    latest: dict[tuple[str, tuple[float, float]], _Ramp] = {}
    for ramp in ramps:
        if chosen in (None, ramp.target):
            latest[ramp.station, ramp.day] = ramp
    for note in tally.notes():
        warnings.warn(note, stacklevel=3)
    _, _, stations, days, frequencies, rates = zip(*latest.values(), strict=True)
    return Ramps(list(stations), as_epochs(days), np.array(frequencies), np.array(rates))
