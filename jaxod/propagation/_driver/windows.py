"""Derivatives on the host: the rule of `leg.py` in three stages, over one window of steps at a time.

    matrices   each step's transition matrix. It holds no tangent, so one program serves every derivative
    forced     the response to the parameters and the times, for each set of leaves that is varied
    chain      the recurrence that joins those, which evaluates no force

The last two are linear, so reverse mode transposes only them. A user's solver has one stage instead.
"""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, Float, Int

from jaxod.numerics._internal import Packed, array_module, is_traced, known_largest, numpy_or_stage, stage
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
from jaxod.propagation._driver.leg import times_tangent
from jaxod.propagation._driver.user_solver import replay_tangents
from jaxod.propagation._integrator import Integrator, buffer_size, with_max_steps
from jaxod.propagation._motion import with_standard_tables
from jaxod.propagation._steps import Steps
from jaxod.propagation._tracing.dynamics import TracedDynamics


class Window(NamedTuple):
    steps: Steps
    segment_before: Int[Array, ""] | None
    is_first: Array


class Direction(NamedTuple):
    """The tangents of an integration's inputs. None is zero."""

    system: list[Any] | None
    """One for each array of the packed system."""
    y0: Float[Array, "*columns n"]
    start: Float[Array, ""] | None = None
    """Only for a user's solver. The default one has it in `y0`."""


@numpy_or_stage("a window of steps")
def _window(steps: Steps, side: Any, first: Any, size: int) -> Window:
    library, index = array_module(steps), first + np.arange(size + 1)
    times, states, rates, segments = (
        None if part is None else part[side, index[:-1] if part is steps.rates else index]
        for part in (steps.times, steps.states, steps.rates, steps.segments)
    )
    count = library.minimum(library.maximum(steps.count[side] - first, 0), size)
    before = None if steps.segments is None else steps.segments[side, library.maximum(first - 1, 0)]
    return Window(Steps(times, states, rates, segments, count), before, first == 0)  # type: ignore[arg-type]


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


@stage("the sensitivities to parameters", order=1)
def _forced(
    system: Packed, system_dot: list[Any], steps: Steps, a: Array, rtol: Array, has_columns: bool
) -> Forced | None:
    def along(one: list[Any]) -> Forced | None:
        dynamics, dynamics_dot, switches_dot = _traced(system, one)
        return all_forced(dynamics, dynamics_dot, steps, times_tangent(steps, None, switches_dot), a, rtol)

    return _by_column(along, has_columns)(system_dot)


@stage("the derivative by the starting time", order=1)
def _at_fixed_start(system: Packed, start: Array, y0: Array, start_dot: Array, y0_dot: Array) -> Array:
    return at_fixed_start(TracedDynamics(system.open()), start, y0, start_dot, y0_dot)


@stage("the chain of transition matrices", order=1)
def _chain(transition: Array, by_start: Array, y_dot: Array, forced: Forced | None) -> tuple[Array, ...]:
    def along(y_dot: Array, forced: Forced | None) -> tuple[Array, ...]:
        last, (states_dot, rates_dot) = chain(transition, by_start, y_dot, forced)
        return last, states_dot, rates_dot

    return _by_column(along, y_dot.ndim > 1)(y_dot, forced)


@stage("the derivatives of the steps", order=1)
def _replayed(
    system: Packed, window: Window, integrator: Integrator, direction: Direction
) -> tuple[Any, ...]:
    def along(one: Direction) -> tuple[Any, ...]:
        dynamics, dynamics_dot, switches_dot = _traced(system, one.system)
        start_dot = None if one.start is None else one.start * window.is_first
        times_dot = times_tangent(window.steps, start_dot, switches_dot, window.segment_before)
        states_dot = replay_tangents(dynamics, dynamics_dot, window.steps, times_dot, one.y0, integrator)
        return times_dot, states_dot[-1], states_dot[1:]

    return _by_column(along, direction.y0.ndim > 1)(direction)


