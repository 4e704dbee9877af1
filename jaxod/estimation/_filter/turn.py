"""One turn of the square-root Kalman filter, which either advances in time or takes in one row.

`aim` says which it is to be, the caller linearises the model for that, and `take_turn` does the algebra. A
long gap takes several turns.

If there are rows before the epoch, the filter first carries the prior back to the earliest. From there it
goes forward, and stops at the epoch on its way to take the copy of the state that `Variables` describes. If
all rows are before the epoch, it goes on to there after the last.
"""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxod.estimation._filter.belief import Belief, Variables
from jaxod.estimation._filter.measurement_update import Row, forget_considered, nothing_learned, take_row
from jaxod.estimation._filter.process_noise import NoiseSources, StochasticParameter
from jaxod.estimation._filter.row_log import RowLog, tag_edges
from jaxod.estimation._filter.sigma_points import Leftover, SharedError, add_leftover
from jaxod.estimation._filter.smoother import SmootherStep
from jaxod.estimation._filter.time_update import Local, Step, advance
from jaxod.estimation._problem.problem import Problem
from jaxod.numerics import Status
from jaxod.numerics._internal import array_module, record

_SHORTEST_STEP = 1e-8  # of the time that the tags and the epoch span


@record
class Options:
    """How to filter."""

    noise: NoiseSources
    stochastic: tuple[StochasticParameter, ...]
    gate: Float[Array, ""]
    """Infinite for none."""
    linearized: Bool[Array | np.ndarray, ""]
    """Whether the reference ignores the updates. It is an array, so that one program serves either way."""
    iterations: int = eqx.field(static=True)
    track: bool = eqx.field(static=True)
    smooth: bool = eqx.field(static=True)
    spread: Float[Array, ""] | None = None
    """Of the sigma points, if the filter is unscented."""

    @property
    def has_noise(self) -> bool:
        return bool(self.noise or self.stochastic)


class Run(NamedTuple):
    """What one turn hands to the next."""

    belief: Belief
    last: Belief
    arrival: Belief  # before any row of this time
    learned: Float[Array, "count count"] | None  # see `Update`
    taken: Int[Array, ""]  # rows so far, and so the rank of the next
    repeats: Int[Array, ""]  # of the update at this time, so far
    step_length: Float[Array, ""]  # the longest step that the process noise allows
    status: Int[Array, ""]
    shared: SharedError | None

    @staticmethod
    def first(belief: Belief, step_length: Any, variables: Variables, options: Options) -> "Run":
        zero: Any = np.int64(0)
        shared = None if options.spread is None else SharedError.unknown(variables)
        return Run(belief, belief, belief, nothing_learned(variables), zero, zero, step_length, zero, shared)

    def is_unfinished(self, count: Any) -> Bool[Array, ""]:
        return (self.status == Status.OK) & ((self.taken < count) | (self.belief.time < 0))


class Turn(NamedTuple):
    """What one turn gives."""

    run: Run
    rank: Int[Array, ""]  # of the row in time order; -1 if the turn took none
    log: RowLog
    smoother_step: SmootherStep | None

    @staticmethod
    def idle(run: Run, variables: Variables, options: Options) -> "Turn":
        smoother_step = SmootherStep.identity(run.belief.factor.shape[1]) if options.smooth else None
        return Turn(run, jnp.full((), -1, int), blank_log(run, variables, options), smoother_step)


class Due(NamedTuple):
    """The next row, or with a leading axis each row in time order."""

    time: Float[Array, "*rows"]
    sigma: Float[Array, "*rows"]
    is_usable: Bool[Array, "*rows"]
    first: Int[Array, "*rows"]  # the first and the last rank of its time tag
    last: Int[Array, "*rows"]

    @staticmethod
    def of(problem: Problem) -> "Due":
        padded = problem.rows
        columns = (jax.lax.stop_gradient(padded.time), padded.sigma, problem.usable())
        in_order = [jnp.asarray(column)[padded.order] for column in columns]
        return Due(*in_order, *tag_edges(problem, padded.valid.sum()))  # type: ignore[call-arg]

    def at(self, index: Any) -> "Due":
        return Due(*(column[index] for column in self))


class Aim(NamedTuple):
    """What a turn is to do."""

    run: Run
    """With the reference about which to linearise."""
    goal: Float[Array, ""]
    is_measuring: Bool[Array, ""]


def blank_log(run: Run, variables: Variables, options: Options, *rows: int) -> RowLog:
    reported = (variables.size, run.belief.factor.shape[1]) if options.track or options.smooth else None
    return RowLog.blank(variables.total, reported, *rows)


def shortest_step(rows: Due) -> Float[Array, ""]:
    library = array_module(rows.time)
    return _SHORTEST_STEP * library.ptp(library.append(rows.time, 0.0))


