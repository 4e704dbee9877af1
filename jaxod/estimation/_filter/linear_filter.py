"""The filter in offsets from a `reference_arc`: a loop over stops that holds only small linear algebra."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxod.estimation._filter.belief import Belief, Variables
from jaxod.estimation._filter.measurement_update import Row, forget_considered, nothing_learned, take_row
from jaxod.estimation._filter.reference_arc import as_offsets
from jaxod.estimation._filter.smoother import SmootherStep, add_columns
from jaxod.estimation._filter.stops import StepNoise
from jaxod.estimation._filter.turn import Options, choose
from jaxod.numerics._internal import stage


class Stop(NamedTuple):
    """A step in time and then a row, or with a leading axis several. Either may be missing."""

    duration: Float[Array, "*stops"]
    noise: StepNoise | None
    row: Row
    """On the arc."""
    is_usable: Bool[Array, "*stops"]
    ends_tag: Bool[Array, "*stops"]
    slopes: Float[Array, "*stops n parameters"] | None
    """Of the arc's state, if there are considered parameters."""


class Noted(NamedTuple):
    """What came of one stop, or with a leading axis of several."""

    offsets: Float[Array, "*stops total 2+k"]
    """The belief after it: its reference, deviation and factor."""
    spread: Float[Array, "*stops parameters k"]
    """The factor before its row."""
    prefit: Float[Array, "*stops"]
    innovation: Float[Array, "*stops"]
    variance: Float[Array, "*stops"]
    is_gated: Bool[Array, "*stops"]
    smoother_steps: tuple[SmootherStep | None, SmootherStep | None]
    """Of its noise, and of its row."""


class Carry(NamedTuple):
    """What one stop hands to the next."""

    belief: Belief
    arrival: Belief  # before any row of this time
    learned: Float[Array, "count count"] | None


def _with_step_noise(
    variables: Variables, start: Array, belief: Belief, noise: StepNoise, will_smooth: bool
) -> tuple[Belief, SmootherStep | None]:
    # A process decays towards zero, not towards its value on the arc.
    reference, deviation, factor = (
        part + noise.change @ (part + origin)[variables.processes]
        for part, origin in zip(belief[1:], (start, jnp.zeros(()), jnp.zeros(())), strict=True)
    )
    factor, smoother_step = add_columns(factor, noise.columns, will_smooth)
    return Belief(belief.time, reference, deviation, factor), smoother_step


def _take_stop(
    variables: Variables, options: Options, start: Array, carry: Carry, stop: Stop
) -> tuple[Carry, Noted]:
    belief, moves, of_noise = carry.belief, stop.duration != 0, None
    belief = belief.about(jnp.where(moves & ~options.linearized, belief.mean(), belief.reference))
    if stop.noise is not None:
        idle = (belief, SmootherStep.identity(belief.factor.shape[1]) if options.smooth else None)
        noisy = functools.partial(_with_step_noise, variables, start, belief, stop.noise, options.smooth)
        # Going back to the first observation only carries the prior there, so it adds no noise.
        belief, of_noise = jax.lax.cond(stop.duration > 0, noisy, lambda: idle)
    arrival = choose(moves, belief, carry.arrival)
    row = stop.row._replace(residual=stop.row.residual - stop.row.partials @ belief.reference)
    is_gated = stop.is_usable & ~row.passes(options.gate, arrival)
    update = take_row(variables, belief, carry.learned, row, stop.is_usable & ~is_gated, options.smooth)
    if (slopes := stop.slopes) is not None:
        units = np.eye(variables.total)[:, variables.considered]
        update = jax.lax.cond(
            stop.ends_tag,
            lambda: forget_considered(variables, update, as_offsets(variables, slopes, units)),  # type: ignore[arg-type]
            lambda: update,
        )
    noted = Noted(
        jnp.column_stack(update.belief[1:]),
        variables.parameters(belief.factor),
        row.innovation(arrival)[0],
        *row.innovation(belief),
        is_gated,
        (of_noise, update.smoother_step),
    )  # type: ignore[call-arg]
    return Carry(update.belief, arrival, update.learned), noted


@stage("the filter")
def _take_stops(
    variables: Variables, options: Options, start: Array, carry: Carry, stops: Stop, count: np.int64
) -> tuple[Carry, Noted]:
    """The first `count` of the stops. The notes of the others are zero."""
    take = jax.jit(functools.partial(_take_stop, variables, options, start))  # so that it is traced once

    def step(index: Array, both: tuple[Carry, Noted]) -> tuple[Carry, Noted]:
        place = {"index": index, "axis": 0, "allow_negative_indices": False}
        stop = jax.tree.map(functools.partial(jax.lax.dynamic_index_in_dim, keepdims=False, **place), stops)
        carry, noted = take(both[0], stop)
        return carry, jax.tree.map(
            functools.partial(jax.lax.dynamic_update_index_in_dim, **place), both[1], noted
        )

    shapes = jax.eval_shape(take, carry, jax.tree.map(lambda column: column[0], stops))[1]
    blank = jax.tree.map(lambda one: jnp.zeros((len(stops.duration), *one.shape), one.dtype), shapes)
    return jax.lax.fori_loop(0, count, step, (carry, blank))


def filter_on_arc(
    variables: Variables, options: Options, belief: Belief, stops: Stop, carry: Carry | None
) -> tuple[Carry, Noted]:
    """From a belief about whose reference the arc was made, or from the `carry` of earlier rows on it."""
    count, size = len(stops.duration), 512 if variables.total <= 32 else 32
    offset = belief._replace(reference=np.zeros(variables.total))  # type: ignore[arg-type]
    carry = carry or Carry(offset, offset, nothing_learned(variables))
    found: list[Any] = []
    for first in range(0, count, size):
        index = np.minimum(np.arange(first, first + size), count - 1)
        chunk = jax.tree.map(lambda column, index=index: column[index], stops)
        left = np.int64(min(size, count - first))
        carry, noted = _take_stops(variables, options, belief.reference, carry, chunk, left)
        found.append(noted)
    return carry, jax.tree.map(lambda *parts: np.concatenate(parts)[:count], *found)
