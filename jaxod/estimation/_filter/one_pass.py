"""One pass of a filter inside a program, with a short propagation of its own in each turn.

This serves `jit`, `vmap` and derivatives, and the unscented filter. A scan, unlike a while loop, can be
differentiated in reverse mode. The turns that are left over at its end are idle.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxod.estimation._filter.belief import Belief, Variables
from jaxod.estimation._filter.row_log import RowLog, Rows, by_row, track_of
from jaxod.estimation._filter.sigma_points import Leftover, over_sigma_points
from jaxod.estimation._filter.smoother import SmootherStep, smooth
from jaxod.estimation._filter.time_update import Local, linearize_step
from jaxod.estimation._filter.turn import (
    Aim,
    Due,
    Options,
    Run,
    Turn,
    aim,
    blank_log,
    choose,
    shortest_step,
    take_turn,
)
from jaxod.estimation._problem.problem import Problem
from jaxod.estimation._result.track import Track
from jaxod.numerics import Status
from jaxod.numerics._internal import KEEP_FACTORS, largest_in_batch
from jaxod.propagation import Integrator
from jaxod.propagation._internal import with_max_steps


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


class Turns(NamedTuple):
    """What is kept of all the turns of a pass."""

    run: Run
    logs: RowLog
    for_smoother: tuple[SmootherStep, Bool[Array, "turns"], Int[Array, "turns"]] | None


def _for_smoother(options: Options, repeats: Array, is_due: Array, rank: Array) -> tuple[Array, Array]:
    """Whether a turn counts in the smoother, and which row it then took in, or -1."""
    # Each repeat starts again from the belief on arrival, so the smoother sees only the last.
    is_final = repeats == options.iterations - 1
    return is_due & (is_final | (rank < 0)), jnp.where(is_final, rank, -1)


Linearize = Callable[[Problem, Options, Aim, Int[Array, ""], Integrator], tuple[Local, Leftover | None]]
"""The linear model for a turn with this aim, where the next row is the given one."""


def by_partials(
    problem: Problem, options: Options, aimed: Aim, row: Int[Array, ""], integrator: Integrator
) -> tuple[Local, None]:
    """The extended filter's."""
    variables, (run, goal, is_measuring) = Variables(problem.unknowns, options.stochastic), aimed
    step = (goal, row, is_measuring, options.has_noise, integrator)
    return linearize_step(problem, variables, run.belief, *step), None


def by_sigma_points(
    problem: Problem, options: Options, aimed: Aim, row: Int[Array, ""], integrator: Integrator
) -> tuple[Local, Leftover]:
    """The unscented filter's."""
    variables, (run, _, is_measuring) = Variables(problem.unknowns, options.stochastic), aimed
    local, _ = by_partials(problem, options, aimed, row, integrator)
    # All the rows of one time tag use the same sigma points: those of the belief on arrival.
    known = choose(is_measuring, run.arrival, run.belief)
    assert options.spread is not None
    return over_sigma_points(problem, variables, known, local, row, is_measuring, options.spread, integrator)


def scan_turns(
    problem: Problem, start: Run, options: Options, integrator: Integrator, linearize: Linearize
) -> Turns:
    """Take in every row in time order."""
    padded, budget = problem.rows, integrator.max_steps
    variables = Variables(problem.unknowns, options.stochastic)
    assert budget is not None
    # The integrator's buffer for one turn. A step in time that fills it ends early.
    short = with_max_steps(integrator, min(budget, max(12, budget // 96)))
    rows, count, in_order = padded.valid.size, padded.valid.sum(), Due.of(problem)
    shortest = shortest_step(in_order)

    def idle(run: Run) -> Turn:
        return Turn.idle(run, variables, options)

    def work(run: Run) -> Turn:
        rank = jnp.minimum(run.taken, rows - 1)
        row, due = jnp.asarray(padded.order)[rank], in_order.at(rank)
        aimed = aim(run, due.time, count, options)
        local, leftover = linearize(problem, options, aimed, row, short)
        return take_turn(variables, options, aimed, due, local, leftover, shortest)

    # Reverse mode then keeps only each turn's beliefs and factors, and integrates again on its way back.
    @partial(jax.checkpoint, prevent_cse=False, policy=KEEP_FACTORS)
    def work_if_due(run: Run, is_due: Bool[Array, ""]) -> Turn:
        # Under vmap a cond runs both branches unless all members agree, and most turns are idle.
        return jax.lax.cond(
            largest_in_batch(is_due), lambda: jax.lax.cond(is_due, work, idle, run), lambda: idle(run)
        )

    def scan_step(carry: tuple[Run, RowLog], _: None) -> tuple[tuple[Run, RowLog], Any]:
        run, logs = carry
        is_due = run.is_unfinished(count)
        new, rank, log, smoother_step = work_if_due(run, is_due)
        if options.iterations > 1:
            # A repeated update overwrites the log of its rows, but the pre-fit residual is the first one.
            log = log._replace(prefit=jnp.where(run.repeats > 0, logs.prefit[rank], log.prefit))
        kept = (smoother_step, *_for_smoother(options, run.repeats, is_due, rank)) if options.smooth else None
        return (new, logs.put(rank, log)), kept

    first = (start, blank_log(start, variables, options, rows))
    (run, logs), kept = jax.lax.scan(scan_step, first, length=most_turns(rows, budget, options))
    return Turns(run, logs, kept)


def most_turns(rows: int, budget: int, options: Options) -> int:
    """One to reach each row, one for each time it is taken in, and `budget` more for long gaps."""
    return (1 + options.iterations) * rows + budget


def finish_pass(problem: Problem, turns: Turns, options: Options) -> Pass:
    (run, logs, kept), padded = turns, problem.rows
    order, times = jnp.asarray(padded.order), jax.lax.stop_gradient(jnp.asarray(padded.time))
    status = jnp.where(run.is_unfinished(padded.valid.sum()), Status.MAX_STEPS, run.status).astype(int)
    earliest = jnp.where(run.taken > 0, times[order[0]], run.belief.time)
    reached = jnp.stack([jnp.minimum(earliest, 0.0), jnp.maximum(run.belief.time, 0.0)])
    next_row = order[jnp.minimum(run.taken, order.size - 1)]
    bad_row = jnp.where(status == Status.NOT_FINITE, next_row, -1).astype(int)
    results, track, smoothed = by_row(problem, logs, run.taken), None, None
    filtered: Any = (logs.estimate, logs.factor)
    if options.track:
        track = track_of(problem, results, run.taken, *filtered)
    if kept is not None:
        smoothed = track_of(problem, results, run.taken, *smooth(*kept, *filtered))
    return Pass(run.last, run.belief, run.step_length, results, track, smoothed, status, reached, bad_row)
