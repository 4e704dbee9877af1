"""One run of diffrax in one direction, and its derivative.

diffrax is never differentiated: its adjoints serve one mode each. The steps that it chose are held
fixed, and the rule differentiates the map that they define. The rule is linear in the tangents and
made of differentiable parts, so JAX can transpose it and differentiate it again.

With step k written as y[k+1] = S(y[k], t[k], t[k+1], p), the rule is the recurrence

    dy[k+1] = dS/dy dy[k] + dS/dp dp + dS/dt[k] dt[k] + dS/dt[k+1] dt[k+1].

Where the controller chose an end, moving it would change the solution only by the error of the method, so its
dt is zero. Only the start and the switches move. At a switch dS/dt[k+1] of one step is the rate f1 before it,
and dS/dt[k] of the next undoes the rate f2 after it, which leaves the jump (f1 - f2) dt.
"""

from typing import Any

import diffrax
import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxod.numerics import Status
from jaxod.propagation._collocation.solver import Collocation
from jaxod.propagation._collocation.tangents import collocation_tangents, slide_with_boundaries
from jaxod.propagation._driver.controller import Controller
from jaxod.propagation._driver.discontinuities import GuardedController, GuardedSolver, Stop
from jaxod.propagation._driver.user_solver import TERM, replay_tangents, users_solver
from jaxod.propagation._integrator import Integrator
from jaxod.propagation._steps import Steps
from jaxod.propagation._tracing.dynamics import TracedDynamics


class Leg(eqx.Module):
    steps: Steps
    status: Int[Array, ""]


def _integrate(
    dynamics: TracedDynamics,
    y0: Float[Array, "n"],
    start: Float[Array, ""],
    end: Float[Array, ""],
    integrator: Integrator,
    stop: Stop | None,
) -> Leg:
    """Integrate from `start` to `end`. The steps have no derivative by `end`; the dense output has."""
    is_default = integrator.solver is None
    rtol, atol = integrator.rtol, integrator.atol
    solver = Collocation(rtol, atol) if is_default else users_solver(integrator)
    controller: Any = Controller(rtol, atol, dynamics.layout.positions)
    if not (dynamics.switches is None and dynamics.boundaries is None and stop is None):
        solver, controller = (
            GuardedSolver(solver, stop),
            GuardedController(controller, solver.interpolation_cls),
        )
    solution: Any = diffrax.diffeqsolve(
        TERM,
        solver,
        start,
        end,
        None,
        y0,
        dynamics,
        saveat=diffrax.SaveAt(steps=True, dense=is_default or dynamics.switches is not None),
        stepsize_controller=controller,
        adjoint=diffrax.ForwardMode(),
        max_steps=integrator.max_steps,
        throw=False,
    )
    count = solution.stats["num_accepted_steps"]
    used = jnp.arange(len(solution.ts) + 1) <= count

    def padded(first: Array, later: Array) -> Array:
        """Unused steps become steps of zero length at the end, which are harmless to differentiate."""
        values = jnp.concatenate([first[None], later])
        return jnp.where(used.reshape(-1, *[1] * first.ndim), values, values[count])

    rates = segments = None
    if is_default:
        rates = jnp.where(used[1:, None, None], solution.interpolation.infos["rates"], 0.0)
    if dynamics.switches is not None:
        segments = padded(
            dynamics.switches.segment_at(start), solution.interpolation.infos["segment"]
        ).astype(int)
    steps = Steps(padded(start, solution.ts), padded(y0, solution.ys), rates, segments, count)
    ran_out = solution.result == diffrax.RESULTS.max_steps_reached
    status = jnp.where(ran_out, Status.MAX_STEPS, Status.INTEGRATION_FAILED)
    return Leg(steps, jnp.where(diffrax.is_okay(solution.result), Status.OK, status))


def _times_tangent(steps: Steps, start_dot: Array | None, switches_dot: Array | None) -> Array | None:
    """The start and the switches carry the ends of their steps along. All other ends stay."""
    if start_dot is None and switches_dot is None:
        return None
    at_switches = jnp.zeros(steps.times.size - 1)
    if switches_dot is not None and steps.segments is not None:
        before, after = steps.segments[:-1], steps.segments[1:]
        at_switches = jnp.where(before != after, switches_dot[jnp.minimum(before, after)], 0.0)
    times_dot = jnp.concatenate([jnp.zeros(1) if start_dot is None else start_dot[None], at_switches])
    return times_dot[jnp.minimum(jnp.arange(times_dot.size), steps.count)]


integrate_leg = eqx.filter_custom_jvp(_integrate)
# The same run, as the rule itself calls it. Only a second derivative differentiates this one.
_sliding_leg = eqx.filter_custom_jvp(_integrate)


def _has_kinks(dynamics: TracedDynamics, integrator: Integrator) -> bool:
    return dynamics.boundaries is not None and integrator.solver is None


@integrate_leg.def_jvp
def _integrate_leg_jvp(primals: tuple, tangents: tuple) -> tuple[Leg, Any]:
    return _on_held_steps(primals, tangents)


@_sliding_leg.def_jvp
def _sliding_leg_jvp(primals: tuple, tangents: tuple) -> tuple[Leg, Any]:
    leg, leg_dot = _on_held_steps(primals, tangents)
    return leg, Leg(slide_with_boundaries(primals[0], tangents[0], leg.steps, leg_dot.steps), None)  # type: ignore[arg-type]


def _on_held_steps(primals: tuple, tangents: tuple) -> tuple[Leg, Any]:
    dynamics, y0, _, _, integrator, _ = primals
    dynamics_dot, y0_dot, start_dot = tangents[:3]
    leg = (_sliding_leg if _has_kinks(dynamics, integrator) else integrate_leg)(*primals)
    times_dot = _times_tangent(
        leg.steps, start_dot, None if dynamics.switches is None else dynamics_dot.switches.times
    )
    y0_dot = jnp.zeros_like(y0) if y0_dot is None else y0_dot
    rule = collocation_tangents if integrator.solver is None else replay_tangents
    states_dot, rates_dot = rule(dynamics, dynamics_dot, leg.steps, times_dot, y0_dot, integrator)
    return leg, Leg(Steps(times_dot, states_dot, rates_dot, None, None), None)  # type: ignore[arg-type]
