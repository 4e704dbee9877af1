"""Square-root linear algebra.

A covariance is held as a factor `S` with `P = S @ S.T`. Nothing may rely on `S` being triangular.
"""

import jax
import jax.numpy as jnp
from jax.ad_checkpoint import checkpoint_name
from jaxtyping import Array, Float

from jaxod.numerics._jax.linear_algebra import pinv, qr, qr_triangle

_FACTORS = "square-root factors"
KEEP_FACTORS = jax.checkpoint_policies.save_only_these_names(_FACTORS)
"""For `jax.checkpoint`. Rounding picks the factor of a singular covariance, so a second QR may differ."""


@jax.custom_jvp
def compress(factor: Float[Array, "n k"]) -> Float[Array, "n n"]:
    """A square factor of `factor @ factor.T`, by QR, for `k >= n`.

    Derivatives are exact for that product, not for the triangle itself. In return they stay finite
    where variances are zero. Second derivatives need a constant rank, not a full one.
    """
    return qr_triangle(factor.T).T


@compress.defjvp
def _compress_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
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
