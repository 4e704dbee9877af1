"""The result of a propagation, and the events along it."""

import dataclasses
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, PyTree

from jaxod.numerics import CoverageError, InputError, Status
from jaxod.numerics._internal import array_module, as_float, bucket, compiled, is_traced, on_device
from jaxod.propagation._events.event import Event
from jaxod.propagation._events.search import find_crossings
from jaxod.propagation._failure import suggested_steps
from jaxod.propagation._partials import Dense, sample
from jaxod.propagation._tracing.untraceable import tracing_of
from jaxod.time._internal import holds_dates

_ROWS = 64


class Occurrences(eqx.Module):
    """Where an event happened."""

    times: Float[Array, "k"]
    """Seconds from the epoch."""
    states: PyTree
    rising: Bool[Array, "k"]
    """Whether the event's function was rising."""
    count: Int[Array, ""]
    """How many there are in all. If it exceeds `max_events`, the later ones are not listed."""


@compiled
def _occurrences(dense: Dense, event: Event, environment: Any, rows: int) -> tuple[Any, Array]:
    def state_at(t: Array) -> PyTree:
        return dense(t)[0]

    found = find_crossings(state_at, event, environment, dense.solution.mesh(), rows)
    return (found.times, jax.vmap(state_at)(found.times), found.rising), found.total


@compiled
def _intervals(dense: Dense, event: Event, environment: Any, rows: int) -> tuple[Array, Array]:
    both_ways = Event(event.function, after=event.after, spacecraft=event.spacecraft)
    found = find_crossings(lambda t: dense(t)[0], both_ways, environment, dense.solution.mesh(), 2 * rows)
    first, last = dense.solution.reached
    if event.after is not None:
        first = jnp.maximum(first, event.after)
    edges = jnp.where(found.starts_negative, jnp.append(first, found.times[:-1]), found.times)
    count = found.total + found.starts_negative
    edges = jnp.where((jnp.arange(2 * rows) == count) & (count % 2 == 1), last, edges)
    return edges.reshape(rows, 2), (count + 1) // 2


def _listed(
    search: Callable, dense: Dense, event: Event, environment: Any, rows: int | None
) -> tuple[Any, Array]:
    if not isinstance(event, Event):
        raise InputError(f"event must be a jaxod.Event, not {type(event).__name__}.")
    if rows is not None and not (isinstance(rows, int) and rows >= 1):
        raise InputError(f"max_events must be a whole number from 1, not {rows!r}.")
    with tracing_of():
        found, count = search(dense, event, environment, rows or _ROWS)
    if rows is not None or is_traced(found, count):
        return found, count
    if int(count) > _ROWS:
        found, count = search(dense, event, environment, bucket(int(count)))
    return jax.tree.map(lambda column: jax.device_put(np.asarray(column)[: int(count)]), found), count


def list_occurrences(dense: Dense, event: Event, environment: Any, rows: int | None) -> Occurrences:
    (times, states, rising), count = _listed(_occurrences, dense, event, environment, rows)
    return Occurrences(times, states, rising, count)


def list_intervals(dense: Dense, event: Event, environment: Any, rows: int | None) -> Float[Array, "k 2"]:
    return _listed(_intervals, dense, event, environment, rows)[0]


def as_seconds(times: Any, environment: Any, name: str) -> Any:
    """Seconds from the epoch, given as such, as durations or as dates."""
    if isinstance(times, (float, int)) or (type(times) is np.ndarray and times.dtype.kind in "fi"):
        return np.asarray(times, dtype=np.float64)
    if not holds_dates(times):
        return as_float(times, name, "s")
    if environment is None:
        raise InputError(f"{name} must be in seconds: this system has no environment, and so no epoch.")
    return environment.seconds(times)