def tangents_of_steps(
    system: Packed, steps: Steps, integrator: Integrator, directions: list[Direction]
) -> list[Steps]:
    """The tangents of both legs' `steps` along each direction, which may be a block of several columns."""
    size, standard = buffer_size(integrator), with_standard_tables(system)
    sized = with_max_steps(integrator, size)
    counts = steps.count if is_traced(steps.count) else np.asarray(steps.count)
    pieces: list[tuple[list, list]] = [([], []) for _ in directions]
    for side in (0, 1):
        latest = [direction.y0 for direction in directions]
        for first in range(0, known_largest(counts[side]), size):
            window = _window(steps, np.int64(side), np.int64(first), size)
            if integrator.solver is None:
                matrices = _matrices(standard, window.steps, integrator.rtol)
            for k, direction in enumerate(directions):
                times_dot = forced = rates_dot = None
                if integrator.solver is not None:
                    moved = direction._replace(y0=latest[k])
                    times_dot, latest[k], states_dot = _replayed(system, window, sized, moved)
                else:
                    if direction.system is not None:
                        arguments = (system, direction.system, window.steps, matrices.a, integrator.rtol)
                        forced = _forced(*arguments, direction.y0.ndim > 1)
                    latest[k], states_dot, rates_dot = _chain(*matrices[1:], latest[k], forced)
                pieces[k][side].append((times_dot, states_dot, rates_dot))
    capacity, node_shape = steps.times.shape[-1] - 1, None if steps.rates is None else steps.rates.shape[-2:]
    return [
        _joined(own, direction.y0, direction.start, capacity, node_shape)
        for own, direction in zip(pieces, directions, strict=True)
    ]


@numpy_or_stage("the joining of windows")
def _joined(pieces: Any, y0_dot: Any, start_dot: Any, capacity: int, node_shape: tuple | None) -> Steps:
    library, lead = array_module(pieces, y0_dot, start_dot), y0_dot.shape[:-1]

    def both_legs(parts: list[list[Any]], length: int, shape: tuple[int, ...]) -> Any:
        filled = []
        for own in parts:
            missing = length - sum(part.shape[len(lead)] for part in own)
            filled += [*own, np.broadcast_to(0.0, (*lead, missing, *shape))]
        return library.concatenate(filled, axis=len(lead)).reshape(*lead, 2, length, *shape)

    times = rates = None
    if start_dot is not None or any(piece[0] is not None for leg in pieces for piece in leg):
        first = np.zeros((*lead, 1)) if start_dot is None else start_dot[..., None]
        times = both_legs([[first, *(one[0][..., 1:] for one in leg)] for leg in pieces], capacity + 1, ())
    states = [[y0_dot[..., None, :], *(piece[1] for piece in leg)] for leg in pieces]
    if node_shape is not None:
        rates = both_legs([[piece[2] for piece in leg] for leg in pieces], capacity, node_shape)
    return Steps(times, both_legs(states, capacity + 1, y0_dot.shape[-1:]), rates, None, None)  # type: ignore[arg-type]


@stage("the moving ends of steps", order=2)
def _slid(
    system: Packed, system_dot: list[Any] | None, start_dot: Any, steps: Steps, steps_dot: Steps
) -> Steps | None:
    """None if no end moves."""
    dynamics, dynamics_dot, switches_dot = _traced(system, system_dot)
    if dynamics.boundaries is None and start_dot is None and switches_dot is None:
        return None

    def one_leg(own: Steps, own_dot: Steps) -> Steps:
        return slide(dynamics, dynamics_dot, own, own_dot, times_tangent(own, start_dot, switches_dot))

    return jax.vmap(one_leg)(steps, steps_dot)


differentiable_legs = eqx.filter_custom_jvp(integrate_in_buffers)
# The same run, as the rule itself calls it. Only a second derivative differentiates this one.
_sliding_legs = eqx.filter_custom_jvp(integrate_in_buffers)


@differentiable_legs.def_jvp
def _legs_jvp(primals: tuple, tangents: tuple) -> tuple[Legs, Any]:
    legs, _, steps_dot = _on_held_steps(primals, tangents)
    return legs, Legs(steps_dot, None, None)  # type: ignore[arg-type]


@_sliding_legs.def_jvp
def _sliding_legs_jvp(primals: tuple, tangents: tuple) -> tuple[Legs, Any]:
    legs, system_dot, steps_dot = _on_held_steps(primals, tangents)
    slid = (
        _slid(primals[0], system_dot, tangents[2], legs.steps, steps_dot)
        if primals[4].solver is None
        else None
    )
    return legs, Legs(slid or steps_dot, None, None)  # type: ignore[arg-type]


def _on_held_steps(primals: tuple, tangents: tuple) -> tuple[Legs, list[Any] | None, Steps]:
    (system, y0, start, _, integrator, *_), (system_dot, y0_dot, start_dot, *_) = primals, tangents
    legs = _sliding_legs(*primals)
    arrays_dot = system_dot.arrays if jax.tree.leaves(system_dot) else None
    y0_dot = np.zeros(y0.shape) if y0_dot is None else y0_dot
    if start_dot is not None and integrator.solver is None:
        y0_dot, start_dot = _at_fixed_start(system, start, y0, start_dot, y0_dot), None
    direction = Direction(arrays_dot, y0_dot, start_dot)
    return legs, arrays_dot, tangents_of_steps(system, legs.steps, integrator, [direction])[0]
