"""Square-root linear algebra.

A covariance is held as a factor `S` with `P = S @ S.T`. Nothing may rely on `S` being triangular.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.ad_checkpoint import checkpoint_name
from jaxtyping import Array, Float

from jaxod.numerics._jax.compile import compiled
from jaxod.numerics._jax.linear_algebra import pinv, qr, qr_triangle

_FACTORS = "square-root factors"
KEEP_FACTORS = jax.checkpoint_policies.save_only_these_names(_FACTORS)
"""For `jax.checkpoint`. Rounding picks the factor of a singular covariance, so a second QR may differ."""

_SMALLEST_PIVOT = 1e-15  # of a variance, for each row: below it there is only rounding
_LARGEST_REMAINDER = 1e-8  # in correlation
_PIVOT_SHARE = 0.01  # of the largest; keeping the natural order where it is safe keeps the factor continuous


@jax.custom_jvp
def compress(factor: Float[Array, "n k"]) -> Float[Array, "n n"]:
    """A square factor of `factor @ factor.T`, by QR, for `k >= n`.

    Derivatives are exact for that product, not for the triangle itself. In return they stay finite
    where variances are zero. Second derivatives need a constant rank, not a full one.
    """
    return qr_triangle(factor.T).T


@compress.defjvp
def _compress_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    # With S = F Q and Q^T Q = I, dS = dF Q gives d(S S^T) = dF F^T + F dF^T, and divides by nothing.
    square, basis = compress_with_basis(primals[0])
    return square, tangents[0] @ basis


@jax.custom_jvp
def compress_with_basis(factor: Float[Array, "n k"]) -> tuple[Float[Array, "n n"], Float[Array, "k n"]]:
    """`compress(factor)`, which is `factor @ basis`, and that orthonormal basis of the rows."""
    basis, triangle = qr(factor.T)
    return triangle.T, basis


@compress_with_basis.defjvp
def _compress_with_basis_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[tuple, tuple]:
    # The basis turns only as far as it must to keep spanning the rows.
    square, basis = (checkpoint_name(part, _FACTORS) for part in compress_with_basis(primals[0]))
    lengths = standard_deviations(primals[0])[:, None]
    lengths, within = jnp.where(lengths > 0, lengths, 1.0), tangents[0] @ basis
    outward = (tangents[0] - within @ basis.T) / lengths
    return (square, basis), (within, (pinv(square / lengths) @ outward).T)


def condition_on_scalar(
    factor: Float[Array, "n k"], partials: Float[Array, "n"], sigma: Float[Array, ""]
) -> tuple[Float[Array, "n k"], Float[Array, "n"], Float[Array, ""]]:
    """The factor after one scalar observation, the Kalman gain and the innovation's variance.

    This is Potter's update: the one Householder reflection that the QR of `[[sigma, h S], [0, S]]` needs.
    With a = h S, the variance is s = a a^T + sigma^2, the gain K = S a^T / s, and the new factor
    S - K a / (1 + sigma / sqrt(s)).
    """
    projected = partials @ factor
    variance = projected @ projected + sigma**2
    gain = factor @ projected / variance
    return factor - jnp.outer(gain, projected) / (1 + sigma / jnp.sqrt(variance)), gain, variance


def reduce_rows(
    design: Float[Array, "m n"], values: Float[Array, "m"]
) -> tuple[Float[Array, "n n"], Float[Array, "n"]]:
    """The upper triangular system `R x = z` with the least-squares solution of `design @ x = values`."""
    size = design.shape[1]
    triangle = qr_triangle(jnp.column_stack([design, values]))
    return triangle[:size, :size], triangle[:size, size]


def safe_sqrt(value: Float[Array, "..."]) -> Float[Array, "..."]:
    """The square root of a NumPy or JAX array, with a zero derivative at zero in place of NaN."""
    return (value + (value == 0)) ** 0.5 * (value != 0)


def standard_deviations(factor: Float[Array, "*batch n k"]) -> Float[Array, "*batch n"]:
    """The square roots of the covariance's diagonal."""
    return safe_sqrt((factor**2).sum(axis=-1))


@compiled
def semidefinite_factor(covariance: Float[Array, "n n"]) -> Float[Array, "n n"]:
    """`S` with `S @ S.T` equal to `covariance`, or NaN if that is not symmetric and semi-definite.

    It is a pivoted Cholesky factor of the correlations, so units do not matter. Derivatives hold for
    changes that keep the rank.
    """
    variances = jnp.diag(covariance)
    scale = jax.lax.stop_gradient(jnp.sqrt(jnp.where(variances == 0, 1.0, jnp.abs(variances))))
    correlations = covariance / jnp.outer(scale, scale)

    def eliminate(rest: Array, _: None) -> tuple[Array, Array]:
        diagonal = jnp.diag(rest)
        floor = _SMALLEST_PIVOT * len(rest)
        pivot = jnp.argmax(diagonal > jnp.maximum(_PIVOT_SHARE * diagonal.max(), floor))
        counts = diagonal[pivot] > floor
        column = counts * rest[pivot] / jnp.sqrt(jnp.where(counts, diagonal[pivot], 1.0))
        return rest - jnp.outer(column, column), column

    _, columns = jax.lax.scan(eliminate, (correlations + correlations.T) / 2, length=len(covariance))
    is_valid = jnp.abs(columns.T @ columns - correlations).max() <= _LARGEST_REMAINDER
    return jnp.where(is_valid, scale[:, None] * columns.T, np.nan)


def unscented_transform(
    function: Callable[[Array], tuple[Array, Any]],
    mean: Float[Array, "n"],
    factor: Float[Array, "n k"],
    spread: Float[Array, ""],
) -> tuple[Float[Array, "*out"], Float[Array, "*out 2*k+1"], Any]:
    """The mean and a covariance factor of the first result of `function`, and its second at each point.

    The points are the central one, those on the plus side, then those on the minus side; the factor has a
    column for each of the last two groups, and one for the shift of the mean. In the usual terms
    alpha = spread / sqrt(n), beta = 2 and kappa = 0. Taken about the central point and not the mean, the
    covariance has no negative weight.
    """
    offsets = spread * jnp.hstack([jnp.zeros_like(mean)[:, None], factor, -factor])
    points, extra = jax.vmap(lambda offset: function(mean + offset), 1, (-1, 0))(offsets)
    deviations = (points[..., 1:] - points[..., :1]) / (2**0.5 * spread)
    shift = deviations.sum(axis=-1, keepdims=True) / (2**0.5 * spread)
    weight = jnp.sqrt(2 - jnp.minimum(spread**2 / mean.size, 1.0))
    return (points[..., :1] + shift)[..., 0], jnp.concatenate([deviations, weight * shift], axis=-1), extra
