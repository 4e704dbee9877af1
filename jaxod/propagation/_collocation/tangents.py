"""Derivatives of the default solver, from the collocation equations at their solution.

The STM is not marched with the state. With the nodes known, `jacfwd` gives the A matrix at all of them
at once, each step's transition matrix solves a small linear system, and the steps are then chained.
This is collocation applied to the variational equations on the same steps.
"""

import functools
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxod.propagation._collocation.picard import MOST_ITERATIONS
from jaxod.propagation._collocation.solver import NODES, TO_NODES, node_states, state_within
from jaxod.propagation._collocation.weights import weights
from jaxod.propagation._integrator import Integrator
from jaxod.propagation._steps import CHUNK, Steps, scan_chunks
from jaxod.propagation._system import by_vector
from jaxod.propagation._tracing.dynamics import Field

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
    field: Field,
    field_dot: Field,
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

        def at_nodes(field: Field, t0: Array, t1: Array) -> tuple[list[Array], Array]:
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

            def with_rates_held(field: Field, ends: tuple[Array, Array]) -> tuple[Array, Array]:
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
