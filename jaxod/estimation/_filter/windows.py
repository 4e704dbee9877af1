"""One pass of the extended filter on the host: which `window` to try next, and what to keep of each.

A window is cut short where `curvature` says, and the next starts from the estimate there. While the
corrections are large a window is one time tag, and its arc is then the filter's own linearisation.
"""

from typing import Any

import jax
import numpy as np

from jaxod.estimation._filter.belief import Belief
from jaxod.estimation._filter.one_pass import Turns, most_turns
from jaxod.estimation._filter.smoother import SmootherStep
from jaxod.estimation._filter.turn import Options, Run, blank_log
from jaxod.estimation._filter.window import Taken, Window, WindowFilter
from jaxod.estimation._problem.problem import Problem
from jaxod.numerics import Status
from jaxod.numerics._internal import bucket
from jaxod.propagation import Integrator
from jaxod.propagation._internal import MOST_AUTOMATIC_STEPS, buffer_size, checked_integrator

_GROWTH = 8  # of the count of rows from one window to the next, until one is cut short
_CAREFUL_GROWTH = 1.15  # after that. It is squared with each window that holds
_FREE_ROWS = 128  # which cost less than a window does by itself
_LONGEST_PAUSE = 16  # windows of one tag, before a longer one is tried again
_SLOWEST = 64  # buffers to the next tag. Beyond that the integrator judges whether the run has stalled.
_COMPILING = 2048  # windows, which take about as long as compiling the filter that goes tag by tag


class TooNonlinear(Exception):
    """The windows have stayed so short that one program, which goes tag by tag, would end sooner."""


class _Pace:
    """How much to try in the next window. One that is cut short has cost two arcs for little."""

    def __init__(self) -> None:
        self.rows, self._pause, self._waited, self._growth = 1, 0, 0, float(_GROWTH)
        self.seconds = np.inf
        """Into a gap."""

    def after_step(self, covered: float, was_cut: bool) -> None:
        self.seconds = 2 * covered if was_cut else _GROWTH * self.seconds

    def after(self, taken: int, was_cut: bool, was_one_tag: bool) -> None:
        if was_cut and was_one_tag:
            self.rows, self._pause, self._waited = 1, min(2 * self._pause + 1, _LONGEST_PAUSE), 0
        elif self._waited < self._pause and was_one_tag:
            self._waited += 1
        else:
            self._growth = _CAREFUL_GROWTH if was_cut else min(self._growth**2, _GROWTH)
            cheap = min(max(taken, 1) * (2 if was_cut else _GROWTH), taken + _FREE_ROWS)
            self.rows = max(cheap, taken if was_cut else int(taken * self._growth))
            self._pause = self._pause if was_one_tag else 0


def turns_by_windows(problem: Problem, run: Run, options: Options, integrator: Integrator) -> Turns:
    """`scan_turns`, for known values and the default solver."""
    windows, pace, size = WindowFilter(problem, options), _Pace(), problem.rows.valid.size
    short, variables = _for_windows(integrator), windows.variables
    left = most_turns(size, integrator.max_steps or MOST_AUTOMATIC_STEPS, options)
    logs, kept = blank_log(run, variables, options, size), []
    # After a window that gave nothing comes the smallest one. A failure counts only on an arc of its own,
    # which has all the steps that it may need.
    is_smallest = is_last_try = False
    firsts: list[int] = []
    while run.is_unfinished(windows.count) and left > 0:
        firsts.append(int(run.taken))
        _check_progress(windows, firsts)
        extent = _extent(
            windows, run, 0 if is_smallest else pace.rows, np.inf if is_last_try else pace.seconds
        )
        window = Window(*extent, integrator if is_last_try else short, is_last_try)
        taken, first = _take(windows, run.belief, window), window.first
        is_one_tag = first + taken.rows <= windows.rows.last[min(first, windows.count - 1)] + 1
        if not is_smallest:
            pace.after(taken.rows, taken.was_cut, bool(is_one_tag))
        is_slow = taken.belief is not None and _is_slow(run.belief, taken, window)
        if taken.belief is not None:
            covered = abs(float(taken.belief.time - run.belief.time))
            pace.after_step(covered, taken.was_cut and not taken.rows)
            for whole, part in zip(jax.tree.leaves(logs), jax.tree.leaves(taken.logs), strict=True):
                whole[first : first + taken.rows] = part
            kept.append(taken.smoother_steps)
            run, left = _after(run, taken, windows), left - taken.steps - options.iterations * taken.rows
        if is_last_try and (taken.belief is None or first + taken.rows < window.stop):
            run = run._replace(status=np.int64(taken.status))  # type: ignore[arg-type]
            break
        is_last_try = is_slow or (is_smallest and taken.belief is None)
        is_smallest = is_slow or taken.belief is None
    return Turns(run, logs, _joined(kept, run) if options.smooth else None)


