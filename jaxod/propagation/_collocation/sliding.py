"""The ends of steps that lie on a boundary, moving with it. Only a second derivative needs this."""

import functools
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxod.propagation._collocation.solver import NODES
from jaxod.propagation._collocation.weights import weights
from jaxod.propagation._steps import CHUNK, Steps, scan_chunks
from jaxod.propagation._tracing.dynamics import TracedDynamics

_NEAR = 1e-2  # of a step. Generous, because moving an end that is on no boundary does no harm.


@functools.cache
def _polynomial_weights() -> tuple[Float[np.ndarray, "N"], Float[np.ndarray, "N N"]]:
    """From rates at the nodes: their value at the step's start, and their slopes by its fraction."""
    legendre, roots = np.polynomial.legendre, 2 * weights(NODES).nodes - 1
    series = np.linalg.inv(legendre.legvander(roots, NODES - 1))
    return np.asarray(legendre.legval(-1.0, series)), 2 * legendre.legval(roots, legendre.legder(series)).T


def slide_with_boundaries(
    dynamics: TracedDynamics, dynamics_dot: TracedDynamics, steps: Steps, tangents: Steps
) -> Steps:
    """`tangents` of the collocation `steps`, with each end that lies on a boundary moving along with it.

    The A matrix jumps at a kink, so the first derivative depends on when the kink is crossed. On steps that
    are held fixed the second derivative would lack that term. An end that stays on b(t, y, p) = 0 is late by

        delay = -(db/dt dt + db/dy dy + db/dp dp) / (db/dt + db/dy y'),

    so its state gains y' delay. Each node moves by its share of the delays at the two ends of its step, and
    its rate by the slope of the polynomial times that. This restates the same trajectory on other steps, and
    evaluates no force.
    """
    assert steps.rates is not None
    assert tangents.rates is not None
    at_start, slopes = _polynomial_weights()
    positions, lengths = dynamics.layout.positions, jnp.diff(steps.times)
    times_dot = jnp.zeros_like(steps.times) if tangents.times is None else tangents.times
    states = steps.states[:-1]
    derivatives = jnp.hstack([states[:, positions : 2 * positions], at_start @ steps.rates])

    # The run's own ends stay, and a switch has moved its end already.
    number = jnp.arange(lengths.size)
    is_free = (number > 0) & (number < steps.count)
    if steps.segments is not None:
        is_free &= steps.segments[:-1] == jnp.roll(steps.segments[:-1], 1)
    reach = jnp.where(is_free, _NEAR * jnp.maximum(abs(lengths), abs(jnp.roll(lengths, 1))), 0.0)

    def delay(t: Array, y: Array, derivative: Array, reach: Array, t_dot: Array, y_dot: Array) -> Array:
        assert dynamics.boundaries is not None
        values, rates = jax.jvp(dynamics.boundaries, (t, y), (jnp.ones(()), derivative))
        _, changes = eqx.filter_jvp(
            lambda boundaries, t, y: boundaries(t, y),
            (dynamics.boundaries, t, y),
            (dynamics_dot.boundaries, t_dot, y_dot),
        )
        distances = jax.lax.stop_gradient(jnp.nan_to_num(abs(values / rates), nan=np.inf))
        is_crossed = (jnp.arange(values.size) == jnp.argmin(distances)) & (distances < reach)
        return -jnp.sum(jnp.where(is_crossed, changes, 0.0) / jnp.where(is_crossed, rates, 1.0))

    def advance(carry: Array, chunk: Any) -> tuple[Array, Array]:
        return carry, jax.vmap(delay)(*chunk)

    per_step = (steps.times[:-1], states, derivatives, reach, times_dot[:-1], tangents.states[:-1])
    delays = scan_chunks(advance, jnp.zeros(0), per_step, lengths[0], steps.count, min(CHUNK, lengths.size))
    states_dot = tangents.states + jnp.pad(derivatives * delays[:, None], [(0, 1), (0, 0)])
    delays = jnp.append(delays, 0.0)
    at_nodes = delays[:-1, None] + jnp.diff(delays)[:, None] * weights(NODES).nodes
    fractions = at_nodes / jnp.where(lengths == 0, 1.0, lengths)[:, None]
    rates_dot = tangents.rates + (slopes @ steps.rates) * fractions[:, :, None]
    return Steps(times_dot + delays, states_dot, rates_dot, None, None)  # type: ignore[arg-type]
