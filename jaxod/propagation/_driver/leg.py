"""One run of diffrax in one direction, and its derivative.

diffrax is never differentiated: its adjoints serve one mode each. The steps that it chose are held
fixed, and the rule differentiates the map that they define. The rule is linear in the tangents and
made of differentiable parts, so JAX can transpose it and differentiate it again.

With step k written as y[k+1] = S(y[k], t[k], t[k+1], p), the rule is the recurrence

    dy[k+1] = dS/dy dy[k] + dS/dp dp + dS/dt[k] dt[k] + dS/dt[k+1] dt[k+1].

Where the controller chose an end, moving it would change the solution only by the error of the method, so its
dt is zero. Only the start and the switches move. At a switch dS/dt[k+1] of one step is the rate f1 before it,
and dS/dt[k] of the next undoes the rate f2 after it, which leaves the jump (f1 - f2) dt. The default solver
adds that jump directly, and moves the ends only for a second derivative.
"""

import warnings
from typing import Any, NamedTuple

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxod.numerics import Status
from jaxod.propagation._collocation.sliding import slide
from jaxod.propagation._collocation.solver import Collocation
from jaxod.propagation._collocation.tangents import at_fixed_start, collocation_tangents
from jaxod.propagation._driver.controller import Controller
from jaxod.propagation._driver.discontinuities import GuardedController, GuardedSolver, Stop
from jaxod.propagation._driver.user_solver import TERM, ProbedSolver, replay_tangents, users_solver
from jaxod.propagation._driver.watch import Watch
from jaxod.propagation._events.event import Event
from jaxod.propagation._integrator import Integrator, for_derivatives
from jaxod.propagation._steps import Steps
from jaxod.propagation._system import System, SystemCapabilities
from jaxod.propagation._tracing.dynamics import TracedDynamics
from jaxod.propagation._tracing.jaxpr import Program
from jaxod.propagation._tracing.weak_kinks import warn_of_long_steps

_SHORTEST_SPAN = 1e-12  # relative to the start time, or to one second
_INSTANT = 128 * np.finfo(float).eps  # of the time; diffrax itself rounds the last step by 100 of them
_NO_STOP_YET = (np.float64(np.nan), np.int64(0))  # with no value, a root at the very start does not count


class Leg(eqx.Module):
    steps: Steps
    status: Int[Array, ""]
    attempts: Int[Array, ""]


class Bookmark(NamedTuple):
    """Where a run stopped, with what the next needs to go on as if it had not."""

    t: Float[Array, ""]
    y: Float[Array, "n"]
    step: Float[Array, ""]
    pull: Float[Array, "p"]
    segment: Int[Array, ""]
    stop_so_far: tuple[Float[Array, ""], Int[Array, ""]]
    attempts: Int[Array, ""]
    limit: Int[Array, ""]
    """On the attempts."""

    @classmethod
    def blank(cls, size: int, positions: int, limit: int) -> "Bookmark":
        """Of a run that has not begun. NaN and -1 leave each choice to the solver."""
        fields: Any = (0.0, np.zeros(size), np.nan, np.full(positions, np.nan), -1, _NO_STOP_YET, 0, limit)
        return cls(*fields)


def ends_of_span(
    system: System, dynamics: TracedDynamics, y0: Float[Array, "n"], start: Any, span: Any
) -> tuple[Float[Array, "2"], Int[Array, "2"]]:
    """How far to integrate in each direction, and a status that says if that is short of `span`."""
    wanted, origin = jax.lax.stop_gradient((span, start))
    first, last = jnp.minimum(wanted[0], origin), jnp.maximum(wanted[1], origin)
    # Even an empty span takes one step, which gives the derivative by time.
    last = jnp.where(first == last, origin + _SHORTEST_SPAN * jnp.maximum(abs(origin), 1.0), last)
    if dynamics.kick is not None:
        # An impulse exactly at the first time is undone by a step beyond it.
        first = jnp.where(first < origin, first - _SHORTEST_SPAN * jnp.maximum(abs(first), 1.0), first)
    ends = jnp.stack([first, last])
    statuses = jnp.where(jnp.isfinite(ends + jnp.sum(y0)), Status.OK, Status.NOT_FINITE)
    ends = jnp.where(statuses == Status.OK, ends, origin)
    environment = SystemCapabilities(system).environment
    if environment is None:
        return ends, statuses
    covered = jnp.clip(ends, *jax.lax.stop_gradient(environment.coverage))
    return covered, jnp.where(covered != ends, Status.OUT_OF_SPAN, statuses)


