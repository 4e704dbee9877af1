"""The segments of an SPK file, checked for damage and evaluated on the host."""

import struct
from pathlib import Path
from typing import BinaryIO, NamedTuple

import erfa
import numpy as np
from jaxtyping import Float
from jplephem.daf import DAF
from numpy.polynomial import chebyshev

from jaxod.numerics import InputError
from jaxod.numerics._internal import rotation_x
from jaxod.time._internal import Numbers

_COMPONENTS = {2: 3, 3: 6}  # series per record, by type
_ICRF_FROM_FRAME = {1: np.eye(3), 17: np.asarray(rotation_x(-84381.448 * erfa.DAS2R))}
_TYPE_NAMES = {
    **dict.fromkeys((1, 21), "modified difference arrays"),
    **dict.fromkeys((8, 9), "Lagrange interpolation"),
    **dict.fromkeys((12, 13), "Hermite interpolation"),
    **dict.fromkeys((18, 19), "ESOC interpolation"),
    5: "two-body propagation",
    10: "two-line elements",
    14: "Chebyshev series of unequal steps",
    15: "a precessing conic",
    17: "equinoctial elements",
    20: "Chebyshev series of velocity",
}


class Segment(NamedTuple):
    """`target` about `center` from `start` to `stop`, in TDB seconds from J2000."""

    start: float
    stop: float
    target: int
    center: int
    frame: int
    type: int
    words: Numbers  # mapped, not read

    def records(self, path: Path) -> tuple[float, float, Float[np.ndarray, "records words"]]:
        """When the first record starts, the seconds in each, and the records."""
        where = f"{path}: the segment of body {self.target}"
        if self.type not in _COMPONENTS:
            raise InputError(
                f"{where} is of SPK type {self.type} ({_TYPE_NAMES.get(self.type, 'unknown')}). "
                "Only the Chebyshev types 2 and 3 are read."
            )
        if self.frame not in _ICRF_FROM_FRAME:
            raise InputError(
                f"{where} is in frame {self.frame}. Only J2000 (1) and ECLIPJ2000 (17) are read."
            )
        first, step, size, count = self.words[-4:].tolist()
        is_whole = count >= 1 and count % 1 == 0 and size > 2 and (size - 2) % _COMPONENTS[self.type] == 0
        is_covered = step > 0 and first - 1 <= self.start <= self.stop <= first + step * count + 1
        if not (is_whole and is_covered and size * count + 4 == len(self.words)):
            raise InputError(f"{where} is damaged: its directory does not describe its records.")
        return first, step, self.words[:-4].reshape(int(count), int(size))

    def state(self, path: Path, midnight: Numbers, second: Numbers) -> Float[np.ndarray, "epochs 2 3"]:
        """Position (m, ICRF) and velocity at `midnight + second`, kept apart for their precision."""
        first, step, records = self.records(path)
        chosen = records[np.clip((midnight - first + second) // step, 0, len(records) - 1).astype(int)]
        middle, radius = chosen[:, 0], chosen[:, 1]
        since_middle = midnight - middle + second
        is_placed = (np.abs(2 * radius - step) <= 1e-6 * step) & (np.abs(since_middle) <= radius + 2)
        if not (np.isfinite(chosen).all() and is_placed.all()):
            raise InputError(f"{path}: a record of body {self.target} is damaged.")
        series, x = chosen[:, 2:].reshape(len(chosen), _COMPONENTS[self.type], -1).T, since_middle / radius
        values = chebyshev.chebval(x, series, tensor=False)
        if self.type == 2:
            values = np.vstack(
                [values, chebyshev.chebval(x, chebyshev.chebder(series), tensor=False) / radius]
            )
        return 1e3 * values.T.reshape(-1, 2, 3) @ _ICRF_FROM_FRAME[self.frame].T


def _segments(file: BinaryIO, size: int) -> list[Segment]:
    head = file.read(16)
    if head[:8].upper().rstrip() not in (b"DAF/SPK", b"NAIF/DAF"):
        raise ValueError(f"it starts with {head[:8]!r}")
    if (2, 6) not in (struct.unpack("<2i", head[8:]), struct.unpack(">2i", head[8:])):
        raise ValueError("its summaries are not those of an ephemeris")
    daf, visited = DAF(file), set()
    for number, _, _ in daf.summary_records():
        if number in visited:
            raise ValueError("its summaries run in a circle")
        visited.add(number)
    words, segments = np.memmap(file, daf.endian + "f8", "r", shape=(size // 8,)), []
    for _, (start, stop, target, center, frame, kind, first, last) in daf.summaries():
        if not (0 < first <= last - 4 and last <= len(words) and -1e15 < start <= stop < 1e15):
            raise ValueError(f"the data of body {target} are cut short or misplaced")
        segments.append(
            Segment(start, stop, target, center, frame, kind, np.asarray(words[first - 1 : last]))
        )
    return segments


def read_segments(path: Path) -> dict[int, list[Segment]]:
    """The segments of each target, those that take precedence (the later in the file) first."""
    try:
        with path.open("rb") as file:
            segments = _segments(file, path.stat().st_size)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    except (ValueError, OverflowError, struct.error) as error:
        raise InputError(f"{path} is not a binary SPK file, or is damaged: {error}.") from None
    by_target: dict[int, list[Segment]] = {}
    for segment in reversed(segments):
        by_target.setdefault(segment.target, []).append(segment)
    return by_target
