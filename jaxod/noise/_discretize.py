"""The exact discrete form of `dx/dt = F x + B w`, for a few states and unit white noises `w`.

Over a step h, x becomes Φ x + S z with independent unit normals z, where

    Φ(h) = exp(F h),    S Sᵀ = Q(h) = ∫ Φ(s) B Bᵀ Φ(s)ᵀ ds  from 0 to h.

For h of at most half the shortest time constant, Φ is Taylor's series and Q is a Gauss-Legendre sum, whose
factor has the columns √(h weight) Φ(s) B at each node s. That step is then doubled until it is the whole:

    Φ(2h) = Φ(h)²,    Q(2h) = Q(h) + Φ(h) Q(h) Φ(h)ᵀ,    whose factor is [S, Φ S] made triangular.

No formula divides by a difference of eigenvalues, so critical damping is no special case, and no variance is
a difference, so short steps lose no digits.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxod.numerics._internal import safe_sqrt

_TERMS = 16
_LONGEST_STEP = 0.5  # in time constants: the first term that is left out, 0.5^17 / 17!, is then 2e-20
_MAX_DOUBLINGS = 48  # a step of over 1e14 time constants gives NaN
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(7)  # exact to degree 13, so for a chain of 7 integrators
_FRACTIONS = np.append((_NODES + 1) / 2, 1.0)  # of the step: the nodes for Q, and then its end for Φ


def lower_factor(factor: Float[Array, "n k"]) -> Float[Array, "n n"]:
    """The Cholesky factor of `factor @ factor.T`, by modified Gram-Schmidt, for small `n`.

    Unlike `compress` it has the derivative of its own value, as a sample drawn with it must.
    """
    columns = []
    for index in range(len(factor)):
        length = safe_sqrt(jnp.sum(factor[index] ** 2))
        direction = factor[index] / (length + (length == 0))
        columns.append(jnp.sum(factor * direction, axis=1))
        factor = factor - columns[-1][:, None] * direction
    return jnp.tril(jnp.stack(columns, axis=1))


@jax.jit
def discretize(
    matrix: Float[Array, "n n"], inputs: Float[Array, "n k"], dt: Float[Array, ""]
) -> tuple[Float[Array, "n n"], Float[Array, "n n"]]:
    """The transition matrix over `dt`, and the Cholesky factor of the covariance that the noise adds."""
    identity = jnp.eye(len(matrix))
    doublings = _doublings(*jax.lax.stop_gradient((matrix, dt)))
    step = jnp.where(doublings <= _MAX_DOUBLINGS, dt * 0.5**doublings, jnp.nan)
    exponents = matrix * step * _FRACTIONS[:, None, None]
    changes, _ = jax.lax.scan(  # exp(exponents) - 1, by Horner's rule
        lambda tail, order: (exponents @ (identity + tail) / order, None),
        jnp.zeros_like(exponents),
        np.arange(_TERMS, 0.0, -1),
    )
    columns = (identity + changes[:-1]) @ inputs * np.sqrt(_WEIGHTS / 2)[:, None, None]
    factor = lower_factor(columns.swapaxes(0, 1).reshape(len(matrix), -1)) * safe_sqrt(step)
    # Reverse mode needs a loop of fixed length, so the doublings that are not needed are skipped.
    (transition, _, factor), _ = jax.lax.scan(
        lambda parts, done: (jax.lax.cond(done < doublings, _doubled, lambda *same: same, *parts), None),
        (identity + changes[-1], jnp.diag(changes[-1]), factor),
        np.arange(_MAX_DOUBLINGS),
    )
    return transition, factor


def _doublings(matrix: Float[Array, "n n"], dt: Float[Array, ""]) -> Float[Array, ""]:
    # This bounds the fastest rate, depends little on the states' units, and is zero for a clock.
    fastest = jnp.linalg.matrix_power(jnp.abs(matrix), 4).sum(axis=1).max() ** 0.25
    return jnp.ceil(jnp.log2(jnp.maximum(fastest * jnp.abs(dt) / _LONGEST_STEP, 1.0)))


def _doubled(transition: Array, change: Array, factor: Array) -> tuple[Array, Array, Array]:
    """Two steps as one. `change` is the diagonal less 1: it keeps a slow decay's digits beside a fast one."""
    on_diagonal = np.eye(len(transition), dtype=bool)
    squared, coupling = transition @ transition, jnp.where(on_diagonal, 0.0, transition)
    # (Φ²)[i, i] - 1 = change (2 + change) + Σ Φ[i, j] Φ[j, i] over j ≠ i, in which no 1 is subtracted.
    # Once an entry has decayed far from 1, it is the entry itself that has the digits.
    change = change * (2 + change) + jnp.sum(coupling * coupling.T, axis=1)
    is_small = jnp.abs(change) < 0.5
    return (
        jnp.where(on_diagonal & is_small, 1 + change, squared),
        jnp.where(is_small, change, jnp.diag(squared) - 1),
        lower_factor(jnp.hstack([factor, transition @ factor])),
    )
