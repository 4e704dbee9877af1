"""The solution on both sides of its start, at any time."""

import dataclasses
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, Int, PyTree

from jaxod.numerics import Status
from jaxod.numerics._internal import call_keeping_rule, compiled
from jaxod.propagation._collocation.solver import NODES, state_within
from jaxod.propagation._collocation.weights import weights
from jaxod.propagation._driver.discontinuities import Stop
from jaxod.propagation._driver.leg import integrate_leg
from jaxod.propagation._driver.user_solver import single_step
from jaxod.propagation._events.event import Event
from jaxod.propagation._events.search import Mesh, find_crossings
from jaxod.propagation._integrator import Integrator
from jaxod.propagation._steps import Steps
from jaxod.propagation._system import Layout, System, SystemCapabilities
from jaxod.propagation._tracing.dynamics import TracedDynamics
from jaxod.propagation._tracing.jaxpr import Program

_SHORTEST_SPAN = 1e-12  # relative to the start time, or to one second


class DenseSolution(eqx.Module):
    """Dense output. `steps` holds the backward steps, then the forward ones, on a leading axis of two."""

    steps: Steps
    layout: Layout
    stepper: tuple[TracedDynamics, Integrator] | None
    """What a solver other than the default needs to step to a time."""
    status: Int[Array, ""]
    stops: Float[Array, "2"] | None = None
    """When an event stopped the run in each direction, or NaN."""
    empty_at: dict[str, Array] | None = None
    """When each tank in use runs empty, which may be far beyond the arc."""

    @property
    def reached(self) -> Float[Array, "2"]:
        """The first and last time at which there is a state."""
        ends = self.steps.times[..., -1]
        return jax.lax.stop_gradient(
            ends if self.stops is None else jnp.where(jnp.isnan(self.stops), ends, self.stops)
        )

    def mesh(self, side: Any = None) -> Mesh:
        """The steps of one `side` (0 backward, 1 forward) in the order taken, or else all of them by time."""
        times, counts = self.steps.times, self.steps.count
        samples = 16 if self.stepper is None else 4
        if side is not None:
            return Mesh(times[side], jnp.zeros((), int), counts[side], samples)
        in_order = jnp.concatenate([times[0, ::-1], times[1, 1:]])
        if self.stops is not None:
            in_order = jnp.clip(in_order, *self.reached)
        return Mesh(in_order, times.shape[1] - 1 - counts[0], counts.sum(), samples)

    def first_time(self, event: Event, environment: Any, side: Any) -> Float[Array, ""]:
        """When `event` first has its `occurrence`, going from the start on one side; NaN if never."""
        return find_crossings(self, event, environment, self.mesh(side), event.occurrence).times[-1]

    def __call__(self, t: Float[ArrayLike, ""]) -> PyTree:
        """The state at `t`, or NaN beyond `reached`."""
        return self.layout.unflatten(_compiled_vector(self, jnp.asarray(t, jnp.float64)))

    def locate(self, t: Float[Array, ""]) -> tuple[Int[Array, ""], Int[Array, ""]]:
        """The direction and the number of the step that holds `t`. At an impulse, it is the one before."""
        times, counts = jax.lax.stop_gradient(self.steps.times), self.steps.count
        t = jax.lax.stop_gradient(t)
        forward = (t >= times[1, 0]) & (counts[1] > 0)
        # With the backward times reversed the two lists are one sorted list.
        capacity = times.shape[1] - 1
        in_order = jnp.concatenate([times[0, ::-1], times[1, 1:]])
        method = "compare_all" if capacity <= 256 else "scan"
        before = jnp.searchsorted(in_order, t, side="left", method=method)
        step = jnp.where(forward, before - capacity - 1, capacity - before)
        side = forward.astype(int)
        return side, jnp.clip(step, 0, jnp.maximum(counts[side] - 1, 0))

    def vector(self, t: Float[Array, ""]) -> Float[Array, "n"]:
        first, last = self.reached
        inside = (t >= first) & (t <= last)
        # A time outside must not put NaN into the gradients of the others.
        t = jnp.where(inside, t, first)
        side, step = self.locate(t)
        t0, y0 = self.steps.times[side, step], self.steps.states[side, step]
        if self.stepper is None:
            assert self.steps.rates is not None
            h = self.steps.times[side, step + 1] - t0
            at = weights(NODES).at((t - t0) / jnp.where(h == 0, 1.0, h))
            y = state_within(y0, t - t0, self.steps.rates[side, step], at, self.layout.positions)
        else:
            dynamics, integrator = self.stepper
            segment = None if self.steps.segments is None else self.steps.segments[side, step]
            y = single_step(dynamics.within(segment), t0, t, y0, integrator)
        return y * jnp.where(inside, 1.0, jnp.nan)


# Light time and event searches evaluate a solution in many places. This way it is traced once.
_compiled_vector = compiled(DenseSolution.vector)


def integrate(
    system: System,
    span: Any,
    integrator: Integrator,
    start: Float[ArrayLike, ""] = 0.0,
    stop: Event | None = None,
) -> DenseSolution:
    """Integrate `system`, whose state holds at `start`, back to `span[0]` and on to `span[1]`.

    Pure and differentiable in both modes. `integrator.max_steps` must be set.
    """
    if SystemCapabilities(system).is_unscheduled:
        schedule = SystemCapabilities(system).schedule
        assert schedule is not None
        system = schedule(jnp.maximum(span[1], 0.0), integrator=integrator, throw=False)
    dynamics = TracedDynamics(system)
    y0 = dynamics.layout.flatten(system.state)
    start = jnp.asarray(start, jnp.float64)
    wanted, origin = jax.lax.stop_gradient((jnp.asarray(span, jnp.float64), start))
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
    if environment is not None:
        covered = jnp.clip(ends, *jax.lax.stop_gradient(environment.coverage))
        statuses = jnp.where(covered != ends, Status.OUT_OF_SPAN, statuses)
        ends = covered

    early = None
    if stop is not None:
        value = Program(lambda t, y: stop.value(t, dynamics.layout.unflatten(y), environment), origin, y0)
        early = jax.lax.stop_gradient(Stop(value, eqx.tree_at(lambda e: e.function, stop, None)))
    # A loop over the two directions, so that the program holds the solver once.
    legs = jax.lax.map(
        lambda end: call_keeping_rule(integrate_leg, dynamics, y0, start, end, integrator, early), ends
    )
    statuses = jnp.where(statuses == Status.OK, legs.status, statuses)
    stepper = None if integrator.solver is None else (dynamics, integrator)
    solution = DenseSolution(
        legs.steps,
        dynamics.layout,
        stepper,
        jnp.max(statuses),
        empty_at=SystemCapabilities(system).empty_at or None,
    )
    if stop is None:
        return solution
    stops = jax.lax.map(lambda side: solution.first_time(stop, environment, side), jnp.arange(2))
    # What would have gone wrong beyond the stop does not matter.
    return dataclasses.replace(
        solution, status=jnp.max(jnp.where(jnp.isnan(stops), statuses, Status.OK)), stops=stops
    )
