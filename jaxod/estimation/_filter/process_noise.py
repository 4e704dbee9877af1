"""White noise that drives the state, and the covariance it adds over a step."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PyTree

from jaxod.noise._process_noise import RateNoise, StateNoise
from jaxod.numerics._jax.linear_algebra import solve

# Two Gauss-Legendre rules on [0, 1]: the finer gives the answer, the coarser checks it.
FINE, COARSE = 12, 8
_NODES, _WEIGHTS = np.hstack([np.polynomial.legendre.leggauss(count) for count in (FINE, COARSE)])
QUADRATURE_NODES = (_NODES + 1) / 2
TOLERANCE = 1e-4  # on the coarser rule's variances


NoiseSources = tuple[StateNoise | RateNoise, ...]


def noise_over_step(
    sources: NoiseSources,
    duration: Float[Array, ""],
    states: PyTree,
    stms: Float[Array, "nodes n n"],
    final_stm: Float[Array, "n n"],
) -> tuple[Float[Array, "n k"], Float[Array, ""]]:
    """A factor of the covariance that the noise adds over one step, and its error over the tolerance.

    The covariance is the integral of `G G^T`, with `G(s) = Phi(end, s) B(s)`, so each node of a quadrature
    gives some columns of the factor. `states` and `stms` (from the step's start) are at `QUADRATURE_NODES`.
    An error above 1, or NaN, means that the step is too long.
    """
    inputs = jax.vmap(lambda state: jnp.hstack([source(state) for source in sources]))(states)
    columns = final_stm @ jax.vmap(solve)(stms, inputs) * jnp.sqrt(duration * _WEIGHTS / 2)[:, None, None]
    fine, coarse = (jnp.sum(part**2, axis=(0, 2)) for part in (columns[:FINE], columns[FINE:]))
    return jnp.hstack(columns[:FINE]), variance_error(fine, coarse)


def variance_error(fine: Float[Array, "n"], coarse: Float[Array, "n"]) -> Float[Array, ""]:
    """The largest difference between the variances by the two rules, over the tolerance."""
    # The floor keeps rounding in elements that the noise never reaches from counting as error.
    allowed = TOLERANCE * fine + 1e-24 * fine.max() + 1e-300
    return jnp.max(jnp.abs(fine - coarse) / allowed)