def aim(run: Run, tag: Float[Array, ""], count: Any, options: Options) -> Aim:
    """`tag` is the time of the next row, if `count` rows have not yet been taken."""
    belief = run.belief
    goal = jnp.where(run.taken < count, tag, 0.0)
    is_measuring = goal == belief.time
    # Stop at the epoch, and go no further than the quadrature of the process noise allows.
    goal = jnp.where(belief.time < 0, jnp.minimum(goal, 0.0), goal)
    goal = jnp.minimum(goal, belief.time + run.step_length)
    # The extended filter moves its reference to the mean only on leaving a time tag, so that all the rows of
    # that tag share one linearisation.
    reference = jnp.where(is_measuring | options.linearized, belief.reference, belief.mean())
    return Aim(run._replace(belief=belief.about(reference)), goal, is_measuring)


def take_turn(
    variables: Variables,
    options: Options,
    aimed: Aim,
    due: Due,
    local: Local,
    leftover: Leftover | None,
    shortest: Float[Array, ""],
) -> Turn:
    """A turn that fails keeps the belief from before it, and leaves its status in the run."""
    idle = Turn.idle(aimed.run, variables, options)
    row = Row(local.residual, variables.by_variables(local.partials), due.sigma)
    new = jax.lax.cond(
        aimed.is_measuring,
        lambda: _measure(variables, options, idle, row, leftover, due),
        lambda: _advance(variables, options, idle, local, leftover, shortest),
    )
    otherwise = jnp.where(aimed.is_measuring, Status.NOT_FINITE, Status.INTEGRATION_FAILED)
    is_finite = jnp.stack([jnp.isfinite(part).all() for part in new.run.belief]).all()
    status = jnp.where((local.status == Status.OK) & ~is_finite, otherwise, local.status).astype(int)
    return choose(status == Status.OK, new, idle._replace(run=aimed.run._replace(status=status)))


def choose(condition: Bool[Array, ""], chosen: Any, otherwise: Any) -> Any:
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), chosen, otherwise)


def _measure(
    variables: Variables,
    options: Options,
    idle: Turn,
    row: Row,
    leftover: Leftover | None,
    due: Due,
) -> Turn:
    """Take in one row."""
    run, ends_tag, is_usable = idle.run, idle.run.taken == due.last, due.is_usable
    own = row
    if leftover is not None:
        # `row` is judged alone, with the leftover as more noise. `own` makes the update, and is made
        # independent of the earlier rows of this tag.
        row = row._replace(sigma=jnp.sqrt(row.sigma**2 + leftover.row @ leftover.row))
    # Judged by what was known before this time tag, so that the order of its rows does not matter.
    is_gated = is_usable & ~row.passes(options.gate, run.arrival)
    if leftover is not None and run.shared is not None:
        own, shared = run.shared.remove(own, leftover.row, is_usable & ~is_gated)
        run = run._replace(shared=shared)
    update = take_row(variables, run.belief, run.learned, own, is_usable & ~is_gated, options.smooth)
    if run.learned is not None:
        units = jnp.eye(variables.total)[:, variables.considered]
        update = jax.lax.cond(ends_tag, lambda: forget_considered(variables, update, units), lambda: update)
    belief = update.belief
    is_kept = idle.log.factor is not None
    log = RowLog(
        row.residual,
        row.partials,
        row.innovation(run.arrival)[0],
        *own.innovation(run.belief),
        is_gated=is_gated,
        deviation=belief.deviation,
        estimate=variables.reported(belief.mean()) if is_kept else None,
        factor=variables.reported(belief.factor) if is_kept else None,
    )  # type: ignore[misc]
    new = run._replace(belief=belief, last=belief, learned=update.learned, taken=run.taken + 1)
    if options.iterations > 1:
        # The iterated update: go back to the first row of this tag and the belief on arrival, now linearised
        # about the updated mean. That is a Gauss-Newton step on the prior and these rows.
        again = run.arrival.about(belief.mean())
        repeated = new._replace(belief=again, arrival=again, taken=due.first, repeats=run.repeats + 1)
        new = choose(ends_tag & (run.repeats < options.iterations - 1), repeated, new)
    return Turn(new, run.taken, log, update.smoother_step)


def _advance(
    variables: Variables,
    options: Options,
    idle: Turn,
    local: Local,
    leftover: Leftover | None,
    shortest: Float[Array, ""],
) -> Turn:
    """Take the step in time that `local` describes."""
    run = idle.run
    if leftover is not None:
        # The points lay about the reference, and their slope is too inexact to carry what rounded off it.
        centered = run.belief._replace(deviation=jnp.zeros_like(run.belief.deviation))
        run = run._replace(belief=centered, shared=SharedError.unknown(variables))
    belief, step_length, smoother_step = advance(
        variables, options.noise, Step(run.belief, run.step_length, idle.smoother_step), local, shortest
    )
    if leftover is not None:
        has_moved = belief.time != run.belief.time
        belief, smoother_step = add_leftover(
            variables, belief, smoother_step, jnp.where(has_moved, leftover.state, 0.0)
        )
    new = run._replace(belief=belief, arrival=belief, repeats=jnp.zeros((), int), step_length=step_length)
    return idle._replace(run=new, smoother_step=smoother_step)
