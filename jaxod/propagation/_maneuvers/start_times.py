"""Giving times to the manoeuvres that start at events, and to tanks that run empty."""

import functools
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxod.numerics import InputError
from jaxod.numerics._internal import array_module, is_staging, is_traced, numpy_or_stage, on_device, stage
from jaxod.propagation._driver.dense_output import DenseSolution
from jaxod.propagation._driver.integrate import integrate
from jaxod.propagation._events.event import Event
from jaxod.propagation._failure import raise_on_failure
from jaxod.propagation._integrator import Integrator
from jaxod.propagation._maneuvers.firing import Firing
from jaxod.propagation._maneuvers.impulse_and_burn import Burn
from jaxod.propagation._tracing.closures import closes_over_tracer
from jaxod.propagation._tracing.untraceable import tracing_of
from jaxod.propagation._trajectory import as_seconds
from jaxod.spacecraft._internal import Tanks, reserve

NEVER = 1e30  # s; finite, so that sums and derivatives stay so


class Scheduled(eqx.Module):
    model: Any
    status: Int[Array, ""]
    reached: Float[Array, "2"]


class _Reserve(eqx.Module):
    tanks: Tanks
    name: str = eqx.field(static=True)

    def __call__(self, t: Array, state: Any, env: Any) -> Array:
        return reserve(self.tanks, self.name, state)


def untimed(model: Any) -> tuple[list[str], list[str]]:
    """The manoeuvres that start at events, and the tanks in use that have no time of running empty."""
    used = {tank for one in model.maneuvers.values() if isinstance(one, Firing) for tank in one.tanks}
    return (
        [name for name, maneuver in model.maneuvers.items() if isinstance(maneuver.start, Event)],
        [name for name in sorted(used) if model.tanks[name]._empty_at is None],
    )


def burn_times(model: Any) -> Float[Array, "_"] | None:
    """When the burns and firings of a scheduled model start and end, and when its tanks run empty."""
    burns: list[Any] = [one for one in model.maneuvers.values() if isinstance(one, Burn | Firing)]
    times = [time for burn in burns for time in (burn.start, burn.start + burn.duration)]
    return jnp.array([*times, *model._empty_at.values()]) if times else None


def events_of(model: Any) -> list[Event]:
    """One for each entry of `untimed`. The functions below keep this order."""
    names, tanks = untimed(model)
    emptyings = [Event(_Reserve(model.tanks, name), direction=-1) for name in tanks]
    return [*(model.maneuvers[name].start for name in names), *emptyings]


def first_starts(model: Any) -> list[Any]:
    """The times of the events before any has been looked for."""
    names, tanks = untimed(model)
    return [np.float64(NEVER)] * len(names) + [_first_start(model.tanks, one, model.state) for one in tanks]


def starts_in(model: Any, scheduled: Any) -> list[Any]:
    """What `scheduled` has in place of the events of `model`."""
    names, tanks = untimed(model)
    starts = [scheduled.maneuvers[name].start for name in names]
    return starts + [scheduled.tanks[name]._empty_at for name in tanks]


def with_starts(model: Any, starts: list[Any]) -> Any:
    return eqx.tree_at(functools.partial(starts_in, model), model, starts, is_leaf=lambda node: node is None)


@numpy_or_stage("the choice of the next manoeuvre")
def _fix_next(starts: list[Any], times: list[Any], status: Any) -> tuple[list[Any], Array]:
    """`starts`, with the earliest of the `times` that have no start yet, and the status of the run."""
    library = array_module(starts, times, status)
    old, found = library.stack(starts), library.stack(times)
    found = library.where((old == NEVER) & ~library.isnan(found), found, NEVER)
    fixed = library.where((found == found.min()) & (old == NEVER), found, old)
    # A run that fails after the event has done its job.
    return list(fixed), library.where((fixed == old).all(), status, 0)


@stage("the first starts", is_light=True)
def _traced_like(starts: list[Any], traced: list[Array]) -> list[Array]:
    """`starts`, with tangents of zero and any batch axis, so that all the passes share their programs."""
    zero = sum(0 * jnp.nan_to_num(array.ravel()[:1]).sum() for array in traced)
    return [start + zero for start in starts]


@stage("the test for an empty tank", is_light=True)
def _first_start(tanks: Tanks, name: str, state: Any) -> Array:
    # A tank may be empty from the start, so that nothing crosses zero.
    return jnp.where(reserve(tanks, name, state) > 0, NEVER, 0.0).astype(jnp.float64)


# Inside a program everything is traced, so the time gets its derivative even if only a closure is.
_first_time_in_program = stage("the time of an event that holds traced numbers")(DenseSolution.first_time)


def _schedule(model: Any, span: Any, integrator: Integrator | None) -> Scheduled:
    """The model with each event replaced by its time, or by `NEVER` if it has not happened within `span`.

    Each pass flies the manoeuvres that have times so far, and fixes the earliest event among the others.
    The times are differentiable, so the final run needs nothing special.
    """
    events = events_of(model)
    is_hidden = closes_over_tracer(events, model.environment)
    first_time = _first_time_in_program if is_hidden else DenseSolution.first_time

    def fix_next(starts: list[Any], _: None = None) -> tuple[list[Any], tuple[Array, Array]]:
        solution = integrate(with_starts(model, starts), span, integrator)
        times = [first_time(solution, event, model.environment, np.int64(1)) for event in events]
        fixed, status = _fix_next(starts, times, solution.status)
        return fixed, (status, solution.reached)

    starts = first_starts(model)
    if is_staging():  # a scan, so that the program holds the integrator once
        starts, outcomes = jax.lax.scan(fix_next, starts, length=len(events))
        return Scheduled(with_starts(model, starts), outcomes[0][-1], outcomes[1][-1])
    if traced := [leaf for leaf in jax.tree.leaves(model) if is_traced(leaf)]:
        starts = _traced_like(starts, traced)
    for _ in events:
        starts, outcome = fix_next(starts)
    return Scheduled(with_starts(model, on_device(starts)), *outcome)


def with_times(model: Any, until: Any, integrator: Integrator | None, throw: bool) -> Any:
    until = as_seconds(until, model.environment, "until")
    if until.shape:
        raise InputError(f"until must be one time, not an array of shape {until.shape}.")
    span = (0.0, until)
    with tracing_of():
        done = _schedule(model, span, integrator)
    if throw:
        raise_on_failure(model, done.status, lambda: done.reached, span, integrator, done.model)
    return done.model
