"""Derivatives of the default solver, from the collocation equations at their solution.

The STM is not marched with the state. In a step the rates at the nodes obey F = f(t, Y(y0, F), p), where the
states at the nodes, Y = D y0 + W F, are linear in both: D is the drift with no force, and W holds the weights
of `weights.py`. With A = df/dy at each node, differentiating gives one linear system for the step,

    dF = A W dF + A D dy0 + s,        dy1 = D_end dy0 + W_end dF.

The source s is what the parameters change while the states are held. Solving with the right-hand sides A D
gives the step's transition matrix, and with s its forced response. Neither needs dy0, so the steps of a chunk
are solved side by side, and only the chain

    dy1 = transition dy0 + forced

is sequential. The transition matrices hold no tangent, so under `jacfwd` all its columns share them. This is
collocation applied to the variational equations on the same steps.

All tangents are at fixed times. If a step ends at a switch that is late by dt, the rate f1 before the switch
lasts that much longer, and the rate f2 after it that much less. With K(t, y, p) any impulse there,

    dy after = dK/dy (dy1 + f1 dt) + dK/dt dt + dK/dp dp - f2 dt,

which needs the forces' values but not their derivatives. A start that is late by dt adds -f dt to dy0. For a
jump that is not known beforehand, see `_tracing/jumps.py`.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxod.numerics._internal import computed_once
from jaxod.propagation._collocation.solver import MOST_ITERATIONS, NODES, TO_NODES, node_states, state_within
from jaxod.propagation._collocation.weights import weights
from jaxod.propagation._integrator import Integrator
from jaxod.propagation._steps import CHUNK, Steps, scan_chunks
from jaxod.propagation._system import by_vector
from jaxod.propagation._tracing.dynamics import TracedDynamics
from jaxod.propagation._tracing.jumps import Crossing, Point, crossing

_LARGEST_UNROLLED = 16  # columns of A; up to here a product is written out, so that XLA fuses it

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


class Matrices(NamedTuple):
    """What each of K steps does to a change of its first state."""

    a: Float[Array, "K N m n"]
    """A D at each node."""
    transition: Float[Array, "K n n"]
    rates_by_start: Float[Array, "K n N m"]


class Forced(NamedTuple):
    """What the parameters and the ends change in each of K steps, with its first state held."""

    end: Float[Array, "K n"]
    rates: Float[Array, "K N m"]


class _Chunk:
    """Some steps, side by side."""

    def __init__(self, dynamics: TracedDynamics, per_step: tuple, rtol: Array) -> None:
        ((self.t0, self.t1), self.ends_dot, self.segments, (self.y0, self.following)), rates = per_step
        self.dynamics, self.rates, self.h = dynamics, rates, self.t1 - self.t0
        self.positions, self.table = dynamics.layout.positions, weights(NODES)
        self.tolerance = jnp.maximum(0.1 * jax.lax.stop_gradient(rtol), 1e-14)
        self.node_integrals = jnp.moveaxis(jnp.tensordot(TO_NODES, rates, (1, 1)), 1, 0)

    def _at_nodes(self, dynamics: TracedDynamics) -> tuple[list[Array], Array]:
        times = self.t0[:, None] + self.h[:, None] * self.table.nodes
        states = jax.vmap(node_states, (0, 0, 0, None))(self.y0, self.h, self.node_integrals, self.positions)
        tables = jax.vmap(lambda at, times: jax.vmap(dynamics.within(at).tables)(times))
        return tables(self.segments[0], times), states

    def _at_end(self) -> Float[Array, "K n"]:
        """Before any impulse."""
        ends = jax.vmap(state_within, (0, 0, 0, None, None))
        return ends(self.y0, self.h, self.rates, self.table.at_end, self.positions)

    def _over_jumps(
        self, function: Callable[[TracedDynamics, Crossing, Array, Array, Any], Array], rest: Any
    ) -> Array:
        """`function(dynamics, crossing, t1, y1, rest)` at the end of each step."""
        # The very state from which the next step starts, unless an impulse has changed that.
        y1 = self.following
        if self.dynamics.kick is not None:
            y1 = jnp.where((self.segments[0] == self.segments[1])[:, None], y1, self._at_end())

        def one_step(segment: Any, start: Point, end: Point, own: Any) -> Array:
            dynamics = self.dynamics.within(segment)
            return function(dynamics, crossing(dynamics, start, end), *end, own)

        return jax.vmap(one_step)(self.segments[0], (self.t0, self.y0), (self.t1, y1), rest)

    def _solve(self, a: Array, source: Rates) -> tuple[Float[Array, "K N m R"], Float[Array, "K n R"]]:
        """The change of the rates, and of the state at the end."""
        table, h, positions = self.table, self.h, self.positions
        # `a` is A D, the system's right-hand side. The coupling A W is then (A D)(D^-1 W), so A itself need
        # not be stored: these are the weights of D^-1 W.
        undrifted = np.stack(
            [table.at_nodes[0], table.at_nodes[1] - table.nodes[:, None] * table.at_nodes[0]]
        )

        def integrals(x: Rates, once_and_twice: np.ndarray) -> Float[Array, "rows n R K"]:
            once, twice = jnp.tensordot(once_and_twice, x, 1)
            return jnp.concatenate([h * h * twice[:, :positions], h * once], axis=1)

        x = _solve(lambda x: _times(a, integrals(x, undrifted)), source, self.tolerance, positions // 3)
        return jnp.moveaxis(x, -1, 0), jnp.moveaxis(integrals(x, table.at_end[:, None])[0], -1, 0)

    def matrices(self) -> Matrices:
        dynamics, size, positions = self.dynamics, self.y0.shape[1], self.positions
        # A position drifts with its velocity: the change of state with no force is (I + elapsed * drift).
        drift = np.zeros((size, size))
        drift[:positions, positions : 2 * positions] = np.eye(positions)

        def a_at_node(tables: list[Array], y: Array, elapsed: Array) -> Float[Array, "m n"]:
            def column(change: Any) -> Array:
                return jax.jvp(lambda y: dynamics.rates(tables, y), (y,), (change,))[1]

            return jax.vmap(column, 1, 1)(np.eye(size) + elapsed * drift)

        a = _over_nodes(a_at_node)(*self._at_nodes(dynamics), self.h[:, None] * self.table.nodes)
        a = computed_once(a)
        rates_by_start, pushed = self._solve(*[jnp.moveaxis(a, 0, -1)] * 2)
        transition = np.eye(size) + self.h[:, None, None] * drift + pushed
        if dynamics.has_jumps:
            transition = self._over_jumps(
                lambda own, across, t, y, matrix: jax.jacfwd(across, 2)(own, t, y) @ matrix, transition
            )
        if dynamics.kick is not None:
            # An impulse K(t1, y1, p) ends the step: dK/dy multiplies both the matrix and the response.
            kick = jax.vmap(jax.jacfwd(dynamics.cross, argnums=2))
            transition = kick(self.segments, self.t1, self._at_end()) @ transition
        return Matrices(a, transition, jnp.moveaxis(rates_by_start, -1, 1))

    def forced(self, dynamics_dot: TracedDynamics, a: Float[Array, "K N m n"]) -> Forced:
        dynamics, y1, late = self.dynamics, self._at_end(), self.ends_dot[1]
        rates, end, source = jnp.zeros_like(self.rates), jnp.zeros_like(y1), None
        if jax.tree.leaves((dynamics_dot.constants, dynamics_dot.whole)):
            _, source = eqx.filter_jvp(
                lambda varied: _over_nodes(varied.rates)(*self._at_nodes(varied)),
                (dynamics,),
                (dynamics_dot,),
            )
        if source is not None:
            response, pushed = self._solve(jnp.moveaxis(a, 0, -1), jnp.moveaxis(source, 0, -1)[:, :, None])
            rates, end = response[..., 0], pushed[..., 0]

        def jumped(own: TracedDynamics, across: Crossing, t: Array, y: Array, y_dot: Array) -> Array:
            return eqx.filter_jvp(across, (own, t, y), (dynamics_dot, None, y_dot))[1]

        if dynamics.has_jumps:
            end = self._over_jumps(jumped, end)

        def crossed(dynamics: TracedDynamics, t: Array, y: Array) -> Array:
            return jax.vmap(dynamics.cross)(self.segments, t, y)

        if late is not None:
            on_both_sides = jax.vmap(
                jax.vmap(lambda at, t, y: dynamics.within(at).at_switch(t, y)), (0, None, 0)
            )
            states = jnp.stack([y1, self.following])
            before, after = on_both_sides(jnp.stack(self.segments), self.t1, states)
            end += before * late[:, None]
        if dynamics.kick is not None:
            _, end = eqx.filter_jvp(crossed, (dynamics, self.t1, y1), (dynamics_dot, late, end))
        if late is not None:
            end -= after * late[:, None]
        return Forced(end, rates)


def chain(
    transition: Float[Array, "K n n"],
    rates_by_start: Float[Array, "K n N m"],
    y_dot: Float[Array, "n"],
    forced: Forced | None,
    is_written_out: bool = False,
) -> tuple[Float[Array, "n"], tuple[Float[Array, "K n"], Float[Array, "K N m"]]]:
    """The tangent of the last state, and those of each step's end and rates.

    For a block of columns, a product that `is_written_out` saves the library's call for each step.
    """

    def advance(before: Array, step: tuple) -> tuple[Array, Any]:
        after = jnp.sum(step[0] * before, axis=-1)
        after = after if step[1] is None else after + step[1]
        return after, (before, after)

    y_dot, (before, after) = jax.lax.scan(advance, y_dot, (transition, forced and forced.end))
    if is_written_out and len(y_dot) <= _LARGEST_UNROLLED:
        flat = rates_by_start.reshape(*before.shape, -1)
        rates_dot = functools.reduce(jnp.add, (before[:, j, None] * flat[:, j] for j in range(len(y_dot))))
        rates_dot = rates_dot.reshape(len(before), *rates_by_start.shape[2:])
    else:
        rates_dot = jnp.einsum("kn,knim->kim", before, rates_by_start)
    return y_dot, (after, rates_dot if forced is None else rates_dot + forced.rates)


def at_fixed_start(
    dynamics: TracedDynamics, start: Float[Array, ""], y0: Float[Array, "n"], start_dot: Array, y0_dot: Array
) -> Float[Array, "n"]:
    """The tangent of the state at the unchanged time `start`."""
    segment = None if dynamics.switches is None else dynamics.switches.segment_at(start)
    return y0_dot - dynamics.within(segment).derivative(start, y0) * start_dot


def _is_forced(dynamics_dot: TracedDynamics, times_dot: Array | None) -> bool:
    """Whether something beside the initial state varies. The boundaries only end steps."""
    return bool(jax.tree.leaves((dynamics_dot.constants, dynamics_dot.whole, dynamics_dot.kick, times_dot)))


def all_matrices(dynamics: TracedDynamics, steps: Steps, rtol: Float[Array, ""]) -> Matrices:
    """Of both legs."""
    assert steps.rates is not None
    size, at_nodes = steps.states.shape[-1], steps.rates.shape[-2:]
    shapes: Any = [
        jax.ShapeDtypeStruct(one, float) for one in ((*at_nodes, size), (size, size), (size, *at_nodes))
    ]
    return scan_chunks(
        lambda carry, chunk: (carry, _Chunk(dynamics, chunk, rtol).matrices()),
        jnp.zeros(0),
        (jax.vmap(lambda leg: leg.each(None))(steps), steps.rates),
        Matrices(*shapes),
        steps.count,
        CHUNK,
    )


def all_forced(
    dynamics: TracedDynamics,
    dynamics_dot: TracedDynamics,
    steps: Steps,
    times_dot: Float[Array, "capacity+1"] | None,
    a: Float[Array, "capacity N m n"],
    rtol: Float[Array, ""],
) -> Forced | None:
    """None if nothing forces the steps."""
    if not _is_forced(dynamics_dot, times_dot):
        return None
    assert steps.rates is not None
    return scan_chunks(
        lambda carry, chunk: (carry, _Chunk(dynamics, chunk[:2], rtol).forced(dynamics_dot, chunk[2])),
        jnp.zeros(0),
        (steps.each(times_dot), steps.rates, a),
        Forced(steps.states[0], steps.rates[0]),
        steps.count,
        CHUNK,
    )


def collocation_tangents(
    dynamics: TracedDynamics,
    dynamics_dot: TracedDynamics,
    steps: Steps,
    times_dot: Float[Array, "capacity+1"] | None,
    y0_dot: Float[Array, "n"],
    integrator: Integrator,
) -> tuple[Float[Array, "capacity+1 n"], Float[Array, "capacity N m"]]:
    """Tangents of the states at the ends of the steps, and of the rates at their nodes.

    `times_dot` says how late each switch is. Each chunk goes through all three parts in turn, so that only
    its own matrices are held.
    """

    def advance(y_dot: Array, per_step: Any) -> tuple[Array, tuple[Array, Array]]:
        chunk = _Chunk(dynamics, per_step, integrator.rtol)
        a, transition, rates_by_start = chunk.matrices()
        forced = chunk.forced(dynamics_dot, a) if _is_forced(dynamics_dot, times_dot) else None
        return chain(transition, rates_by_start, y_dot, forced)

    assert steps.rates is not None
    per_step = (steps.each(times_dot), steps.rates)
    # A short buffer belongs to a filter, which mostly takes one step at a time.
    length = CHUNK if len(steps.rates) >= 64 else 1
    states_dot, rates_dot = scan_chunks(
        advance, y0_dot, per_step, (y0_dot, steps.rates[0]), steps.count, length
    )
    return jnp.concatenate([y0_dot[None], states_dot]), rates_dot
