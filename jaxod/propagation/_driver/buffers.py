"""Integration on the host: one compiled integrator fills a buffer of fixed size, as often as it takes.

So neither the span nor `max_steps` is part of a program, and no step is ever taken twice.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxod.environment._internal import is_held_below
from jaxod.numerics import Status
from jaxod.numerics._internal import (
    Packed,
    array_module,
    batch_size,
    is_traced,
    known_largest,
    numpy_or_stage,
    on_device,
    stage,
)
from jaxod.propagation._driver.leg import Bookmark, Leg, ends_of_span, run_diffrax, traced_stop
from jaxod.propagation._events.event import Event
from jaxod.propagation._integrator import MOST_STEPS, Integrator, buffer_size, most_steps, with_max_steps
from jaxod.propagation._motion import with_standard_tables
from jaxod.propagation._steps import Steps
from jaxod.propagation._system import SystemCapabilities
from jaxod.propagation._tracing.dynamics import TracedDynamics

_FIRST_CHECK = 64  # buffers; a flyby takes far fewer short steps, so it is not mistaken for a stall
_TOLERATED = 3072  # buffers that a run may still need after its pace has collapsed
_COLLAPSE = 16
_TOLERATED_BELOW = 32  # buffers that a run may still need once the air holds it under the surface


class Legs(NamedTuple):
    """The backward and the forward leg, on a leading axis."""

    steps: Steps
    statuses: Int[Array, "2"]
    attempts: Int[Array, "2"]
    status: Int[Array, ""]
    """The worse of the two."""


class _Progress(NamedTuple):
    """Of both legs."""

    bookmark: Bookmark
    end: Float[Array, "2"]
    status: Int[Array, "2"]
    goes_on: Bool[Array, "2"]


@functools.lru_cache(maxsize=64)
def _not_begun(size: int, positions: int, limit: int) -> _Progress:
    fields: Any = (Bookmark.blank(size, positions, limit), 0.0, 0, True)
    return on_device(jax.tree.map(lambda value: np.stack([value, value]), _Progress(*fields)))


@stage("the integrator")
def _fill_buffers(
    system: Packed,
    y0: Float[Array, "n"],
    start: Float[Array, ""],
    span: Float[Array, "2"],
    integrator: Integrator,
    stop: Event | None,
    progress: _Progress,
) -> tuple[Steps, _Progress, Int[Array, ""]]:
    opened = system.open()
    dynamics = TracedDynamics(opened)
    early = traced_stop(opened, dynamics, stop)
    ends, statuses = ends_of_span(opened, dynamics, y0, start, span)

    def one_leg(inputs: tuple[Bookmark, Array, Array]) -> tuple[Leg, Any]:
        old, end, goes_on = inputs
        t, y = (jnp.where(old.attempts == 0, *pair) for pair in ((start, old.t), (y0, old.y)))
        # A leg that has finished still comes along, and takes no step.
        return run_diffrax(dynamics, y, t, jnp.where(goes_on, end, t), integrator, early, old)

    # A loop over the two directions, so that the program holds the solver once.
    legs, new = jax.lax.map(one_leg, (progress.bookmark, ends, progress.goes_on))
    is_full = (legs.status == Status.MAX_STEPS) & (new.attempts < new.limit)
    status = jnp.where(statuses == Status.OK, legs.status, statuses)
    status = jnp.where(progress.goes_on, status, progress.status).astype(int)
    return legs.steps, _Progress(new, ends, status, progress.goes_on & is_full), status.max()


@stage("a batch of starts", is_light=True)
def _alike(progress: _Progress, *others: Any) -> _Progress:
    """`progress`, batched as the others are. Then the first buffer and the later ones share a program."""
    return progress


@numpy_or_stage("the test for a stalled run")
def _unless_stalled(progress: _Progress, start: Any, halfway: Any, buffers: float, size: int) -> _Progress:
    """Give up, as on a fall through dense air. `halfway` is the time after half of the `buffers` so far."""
    now = progress.bookmark.t
    earlier, later, ahead = abs(halfway - start), abs(now - halfway), abs(progress.end - now)
    # At the later pace, the rest needs (buffers / 2) * ahead / later more buffers.
    is_hopeless = buffers * ahead * size > 2 * MOST_STEPS * later
    has_collapsed = (_COLLAPSE * later < earlier) & (buffers * ahead > 2 * _TOLERATED * later)
    return progress._replace(goes_on=progress.goes_on & ~is_hopeless & ~has_collapsed)


def _unless_buried(
    progress: _Progress, steps: Steps, system: Packed, r0: Any, limit: int | None
) -> _Progress:
    """Give up on a leg that sinks through the air below the surface, where its steps only get shorter."""
    goes_on, counts, positions = np.array(progress.goes_on), np.asarray(steps.count), r0.size
    for side in np.flatnonzero(goes_on & (counts > 0)):
        t, y = (np.asarray(part)[side, : counts[side] + 1] for part in (steps.times, steps.states))
        # A user's own limit on the steps says how long they will wait.
        tolerated = _TOLERATED_BELOW if limit is None else limit / (steps.times.shape[1] - 1)
        if abs(np.asarray(progress.end)[side] - t[-1]) <= tolerated * abs(t[-1] - t[0]):
            continue
        if (environment := SystemCapabilities(system.open()).environment) is not None:
            r, v = (y[:, first : first + positions].reshape(len(t), -1, 3) for first in (0, positions))
            goes_on[side] = not any(
                is_held_below(environment, t, r[:, k], v[:, k], r0[k]) for k in range(len(r0))
            )
    is_same = np.array_equal(goes_on, progress.goes_on)
    return progress if is_same else progress._replace(goes_on=on_device(goes_on))


def integrate_in_buffers(
    system: Packed,
    y0: Float[Array, "n"],
    start: Float[Array, ""],
    span: Float[Array, "2"],
    integrator: Integrator,
    stop: Event | None,
    positions: int,
    meanwhile: Callable[[Steps], None] | None = None,
) -> Legs:
    """Both legs, of known values or of a `vmap` of them. It has no derivative.

    `meanwhile` gets the first buffer while that is still being filled, before anyone knows if it is the last.
    """
    size = buffer_size(integrator)
    fixed = (with_standard_tables(system), y0, start, span, with_max_steps(integrator, size), stop)
    progress = _not_begun(y0.size, positions, most_steps(integrator, 1))
    if is_batch := is_traced(fixed):
        members = batch_size(_alike(progress, *fixed).status)
        progress = _alike(_not_begun(y0.size, positions, most_steps(integrator, members)), *fixed)
    buffers: list[Steps] = []
    halfway, next_mark = None, _FIRST_CHECK // 2
    while not buffers or known_largest(progress.goes_on):
        steps, progress, status = _fill_buffers(*fixed, progress)
        if meanwhile is not None and not buffers:
            meanwhile(steps)
        buffers.append(steps)
        if positions and not is_batch and known_largest(progress.goes_on):
            r0 = np.asarray(y0)[:positions].reshape(-1, 3)
            progress = _unless_buried(progress, steps, system, r0, integrator.max_steps)
        if len(buffers) == next_mark and integrator.max_steps is None:
            if halfway is not None:
                progress = _unless_stalled(progress, start, halfway, float(next_mark), size)
            halfway, next_mark = progress.bookmark.t, 2 * next_mark
    if len(buffers) > 1:
        needed, capacity = known_largest(_total([one.count for one in buffers])), size
        while capacity < needed:
            capacity *= 4 if capacity < 64 * size else 2
        steps = on_device(_joined(buffers, capacity))
    return Legs(steps, progress.status, progress.bookmark.attempts, status)


@numpy_or_stage("the count of steps")
def _total(counts: list[Any]) -> Int[Array, "2"]:
    return array_module(counts).stack(counts).sum(axis=0)


@numpy_or_stage("the joining of buffers")
def _joined(buffers: list[Steps], capacity: int) -> Steps:
    """The steps of the buffers, without the gaps that rejected ones left."""
    library = array_module(buffers)
    whole = jax.tree.map(lambda *parts: library.stack(parts, axis=1), *buffers)
    totals, number, side = library.cumsum(whole.count, axis=1), np.arange(capacity), np.arange(2)[:, None]
    is_used = number < totals[:, -1:]
    # Beyond the last step this is the end of the last buffer, which repeats the final state.
    which = library.stack([library.searchsorted(one[:-1], number, side="right") for one in totals])
    within = library.where(is_used, number - (totals - whole.count)[side, which], whole.times.shape[2] - 2)
    times, states, segments = (
        None if part is None else library.concatenate([part[:, 0, :1], part[side, which, within + 1]], axis=1)
        for part in (whole.times, whole.states, whole.segments)
    )
    rates = None
    if whole.rates is not None:
        rates = library.where(is_used[..., None, None], whole.rates[side, which, within], 0.0)
    return Steps(times, states, rates, segments, totals[:, -1])  # type: ignore[arg-type]
