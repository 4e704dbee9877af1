"""Derivatives on the host: the rule of `leg.py` in three stages, over one window of steps at a time.

    matrices   each step's transition matrix. It holds no tangent, so one program serves every derivative
    forced     the response to the parameters and the times, for each set of leaves that is varied
    chain      the recurrence that joins those, which evaluates no force

The last two are linear, so reverse mode transposes only them. A user's solver has one stage instead.
"""

import functools
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxod.numerics._internal import (
    Packed,
    aligned_zeros,
    array_module,
    known_largest,
    numpy_or_stage,
    on_device,
    stage,
)
from jaxod.propagation._collocation.sliding import slide
from jaxod.propagation._collocation.tangents import (
    Forced,
    Matrices,
    all_forced,
    all_matrices,
    at_fixed_start,
    chain,
)
from jaxod.propagation._driver.buffers import Legs, integrate_in_buffers
from jaxod.propagation._driver.leg import times_tangent, warn_of_held_roots
from jaxod.propagation._driver.user_solver import replay_tangents
from jaxod.propagation._integrator import Integrator, buffer_size, for_derivatives, with_max_steps
from jaxod.propagation._motion import with_standard_tables
from jaxod.propagation._steps import Steps
from jaxod.propagation._system import SystemCapabilities
from jaxod.propagation._tracing.authorship import has_users_code
from jaxod.propagation._tracing.dynamics import TracedDynamics
from jaxod.propagation._tracing.weak_kinks import warn_of_long_steps, weakly_kinked_force

_SMALL_FIELD = 20  # its degree


class _Before(NamedTuple):
    """What a user's solver needs to know of the steps before a window."""

    segment: Int[Array, "2"] | None
    is_nothing: Any


class Direction(NamedTuple):
    """The tangents of an integration's inputs. None is zero."""

    system: list[Any] | None
    """One for each array of the packed system."""
    y0: Float[Array, "*columns n"]
    start: Float[Array, ""] | None = None
    """Only for a user's solver. The default one has it in `y0`."""


@numpy_or_stage("a window of steps")
def _window(steps: Steps, first: Any, size: int) -> tuple[Steps, _Before]:
    library = array_module(steps)

    def cut(part: Any, start: Any, length: int) -> Any:
        if part is None or library is np:
            return None if part is None else part[:, start : start + length]
        return jax.lax.dynamic_slice_in_dim(part, start, length, axis=1)

    times, states, segments = (
        cut(part, first, size + 1) for part in (steps.times, steps.states, steps.segments)
    )
    window = Steps(
        times, states, cut(steps.rates, first, size), segments, library.clip(steps.count - first, 0, size)
    )
    before = None if steps.segments is None else steps.segments[:, library.maximum(first - 1, 0)]
    return window, _Before(before, first == 0)


@stage("the transition matrices", order=1)
def _matrices(system: Packed, steps: Steps, rtol: Float[Array, ""]) -> Matrices:
    return all_matrices(TracedDynamics(system.open()), steps, rtol)


def _traced(system: Packed, system_dot: list[Any] | None) -> tuple[TracedDynamics, TracedDynamics, Any]:
    """The dynamics, their tangents, and those of their switches."""

    def traced(arrays: list[Any]) -> TracedDynamics:
        return TracedDynamics(Packed(arrays, system.outline).open())

    if system_dot is None:
        dynamics = traced(system.arrays)
        dynamics_dot = jax.tree.map(lambda _: None, dynamics)
    else:
        dynamics, dynamics_dot = eqx.filter_jvp(traced, (system.arrays,), (system_dot,))
    return dynamics, dynamics_dot, None if dynamics.switches is None else dynamics_dot.switches.times


def _by_column(function: Any, has_columns: bool) -> Any:
    return jax.vmap(function) if has_columns else function


