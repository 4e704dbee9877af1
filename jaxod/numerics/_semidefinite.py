"""A square root of a covariance that may be singular."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxod.numerics._jax.compile import compiled

_SMALLEST_PIVOT = 1e-15  # of a variance, for each row: below it there is only rounding
_LARGEST_REMAINDER = 1e-8  # in correlation
_PIVOT_SHARE = 0.01  # of the largest; keeping the natural order where it is safe keeps the factor continuous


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
