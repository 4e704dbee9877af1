"""What a TDM holds beside its observations: transmitted frequencies and the weather."""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxod.io._ccsds.tdm_segments import Segment
from jaxod.io._results.tracking import Tally
from jaxod.measurements._internal import is_plausible
from jaxod.numerics import InputError
from jaxod.time import Epoch

WEATHER = {
    "PRESSURE": ("pressure", 100.0),
    "TEMPERATURE": ("temperature", 1.0),
    "RHUMIDITY": ("humidity", 0.01),
}
"""The data column of each keyword, and its unit in SI."""
WEATHER_REACH = 3600.0
"""Seconds from the nearest reading beyond which an observation has no weather."""

_TRANSMITTED = re.compile(r"TRANSMIT_FREQ_(RATE_)?([1-9])")


class Tuning(NamedTuple):
    """A transmitter's frequency (Hz) and rate (Hz/s) from each time on, as the signal leaves the antenna."""

    time: Epoch
    frequency: Float[np.ndarray, " ramps"]
    rate: Float[np.ndarray, " ramps"]

    @property
    def is_constant(self) -> bool:
        return not self.rate.any() and bool((self.frequency == self.frequency[0]).all())

    def at(self, time: Epoch) -> Float[np.ndarray, " rows"]:
        """The frequency at each time. Before the first record it is that record's."""
        starts, seconds = np.asarray(self.time - self.time[0]), np.asarray(time - self.time[0]).clip(min=0)
        index = np.searchsorted(starts, seconds, side="right") - 1
        return self.frequency[index] + self.rate[index] * (seconds - starts[index])


def is_ancillary(keyword: str) -> bool:
    return keyword in WEATHER or _TRANSMITTED.fullmatch(keyword) is not None


def tunings(segments: Sequence[Segment]) -> dict[str, Tuning]:
    """The history of each transmitter, by name. Of two records at one time, the later in the file holds."""
    parts: dict[str, list[Tuning]] = {}
    for segment in segments:
        for name, tuning in _segment_tunings(segment):
            parts.setdefault(name, []).append(tuning)
    joined = {}
    for name, pieces in parts.items():
        times, frequencies, rates = zip(*pieces, strict=True)
        time = Epoch.concatenate(times)
        _, from_end = np.unique(np.asarray(time - time[0])[::-1], return_index=True)
        kept = len(time) - 1 - from_end
        joined[name] = Tuning(time[kept], np.concatenate(frequencies)[kept], np.concatenate(rates)[kept])
    return joined


def _segment_tunings(segment: Segment) -> Iterator[tuple[str, Tuning]]:
    for match in filter(None, map(_TRANSMITTED.fullmatch, segment.records)):
        number = int(match[2])
        if match[1]:
            if f"TRANSMIT_FREQ_{number}" not in segment.records:
                line = segment.records[match[0]][0].line
                raise InputError(f"{segment.file}:{line}: the segment has no TRANSMIT_FREQ_{number} to ramp.")
            continue
        given = segment.series(match[0])
        hertz = given.value + segment.correction("TRANSMIT")
        if len(bad := given.line[hertz <= 0]):
            raise InputError(f"{segment.file}:{bad[0]}: a transmitted frequency must be positive.")
        time, values = given.time, hertz.tolist()
        if (keyword := f"TRANSMIT_FREQ_RATE_{number}") in segment.records:
            rates = segment.series(keyword)
            time, values = Epoch.concatenate([time, rates.time]), values + rates.value.tolist()
        # Frequencies and rates have their own time tags, and each holds until the next of its sort.
        seconds = np.asarray(time - time[0]).tolist()
        rows, frequency, rate, previous = [], None, 0.0, 0.0
        for index in np.argsort(seconds, kind="stable").tolist():
            if index < len(hertz):
                frequency = values[index]
            else:
                frequency = None if frequency is None else frequency + rate * (seconds[index] - previous)
                rate = values[index]
            previous = seconds[index]
            if frequency is not None:
                rows.append((index, frequency, rate))
        indices, frequencies, slopes = map(np.array, zip(*rows, strict=True))
        time = time[indices] + segment.number(f"TRANSMIT_DELAY_{number}")
        yield segment.participant(number), Tuning(time, frequencies, slopes)


class Weather:
    """The plausible readings of each station."""

    def __init__(self, segments: Sequence[Segment], tally: Tally) -> None:
        self._of_segment: dict[tuple[int, str], tuple[Epoch, np.ndarray]] = {}
        by_station: dict[tuple[str, str], list[tuple[Epoch, np.ndarray]]] = {}
        for segment in segments:
            for keyword in [keyword for keyword in WEATHER if keyword in segment.records]:
                name, unit = WEATHER[keyword]
                series = segment.series(keyword)
                good = is_plausible(name, unit * series.value)
                if len(bad := series.line[~good]):
                    tally.add("weather records with impossible values, not used", bad[0], len(bad))
                if good.any():
                    readings = series.time[good], unit * series.value[good]
                    number = segment.route[0 if segment.is_uplink else -1] if segment.route else 1
                    self._of_segment[id(segment), name] = readings
                    by_station.setdefault((segment.participant(number), name), []).append(readings)
        self._of_station = {
            key: (Epoch.concatenate(time for time, _ in parts), np.concatenate([one for _, one in parts]))
            for key, parts in by_station.items()
        }

    def at(self, segment: Segment, station: str, time: Epoch) -> dict[str, Float[np.ndarray, " rows"]]:
        """Readings interpolated to each time: the segment's own, or else all those of the station."""
        columns = {}
        for name, _ in WEATHER.values():
            if readings := self._of_segment.get((id(segment), name)) or self._of_station.get((station, name)):
                known, wanted = np.asarray(readings[0] - time[0]), np.asarray(time - time[0])
                order = np.argsort(known)
                known, values = known[order], readings[1][order]
                neighbours = (np.searchsorted(known, wanted) - [[1], [0]]).clip(0, len(known) - 1)
                is_near = np.abs(known[neighbours] - wanted).min(axis=0) <= WEATHER_REACH
                columns[name] = np.where(is_near, np.interp(wanted, known, values), np.nan)
        return columns
