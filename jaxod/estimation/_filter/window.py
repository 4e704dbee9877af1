"""One window of the extended filter: its arc from the batch's stages, the filter on it, and what holds."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxod.estimation._filter.belief import Belief, Variables
from jaxod.estimation._filter.curvature import Uses, corner, leading, trusted_stops
from jaxod.estimation._filter.linear_filter import Carry, Noted, Stop, filter_on_arc
from jaxod.estimation._filter.measurement_update import Row
from jaxod.estimation._filter.reference_arc import Arc, Carried
from jaxod.estimation._filter.row_log import RowLog
from jaxod.estimation._filter.smoother import SmootherStep
from jaxod.estimation._filter.stops import Stops, stops_with_noise
from jaxod.estimation._filter.turn import Due, Options, shortest_step
from jaxod.estimation._problem.problem import Problem
from jaxod.measurements._internal import ends_of_rows, modelled_and_residual, partials_of_rows
from jaxod.numerics import Status
from jaxod.numerics._internal import Varied, on_device, stage
from jaxod.propagation import Integrator
from jaxod.propagation._internal import TangentPartials, linearize_in_stages

_MOST_NUMBERS = 2**20  # in the factors of one window


class Window(NamedTuple):
    """What is asked of one arc: whole time tags from the rank `first` up to `stop`, or else only a step."""

    first: int
    stop: int
    goal: float
    """The time of its first tag, or of the step's end."""
    integrator: Integrator
    is_last_try: bool = False
    carry: Carry | None = None
    """From the earlier rows of a tag that is too large for one window."""


class Taken(NamedTuple):
    """The stops of a window that hold. With none, only the status is set."""

    status: Status
    """What went wrong beyond them, if anything."""
    belief: Belief | None = None
    last: Belief | None = None
    """After the last row, if there was one."""
    logs: RowLog | None = None
    smoother_steps: tuple[SmootherStep, Int[np.ndarray, "steps"]] | None = None
    """With the rank of each one's row, or -1."""
    rows: int = 0
    steps: int = 0
    was_cut: bool = False
    """Whether the arc went further, but could not be trusted."""
    carry: Carry | None = None


class _Filtered(NamedTuple):
    """All that is known of each stop."""

    stops: Stops
    asked: Stop
    noted: Noted
    carried: Carried

    def at(self, index: Any) -> "_Filtered":
        return jax.tree.map(lambda column: column[index], self)


@stage("the order of the filter's rows", is_light=True)
def _layout(problem: Problem, variables: Variables) -> tuple[Due, Float[Array, "parameters total"]]:
    return Due.of(problem), variables.parameters(jnp.eye(variables.total))


