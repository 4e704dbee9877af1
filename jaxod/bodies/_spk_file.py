"""The segments of an SPK file, DE440 or a user's, checked for damage and evaluated on the host.

A segment of type 2 or 3 is a run of records of equal length, then a directory of four words: when the first
record starts, the seconds in each, the words in each, and their number. A record holds its middle and half
its length (its radius), in seconds, and then a Chebyshev series in (t - middle) / radius for each component:
the position (km) in type 2, and the position and velocity (km/s) in type 3.
"""

import struct
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import erfa
import numpy as np
from jaxtyping import Float
from jplephem.daf import DAF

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
        is_covered = 0 < step < np.inf and first - 1 <= self.start <= self.stop <= first + step * count + 1
        if not (is_whole and is_covered and size * count + 4 == len(self.words)):
            raise InputError(f"{where} is damaged: its directory does not describe its records.")
        return first, step, self.words[:-4].reshape(int(count), int(size))

    def evaluate(
        self, path: Path, midnight: Numbers, second: Numbers, *, with_velocity: bool
    ) -> Float[np.ndarray, "epochs vectors 3"]:
        """Position (km), and velocity (km/s) if wanted, in the segment's frame. Only their records are read.

        The time is `midnight + second`. As one number it would resolve only 0.1 microsecond in 2020, which
        is 4 mm of the Earth's orbit, so `second` is added only to what is left within a record.
        """
        first, step, records = self.records(path)
        whole, rest = np.divmod(midnight - first, step)
        chosen = records[np.clip(whole + (rest + second) // step, 0, len(records) - 1).astype(int)]
        middle, radius = chosen[:, 0], chosen[:, 1]
        elapsed = midnight - middle + radius + second
        is_placed = (np.abs(2 * radius - step) <= 1e-6 * step) & (np.abs(elapsed - radius) <= radius + 2)
        if not (np.isfinite(chosen).all() and is_placed.all()):
            raise InputError(f"{path}: a record of body {self.target} is damaged.")
        x, components = elapsed / radius - 1, _COMPONENTS[self.type]
        series = chosen[:, 2:].reshape(len(chosen), components, (chosen.shape[1] - 2) // components).T
        if not with_velocity:
            return _chebyshev(series[:, :3], x)[0].T[:, None]
        values, slopes = _chebyshev(series, x, with_slope=self.type == 2)
        velocity = slopes / radius if self.type == 2 else values[3:]
        return np.stack([values[:3].T, velocity.T], axis=1)

    def state(self, path: Path, midnight: Numbers, second: Numbers) -> Float[np.ndarray, "epochs 2 3"]:
        """Position (m) and velocity (m/s) in ICRF axes at `midnight + second`."""
        in_km = self.evaluate(path, midnight, second, with_velocity=True)
        return 1e3 * in_km @ _ICRF_FROM_FRAME[self.frame].T


def _chebyshev(
    series: Float[np.ndarray, "terms components epochs"], x: Numbers, *, with_slope: bool = False
) -> tuple[Numbers, Any]:
    """The sum of series[k] T_k(x), and its derivative by x if wanted.

    Clenshaw's recursion b[k] = series[k] + 2 x b[k+1] - b[k+2] leaves the sum as series[0] + x b[1] - b[2].
    The d[k] are the derivatives of the b[k].
    """
    b1 = b2 = d1 = d2 = np.zeros(series.shape[1:])
    twice = 2 * x
    for coefficient in series[:0:-1]:
        if with_slope:
            d1, d2 = 2 * b1 + twice * d1 - d2, d1
        b1, b2 = coefficient + (twice * b1 - b2), b1
    return series[0] + (x * b1 - b2), b1 + x * d1 - d2 if with_slope else None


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
