"""Derivatives of the default solver, from the collocation equations at their solution.

The STM is not marched with the state. With the nodes known, `jacfwd` gives the A matrix at all of them
at once, each step's transition matrix solves a small linear system, and the steps are then chained.
This is collocation applied to the variational equations on the same steps.

Step ends that follow a force's kinks, as a second derivative needs.

The A matrix jumps at a kink, so the first derivative depends on when the kink is crossed. On steps that are
held fixed the second derivative would lack that term. Here the same tangents are restated on steps whose
ends stay on the boundaries, which evaluates no force.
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

_LARGEST_UNROLLED = 16

# Arrays are laid out as (node, component, right-hand side, step), so that the steps vectorise.
Rates = Float[Array, "N m R K"]


def _times(a: Float[Array, "N m n K"], y: Float[Array, "N n R K"]) -> Rates:
    if a.shape[2] > _LARGEST_UNROLLED:
        return jnp.einsum("imnk,inrk->imrk", a, y)
    return functools.reduce(jnp.add, (a[:, :, j, None] * y[:, None, j] for j in range(a.shape[2])))


def _solve(coupling: Callable[[Rates], Rates], source: Rates, tolerance: Array, orbits: int) -> Rates:
    """Solve x = source + coupling(x) by iteration, which converges as the step's own iteration did."""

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
    field: TracedDynamics,
    field_dot: TracedDynamics,
    steps: Steps,
    times_dot: Float[Array, "capacity+1"] | None,
    y0_dot: Float[Array, "n"],
    integrator: Integrator,
) -> tuple[Float[Array, "capacity+1 n"], Float[Array, "capacity N m"]]:
    """Tangents of the states at the ends of the steps, and of the rates at their nodes."""
    table, size, positions = weights(NODES), y0_dot.size, field.layout.positions
    tolerance = jnp.maximum(0.1 * jax.lax.stop_gradient(integrator.rtol), 1e-14)
    # A position drifts with its velocity: the change of state with no force is (I + elapsed * drift).
    drift = np.zeros((size, size))
    drift[:positions, positions : 2 * positions] = np.eye(positions)
    # `a` below is A times that matrix, which is the system's right-hand side. These weights undo it.
    undrifted = np.stack([table.at_nodes[0], table.at_nodes[1] - table.nodes[:, None] * table.at_nodes[0]])

    def advance(y_dot: Array, chunk: Any) -> tuple[Array, tuple[Array, Array]]:
        ((t0, t1), ends_dot, segments, y0), rates = chunk
        h = t1 - t0
        node_integrals = jnp.moveaxis(jnp.tensordot(TO_NODES, rates, (1, 1)), 1, 0)

        def at_nodes(field: TracedDynamics, t0: Array, t1: Array) -> tuple[list[Array], Array]:
            times = t0[:, None] + (t1 - t0)[:, None] * table.nodes
            states = jax.vmap(node_states, (0, 0, 0, None))(y0, t1 - t0, node_integrals, positions)
            return jax.vmap(lambda at, times: jax.vmap(field.within(at).tables)(times))(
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
                return jax.jvp(lambda y: field.rates(tables, y), (y,), (change,))[1]

            return jax.vmap(column, 1, 1)(np.eye(size) + elapsed * drift)

        a = jnp.moveaxis(_over_nodes(a_at_node)(*at_nodes(field, t0, t1), h[:, None] * table.nodes), 0, -1)
        rates_by_y0, pushed = solve(a)
        transition = np.eye(size) + h[:, None, None] * drift + pushed

        forced_rates, forced_end = jnp.zeros(()), jnp.zeros_like(y0)
        if jax.tree.leaves((field_dot, ends_dot)):

            def with_rates_held(field: TracedDynamics, ends: tuple[Array, Array]) -> tuple[Array, Array]:
                return _over_nodes(field.rates)(*at_nodes(field, *ends)), at_end(*ends)

            _, (source, end_dot) = eqx.filter_jvp(with_rates_held, (field, (t0, t1)), (field_dot, ends_dot))
            source = jnp.zeros_like(rates) if source is None else source  # only an impulse varies
            response, pushed = solve(jnp.moveaxis(source, 0, -1)[:, :, None])
            forced_rates, forced_end = (
                response[..., 0],
                pushed[..., 0] + (0.0 if end_dot is None else end_dot),
            )

        if field.kick is not None:
            y1 = at_end(t0, t1)
            transition = jax.vmap(jax.jacfwd(field.cross, argnums=2))(segments, t1, y1) @ transition
            _, forced_end = eqx.filter_jvp(
                lambda field, t, y: jax.vmap(field.cross)(segments, t, y),
                (field, t1, y1),
                (field_dot, ends_dot[1], forced_end),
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


_NEAR = 1e-2  # of a step. Generous, because moving an end that is on no boundary does no harm.


@functools.cache
def _polynomial_weights() -> tuple[Float[np.ndarray, "N"], Float[np.ndarray, "N N"]]:
    """From rates at the nodes: their value at the step's start, and their slopes by its fraction."""
    legendre, roots = np.polynomial.legendre, 2 * weights(NODES).nodes - 1
    series = np.linalg.inv(legendre.legvander(roots, NODES - 1))
    return np.asarray(legendre.legval(-1.0, series)), 2 * legendre.legval(roots, legendre.legder(series)).T


def slide_with_boundaries(
    field: TracedDynamics, field_dot: TracedDynamics, steps: Steps, tangents: Steps
) -> Steps:
    """`tangents` of the collocation `steps`, with each end that lies on a boundary moving along with it."""
    assert steps.rates is not None
    assert tangents.rates is not None
    at_start, slopes = _polynomial_weights()
    positions, lengths = field.layout.positions, jnp.diff(steps.times)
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
        assert field.boundaries is not None
        values, rates = jax.jvp(field.boundaries, (t, y), (jnp.ones(()), derivative))
        _, changes = eqx.filter_jvp(
            lambda boundaries, t, y: boundaries(t, y),
            (field.boundaries, t, y),
            (field_dot.boundaries, t_dot, y_dot),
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