def _check_progress(windows: WindowFilter, firsts: list[int]) -> None:
    """`firsts` holds the first rank of each window so far. One costs as much as several tags in a program."""
    if len(firsts) % _COMPILING == 0:
        times = windows.rows.time[: windows.count]
        lately, left = np.unique(times[firsts[-_COMPILING // 2] : firsts[-1]]), np.unique(times[firsts[-1] :])
        if lately.size < _COMPILING and left.size > 2 * lately.size:
            raise TooNonlinear


def _extent(windows: WindowFilter, run: Run, rows: int, seconds: float) -> tuple[int, int, float]:
    """The next `rows`, to the end of a time tag. For none, the next step or else the present tag."""
    first, now, times = int(run.taken), float(run.belief.time), windows.rows.time[: windows.count]
    # Before the epoch the filter goes no further than there, where it takes the copy of the state.
    allowed = int(np.searchsorted(times, 0.0)) if now < 0 else windows.count
    goal = float(times[first]) if first < allowed else 0.0
    if first >= allowed or not now <= goal <= now + seconds:
        return first, first, min(goal, now + seconds)
    last = min(first + int(np.clip(rows, 1, windows.most_rows)), allowed) - 1
    stop, options = int(windows.rows.last[last]) + 1, windows.options
    if (is_large := stop - first > 2 * windows.most_rows) and times[last] != goal:
        stop = int(windows.rows.first[last])
    # A lone tag gets an arc of its own if its rows are not to be linearised where the step ends: a process
    # moves its parameter over the step, and a repeated update the whole reference.
    is_apart = times[stop - 1] == goal and (is_large or options.stochastic or options.iterations > 1)
    return first, first if goal > now and (is_apart or not rows) else stop, goal


def _take(windows: WindowFilter, belief: Belief, window: Window) -> Taken:
    # The reference moves to the mean only on leaving a time tag, so that its rows share one linearisation.
    if window.goal != belief.time and not windows.options.linearized:
        belief = belief.about(belief.mean())
    if window.stop == window.first or windows.rows.time[window.stop - 1] != belief.time:
        return windows.take(belief, window)
    # The iterated update: the belief on arrival again, now linearised about the updated mean. That is a
    # Gauss-Newton step on the prior and these rows. In a longer window, `curvature` shows that it is idle.
    taken = first = _present_tag(windows, belief, window)
    for _ in range(windows.options.iterations - 1):
        if taken.belief is None or taken.rows < window.stop - window.first:
            break
        taken = _present_tag(windows, belief.about(taken.belief.mean()), window)
    if taken.logs is None or first.logs is None:
        return taken
    return taken._replace(logs=taken.logs._replace(prefit=first.logs.prefit[: taken.rows]))


def _present_tag(windows: WindowFilter, belief: Belief, window: Window) -> Taken:
    """Its rows, in as many parts as the memory asks for."""
    parts: list[Taken] = []
    for first in range(window.first, window.stop, windows.most_rows):
        stop, carry = min(first + windows.most_rows, window.stop), parts[-1].carry if parts else None
        part = windows.take(belief, window._replace(first=first, stop=stop, carry=carry))
        if part.belief is None and not (parts and window.is_last_try):
            return part
        if part.belief is not None:
            parts.append(part)
        if part.rows < stop - first:
            break
    logs, steps = jax.tree.map(
        lambda *own: np.concatenate(own), *((one.logs, one.smoother_steps) for one in parts)
    )
    rows = sum(one.rows for one in parts)
    return parts[-1]._replace(status=part.status, logs=logs, smoother_steps=steps, rows=rows)


def _after(run: Run, taken: Taken, windows: WindowFilter) -> Run:
    assert taken.belief is not None
    time, *parts = taken.belief
    if time == 0 and run.belief.time < 0:
        # On reaching the epoch, the copy of the state becomes the present state, with the same errors.
        parts = [windows.variables.with_copy(part) for part in parts]
    return run._replace(
        belief=Belief(time, *parts), last=taken.last or run.last, taken=run.taken + taken.rows
    )


def _for_windows(integrator: Integrator) -> Integrator:
    """Within one buffer of steps, all that reads an arc keeps its program."""
    steps = min(integrator.max_steps or buffer_size(integrator), buffer_size(integrator))
    # Rows are read between the steps, where a loose tolerance shows far more than at their ends.
    default = checked_integrator(None)
    rtol, atol = (
        min(float(getattr(one, name)) for one in (integrator, default)) for name in ("rtol", "atol")
    )
    return Integrator(rtol=rtol, atol=atol, max_steps=steps, max_step=integrator.max_step)


def _is_slow(before: Belief, taken: Taken, window: Window) -> bool:
    """Whether a whole buffer of steps took the run only a small part of its way to the next row."""
    assert taken.belief is not None
    gap, covered = (abs(time - before.time) for time in (window.goal, taken.belief.time))
    return bool(taken.status == Status.MAX_STEPS and _SLOWEST * covered < gap)


def _joined(kept: list[Any], run: Run) -> tuple:
    """The smoother's steps of all windows, padded with idle ones."""
    count, columns = sum(len(ranks) for _, ranks in kept), run.belief.factor.shape[1]
    total = bucket(count, 256)
    square: Any = np.zeros((total - count, columns, columns))
    idle = (SmootherStep(square[:, 0], square, square), np.full(total - count, -1))
    steps, ranks = jax.tree.map(lambda *parts: np.concatenate(parts), *kept, idle)
    return steps, np.arange(total) < count, ranks
