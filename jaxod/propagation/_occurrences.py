"""Lists of events on a trajectory, as instants or as intervals."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, PyTree

from jaxod.numerics._arrays import bucket, is_traced
from jaxod.numerics._errors import InputError
from jaxod.numerics._jax.compile import compiled
from jaxod.propagation._events.event import Event
from jaxod.propagation._events.search import find_crossings
from jaxod.propagation._partials import Dense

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

    found = find_crossings(state_at, event, environment, dense.arc.mesh(), rows)
    return (found.times, jax.vmap(state_at)(found.times), found.rising), found.total


@compiled
def _intervals(dense: Dense, event: Event, environment: Any, rows: int) -> tuple[Array, Array]:
    both_ways = Event(event.function, after=event.after, spacecraft=event.spacecraft)
    found = find_crossings(lambda t: dense(t)[0], both_ways, environment, dense.arc.mesh(), 2 * rows)
    first, last = dense.arc.reached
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
