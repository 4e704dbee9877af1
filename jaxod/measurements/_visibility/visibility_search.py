"""The spells in which several limits all hold, each limit being searched by itself."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxod.numerics._arrays import bucket
from jaxod.numerics._jax.compile import compiled
from jaxod.propagation import Event, Trajectory
from jaxod.propagation._events.search import Crossings, Mesh, find_crossings
from jaxod.propagation._partials import Dense

_ROWS = 64


@compiled
def _crossings(dense: Dense, env: Any, margins: Any, which: Array, spacing: Array, rows: int) -> Crossings:
    # Not the integrator's steps: far from the Earth, one of them outlasts many turns of a station.
    span = dense.arc.reached
    samples: Any = jnp.maximum(jnp.ceil((span[1] - span[0]) / spacing), 2.0)
    mesh = Mesh(span, jnp.asarray(0), jnp.asarray(1), samples)
    event = Event(lambda t, state, env: margins.each(t, state, env)[which])
    return find_crossings(lambda t: dense(t)[0], event, env, mesh, rows)


def common_intervals(
    trajectory: Trajectory, margins: Any, count: int, spacing: Float[Array, ""]
) -> Float[np.ndarray, "k 2"]:
    """When none of the `count` entries of `margins.each(t, state, env)` is negative."""
    first, last = np.asarray(trajectory.span)
    times, changes, broken = [np.zeros(0)], [np.zeros(0, int)], 0
    for which in np.arange(count):
        arguments = trajectory._dense, trajectory._environment, margins, which, spacing
        found = _crossings(*arguments, _ROWS)  # type: ignore[arg-type]
        if (total := int(found.total)) > _ROWS:
            found = _crossings(*arguments, bucket(total))  # type: ignore[arg-type]
        broken += int(found.starts_negative)
        times.append(np.asarray(found.times)[:total])
        changes.append(np.where(np.asarray(found.rising)[:total], -1, 1))
    order = np.argsort(np.concatenate(times), kind="stable")
    edges = np.concatenate([[first], np.concatenate(times)[order], [last]])
    is_clear = np.cumsum([broken, *np.concatenate(changes)[order]]) == 0
    return np.column_stack([edges[:-1], edges[1:]])[is_clear & (np.diff(edges) > 0)]