class WindowFilter:
    """Filters any window of one problem."""

    def __init__(self, problem: Problem, options: Options) -> None:
        self.padded, self.options = problem.rows, options
        self.variables = Variables(problem.unknowns, options.stochastic)
        self.placed: tuple[Variables, Options] = on_device((self.variables, options))
        self.rows, self.to_parameters = jax.device_get(_layout(problem, self.variables))
        self.order, self.count = np.asarray(problem.rows.order), int(np.asarray(problem.rows.valid).sum())
        self.shortest = shortest_step(self.rows)
        self.most_rows = max(_MOST_NUMBERS // self.variables.total**2, 32)
        self.varied = Varied(self.variables.selection, problem.system)
        self.held = self.variables.held(problem.system)

    def take(self, belief: Belief, window: Window) -> Taken:
        """As much of the window as one arc about the belief's reference can serve."""
        now, start = float(belief.time), self.to_parameters @ belief.reference
        tags, ends = self.rows.time[window.first : window.stop], np.array([[now, window.goal]])
        if tags.size:
            ends = np.vstack([ends, ends_of_rows(self.varied.at(self.held + start)[0], self.padded, tags)])
        arc = self.arc(start, now, ends, window)
        status, stops = Status(int(arc.dense.solution.status)), _within_reach(arc, now, tags, window.goal)
        if stops is None:
            return Taken(status)
        with np.errstate(all="ignore"):
            carry, found = self._filtered(arc, belief, stops, window)
            count = sound = leading(found.carried.is_finite)
            if sound < len(found.stops.row) and status == Status.OK:
                status = Status.INTEGRATION_FAILED if found.asked.duration[sound] else Status.NOT_FINITE
            # At its first instant, the arc is the filter's own linearisation.
            if tags.size and tags[-1] == now:
                count = sound if sound == tags.size or window.is_last_try else 0
            else:
                trusted = self._trusted(arc, found.at(slice(sound)), now, ends, window)
                may_end = found.asked.ends_tag | (found.stops.row < 0)
                count = np.flatnonzero(may_end[:trusted]).max(initial=-1) + 1
        if not count:
            return Taken(status, was_cut=sound > 0)
        was_cut = count < sound or found.stops.time[-1] != stops.time[-1]
        taken = self._taken(arc, belief, found.at(slice(count)), window)
        return taken._replace(status=status, was_cut=was_cut, carry=carry)

    def arc(self, start: Any, now: float, ends: Any, window: Window) -> Arc:
        """From the parameters `start` at `now` over all the `ends`, with the rows whose tags it reaches."""
        packed, directions = self.varied.at(self.held + start)
        span = np.array([ends.min(), ends.max()])
        solution, blocks = linearize_in_stages(packed, directions, span, window.integrator, now)
        count = leading(self.rows.time[window.first : window.stop] <= np.asarray(solution.reached)[1])
        values, partials = np.zeros((0, 2)), np.zeros((0, start.size))
        if count:
            chosen = self.order[window.first : window.first + count]
            values, partials = partials_of_rows(
                modelled_and_residual, packed, self.padded, chosen, solution, blocks, directions
            )
        return Arc(start, TangentPartials.of(solution, blocks, start.size), values[:, 1], partials)

    def _filtered(self, arc: Arc, belief: Belief, stops: Stops, window: Window) -> tuple[Carry, _Filtered]:
        variables, options = self.variables, self.options
        if options.has_noise:
            stops = stops_with_noise(arc.dense, variables, options.noise, belief.time, stops, self.shortest)
        rank, has_row = window.first + stops.row, stops.row >= 0
        due = self.rows.at(np.clip(rank, 0, self.count - 1))
        # The last entry of each serves the stops that have no row.
        residuals, partials = np.append(arc.residuals, 0.0), np.vstack([arc.partials, 0 * arc.start])
        # Not `@`, here and in `curvature`: for so tall a product BLAS wakes threads, which then spin.
        by_offsets = np.einsum("rp,pt->rt", partials[stops.row], self.to_parameters)
        parts: Any = (
            np.diff(stops.time, prepend=belief.time),
            stops.noise,
            Row(residuals[stops.row], by_offsets, due.sigma),  # type: ignore[arg-type]
            has_row & due.is_usable,
            has_row & (rank == due.last),
            None if variables.unknowns.considered is None else arc.at(stops.time)[1],
        )
        carry, noted = filter_on_arc(*self.placed, belief, asked := Stop(*parts), window.carry)
        carried = Carried.of(arc, stops.time, self._of_parameters(noted.offsets), variables.state)
        return carry, _Filtered(stops._replace(noise=None), asked._replace(noise=None), noted, carried)

    def _of_parameters(self, offsets: Any) -> Float[np.ndarray, "stops parameters k"]:
        """`to_parameters @ offsets`, which is a scaling but for the processes."""
        scales, processes = np.diag(self.to_parameters)[:, None], self.variables.processes
        scaled = offsets[:, : len(scales)] * scales
        if self.variables.stochastic:
            scaled += self.to_parameters[:, processes] @ offsets[:, processes]
        return scaled

    def _trusted(self, arc: Arc, found: _Filtered, now: float, ends: Any, window: Window) -> int:
        """For how many stops the arc stands in for the extended filter's own linearisations."""
        least = int((found.stops.row[:1] < 0).any())
        if (count := leading(found.carried.is_regular)) <= least:
            return least
        stops, asked, noted, _ = found.at(slice(count))
        offset: Any = noted.offsets[:, :, 0]
        if self.options.iterations > 1:  # the repeats are about the mean after the update
            after = offset + noted.offsets[_ends_of_tags(stops.time), :, 1]
            offset = np.where(np.abs(after) > np.abs(offset), after, offset)
        surprise = np.where(noted.is_gated, 0.0, np.abs(noted.innovation) / np.sqrt(noted.variance))
        parts: Any = (noted.spread, asked.row.sigma, surprise, asked.is_usable)
        offset = self._of_parameters(offset[..., None])[..., 0]
        uses = Uses(stops.time, np.asarray(asked.duration != 0), stops.row, offset, *parts)
        if not (away := corner(arc, uses)).any():
            return count
        rows = stops.row.max() + 1
        ends = np.append(ends[1 : rows + 1], [now, stops.time[-1]])
        probe = self.arc(arc.start + away, now, ends, window._replace(stop=window.first + rows))
        return max(trusted_stops(arc, probe, uses), least)

    def _taken(self, arc: Arc, start: Belief, found: _Filtered, window: Window) -> Taken:
        slots, size = self.variables.state, self.variables.size

        def belief(index: int) -> Belief:
            stops, _, noted, carried = found.at(index)
            return carried.belief(stops.time, np.asarray(noted.offsets), start.reference, slots)

        with_rows = np.flatnonzero(found.stops.row >= 0)
        stops, asked, noted, carried = (
            found if with_rows.size == len(found.stops.row) else found.at(with_rows)
        )
        reference, deviation = noted.offsets[:, :, 0], noted.offsets[:, :, 1]
        if self.options.iterations > 1 and stops.time.size and stops.time[-1] != start.time:
            final = deviation[_ends_of_tags(stops.time)]
            reference, deviation = reference + final, deviation - final
        last, estimate, factor = belief(with_rows[-1]) if with_rows.size else None, None, None
        if self.options.track or self.options.smooth:
            estimate = np.tile(arc.start[:size], (with_rows.size, 1))
            estimate[:, slots] = carried.states
            estimate += carried.changes[:, :size, 0] + carried.changes[:, :size, 1]
            factor = carried.changes[:, :size, 2:]
            if last is not None:  # so that the track ends on the fit's own estimate, to the last digit
                estimate[-1] = self.to_parameters[:size] @ last.mean()
        # The partials and the deviation are used only in their product, so they can stay in offsets.
        residual = asked.row.residual - np.einsum("rt,rt->r", asked.row.partials, reference)
        judged = (noted.prefit, noted.innovation, noted.variance, noted.is_gated)
        return Taken(
            Status.OK,
            belief(-1),
            last,
            RowLog(residual, asked.row.partials, *judged, deviation, estimate, factor),  # type: ignore[arg-type]
            _smoother_steps(found, window) if self.options.smooth else None,
            with_rows.size,
            int(np.count_nonzero(found.asked.duration)),
        )


def _within_reach(arc: Arc, now: float, tags: Any, goal: float) -> Stops | None:
    """The rows that the arc holds, or else as much of the way to the `goal`. None if it has failed."""
    solution = arc.dense.solution
    # After a failure, a row with no value may only lack a part of the trajectory.
    count = leading(np.isfinite(arc.residuals) | (int(solution.status) == Status.OK))
    if count:
        return Stops(tags[:count], np.arange(count), None)
    end = np.clip(goal, *np.asarray(solution.reached))
    is_step = end != now and (end == goal or int(solution.status) == Status.MAX_STEPS)
    return Stops(np.array([end]), np.array([-1]), None) if is_step else None


def _ends_of_tags(times: Float[np.ndarray, "stops"]) -> Int[np.ndarray, "stops"]:
    return np.searchsorted(times, times, side="right") - 1


def _smoother_steps(found: _Filtered, window: Window) -> tuple[SmootherStep, Int[np.ndarray, "steps"]]:
    (of_noise, of_row), row = found.noted.smoother_steps, found.stops.row
    steps, ranks, is_due = of_row, window.first + row, row >= 0
    if of_noise is not None:
        pairs = ((of_noise, of_row), (np.full_like(row, -1), ranks), (found.asked.duration > 0, is_due))
        steps, ranks, is_due = (jax.tree.map(_interleaved, *pair) for pair in pairs)
    return jax.tree.map(lambda column: column[is_due], (steps, ranks))


def _interleaved(first: Any, second: Any) -> np.ndarray:
    return np.stack([first, second], axis=1).reshape(-1, *first.shape[1:])
