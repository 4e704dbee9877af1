"""Where the filter stops along an arc, and the process noise on the way to each stop.

It stops at each row. If the quadrature of the noise cannot span a step between two of them, the step is
split by stops that have no row.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxod.estimation._filter.belief import Belief, Variables
from jaxod.estimation._filter.curvature import leading
from jaxod.estimation._filter.process_noise import QUADRATURE_NODES, NoiseSources
from jaxod.estimation._filter.reference_arc import as_offsets
from jaxod.estimation._filter.time_update import is_short_enough, suggested_step, with_noise
from jaxod.numerics._internal import in_chunks, on_device, stage
from jaxod.propagation._internal import TangentPartials

_CHUNK = 32  # steps
_MOST_ADDED = 256  # stops with no row in one window, beyond one for each row


class StepNoise(NamedTuple):
    """In offsets, `e <- e + change @ (the states of the processes) + columns @ (a standard normal)`."""

    change: Float[Array, "*stops total z"]
    columns: Float[Array, "*stops total w"]


class Stops(NamedTuple):
    time: Float[np.ndarray, "stops"]
    row: Int[np.ndarray, "stops"]
    """Among the window's, or -1."""
    noise: StepNoise | None
    """Of the step from the stop before. It has no meaning unless that goes forward in time."""


@stage("the process noise")
def _over_steps(
    dense: TangentPartials, variables: Variables, sources: NoiseSources, steps: Float[Array, "steps 2"]
) -> tuple[StepNoise, Float[Array, "steps"]]:
    def over_step(ends: Float[Array, "2"]) -> tuple[StepNoise, Array]:
        now, end = ends
        # Only Phi(t1, s) and its like enter the noise, so partials by the arc's start serve as well as any.
        states, slopes = jax.vmap(dense)(jnp.append(end, now + (end - now) * QUADRATURE_NODES))
        zero, units = jnp.zeros(variables.total), jnp.eye(variables.total)[:, variables.processes]
        moved, columns, error = with_noise(
            variables, sources, Belief(end, zero, zero, units), states, slopes, end - now
        )
        both = as_offsets(variables, slopes[0], jnp.hstack([moved.factor - units, columns]))
        return StepNoise(*jnp.split(both, [units.shape[1]], axis=1)), jnp.nan_to_num(error, nan=np.inf)

    return jax.vmap(over_step)(steps)


def stops_with_noise(
    dense: TangentPartials,
    variables: Variables,
    sources: NoiseSources,
    now: Any,
    wanted: Stops,
    shortest: Any,
) -> Stops:
    """The `wanted` stops and those that the noise needs between them, or as many as suit one window."""
    fixed = on_device((dense, variables, sources))
    time, row, most = wanted.time, wanted.row, 2 * len(wanted.time) + _MOST_ADDED
    is_new, place = np.ones(len(time), bool), np.zeros(len(time), int)
    found: list[StepNoise] = []
    while True:
        steps = np.column_stack([np.append(now, time[:-1]), time])
        is_new &= time > steps[:, 0]
        if found and not is_new.any():
            break
        # With no step at all, one is evaluated for the shapes.
        noise, error = in_chunks(_over_steps, fixed, steps[is_new] if is_new.any() else steps[:1], _CHUNK)
        place[is_new] = sum(len(one.change) for one in found) + np.arange(is_new.sum())
        found.append(noise)

        pieces, duration = np.ones(len(time), int), np.ptp(steps, axis=1)
        own, error = duration[is_new], error[: is_new.sum()]
        needed = np.ceil(own / suggested_step(own, error, shortest))
        pieces[is_new] = np.where(is_short_enough(own, error, shortest), 1, needed)
        whole = np.repeat(np.arange(len(time)), pieces)[:most]
        whole = whole[whole < _worth_splitting(duration, pieces > 1)]
        left = np.cumsum(pieces)[whole] - 1 - np.arange(len(whole))
        time = time[whole] - duration[whole] * left / pieces[whole]
        row, place, is_new = np.where(left == 0, row[whole], -1), place[whole], pieces[whole] > 1
    return Stops(time, row, jax.tree.map(lambda *parts: np.concatenate(parts)[place], *found))


def _worth_splitting(duration: Float[np.ndarray, "steps"], is_refused: Bool[np.ndarray, "steps"]) -> int:
    """How many steps come before two in a row are refused that are shorter than one that passed.

    Far along an arc, as after a state has decayed, `Phi(s)^-1` may have lost its digits. No split helps
    then, but a new arc does.
    """
    passed = np.maximum.accumulate(np.where(is_refused, 0.0, duration))
    is_suspect = is_refused & (duration < passed)
    return leading(~(is_suspect & np.append(is_suspect[1:], False)))