def traced_stop(system: System, dynamics: TracedDynamics, stop: Event | None) -> Stop | None:
    if stop is None:
        return None
    environment, layout = SystemCapabilities(system).environment, dynamics.layout
    examples = (jax.ShapeDtypeStruct(shape, jnp.float64) for shape in ((), (layout.size,)))
    value = Program(lambda t, y: stop.value(t, layout.unflatten(y), environment), *examples)
    return jax.lax.stop_gradient(Stop(value, eqx.tree_at(lambda e: e.function, stop, None)))


def run_diffrax(
    dynamics: TracedDynamics,
    y0: Float[Array, "n"],
    start: Float[Array, ""],
    end: Float[Array, ""],
    integrator: Integrator,
    stop: Stop | None,
    bookmark: Bookmark | None = None,
) -> tuple[Leg, Bookmark | None]:
    """Integrate from `start` to `end`. Given a bookmark, it goes on from that and leaves another."""
    is_default, rtol, atol = integrator.solver is None, integrator.rtol, integrator.atol
    if dynamics.switches is not None:
        segment = dynamics.switches.segment_at(start)
        if bookmark is not None:
            segment = jnp.where(bookmark.segment < 0, segment, bookmark.segment)
        dynamics = dynamics.within(segment)
    solver = Collocation(rtol, atol, bookmark and bookmark.pull) if is_default else users_solver(integrator)
    resumed = bookmark and (bookmark.step, bookmark.limit - bookmark.attempts)
    controller: Any = Controller(rtol, atol, integrator.max_step, dynamics.layout.positions, resumed)
    if integrator._is_probed and dynamics.is_differentiable and y0.size > 2 * dynamics.layout.positions:
        solver = ProbedSolver(solver, controller)
    guards = (dynamics.switches, dynamics.boundaries, dynamics.branches, dynamics.probed or None, stop)
    is_guarded = any(guard is not None for guard in guards)
    if is_guarded:
        watch = Watch(
            rtol, atol, _INSTANT * jnp.maximum(abs(start), abs(end)), has_stage_at_end=not is_default
        )
        controller = GuardedController(controller, solver.interpolation_cls, watch)
        so_far = jax.tree.map(jnp.asarray, _NO_STOP_YET if bookmark is None else bookmark.stop_so_far)
        solver = GuardedSolver(solver, stop, so_far, watch)
    saveat = diffrax.SaveAt(
        steps=True,
        dense=is_default or dynamics.switches is not None,
        solver_state=bookmark is not None,
        controller_state=bookmark is not None,
    )
    solution: Any = diffrax.diffeqsolve(
        TERM,
        solver,
        start,
        end,
        None,
        y0,
        dynamics,
        saveat=saveat,
        stepsize_controller=controller,
        adjoint=diffrax.ForwardMode(),
        max_steps=integrator.max_steps,
        throw=False,
    )
    steps = _steps_of(solution, dynamics, y0, start, is_default)
    ran_out = solution.result == diffrax.RESULTS.max_steps_reached
    status = jnp.where(ran_out, Status.MAX_STEPS, Status.INTEGRATION_FAILED)
    # The last attempt that was allowed may have been the last that was needed.
    is_done = diffrax.is_okay(solution.result) | (ran_out & (steps.times[-1] == end))
    leg = Leg(steps, jnp.where(is_done, Status.OK, status), solution.stats["num_steps"].astype(int))
    if bookmark is None:
        return leg, None
    inner, step = solution.solver_state, solution.controller_state[1]  # in either controller's state
    if is_guarded:
        bookmark = bookmark._replace(
            segment=inner.segment, stop_so_far=(inner.stop_value, inner.stops_passed)
        )
        inner = inner.inner
    # What is not in use must not stay NaN, or `jax_debug_nans` would refuse every run.
    if stop is None:
        bookmark = bookmark._replace(stop_so_far=jax.tree.map(jnp.zeros_like, bookmark.stop_so_far))
    return leg, bookmark._replace(
        t=steps.times[-1],
        y=steps.states[-1],
        step=step,
        pull=inner if is_default else jnp.zeros_like(bookmark.pull),
        attempts=bookmark.attempts + leg.attempts,
    )


