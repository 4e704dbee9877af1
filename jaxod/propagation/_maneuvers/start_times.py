"""Giving times to the manoeuvres that start at events, and to tanks that run empty."""

import functools
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxod.numerics import InputError
from jaxod.numerics._internal import compiled
from jaxod.propagation._driver.dense_output import integrate
from jaxod.propagation._events.event import Event
from jaxod.propagation._failure import raise_on_failure
from jaxod.propagation._integrator import Integrator, with_enough_steps
from jaxod.propagation._maneuvers.firing import Firing
from jaxod.propagation._maneuvers.impulse_and_burn import Burn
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


@compiled
def _schedule(model: Any, until: Float[Array, ""], integrator: Integrator) -> Scheduled:
    """The model with each event replaced by its time, or by `NEVER` if it has not happened by `until`.

    Each pass flies the manoeuvres that have times so far, and fixes the earliest event among the others.
    The times are differentiable, so the final run needs nothing special.
    """
    names, tanks = untimed(model)
    events = [model.maneuvers[name].start for name in names]
    events += [Event(_Reserve(model.tanks, name), direction=-1) for name in tanks]

    def with_starts(starts: Float[Array, "K"]) -> Any:
        def places(m: Any) -> list[Any]:
            return [m.maneuvers[name].start for name in names] + [m.tanks[name]._empty_at for name in tanks]

        return eqx.tree_at(places, model, list(starts), is_leaf=lambda node: node is None)

    def fix_next(starts: Array, _: None) -> tuple[Array, tuple[Array, Array]]:
        solution = integrate(with_starts(starts), (0.0, until), integrator)
        times = jnp.stack([solution.first_time(event, model.environment, side=1) for event in events])
        times = jnp.where((starts == NEVER) & ~jnp.isnan(times), times, NEVER)
        fixed = jnp.where((times == jnp.min(times)) & (starts == NEVER), times, starts)
        # A run that fails after the event has done its job.
        return fixed, (jnp.where((fixed == starts).all(), solution.status, 0), solution.reached)

    # A tank may be empty from the start, so that nothing crosses zero.
    first = [NEVER] * len(names) + [
        jnp.where(reserve(model.tanks, name, model.state) > 0, NEVER, 0.0) for name in tanks
    ]
    starts, (statuses, reached) = jax.lax.scan(fix_next, jnp.array(first, float), length=len(events))
    return Scheduled(with_starts(starts), statuses[-1], reached[-1])


def with_times(model: Any, until: Any, integrator: Integrator | None, throw: bool) -> Any:
    until = as_seconds(until, model.environment, "until")
    if until.shape:
        raise InputError(f"until must be one time, not an array of shape {until.shape}.")
    span = (0.0, until)
    done = with_enough_steps(functools.partial(_schedule, model, until), model, span, integrator)
    if throw:
        raise_on_failure(model, done.status, lambda: done.reached, span, integrator, done.model)
    return done.model