class Trajectory(eqx.Module):
    """States at the requested times, and at any other time between them and the epoch by calling it.

    Times are seconds from the epoch. A model's states are in ICRF axes about its central body.
    Beyond a failure every number is NaN.
    """

    times: Float[Array, "*T"]
    states: PyTree
    """Like the system's state, with the axes of `times` in front."""
    stm: Float[Array, "*T n n"] | None
    """The derivative of each state by the initial one, in the order of `labels`, if asked for."""
    sensitivity: Float[Array, "*T n p"] | None
    """The derivative of each state by the parameters in `parameter_labels`, if asked for."""
    status: Int[Array, ""]
    labels: tuple[str, ...] = eqx.field(static=True)
    parameter_labels: tuple[str, ...] = eqx.field(static=True)
    _dense: Dense
    _environment: Any

    @property
    def span(self) -> Float[Array, "2"]:
        """The first and last time that the integration reached."""
        return as_float(self._dense.solution.reached)

    @property
    def stop_time(self) -> Float[Array, ""]:
        """When the `stop` event ended the run (the forward one, if both), or NaN. Differentiable."""
        stops = self._dense.solution.stops
        if stops is None:
            raise InputError("This trajectory has no stop: pass stop= to propagate.")
        return jnp.where(jnp.isnan(stops[..., 1]), stops[..., 0], stops[..., 1])

    @property
    def empty_at(self) -> dict[str, Float[Array, ""]]:
        """For each tank that feeds a firing, when (s) it ran empty within `span`, or NaN. Differentiable."""
        times = self._dense.solution.empty_at or {}
        return {name: jnp.where(t <= self.span[..., 1], t, jnp.nan) for name, t in times.items()}

    @property
    def steps(self) -> Int[Array, ""]:
        """The number of accepted steps."""
        counts = self._dense.solution.steps.count
        return on_device(array_module(counts).asarray(counts).sum(axis=-1))

    def __call__(self, t: Any) -> PyTree:
        """The state at `t`: seconds or epochs, one or an array."""
        return self._sample(t)[0]

    def stm_at(self, t: Any) -> Float[Array, "*T n n"]:
        """The state transition matrix from the epoch to `t`."""
        if self.stm is None:
            raise InputError("This trajectory has no STM: pass stm=True to propagate.")
        return self._sample(t)[1][..., : len(self.labels)]

    def sensitivity_at(self, t: Any) -> Float[Array, "*T n p"]:
        """The derivative of the state at `t` by the parameters."""
        if self.sensitivity is None:
            raise InputError("This trajectory has no sensitivities: name them in the call to propagate.")
        return self._sample(t)[1][..., len(self.labels) :]

    def find(self, event: Event, *, max_events: int | None = None) -> Occurrences:
        """Every occurrence of `event` within `span`, in order of time. Times and states are differentiable.

        On the host there is one row for each. Under tracing, or with `max_events`, there are that many rows
        (64 by default), NaN after the first `count`.
        """
        self._require_one()
        return list_occurrences(self._dense, event, self._environment, max_events)

    def intervals(self, event: Event, *, max_events: int | None = None) -> Float[Array, "k 2"]:
        """The first and last time (s) of each spell within `span` in which the event's function is negative.

        The event's direction plays no part. Rows are padded as by `find`.
        """
        self._require_one()
        return list_intervals(self._dense, event, self._environment, max_events)

    def _require_one(self) -> None:
        if self.status.ndim:
            raise InputError("This is a batch of trajectories: use it under jax.vmap.")

    def _sample(self, t: Any) -> tuple[PyTree, Any]:
        self._require_one()
        t = as_seconds(t, self._environment, "t")
        if not is_traced(t, self.status) and int(self.status) == Status.OK:
            first, last = np.asarray(self.span)
            outside = np.asarray(t)[~((np.asarray(t) >= first) & (np.asarray(t) <= last))]
            if outside.size:
                raise CoverageError(
                    f"The trajectory covers t = {first:.9g} s to {last:.9g} s, not {outside[0]:.9g} s. "
                    "Include that time in the call to propagate."
                )
        return on_device(sample(self._dense, t))

    def _advice(self) -> str:
        """What `max_steps` to give, if any run used all its steps."""
        ran_out = np.asarray(self.status) == Status.MAX_STEPS
        if not ran_out.any():
            return ""
        times = np.asarray(self.times).reshape(*ran_out.shape, -1)[ran_out]
        span = np.stack([times.min(-1, initial=0.0), times.max(-1, initial=0.0)], axis=-1)
        capacity = int(np.asarray(self._dense.solution.attempts)[ran_out].max())
        enough = suggested_steps(capacity, np.asarray(self.span)[ran_out], span)
        who = f"{ran_out.sum()} of {ran_out.size} ran out of steps: " if ran_out.ndim else ""
        return f"; {who}try Integrator(max_steps={enough})"

    def __repr__(self) -> str:
        if is_traced(self):
            return f"Trajectory(times of shape {self.times.shape})"
        if jnp.ndim(self.status):
            return f"Trajectory(times of shape {self.times.shape}{self._advice()})"
        first, last = np.asarray(self.span)
        partials = ["STM"] * (self.stm is not None) + list(self.parameter_labels)
        outcome = f"{int(self.steps)} steps, {Status(int(self.status)).name}{self._advice()}"
        extras = f"; with {', '.join(partials)}" if partials else ""
        return f"Trajectory({self.times.size} times, t = {first:.9g} s to {last:.9g} s, {outcome}{extras})"


_FIELDS = [field.name for field in dataclasses.fields(Trajectory)]


def new_trajectory(*fields: Any) -> Trajectory:
    """`Trajectory(*fields)` without Equinox's checks, which would show in the time of a short propagation."""
    trajectory = object.__new__(Trajectory)
    vars(trajectory).update(zip(_FIELDS, fields, strict=True))
    return trajectory
