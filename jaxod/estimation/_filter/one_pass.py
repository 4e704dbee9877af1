"""One pass of the square-root Kalman filter.

Each step of one `lax.scan` either advances in time or takes in one row. Both need a short propagation and its
partials, so the program holds the integrator once. A long gap takes several scan steps, and those left over
at the end are idle. A scan, unlike a while loop, can be differentiated in reverse mode.

If there are rows before the epoch, the pass first carries the prior back to the earliest. From there it goes
forward, and stops at the epoch on its way to take the copy of the state that `Variables` describes. If all
rows are before the epoch, it goes on to there after the last.
"""

from functools import partial
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxod.estimation._filter.belief import Belief, Variables
from jaxod.estimation._filter.measurement_update import Row, forget_considered, nothing_learned, take_row
from jaxod.estimation._filter.process_noise import NoiseSources, StochasticParameter
from jaxod.estimation._filter.row_log import RowLog, Rows, by_row, tag_edges, track_of
from jaxod.estimation._filter.sigma_points import Leftover, SharedError, add_leftover, over_sigma_points
from jaxod.estimation._filter.smoother import SmootherStep, smooth
from jaxod.estimation._filter.time_update import Local, Step, advance, linearize_step
from jaxod.estimation._problem.problem import Problem
from jaxod.estimation._result.track import Track
from jaxod.numerics import Status
from jaxod.numerics._internal import KEEP_FACTORS, largest_in_batch
from jaxod.propagation import Integrator

_SHORTEST_STEP = 1e-8  # of the time that the tags and the epoch span


class Options(eqx.Module):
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


class Pass(NamedTuple):
    last: Belief  # at the last observation
    end: Belief  # the same, or at the epoch if that is later
    step_length: Float[Array, ""]
    rows: Rows
    track: Track | None
    smoothed: Track | None
    status: Int[Array, ""]
    reached: Float[Array, "2"]
    bad_row: Int[Array, ""]


class _Run(NamedTuple):
    """What the scan carries."""

    belief: Belief
    last: Belief
    arrival: Belief  # before any row of this time
    learned: Float[Array, "count count"] | None  # see `Update`
    taken: Int[Array, ""]  # rows so far, and so the rank of the next
    repeats: Int[Array, ""]  # of the update at this time, so far
    step_length: Float[Array, ""]  # the longest step that the process noise allows
    status: Int[Array, ""]
    shared: SharedError | None


class _ScanStep(NamedTuple):
    """What one step of the scan gives."""

    run: _Run
    rank: Int[Array, ""]  # of the row in time order; out of range if the step took none
    log: RowLog
    smoother_step: SmootherStep | None