@stage("the sensitivities to parameters", is_light=lambda *_, has_columns, is_small: is_small, order=1)
def _forced(
    system: Packed,
    system_dot: list[Any],
    steps: Steps,
    a: Array,
    rtol: Array,
    *,
    has_columns: bool,
    is_small: bool,
) -> Forced | None:
    def along(one: list[Any]) -> Forced | None:
        dynamics, dynamics_dot, switches_dot = _traced(system, one)

        def one_leg(inputs: tuple[Steps, Array]) -> Forced | None:
            leg, own_a = inputs
            return all_forced(
                dynamics, dynamics_dot, leg, times_tangent(leg, None, switches_dot), own_a, rtol
            )

        return jax.lax.map(one_leg, (steps, a))

    return _by_column(along, has_columns)(system_dot)


@stage("the derivative by the starting time", order=1)
def _at_fixed_start(system: Packed, start: Array, y0: Array, start_dot: Array, y0_dot: Any) -> Array:
    return at_fixed_start(TracedDynamics(system.open()), start, y0, start_dot, y0_dot)


@stage("the chain of transition matrices", is_light=lambda _, __, y_dot, ___: y_dot.ndim == 2, order=1)
def _chain(transition: Array, by_start: Array, y_dot: Array, forced: Forced | None) -> Steps:
    """`y_dot` is the tangent of each leg's first state."""
    has_columns = y_dot.ndim > 2

    def one_leg(transition: Array, by_start: Array, y_dot: Array, forced: Forced | None) -> Steps:
        states_dot, rates_dot = chain(transition, by_start, y_dot, forced, has_columns)[1]
        return Steps(None, jnp.concatenate([y_dot[None], states_dot]), rates_dot, None, None)  # type: ignore[arg-type]

    return _by_column(functools.partial(jax.vmap(one_leg), transition, by_start), has_columns)(y_dot, forced)


@stage("the derivatives of the steps", order=1)
def _replayed(
    system: Packed, steps: Steps, before: _Before, integrator: Integrator, direction: Direction
) -> Steps:
    def along(one: Direction) -> Steps:
        dynamics, dynamics_dot, switches_dot = _traced(system, one.system)
        start_dot = None if one.start is None else one.start * before.is_nothing

        def one_leg(inputs: tuple) -> Steps:
            leg, segment, y_dot = inputs
            times_dot = times_tangent(leg, start_dot, switches_dot, segment)
            states_dot = replay_tangents(dynamics, dynamics_dot, leg, times_dot, y_dot, integrator)
            return Steps(times_dot, states_dot, None, None, None)  # type: ignore[arg-type]

        return jax.lax.map(one_leg, (steps, before.segment, one.y0))

    return _by_column(along, direction.y0.ndim > 2)(direction)


@numpy_or_stage("the start of a window")
def _first_tangents(y0_dot: Any, earlier: Any) -> Float[Array, "*columns 2 n"]:
    """Those of both legs, at the end of the `earlier` window's states if there is one."""
    return array_module(y0_dot).stack([y0_dot] * 2, axis=-2) if earlier is None else earlier[..., -1, :]


def _has_small_field(system: Packed) -> bool:
    """If so, JAX's own work on a short arc's derivative outside `jit` exceeds the unoptimised arithmetic."""
    return SystemCapabilities(system.open()).gravity_degree <= _SMALL_FIELD


def tangents_of_steps(
    system: Packed, steps: Steps, integrator: Integrator, directions: list[Direction]
) -> list[Steps]:
    """The tangents of both legs' `steps` along each direction, which may be a block of several columns."""
    size, capacity = buffer_size(integrator), steps.times.shape[-1] - 1
    pieces: list[list[Steps]] = [[] for _ in directions]
    for first in range(0, size if capacity == size else known_largest(steps.count), size):
        if capacity == size and integrator.solver is None:
            window = steps
        else:
            window, before = _window(steps, np.int64(first), size)
        if integrator.solver is None:
            a, transition, by_start = _matrices(with_standard_tables(system), window, integrator.rtol)
        for own, direction in zip(pieces, directions, strict=True):
            y_dot = _first_tangents(None, own[-1].states) if own else _first_tangents(direction.y0, None)
            if integrator.solver is not None:
                sized = with_max_steps(integrator, size)
                own.append(_replayed(system, window, before, sized, direction._replace(y0=y_dot)))
                continue
            forced = None
            if direction.system is not None:
                has_columns = y_dot.ndim > 2
                is_small = not has_columns and capacity == size and _has_small_field(system)
                inputs = (system, direction.system, window, a, integrator.rtol)
                forced = _forced(*inputs, has_columns=has_columns, is_small=is_small)
            own.append(_chain(transition, by_start, y_dot, forced))
    return [own[0] if capacity == size else on_device(_joined(own, capacity)) for own in pieces]