def _steps_of(solution: Any, dynamics: TracedDynamics, y0: Array, start: Array, is_default: bool) -> Steps:
    count = solution.stats["num_accepted_steps"].astype(int)
    used = jnp.arange(len(solution.ts) + 1) <= count

    def padded(first: Array, later: Array) -> Array:
        """Unused steps become steps of zero length at the end, which are harmless to differentiate."""
        values = jnp.concatenate([first[None], later])
        return jnp.where(used.reshape(-1, *[1] * first.ndim), values, values[count])

    rates = segments = None
    if is_default:
        rates = jnp.where(used[1:, None, None], solution.interpolation.infos["rates"], 0.0)
    if dynamics.segment is not None:
        segments = padded(dynamics.segment, solution.interpolation.infos["segment"]).astype(int)
    return Steps(padded(start, solution.ts), padded(y0, solution.ys), rates, segments, count)


def _integrate(*arguments: Any) -> Leg:
    """The steps have no derivative by the end of the span; the dense output has."""
    return run_diffrax(*arguments)[0]


def times_tangent(
    steps: Steps, start_dot: Array | None, switches_dot: Array | None, segment_before: Array | None = None
) -> Array | None:
    """The start and the switches carry the ends of their steps along. All other ends stay.

    If the steps follow others, the last of those lay in `segment_before`.
    """
    if start_dot is None and switches_dot is None:
        return None
    times_dot = jnp.zeros(steps.times.size)
    if switches_dot is not None and steps.segments is not None:
        after = steps.segments
        before = jnp.append(after[0] if segment_before is None else segment_before, after[:-1])
        times_dot = jnp.where(before != after, switches_dot[jnp.minimum(before, after)], 0.0)
    if start_dot is not None:
        times_dot += start_dot * (np.arange(times_dot.size) == 0)
    return times_dot[jnp.minimum(jnp.arange(times_dot.size), steps.count)]


integrate_leg = eqx.filter_custom_jvp(_integrate)
# The same run, as the rule itself calls it. Only a second derivative differentiates this one.
_sliding_leg = eqx.filter_custom_jvp(_integrate)


@integrate_leg.def_jvp
def _integrate_leg_jvp(primals: tuple, tangents: tuple) -> tuple[Leg, Any]:
    leg, steps_dot, _ = _on_held_steps(primals, tangents)
    return leg, Leg(steps_dot, None, None)  # type: ignore[arg-type]


@_sliding_leg.def_jvp
def _sliding_leg_jvp(primals: tuple, tangents: tuple) -> tuple[Leg, Any]:
    leg, steps_dot, times_dot = _on_held_steps(primals, tangents)
    warn_of_long_steps(primals[0].weakly_kinked_force, primals[4])
    if primals[4].solver is None:
        steps_dot = slide(primals[0], tangents[0], leg.steps, steps_dot, times_dot)
    else:
        warn_of_held_roots(primals[0])
    return leg, Leg(steps_dot, None, None)  # type: ignore[arg-type]


def warn_of_held_roots(dynamics: TracedDynamics) -> None:
    """For a second derivative with a user's solver, whose steps cannot move with a root."""
    if dynamics.has_kinks or dynamics.boundaries is not None:
        warnings.warn(
            "The derivative has a kink or a jump, whose share a second derivative lacks with a diffrax "
            "solver. Use the default Integrator().",
            RuntimeWarning,
            stacklevel=2,
        )


def _on_held_steps(primals: tuple, tangents: tuple) -> tuple[Leg, Steps, Array | None]:
    """The leg, the tangents of its steps, and how late its start and its switches are."""
    (dynamics, y0, start, _, integrator, _), (dynamics_dot, y0_dot, start_dot, *_) = primals, tangents
    leg = _sliding_leg(*primals[:4], for_derivatives(integrator, dynamics.has_users_code), *primals[5:])
    switches_dot = None if dynamics.switches is None else dynamics_dot.switches.times
    times_dot = times_tangent(leg.steps, start_dot, switches_dot)
    y0_dot = jnp.zeros_like(y0) if y0_dot is None else y0_dot
    if integrator.solver is not None:
        states_dot = replay_tangents(dynamics, dynamics_dot, leg.steps, times_dot, y0_dot, integrator)
        return leg, Steps(times_dot, states_dot, None, None, None), times_dot  # type: ignore[arg-type]
    if start_dot is not None:
        y0_dot = at_fixed_start(dynamics, start, y0, start_dot, y0_dot)
    late = times_tangent(leg.steps, None, switches_dot)
    found = collocation_tangents(dynamics, dynamics_dot, leg.steps, late, y0_dot, integrator)
    return leg, Steps(None, *found, None, None), times_dot  # type: ignore[arg-type]