def filter_pass(
    problem: Problem, belief: Belief, step_length: Float[Array, ""], options: Options, integrator: Integrator
) -> Pass:
    """Take in every row in time order, from `belief`."""
    padded, budget = problem.rows, integrator.max_steps
    variables = Variables(problem.unknowns, options.stochastic)
    assert budget is not None
    # The integrator's buffer for one scan step. A step in time that fills it ends early.
    steps_at_once = min(budget, max(12, budget // 96))
    short = Integrator(integrator.solver, rtol=integrator.rtol, atol=integrator.atol, max_steps=steps_at_once)
    rows, count, usable = padded.valid.size, padded.valid.sum(), problem.usable()
    order, times = jnp.asarray(padded.order), jax.lax.stop_gradient(jnp.asarray(padded.time))
    edges, shortest = tag_edges(problem, count), _SHORTEST_STEP * jnp.ptp(jnp.append(times, 0.0))
    columns, has_noise = belief.factor.shape[1], bool(options.noise or options.stochastic)
    shapes = (variables.total, (variables.size, columns) if options.track or options.smooth else None)

    def idle(run: _Run) -> _ScanStep:
        smoother_step = SmootherStep.identity(columns) if options.smooth else None
        return _ScanStep(run, jnp.full((), rows, int), RowLog.blank(*shapes), smoother_step)

    def is_unfinished(run: _Run) -> Array:
        return (run.status == Status.OK) & ((run.taken < count) | (run.belief.time < 0))

    def work(run: _Run) -> _ScanStep:
        now, rank = run.belief.time, jnp.minimum(run.taken, rows - 1)
        row = order[rank]
        goal = jnp.where(run.taken < count, times[row], 0.0)
        is_measuring = goal == now
        # Stop at the epoch, and go no further than the quadrature of the process noise allows.
        goal = jnp.minimum(jnp.where(now < 0, jnp.minimum(goal, 0.0), goal), now + run.step_length)
        # The extended filter moves its reference to the mean only on leaving a time tag, so that all the
        # rows of that tag share one linearisation.
        stays = is_measuring | options.linearized
        run = run._replace(belief=run.belief.about(jnp.where(stays, run.belief.reference, run.belief.mean())))
        local = linearize_step(problem, variables, run.belief, goal, row, is_measuring, has_noise, short)
        leftover = None
        if options.spread is not None:
            # All the rows of one time tag use the same sigma points: those of the belief on arrival.
            known = _choose(is_measuring, run.arrival, run.belief)
            local, leftover = over_sigma_points(
                problem, variables, known, local, row, is_measuring, options.spread, short
            )
        linear = Row(local.residual, variables.by_variables(local.partials), jnp.asarray(padded.sigma)[row])
        new = jax.lax.cond(
            is_measuring,
            lambda: _measure(
                variables, options, idle(run), linear, leftover, usable[row], edges[0][rank], edges[1][rank]
            ),
            lambda: _advance(variables, options, idle(run), local, leftover, shortest),
        )
        otherwise = jnp.where(is_measuring, Status.NOT_FINITE, Status.INTEGRATION_FAILED)
        is_finite = jnp.stack([jnp.isfinite(part).all() for part in new.run.belief]).all()
        status = jnp.where((local.status == Status.OK) & ~is_finite, otherwise, local.status).astype(int)
        # A failed step keeps the belief from before it, and its status makes all later steps idle.
        return _choose(status == Status.OK, new, idle(run._replace(status=status)))

    # Reverse mode then keeps only each step's beliefs and factors, and integrates again on its way back.
    @partial(jax.checkpoint, prevent_cse=False, policy=KEEP_FACTORS)
    def work_if_due(run: _Run, is_due: Bool[Array, ""]) -> _ScanStep:
        # Under vmap a cond runs both branches unless all members agree, and most steps are idle.
        return jax.lax.cond(
            largest_in_batch(is_due), lambda: jax.lax.cond(is_due, work, idle, run), lambda: idle(run)
        )

    def scan_step(carry: tuple[_Run, RowLog], _: None) -> tuple[tuple[_Run, RowLog], Any]:
        run, logs = carry
        is_due = is_unfinished(run)
        new, rank, log, smoother_step = work_if_due(run, is_due)
        if options.iterations > 1:
            # A repeated update overwrites the log of its rows, but the pre-fit residual is the first one.
            log = log._replace(prefit=jnp.where(run.repeats > 0, logs.prefit[rank], log.prefit))
        # Each repeat starts again from the belief on arrival, so the smoother sees only the last.
        is_final = run.repeats == options.iterations - 1
        for_smoother = (smoother_step, is_due & (is_final | (rank == rows)), jnp.where(is_final, rank, rows))
        return (new, logs.put(rank, log)), for_smoother if options.smooth else None

    zero = jnp.zeros((), int)
    shared = None if options.spread is None else SharedError.unknown(variables)
    start = _Run(belief, belief, belief, nothing_learned(variables), zero, zero, step_length, zero, shared)
    # One step to reach each row, one for each time it is taken in, and `budget` more for long gaps.
    scan_length = (1 + options.iterations) * rows + budget
    (run, logs), smoother_steps = jax.lax.scan(
        scan_step, (start, RowLog.blank(*shapes, rows)), length=scan_length
    )

    status = jnp.where(is_unfinished(run), Status.MAX_STEPS, run.status).astype(int)
    earliest = jnp.where(run.taken > 0, times[order[0]], run.belief.time)
    reached = jnp.stack([jnp.minimum(earliest, 0.0), jnp.maximum(run.belief.time, 0.0)])
    bad_row = jnp.where(status == Status.NOT_FINITE, order[jnp.minimum(run.taken, rows - 1)], -1).astype(int)
    results, track, smoothed = by_row(problem, logs, run.taken), None, None
    filtered: Any = (logs.estimate, logs.factor)
    if options.track:
        track = track_of(problem, results, run.taken, *filtered)
    if options.smooth:
        smoothed = track_of(problem, results, run.taken, *smooth(*smoother_steps, *filtered))
    return Pass(run.last, run.belief, run.step_length, results, track, smoothed, status, reached, bad_row)


def _choose(condition: Bool[Array, ""], chosen: Any, otherwise: Any) -> Any:
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), chosen, otherwise)


def _measure(
    variables: Variables,
    options: Options,
    idle: _ScanStep,
    row: Row,
    leftover: Leftover | None,
    is_usable: Bool[Array, ""],
    first: Int[Array, ""],
    last: Int[Array, ""],
) -> _ScanStep:
    """Take in one row. `first` and `last` are the ranks of those that share its time tag."""
    run, ends_tag = idle.run, idle.run.taken == last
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
        update = jax.lax.cond(ends_tag, lambda: forget_considered(variables, update), lambda: update)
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
        repeated = new._replace(belief=again, arrival=again, taken=first, repeats=run.repeats + 1)
        new = _choose(ends_tag & (run.repeats < options.iterations - 1), repeated, new)
    return _ScanStep(new, run.taken, log, update.smoother_step)


def _advance(
    variables: Variables,
    options: Options,
    idle: _ScanStep,
    local: Local,
    leftover: Leftover | None,
    shortest: Float[Array, ""],
) -> _ScanStep:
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