@numpy_or_stage("the joining of windows")
def _joined(pieces: list[Steps], capacity: int) -> Steps:
    library, axis = array_module(pieces), pieces[0].states.ndim - 2

    def joined(*parts: Any) -> Any:
        # Neighbouring windows share the time and the state between them.
        shared = parts[0].shape[axis] - (pieces[0].states.shape[axis] - 1)
        kept = [parts[0], *(part[(slice(None),) * axis + (slice(shared, None),)] for part in parts[1:])]
        shape = list(parts[0].shape)
        shape[axis], used = capacity + shared, sum(part.shape[axis] for part in kept)
        if library is np:  # up to three quarters of it are padding, which is not worth copying
            whole = aligned_zeros(shape)
            np.concatenate(kept, axis=axis, out=whole[(slice(None),) * axis + (slice(used),)])
            return whole
        shape[axis] -= used
        return library.concatenate([*kept, library.zeros(shape)], axis=axis)

    return jax.tree.map(joined, *pieces)


@stage("the moving ends of steps", order=2)
def _slid(
    system: Packed, system_dot: list[Any] | None, start_dot: Any, steps: Steps, steps_dot: Steps
) -> Steps | None:
    """None if no end moves."""
    dynamics, dynamics_dot, switches_dot = _traced(system, system_dot)
    if dynamics.boundaries is None and not dynamics.has_kinks and start_dot is None and switches_dot is None:
        return None

    def one_leg(own: Steps, own_dot: Steps) -> Steps:
        return slide(dynamics, dynamics_dot, own, own_dot, times_tangent(own, start_dot, switches_dot))

    return jax.vmap(one_leg)(steps, steps_dot)


@stage("the search for kinks")
def _warn_of_held_roots(system: Packed) -> None:
    warn_of_held_roots(TracedDynamics(system.open()))


differentiable_legs = eqx.filter_custom_jvp(integrate_in_buffers)
# The same run, as the rule itself calls it. Only a second derivative differentiates this one.
_sliding_legs = eqx.filter_custom_jvp(integrate_in_buffers)


@differentiable_legs.def_jvp
def _legs_jvp(primals: tuple, tangents: tuple) -> tuple[Legs, Any]:
    legs, _, steps_dot = _on_held_steps(primals, tangents)
    return legs, Legs(steps_dot, None, None, None)  # type: ignore[arg-type]


@_sliding_legs.def_jvp
def _sliding_legs_jvp(primals: tuple, tangents: tuple) -> tuple[Legs, Any]:
    legs, system_dot, steps_dot = _on_held_steps(primals, tangents)
    warn_of_long_steps(weakly_kinked_force(primals[0].open()), primals[4])
    slid = None
    if primals[4].solver is None:
        slid = _slid(primals[0], system_dot, tangents[2], legs.steps, steps_dot)
    else:
        _warn_of_held_roots(primals[0])
    return legs, Legs(slid or steps_dot, None, None, None)  # type: ignore[arg-type]


def _on_held_steps(primals: tuple, tangents: tuple) -> tuple[Legs, list[Any] | None, Steps]:
    (system, y0, start, _, integrator, *_), (system_dot, y0_dot, start_dot, *_) = primals, tangents
    legs = _sliding_legs(*primals[:4], for_derivatives(integrator, has_users_code(system)), *primals[5:])
    arrays_dot = system_dot.arrays if jax.tree.leaves(system_dot) else None
    y0_dot = np.zeros(y0.shape) if y0_dot is None else y0_dot
    if start_dot is not None and integrator.solver is None:
        y0_dot, start_dot = _at_fixed_start(system, start, y0, start_dot, y0_dot), None
    direction = Direction(arrays_dot, y0_dot, start_dot)
    return legs, arrays_dot, tangents_of_steps(system, legs.steps, integrator, [direction])[0]
