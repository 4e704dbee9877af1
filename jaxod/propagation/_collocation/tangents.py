"""Derivatives of the default solver, from the collocation equations at their solution.

The STM is not marched with the state. In a step the rates at the nodes obey F = f(t, Y(y0, F), p), where the
states at the nodes, Y = D y0 + W F, are linear in both: D is the drift with no force, and W holds the weights
of `weights.py`. With A = df/dy at each node, differentiating gives one linear system for the step,

    dF = A W dF + A D dy0 + s,        dy1 = D_end dy0 + W_end dF + e.

The source s and the term e are what the parameters and the step's two ends change while F is held. Solving
with the right-hand sides A D gives the step's transition matrix, and with s its forced response. Neither
needs dy0, so the steps of a chunk are solved side by side, and only the chain

    dy1 = transition dy0 + forced

is sequential. The transition matrices hold no tangent, so under `jacfwd` all its columns share them. This is
collocation applied to the variational equations on the same steps.
"""

import functools
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxod.propagation._collocation.solver import MOST_ITERATIONS, NODES, TO_NODES, node_states, state_within
from jaxod.propagation._collocation.weights import weights
from jaxod.propagation._integrator import Integrator
from jaxod.propagation._steps import CHUNK, Steps, scan_chunks
from jaxod.propagation._system import by_vector
from jaxod.propagation._tracing.dynamics import TracedDynamics

_LARGEST_UNROLLED = 16  # columns of A; up to here a product is written out, so that XLA fuses it
_NEAR = 1e-2  # of a step. Generous, because moving an end that is on no boundary does no harm.

# Arrays are laid out as (node, component, right-hand side, step), so that the steps vectorise.
Rates = Float[Array, "N m R K"]


def _times(a: Float[Array, "N m n K"], y: Float[Array, "N n R K"]) -> Rates:
    if a.shape[2] > _LARGEST_UNROLLED:
        return jnp.einsum("imnk,inrk->imrk", a, y)
    return functools.reduce(jnp.add, (a[:, :, j, None] * y[:, None, j] for j in range(a.shape[2])))


