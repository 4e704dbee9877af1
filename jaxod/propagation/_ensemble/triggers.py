"""The events that start a sample's manoeuvres or empty its tanks.

The step that ends on one of the leader's events ends on the sample's own root of it, which becomes the
sample's time for it. That is right only if it is the very crossing that `_maneuvers/start_times.py` would
choose, so each sample's crossings are counted along the way.
"""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxod.propagation._collocation.solver import NODES
from jaxod.propagation._collocation.weights import weights
from jaxod.propagation._ensemble.dips import may_fall_below
from jaxod.propagation._ensemble.edges import between_nodes
from jaxod.propagation._maneuvers.start_times import NEVER, events_of
from jaxod.propagation._system import Layout
from jaxod.propagation._tracing.jaxpr import Program

END_MARGIN = 1e-9  # of a step; a root exactly at either end of the run is not an event


class Tally(NamedTuple):
    """For each event."""

    crossings: Float[Array, "K"]
    t: Float[Array, "K"]
    value: Float[Array, "K"]
    """Of its function at that time, which is the last one looked at."""


class Triggers(eqx.Module):
    values: Program
    """The functions of all the events, of a time and a flat state."""
    after: Float[Array, "K"]
    directions: tuple[int, ...] = eqx.field(static=True)
    occurrences: tuple[int, ...] = eqx.field(static=True)

    def __init__(self, model: Any) -> None:
        events, layout = events_of(model), Layout(model.state)

        def values(t: Array, y: Array) -> Array:
            return jnp.stack([event.value(t, layout.unflatten(y), model.environment) for event in events])

        self.values = Program(
            values, *(jax.ShapeDtypeStruct(shape, jnp.float64) for shape in ((), (layout.size,)))
        )
        self.after = jnp.array([-np.inf if event.after is None else event.after for event in events])
        self.directions = tuple(event.direction for event in events)
        self.occurrences = tuple(event.occurrence for event in events)

    def count(
        self,
        times: Float[Array, "N+3"],
        states: Float[Array, "N+3 n"],
        starts: Float[Array, "K"],
        tally: Tally,
        is_first: Bool[Array, ""],
        is_last: Bool[Array, ""],
        firing: Bool[Array, "K"],
        near: Float[Array, ""],
    ) -> tuple[Tally, Bool[Array, ""]]:
        """The tally after a step, and whether the events that happen at its end are just those of `firing`.

        The points lie just inside the step's start, at its nodes, just inside its end, and on its end.
        A root on the end may be missed by `near` seconds.
        """
        values = jax.vmap(self.values)(times, states)
        at_end, times = values[-1], jnp.broadcast_to(times[:, None], values.shape)

        def path(points: Array, before: Array) -> Array:
            """The ends of steps are passed over, since a manoeuvre may have made a root there by rounding."""
            first, last = jnp.where(is_first, points[0], before), jnp.where(is_last, points[-2], points[-3])
            return jnp.vstack([first, points[1], between_nodes() @ points[1:-2], points[-3], last])

        # A brief crossing may lie between two nodes, where their polynomial does not show it.
        places = np.concatenate([[END_MARGIN], weights(NODES).nodes, [1 - END_MARGIN]])
        signed = values[:-1, None] * np.array([[1.0], [-1.0]])
        may_cross = ((signed > 0) & may_fall_below(signed, places, 0.0)).any(axis=(0, 1))

        slope = (at_end - values[-3]) / (times[-1] - times[-3])
        # If the function has turned since the last node, the end is on the second root of a pair.
        is_first_root = (at_end - values[-2]) * slope >= 0
        end, times, values = times[-1], path(times, tally.t), path(values, tally.value)
        rises, directions = values[1:] >= 0, np.array(self.directions)
        crosses = ((values[:-1] >= 0) != rises) & ((directions == 0) | (rises == (directions > 0)))
        crossings = tally.crossings + jnp.sum(crosses & (times[1:] > self.after), axis=0)

        # These need the search of a run of its own: a crossing near `after`, and a turn that may touch zero.
        straddles = crosses & (times[:-1] <= self.after) & (self.after < times[1:])
        changes = jnp.diff(values[:-1], axis=0)
        touches = (changes[:-1] * changes[1:] < 0) & (abs(values[1:-2]) < abs(jnp.diff(changes, axis=0)))
        is_plain = (
            ~straddles.any(axis=0) & ~touches.any(axis=0) & ~may_cross & jnp.isfinite(values).all(axis=0)
        )

        is_on_root = (abs(at_end) <= 4 * near * abs(slope)) & (directions * slope >= 0) & (end > self.after)
        ahead = np.array(self.occurrences) - crossings
        is_right = is_plain & jnp.where(firing, is_on_root & is_first_root & (ahead == 1), ahead >= 1)
        return Tally(crossings, times[-1], values[-1]), jnp.where(starts < NEVER, ~firing, is_right).all()
