"""States of bodies on the host: from DE440, and from a user's SPK file."""

import os
from pathlib import Path
from typing import Any

import erfa
import numpy as np
from jaxtyping import Float
from jplephem.names import target_name_pairs

from jaxod.bodies._internal import NAIF_IDS, body_name, de440_state, read_segments, tdb_reading
from jaxod.frames import State
from jaxod.numerics import CoverageError, InputError
from jaxod.numerics._internal import suggest
from jaxod.time import DAY, Epoch
from jaxod.time._internal import Numbers, from_reading

_DE440_NAMES = {number: name for name, number in NAIF_IDS.items()}  # 4 to 9 are the barycentres
_NAIF_NUMBERS = {name.lower().replace(" ", "_"): number for number, name in target_name_pairs}
_ROUNDING = 1e-6  # s, by which an epoch may miss the end of a segment
_LONGEST_CHAIN = 20


def body_state(body: str, epochs: Any, *, center: str = "earth") -> State:
    """The geometric state (m, m/s, ICRF axes) of a body or barycentre of DE440, from `center`.

    `epochs` is an `Epoch`, text or an array, and must be concrete. The velocity is per TDB second.
    """
    return State(*de440_state(body, epochs, center=center))


def _epoch(seconds_from_j2000: float) -> Epoch:
    day, second = divmod(seconds_from_j2000 + DAY / 2, DAY)
    return from_reading(day + (erfa.DJM00 - 0.5), second, "TDB")


class SpkEphemeris:
    """One body of an SPK file of Chebyshev segments (types 2 and 3), in the J2000 or ECLIPJ2000 frame.

    `target` and `center` are NAIF numbers or names. The centre is by default the nearest body of DE440 that
    the file leads to; for a target that DE440 has too, the Earth for the Moon, and otherwise the farthest.
    Where the file does not join the two, DE440 does. `span` is the first and last epoch of the target.
    """

    def __init__(
        self, path: str | os.PathLike[str], target: int | str, *, center: int | str | None = None
    ) -> None:
        if not isinstance(path, (str, os.PathLike)):
            raise InputError(f"path must be the path of an SPK file, not {path!r}.")
        self.path = Path(path)
        self._segments = read_segments(self.path)
        self.target_id = self._number(target)
        if self.target_id not in self._segments:
            raise InputError(f"{path} has no body {target!r}. Its bodies are {sorted(self._segments)}.")
        own = self._segments[self.target_id]
        own[0].records(self.path)  # refuses other types now, not at the first use
        self.center_id = self._default_center() if center is None else self._number(center)
        self.center = _DE440_NAMES.get(self.center_id, str(self.center_id))
        self.span = _epoch(min(one.start for one in own)), _epoch(max(one.stop for one in own))

    def __repr__(self) -> str:
        return f"SpkEphemeris({str(self.path)!r}, {self.target_id}, center={self.center_id})"

    def state(self, epochs: Any) -> State:
        """Position (m) and velocity (m/s) about the centre in ICRF axes, at an `Epoch`, text or array."""
        day, second = tdb_reading(epochs)
        time = (day.ravel() - erfa.DJM00) * DAY, second.ravel()
        state, ends = self._follow(self.target_id, *time, until=self.center_id)
        apart = ends != self.center_id
        if apart.any():
            state[apart] += self._joined(ends[apart], time[0][apart], time[1][apart])
        return State(*np.moveaxis(state, 1, 0).reshape(2, *day.shape, 3))

    def _number(self, body: Any) -> int:
        if isinstance(body, (int, np.integer)) and not isinstance(body, bool):
            return int(body)
        name = body_name(body).replace(" ", "_")
        if name.removeprefix("-").isdecimal():
            return int(name)
        if name not in _NAIF_NUMBERS and name not in NAIF_IDS:
            raise InputError(f"Unknown body {body!r}: give its NAIF number. {suggest(name, NAIF_IDS)}")
        # A planet's name means the planet if the file has it, and otherwise, as in DE440, its barycentre.
        number = _NAIF_NUMBERS.get(name, 0)
        return number if number in self._segments or name not in NAIF_IDS else NAIF_IDS[name]

    def _default_center(self) -> int:
        if self.target_id == NAIF_IDS["moon"] and NAIF_IDS["earth"] in self._segments:
            return NAIF_IDS["earth"]
        chain = [self.target_id]
        while chain[-1] in self._segments and len(chain) <= _LONGEST_CHAIN:
            chain.append(self._segments[chain[-1]][0].center)
        known = [number for number in chain[1:] if number in _DE440_NAMES] or chain[-1:]
        return known[-1 if self.target_id in _DE440_NAMES else 0]

    def _follow(
        self, body: int, midnight: Numbers, second: Numbers, until: int | None = None, depth: int = 0
    ) -> tuple[Float[np.ndarray, "epochs 2 3"], np.ndarray]:
        """The state of `body` from where its chain of segments ends at each time, and those ends."""
        state, ends = np.zeros((len(second), 2, 3)), np.full(len(second), body)
        if body == until or body not in self._segments:
            return state, ends
        if depth > _LONGEST_CHAIN:
            raise InputError(f"{self.path} is damaged: the centres of body {body} run in a circle.")
        left = np.ones(len(second), dtype=bool)
        for segment in self._segments[body]:
            after, before = midnight - segment.start + second, segment.stop - midnight - second
            inside = left & (np.minimum(after, before) >= -_ROUNDING)
            if inside.any():
                time = midnight[inside], second[inside]
                rest, ends[inside] = self._follow(segment.center, *time, until, depth + 1)
                state[inside] = segment.state(self.path, *time) + rest
                left &= ~inside
        if left.any():
            raise CoverageError(
                f"{self.path} covers body {body} from {self._coverage(body)}, not at "
                f"{_epoch((midnight + second)[left][0])}. Use a file that has that date."
            )
        return state, ends

    def _joined(
        self, ends: np.ndarray, midnight: Numbers, second: Numbers
    ) -> Float[np.ndarray, "epochs 2 3"]:
        """The state of each of the bodies `ends` from the centre."""
        center, center_ends = self._follow(self.center_id, midnight, second)
        for end, center_end in set(zip(ends.tolist(), center_ends.tolist(), strict=True)):
            if end == center_end:
                continue
            if end not in _DE440_NAMES or center_end not in _DE440_NAMES:
                raise InputError(f"Neither {self.path} nor DE440 leads from body {end} to body {center_end}.")
            these = (ends == end) & (center_ends == center_end)
            epochs = from_reading(midnight[these] / DAY + erfa.DJM00, second[these], "TDB")
            between = de440_state(_DE440_NAMES[center_end], epochs, center=_DE440_NAMES[end])
            center[these] += np.stack(between, axis=1)
        return -center

    def _coverage(self, body: int) -> str:
        intervals: list[list[float]] = []
        for start, stop in sorted((one.start, one.stop) for one in self._segments[body]):
            if intervals and start <= intervals[-1][1]:
                intervals[-1][1] = max(stop, intervals[-1][1])
            else:
                intervals.append([start, stop])
        return " and ".join(f"{_epoch(start)} to {_epoch(stop)}" for start, stop in intervals)