def _solve(coupling: Callable[[Rates], Rates], source: Rates, tolerance: Array, orbits: int) -> Rates:
    """Solve x = source + coupling(x) by iteration, which converges as the step's own iteration did.

    JAX cannot transpose a `while_loop`. `custom_linear_solve` lets it run this one on the transposed system
    instead, and differentiate the solution implicitly.
    """

    def iterate_to_solution(residual: Callable[[Rates], Rates], source: Rates) -> Rates:
        def iterate(carry: tuple) -> tuple:
            x, _, count = carry
            new = source + (x - residual(x))
            # The end nodes are the last to settle: the last one, or the first in the transposed system.
            size = by_vector(jnp.abs(new[0]) + jnp.abs(new[-1]) + jnp.abs(new[NODES // 2]), orbits)
            change = jnp.abs(new[0] - x[0]) + jnp.abs(new[-1] - x[-1])
            return new, jnp.any(change > tolerance * size), count + 1

        return jax.lax.while_loop(lambda c: c[1] & (c[2] < MOST_ITERATIONS), iterate, (source, True, 0))[0]

    return jax.lax.custom_linear_solve(
        lambda x: x - coupling(x), source, iterate_to_solution, iterate_to_solution
    )


def _over_nodes(function: Callable) -> Callable:
    return jax.vmap(jax.vmap(function))


def collocation_tangents(
    dynamics: TracedDynamics,
    dynamics_dot: TracedDynamics,
    steps: Steps,
    times_dot: Float[Array, "capacity+1"] | None,
    y0_dot: Float[Array, "n"],
    integrator: Integrator,
) -> tuple[Float[Array, "capacity+1 n"], Float[Array, "capacity N m"]]:
    """Tangents of the states at the ends of the steps, and of the rates at their nodes."""
    table, size, positions = weights(NODES), y0_dot.size, dynamics.layout.positions
    tolerance = jnp.maximum(0.1 * jax.lax.stop_gradient(integrator.rtol), 1e-14)
    # A position drifts with its velocity: the change of state with no force is (I + elapsed * drift).
    drift = np.zeros((size, size))
    drift[:positions, positions : 2 * positions] = np.eye(positions)
    # `a` below is A D, the system's right-hand side. The coupling A W is then (A D)(D^-1 W), so A itself
    # need not be stored: these are the weights of D^-1 W.
    undrifted = np.stack([table.at_nodes[0], table.at_nodes[1] - table.nodes[:, None] * table.at_nodes[0]])

    def advance(y_dot: Array, chunk: Any) -> tuple[Array, tuple[Array, Array]]:
        ((t0, t1), ends_dot, segments, y0), rates = chunk
        h = t1 - t0
        node_integrals = jnp.moveaxis(jnp.tensordot(TO_NODES, rates, (1, 1)), 1, 0)

        def at_nodes(dynamics: TracedDynamics, t0: Array, t1: Array) -> tuple[list[Array], Array]:
            times = t0[:, None] + (t1 - t0)[:, None] * table.nodes
            states = jax.vmap(node_states, (0, 0, 0, None))(y0, t1 - t0, node_integrals, positions)
            return jax.vmap(lambda at, times: jax.vmap(dynamics.within(at).tables)(times))(
                segments[0], times
            ), states

        def at_end(t0: Array, t1: Array) -> Array:
            return jax.vmap(state_within, (0, 0, 0, None, None))(y0, t1 - t0, rates, table.at_end, positions)

        def integrals(x: Rates, once_and_twice: np.ndarray) -> Float[Array, "rows n R K"]:
            once, twice = jnp.tensordot(once_and_twice, x, 1)
            return jnp.concatenate([h * h * twice[:, :positions], h * once], axis=1)

        def solve(source: Rates) -> tuple[Float[Array, "K N m R"], Float[Array, "K n R"]]:
            x = _solve(lambda x: _times(a, integrals(x, undrifted)), source, tolerance, positions // 3)
            return jnp.moveaxis(x, -1, 0), jnp.moveaxis(integrals(x, table.at_end[:, None])[0], -1, 0)

        def a_at_node(tables: list[Array], y: Array, elapsed: Array) -> Float[Array, "m n"]:
            def column(change: Any) -> Array:
                return jax.jvp(lambda y: dynamics.rates(tables, y), (y,), (change,))[1]

            return jax.vmap(column, 1, 1)(np.eye(size) + elapsed * drift)

        a = jnp.moveaxis(_over_nodes(a_at_node)(*at_nodes(dynamics, t0, t1), h[:, None] * table.nodes), 0, -1)
        rates_by_y0, pushed = solve(a)
        transition = np.eye(size) + h[:, None, None] * drift + pushed

        forced_rates, forced_end = jnp.zeros(()), jnp.zeros_like(y0)
        if jax.tree.leaves((dynamics_dot, ends_dot)):  # something beside the initial state varies

            def with_rates_held(dynamics: TracedDynamics, ends: tuple[Array, Array]) -> tuple[Array, Array]:
                return _over_nodes(dynamics.rates)(*at_nodes(dynamics, *ends)), at_end(*ends)

            _, (source, end_dot) = eqx.filter_jvp(
                with_rates_held, (dynamics, (t0, t1)), (dynamics_dot, ends_dot)
            )
            source = jnp.zeros_like(rates) if source is None else source  # only an impulse varies
            response, pushed = solve(jnp.moveaxis(source, 0, -1)[:, :, None])
            forced_rates, forced_end = (
                response[..., 0],
                pushed[..., 0] + (0.0 if end_dot is None else end_dot),
            )

        if dynamics.kick is not None:
            # An impulse K(t1, y1, p) ends the step: dK/dy multiplies both the matrix and the response.
            y1 = at_end(t0, t1)
            transition = jax.vmap(jax.jacfwd(dynamics.cross, argnums=2))(segments, t1, y1) @ transition
            _, forced_end = eqx.filter_jvp(
                lambda dynamics, t, y: jax.vmap(dynamics.cross)(segments, t, y),
                (dynamics, t1, y1),
                (dynamics_dot, ends_dot[1], forced_end),
            )

        def chain(before: Array, step: tuple) -> tuple[Array, Any]:
            after = jnp.sum(step[0] * before, axis=-1) + step[1]
            return after, (before, after)

        y_dot, (before, after) = jax.lax.scan(chain, y_dot, (transition, forced_end))
        return y_dot, (after, jnp.einsum("kimn,kn->kim", rates_by_y0, before) + forced_rates)

    assert steps.rates is not None
    per_step = (steps.each(times_dot), steps.rates)
    # A short buffer belongs to a filter, which mostly takes one step at a time.
    length = CHUNK if len(steps.rates) >= 64 else 1
    states_dot, rates_dot = scan_chunks(
        advance, y0_dot, per_step, (y0_dot, steps.rates[0]), steps.count, length
    )
    return jnp.concatenate([y0_dot[None], states_dot]), rates_dot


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
