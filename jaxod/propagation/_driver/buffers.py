"""Integration on the host: one compiled integrator fills a buffer of fixed size, as often as it takes.

So neither the span nor `max_steps` is part of a program, and no step is ever taken twice.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from jaxod.numerics import Status
from jaxod.numerics._internal import Packed, array_module, is_traced, known_largest, numpy_or_stage, stage
from jaxod.propagation._driver.leg import Bookmark, ends_of_span, run_diffrax, traced_stop
from jaxod.propagation._events.event import Event
from jaxod.propagation._integrator import MOST_STEPS, Integrator, buffer_size, with_max_steps
from jaxod.propagation._motion import with_standard_tables
from jaxod.propagation._steps import Steps
from jaxod.propagation._tracing.dynamics import TracedDynamics

_FIRST_CHECK = 64  # buffers; a flyby takes far fewer short steps, so it is not mistaken for a stall
_TOLERATED = 3072  # buffers that a run may still need after its pace has collapsed
_COLLAPSE = 16


class Legs(NamedTuple):
    """The backward and the forward leg, on a leading axis."""

    steps: Steps
    statuses: Int[Array, "2"]
    attempts: Int[Array, "2"]


class _Progress(NamedTuple):
    bookmark: Bookmark
    end: Float[Array, ""]
    status: Int[Array, ""]
    goes_on: Bool[Array, ""]


@stage("the integrator")
def _fill_buffer(
    system: Packed,
    progress: _Progress,
    start: Float[Array, ""],
    span: Float[Array, "2"],
    side: Int[ArrayLike, ""],
    integrator: Integrator,
    stop: Event | None,
) -> tuple[Steps, _Progress]:
    opened, old = system.open(), progress.bookmark
    dynamics = TracedDynamics(opened)
    ends, statuses = ends_of_span(opened, dynamics, old.y, start, span)
    # Under `vmap` a member that has finished still comes along, and takes no step.
    end = jnp.where(progress.goes_on, ends[side], old.t)
    leg, new = run_diffrax(dynamics, old.y, old.t, end, integrator, traced_stop(opened, dynamics, stop), old)
    assert new is not None
    is_full = (leg.status == Status.MAX_STEPS) & (new.attempts < new.limit)
    status = jnp.where(statuses[side] == Status.OK, leg.status, statuses[side])
    status = jnp.where(progress.goes_on, status, progress.status).astype(int)
    return leg.steps, _Progress(new, ends[side], status, progress.goes_on & is_full)


@stage("a batch of starts", is_light=True)
def _alike(progress: _Progress, *others: Any) -> _Progress:
    """`progress`, batched as the others are. Then the first buffer and the later ones share a program."""
    return progress


def _one_leg(
    system: Packed, first: _Progress, start: Any, span: Any, side: int, integrator: Integrator, stop: Any
) -> tuple[list[Steps], _Progress]:
    buffers: list[Steps] = []
    progress, halfway, next_mark = first, None, _FIRST_CHECK // 2
    while not buffers or known_largest(progress.goes_on):
        steps, progress = _fill_buffer(system, progress, start, span, np.int64(side), integrator, stop)
        buffers.append(steps)
        if len(buffers) == next_mark:
            if halfway is not None:
                progress = _unless_stalled(progress, start, halfway, float(next_mark), len(steps.times) - 1)
            halfway, next_mark = progress.bookmark.t, 2 * next_mark
    return buffers, progress


@numpy_or_stage("the test for a stalled run")
def _unless_stalled(progress: _Progress, start: Any, halfway: Any, buffers: float, size: int) -> _Progress:
    """Give up, as on a fall through dense air. `halfway` is the time after half of the `buffers` so far."""
    now = progress.bookmark.t
    earlier, later, ahead = abs(halfway - start), abs(now - halfway), abs(progress.end - now)
    # At the later pace, the rest needs (buffers / 2) * ahead / later more buffers.
    is_hopeless = buffers * ahead * size > 2 * MOST_STEPS * later
    has_collapsed = (_COLLAPSE * later < earlier) & (buffers * ahead > 2 * _TOLERATED * later)
    return progress._replace(goes_on=progress.goes_on & ~is_hopeless & ~has_collapsed)


def integrate_in_buffers(
    system: Packed,
    y0: Float[Array, "n"],
    start: Float[Array, ""],
    span: Float[Array, "2"],
    integrator: Integrator,
    stop: Event | None,
    positions: int,
) -> Legs:
    """Both legs, of known values or of a `vmap` of them. It has no derivative."""
    system, size = with_standard_tables(system), buffer_size(integrator)
    bookmark = Bookmark.fresh(start, y0, positions, integrator.max_steps or MOST_STEPS)
    first = _Progress(bookmark, np.float64(0), np.int64(Status.OK), np.True_)  # type: ignore[arg-type]
    sized = with_max_steps(integrator, size)
    if is_traced(system.arrays, y0, start, span, integrator, stop):
        first, sides = _alike(first, system, start, span, sized, stop), [0, 1]
    else:
        # A comparison with NaN is false, so such a span gets a leg, which reports it.
        earliest, latest = np.asarray(span)
        sides = [1] if earliest >= start else [0] if latest <= start else [0, 1]
    runs = {side: _one_leg(system, first, start, span, side, sized, stop) for side in sides}
    counts = [known_largest(_total([steps.count for steps in buffers])) for buffers, _ in runs.values()]
    capacity = size
    while capacity < max(counts):
        capacity *= 4 if capacity < 64 * size else 2
    return _both_legs([runs.get(side) for side in (0, 1)], capacity)


def _total(counts: list[Any]) -> Any:
    return array_module(counts).stack(counts).sum() if len(counts) > 1 else counts[0]


@numpy_or_stage("the joining of buffers")
def _both_legs(runs: list[tuple[list[Steps], _Progress] | None], capacity: int) -> Legs:
    library = array_module(runs)
    joined = [None if run is None else _joined(run[0], capacity) for run in runs]
    taken = joined[0] or joined[1]
    assert taken is not None
    steps = jax.tree.map(lambda *sides: library.stack(sides), *(one or _no_steps(taken) for one in joined))
    ends = [(0, 0) if run is None else (run[1].status, run[1].bookmark.attempts) for run in runs]
    return Legs(steps, *(library.asarray(pair) for pair in zip(*ends, strict=True)))


def _no_steps(other: Steps) -> Steps:
    """A leg that stays where the `other` starts."""
    stay = [None if part is None else np.broadcast_to(part[:1], part.shape) for part in _ends(other)]
    rates = None if other.rates is None else np.broadcast_to(0.0, other.rates.shape)
    return Steps(stay[0], stay[1], rates, stay[2], np.int64(0))  # type: ignore[arg-type]


def _ends(steps: Steps) -> tuple[Any, ...]:
    return steps.times, steps.states, steps.segments


def _joined(buffers: list[Steps], capacity: int) -> Steps:
    """The steps of the buffers, without the gaps that rejected ones left."""
    size, library = len(buffers[0].times) - 1, array_module(buffers)
    if len(buffers) == 1 and capacity == size:
        return buffers[0]
    whole = jax.tree.map(lambda *parts: library.stack(parts), *buffers)
    totals, number = library.cumsum(whole.count), np.arange(capacity)
    is_used = number < totals[-1]
    # Beyond the last step this is the end of the last buffer, which repeats the final state.
    which = library.minimum(library.searchsorted(totals, number, side="right"), len(buffers) - 1)
    within = library.where(is_used, number - (totals - whole.count)[which], size - 1)
    times, states, segments = (
        None if part is None else library.concatenate([part[0, :1], part[which, within + 1]])
        for part in _ends(whole)
    )
    rates = (
        None if whole.rates is None else library.where(is_used[:, None, None], whole.rates[which, within], 0)
    )
    return Steps(times, states, rates, segments, totals[-1])  # type: ignore[arg-type]
