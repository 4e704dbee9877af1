"""The whole days over which slow series are sampled for one arc."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxod.numerics._internal import PolynomialTable, piece_nodes
from jaxod.time import DAY, Epoch
from jaxod.time._internal import from_reading, reading


class DayRange(NamedTuple):
    """The midnights (MJD) between which a source has data, and what to tell a user who needs more."""

    first: int
    last: int
    source: str
    advice: str


class ArcDays(NamedTuple):
    """`length` days from midnight of MJD `first`, in the uniform scale of `epoch`, at which t = 0.

    Each piece of a table is the polynomial through samples at Chebyshev points, both ends included. So
    neighbouring pieces meet in value, and their slopes differ only by the error of the fit.
    """

    epoch: Epoch
    first: int
    length: int
    capacity: int  # the days that tables are padded to
    pieces_per_day: int = 1

    @property
    def step(self) -> float:
        """The seconds in one piece of a table."""
        return DAY / self.pieces_per_day

    @property
    def start(self) -> float:
        """The first midnight, in seconds from the epoch."""
        day, second = reading(self.epoch, self.epoch.scale)
        return float((self.first - day) * DAY - second)

    def nodes(self, degree: int) -> tuple[Epoch, Float[np.ndarray, "samples"]]:
        """Where to sample for polynomials of `degree`, as epochs and as seconds. Shared ends come once."""
        piece, node = np.divmod(np.arange(self.length * self.pieces_per_day * degree + 1), degree)
        day, piece = np.divmod(piece, self.pieces_per_day)
        second = (piece + (piece_nodes(degree)[node] + 1) / 2) * self.step
        epochs = from_reading(day + float(self.first), second, self.epoch.scale)
        return epochs, self.start + day * DAY + second

    def by_piece(self, samples: Float[np.ndarray, "samples ..."]) -> Float[np.ndarray, "pieces nodes ..."]:
        """Values at the `nodes`, with each shared end given to both of its pieces."""
        pieces = self.length * self.pieces_per_day
        degree = (len(samples) - 1) // pieces
        return samples[degree * np.arange(pieces)[:, None] + np.arange(degree + 1)]

    def table(self, samples: Float[np.ndarray, "pieces nodes rows ..."]) -> PolynomialTable:
        return PolynomialTable(self.start, self.step, samples, self.capacity * self.pieces_per_day)
