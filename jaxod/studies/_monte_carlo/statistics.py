"""Statistics that are gathered a block at a time, in NumPy, with the covariance as a square root."""

import dataclasses
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxod.numerics._internal import Table, as_text

_UNTHREADED = 4096  # elements of a matrix
_SMALLEST_AXIS = 1e-12  # of the largest, with each element scaled by its sigma


def triangle(rows: Float[np.ndarray, "*T m n"]) -> Float[np.ndarray, "*T k n"]:
    """At most `n` rows with the same `rows.T @ rows`."""
    *leading, count, size = rows.shape
    # A tall matrix is reduced in pieces. For the whole, BLAS would start threads, and those go on spinning
    # on the cores that the next blocks need.
    piece = _UNTHREADED // max(size, 1)
    if rows.size and count > piece >= 4 * size:
        padded = np.concatenate([rows, np.zeros((*leading, -count % piece, size))], axis=-2)
        return triangle(triangle(padded.reshape(*leading, -1, piece, size)).reshape(*leading, -1, size))
    return np.asarray(np.linalg.qr(rows, mode="r")) if rows.size else rows


class Moments(NamedTuple):
    """Of some samples of one output. A scalar output counts as a vector of one element."""

    mean: Float[np.ndarray, "*T n"]
    scatter: Float[np.ndarray, "*T k n"]
    """Its `scatter.T @ scatter` is the sum of the squared deviations from the mean."""
    minimum: Float[np.ndarray, "*T n"]
    maximum: Float[np.ndarray, "*T n"]

    @classmethod
    def of(cls, samples: Float[np.ndarray, "count ..."]) -> "Moments":
        samples = samples[:, None] if samples.ndim == 1 else samples
        origin = samples[0] if len(samples) else np.zeros(samples.shape[1:])
        # Summing offsets from one sample leaves a constant exactly constant.
        mean = origin + (samples - origin).sum(axis=0) / max(len(samples), 1)
        scatter = triangle(np.moveaxis(samples - mean, 0, -2))
        return cls(mean, scatter, samples.min(axis=0, initial=np.inf), samples.max(axis=0, initial=-np.inf))

    def merged(self, count: int, other: "Moments", other_count: int) -> "Moments":
        """The pairwise update of Chan, Golub and LeVeque, on square roots.

        With counts m and n and the difference d of the means, the sums of squared deviations combine as
        M = M1 + M2 + d d' m n / (m + n). Stacking the factors of the three terms gives a factor of M.
        """
        if not (count and other_count):
            return self if count else other
        shift, share = other.mean - self.mean, other_count / (count + other_count)
        rows = [self.scatter, other.scatter, np.sqrt(count * share) * shift[..., None, :]]
        return Moments(
            self.mean + share * shift,
            triangle(np.concatenate(rows, axis=-2)),
            np.minimum(self.minimum, other.minimum),
            np.maximum(self.maximum, other.maximum),
        )


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Statistics:
    """One output of a Monte Carlo study, over the samples that did not fail.

    Covariances are between the elements of the last axis; other axes, such as that of times, stay in front.
    The linear members are None where the study has no linear prediction.
    """

    labels: tuple[str, ...]
    """The name of each element of the last axis, where they have names."""
    count: int
    mean: Float[np.ndarray, "*shape"]
    covariance_sqrt: Float[np.ndarray, "*T n k"]
    """A factor `S` of the sample covariance `S @ S.T`."""
    minimum: Float[np.ndarray, "*shape"]
    maximum: Float[np.ndarray, "*shape"]
    samples: Float[np.ndarray, "samples *shape"] | None
    """Every sample in order, NaN for a failed one (but its inputs are kept). None with `keep=False`."""
    linear_mean: Float[np.ndarray, "*shape"] | None
    linear_covariance_sqrt: Float[np.ndarray, "*T n j"] | None

    @property
    def covariance(self) -> Float[np.ndarray, "*T n n"]:
        return self.covariance_sqrt @ self.covariance_sqrt.mT

    @property
    def sigma(self) -> Float[np.ndarray, "*shape"]:
        return np.linalg.norm(self.covariance_sqrt, axis=-1).reshape(self.mean.shape)

    @property
    def linear_covariance(self) -> Float[np.ndarray, "*T n n"] | None:
        factor = self.linear_covariance_sqrt
        return None if factor is None else factor @ factor.mT

    @property
    def linear_sigma(self) -> Float[np.ndarray, "*shape"] | None:
        factor = self.linear_covariance_sqrt
        return None if factor is None else np.linalg.norm(factor, axis=-1).reshape(self.mean.shape)

    @property
    def sigma_ratio(self) -> Float[np.ndarray, "*shape"] | None:
        """`sigma / linear_sigma`. By chance alone it is off 1 by about `1 / sqrt(2 count)`."""
        if (linear := self.linear_sigma) is None:
            return None
        with np.errstate(divide="ignore", invalid="ignore"):
            return self.sigma / linear

    @property
    def nees(self) -> Float[np.ndarray, "*T"] | None:
        """The mean squared Mahalanobis distance from the linear prediction, per degree of freedom.

        It is 1 if the linear mean and covariance are right, correlations included. Directions in which the
        linear covariance is zero are left out.
        """
        if self.linear_mean is None or self.linear_covariance_sqrt is None:
            return None
        is_known = np.isfinite(self.linear_covariance_sqrt).all(axis=(-2, -1))
        factor = np.where(is_known[..., None, None], self.linear_covariance_sqrt, 0.0)
        scale = np.linalg.norm(factor, axis=-1, keepdims=True)
        scale = np.where(scale > 0, scale, np.inf)
        axes, lengths, _ = np.linalg.svd(factor / scale, full_matrices=False)
        counts = lengths > _SMALLEST_AXIS * lengths.max(axis=-1, keepdims=True, initial=0.0)
        # The mean of (x - c)(x - c)' about the linear mean c is spread spread' + bias bias'. The mean squared
        # distance is the sum of the squares of [spread, bias] along the linear axes, each over its length.
        bias = np.atleast_1d(self.mean - self.linear_mean)[..., None]
        spread = self.covariance_sqrt * np.sqrt(1 - 1 / max(self.count, 1))
        along = axes.mT @ (np.concatenate([spread, bias], axis=-1) / scale)
        squares = (along**2).sum(axis=-1) / np.where(counts, lengths, np.inf) ** 2
        with np.errstate(invalid="ignore"):
            return squares.sum(axis=-1) / counts.sum(axis=-1)

    def _table(self, name: str) -> Table:
        """The last row of the leading axes, such as the last time."""
        columns = {"mean": self.mean, "sigma": self.sigma}
        if self.linear_sigma is not None and self.sigma_ratio is not None:
            columns |= {"linear sigma": self.linear_sigma, "ratio": self.sigma_ratio}
        if not self.mean.size:
            return Table((name,), [])
        last = (-1,) * (self.mean.ndim - 1)
        cells = [
            [f"{number:.{10 if title == 'mean' else 4}g}" for number in np.atleast_1d(column[last])]
            for title, column in columns.items()
        ]
        labels = self.labels or [f"[{k}]" * bool(self.mean.ndim) for k in range(len(cells[0]))]
        return Table((name + "[-1]" * len(last), *columns), list(zip(labels, *cells, strict=True)))

    def __repr__(self) -> str:
        return as_text([f"Statistics of {self.count} samples of shape {self.mean.shape}."], [self._table("")])
