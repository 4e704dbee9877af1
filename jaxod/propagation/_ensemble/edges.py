"""The boundaries of the forces and the levels of a user's decisions, as one list of margins.

An *edge* is a root of either. Throughout a step each of them has one *side*, and its *margin* is a smooth
function that is positive while it keeps that side.
"""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxod.propagation._collocation.solver import NODES
from jaxod.propagation._collocation.weights import legendre_terms, weights
from jaxod.propagation._tracing.dynamics import TracedDynamics

_BETWEEN_NODES = 64  # places at which to look for a dip across zero


def has_edges(dynamics: TracedDynamics) -> bool:
    return dynamics.boundaries is not None or dynamics.branches is not None


def _boundary_count(dynamics: TracedDynamics) -> int:
    return 0 if dynamics.boundaries is None else dynamics.boundaries.size


def sides_at(dynamics: TracedDynamics, t: Float[Array, ""], y: Float[Array, "n"]) -> Float[Array, "S"]:
    """Of the boundaries, and then of the levels. One that lies in a branch not taken is NaN."""
    sides = [jnp.zeros(0)]
    if dynamics.boundaries is not None:
        sides.append((dynamics.boundaries(t, y) > 0).astype(float))
    if dynamics.branches is not None:
        sides.append(dynamics.levels(t, y)[2])
    return jnp.concatenate(sides)


def owners(dynamics: TracedDynamics) -> Int[np.ndarray, " E"]:
    """Which side each margin belongs to. A level that counts has a second, from the next whole number."""
    first = _boundary_count(dynamics)
    if dynamics.branches is None:
        return np.arange(first)
    return np.append(
        np.arange(first + dynamics.branches.size), first + np.flatnonzero(dynamics.branches.kinds.counts)
    )


def margins_at(
    dynamics: TracedDynamics, sides: Float[Array, "S"], t: Float[Array, ""], y: Float[Array, "n"]
) -> Float[Array, "E"]:
    first, margins = _boundary_count(dynamics), []
    if dynamics.boundaries is not None:
        margins.append((2 * sides[:first] - 1) * dynamics.boundaries(t, y))
    if dynamics.branches is not None:
        # With the sides held, a level does not jump at the root of an earlier one.
        held, counts = sides[first:], dynamics.branches.kinds.counts
        left, right, _ = dynamics.levels(t, y, held)
        level, known = left - right, jnp.nan_to_num(held)
        margins.append(jnp.where(counts, level - known, (2 * known - 1) * level))
        margins.append((known + 1 - level)[np.flatnonzero(counts)])
    return jnp.concatenate(margins)


def with_slopes(
    function: Callable[[Array, Array], Array], t: Array, y: Float[Array, "n"], rates: Float[Array, "m"]
) -> tuple[Array, Array]:
    """`function(t, y)`, and its derivative by time along the motion."""
    positions = y.size - rates.size
    return jax.jvp(function, (t, y), (jnp.ones(()), jnp.concatenate([y[positions : 2 * positions], rates])))


@functools.cache
def between_nodes() -> Float[np.ndarray, "fine N"]:
    """From a smooth function's values at the nodes, those at even spaces between the first and the last."""
    places = (2 * weights(NODES).nodes[-1] - 1) * np.linspace(-1, 1, _BETWEEN_NODES + 2)[1:-1]
    return np.polynomial.legendre.legvander(places, NODES - 1) @ legendre_terms(NODES)


def may_jump(dynamics: TracedDynamics) -> Bool[np.ndarray, " E"]:
    """Whether the rates may jump at each edge. Any decision of a user's may be a jump, as in x / abs(x)."""
    return owners(dynamics) >= _boundary_count(dynamics)


def slack(dynamics: TracedDynamics, rtol: Array) -> Float[Array, "E"]:
    """By what share of a step an end may miss each edge.

    A kink that is misplaced by d changes the velocity in proportion to d^2, and a jump in proportion to d.
    """
    return 0.1 * jnp.where(may_jump(dynamics), rtol, jnp.sqrt(rtol))
