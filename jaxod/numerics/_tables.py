"""Piecewise polynomials: fitted on the host, evaluated in compiled code by one look-up and Horner's rule."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxod.numerics._arrays import as_float
from jaxod.numerics._vectors import computed_once


def piece_nodes(degree: int) -> Float[np.ndarray, "degree+1"]:
    """Where in [-1, 1] a piece is sampled: Chebyshev points with both ends, so that neighbours meet."""
    return np.sin(np.pi * (np.arange(degree + 1) / degree - 0.5))


def _fit(samples: Float[np.ndarray, "pieces nodes ..."]) -> Float[np.ndarray, "pieces nodes ..."]:
    """Coefficients of 1, x, x^2, ... through the samples of each piece."""
    # Take the large constant part out first, or its rounding would enter every coefficient.
    mean = samples.mean(axis=1, keepdims=True)
    powers = np.vander(piece_nodes(samples.shape[1] - 1), increasing=True)
    coefficients = np.einsum("kn,pn...->pk...", np.linalg.inv(powers), samples - mean)
    coefficients[:, :1] += mean
    return coefficients


def slopes_at_nodes(
    samples: Float[np.ndarray, "pieces nodes ..."], step: float
) -> Float[np.ndarray, "pieces nodes ..."]:
    """The time derivative, at its own nodes, of the polynomial through each piece's samples."""
    degree = samples.shape[1] - 1
    slopes = np.vander(piece_nodes(degree), degree, increasing=True) * np.arange(1, degree + 1)
    return np.einsum("nk,pk...->pn...", slopes * (2 / step), _fit(samples)[:, 1:])


class PolynomialTable(eqx.Module):
    """Arrays as functions of time, in equal pieces from `start` to `stop`. It is NaN outside them.

    A table holds one or more rows of the same shape, and evaluating one costs nothing for the others.
    """

    start: Float[Array, ""]
    stop: Float[Array, ""]
    step: Float[Array, ""]
    coefficients: Float[Array, "pieces powers rows ..."]

    def __init__(
        self, start: float, step: float, samples: Float[np.ndarray, "pieces nodes rows ..."], capacity: int
    ) -> None:
        """Fit `samples`, taken at the `piece_nodes` of each piece, and pad to `capacity` pieces."""
        coefficients = np.zeros((capacity, *samples.shape[1:]))
        coefficients[: len(samples)] = _fit(samples)
        self.start = as_float(start)
        self.stop = as_float(start + step * len(samples))
        self.step = as_float(step)
        self.coefficients = as_float(coefficients)

    def __call__(self, t: Float[ArrayLike, ""], row: int = 0) -> Float[Array, "..."]:
        return _evaluate(self, as_float(t, "t"), row)

    def rows(self, t: Float[ArrayLike, ""], rows: list[int]) -> Float[Array, "rows ..."]:
        """Several rows, by one look-up."""
        chosen = self.coefficients[:, :, None, np.array(rows)]
        return eqx.tree_at(lambda table: table.coefficients, self, chosen)(t)


@jax.jit(static_argnums=2)
def _evaluate(table: PolynomialTable, t: Float[Array, ""], row: int) -> Float[Array, "..."]:
    if t.ndim:
        return jax.vmap(lambda one: _evaluate(table, one, row))(t)
    start, stop, step = table.start, table.stop, table.step
    piece = jnp.floor((jnp.minimum(t, stop - 0.5 * step) - start) / step)
    # Multiplying by NaN, unlike selecting it, makes the derivatives NaN as well.
    held = jax.lax.stop_gradient(t)  # so that the integrator does not take these comparisons for switches
    scale = jnp.where((held >= start) & (held <= stop), 2 / step, np.nan)
    x = (t - (start + (piece + 0.5) * step)) * scale

    _, powers, _, *shape = table.coefficients.shape
    corner = (piece.astype(np.int32), *np.array([0, row] + [0] * len(shape), dtype=np.int32))
    block = jax.lax.dynamic_slice(
        table.coefficients, corner, (1, powers, 1, *shape), allow_negative_indices=False
    ).reshape(powers, *shape)
    value = jax.lax.index_in_dim(block, powers - 1, keepdims=False)
    for power in reversed(range(powers - 1)):
        value = value * x + jax.lax.index_in_dim(block, power, keepdims=False)
    return computed_once(value)
