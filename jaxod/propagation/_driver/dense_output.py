"""The solution on both sides of its start, at any time."""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, Int, PyTree

from jaxod.numerics._internal import Packed, array_module, compiled, is_traced, record, stage
from jaxod.propagation._collocation.interpolation import state_in_step
from jaxod.propagation._driver.user_solver import single_step
from jaxod.propagation._events.event import Event
from jaxod.propagation._events.search import Mesh, find_crossings, with_derivatives
from jaxod.propagation._integrator import Integrator
from jaxod.propagation._steps import Steps
from jaxod.propagation._system import Layout
from jaxod.propagation._tracing.dynamics import TracedDynamics


class Tangents(NamedTuple):
    """Those of a `DenseSolution`, along one direction or with a leading axis of several. None is zero."""

    steps: Steps
    dynamics: Any
    """Of the stepper's."""


@record
class DenseSolution:
    """Dense output. `steps` holds the backward steps, then the forward ones, on a leading axis of two."""

    steps: Steps
    layout: Layout
    stepper: tuple[TracedDynamics | Packed, Integrator] | None
    """What a solver other than the default needs to step to a time: the dynamics, or their system."""
    status: Int[Array, ""]
    attempts: Int[Array, "2"]
    """The steps that were tried in each direction."""
    stops: Float[Array, "2"] | None = None
    """When an event stopped the run in each direction, or NaN."""
    empty_at: dict[str, Array] | None = None
    """When each tank in use runs empty, which may be far beyond the arc."""

    @property
    def reached(self) -> Float[Array, "2"]:
        """The first and last time at which there is a state."""
        library = array_module(self.steps.times, self.stops)
        ends = library.asarray(self.steps.times)[..., -1]
        if self.stops is not None:
            ends = library.where(library.isnan(self.stops), ends, self.stops)
        return jax.lax.stop_gradient(ends) if is_traced(ends) else ends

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
        root = _first_root(self, event, environment, side)
        return (
            _with_derivatives(self, event, environment, root) if is_traced(self, event, environment) else root
        )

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
            y = state_in_step(y0, t - t0, h, self.steps.rates[side, step], self.layout.positions)
        else:
            dynamics, integrator = self.stepper
            dynamics = TracedDynamics(dynamics.open()) if isinstance(dynamics, Packed) else dynamics
            segment = None if self.steps.segments is None else self.steps.segments[side, step]
            y = single_step(dynamics.within(segment), t0, t, y0, integrator)
        return y * jnp.where(inside, 1.0, jnp.nan)

    def slope(
        self, function: Callable[..., Array], tangents: Tangents, others: tuple = (), others_dot: tuple = ()
    ) -> tuple[Array, Array]:
        """`function(solution, *others)`, and its derivative along one direction."""
        is_moved = self.stepper is not None and tangents.dynamics is not None

        def varied(steps: Steps, dynamics: Any, *rest: Any) -> Array:
            stepper = (dynamics, self.stepper[1]) if is_moved else self.stepper  # type: ignore[index]
            return function(dataclasses.replace(self, steps=steps, stepper=stepper), *rest)

        dynamics = self.stepper[0] if is_moved else None  # type: ignore[index]
        value, slope = eqx.filter_jvp(varied, (self.steps, dynamics, *others), (*tangents, *others_dot))
        return value, jnp.zeros_like(value) if slope is None else slope

    def slopes(self, function: Callable[["DenseSolution"], Array], tangents: Tangents) -> tuple[Array, Array]:
        """The same along several directions, which make a last axis of the derivative."""
        return jax.vmap(lambda one: self.slope(function, one), out_axes=(None, -1))(tangents)


# Light time and event searches evaluate a solution in many places. This way it is traced once.
_compiled_vector = compiled(DenseSolution.vector)


# Two stages, so that a derivative of the second need not compile the search again.
@stage("the search for an event")
def _first_root(solution: DenseSolution, event: Event, environment: Any, side: Any) -> Float[Array, ""]:
    arrays, others = eqx.partition((solution, event, environment), eqx.is_array)
    solution, event, environment = eqx.combine(jax.lax.stop_gradient(arrays), others)
    return find_crossings(solution, event, environment, solution.mesh(side), event.occurrence, False).times[
        -1
    ]


@stage("the time of an event", is_light=True)
def _with_derivatives(
    solution: DenseSolution, event: Event, environment: Any, root: Array
) -> Float[Array, ""]:
    return with_derivatives(
        lambda t: event.value(t, solution(t), environment), root, solution.steps.times[1, 0]
    )
