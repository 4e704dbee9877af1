"""The loop of a batch fit: Gauss-Newton steps, damped only after one has failed.

It minimises `sum(loss((residual / sigma)^2)) + sum((offset / prior_sigma)^2)` over the kept rows, where
`offset` is the unknowns less their a priori values. The state is a `Search`: the best point so far, and a
trial. Each `_step` costs one propagation with partials, and does four things.

1. Evaluate. Linearise at the trial. Compare its cost with the best point's, on that point's rows and loss,
   since costs over different rows cannot be compared. Then choose the trial's own rows and loss.
2. Accept or refuse. The first trial is accepted. A later one must have propagated and be finite, and then
   lower the cost, end one of the two delays below, or be an undamped step that `is_within_noise`.
3. Stop, with the first of these that holds for the best point:
   - its own failure, which only the first point can have;
   - UNOBSERVABLE, if its information matrix is singular;
   - OK, if no delay lasts, and the correction is within the tolerance or, down in the noise, has not halved;
   - after `MAX_FAILED_STEPS` refusals, MAX_STEPS if the last trial ran out of steps, else NOT_CONVERGED;
   - NOT_CONVERGED, after `max_iterations` accepted corrections.
4. Choose the next trial: the best point's Gauss-Newton step, damped if it is longer than `radius`. That is
   infinite at first, a quarter of the step after a refusal, and tripled by an acceptance.

Editing has three states. It is *open* at first: each better point chooses its rows afresh. It is *delayed*
(`is_unedited`), with all rows kept, while it would leave the unknowns undetermined and the last step was not
linear. It is *closed*, with the rows fixed, from `_LAST_EDIT` linear steps on.

A robust loss has the other delay. Far from the solution every row looks like an outlier, so the loss is
*stretched* by `width`, which follows the residuals' scatter down and drops to 1 once the correction is short.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxod.estimation._batch.bounds import Limits
from jaxod.estimation._batch.editing import edit, median_scatter, weighted_rms
from jaxod.estimation._batch.equinoctial_steps import ElementSteps
from jaxod.estimation._batch.information import Information
from jaxod.estimation._batch.loss import Loss, reweighted, stretched
from jaxod.estimation._batch.partials import linearize_arc
from jaxod.estimation._batch.row_blocks import Group
from jaxod.estimation._problem.iteration import first_outcome, is_within_noise, iterate
from jaxod.estimation._problem.problem import Problem, Progress
from jaxod.numerics import Status
from jaxod.numerics._internal import bucket, compiled, standard_deviations
from jaxod.numerics._internal import solve as solve_linear
from jaxod.propagation import Integrator

MAX_FAILED_STEPS = 16  # in a row, each a quarter as long as the last
_LAST_EDIT = 2  # the rows are fixed from this many linear steps on, so that a borderline one cannot cycle


class Options(NamedTuple):
    """Each is None while it is off, and then adds nothing to the program."""

    loss: Loss | None
    groups: tuple[Group, ...] | None
    limits: Limits | None
    elements: ElementSteps | None


class Settings(NamedTuple):
    integrator: Integrator
    tolerance: Float[Array, ""]
    max_iterations: np.ndarray
    reject: Float[Array, ""]
    options: Options


class Point(NamedTuple):
    """The problem linearised at `offset` from the prior. Offsets keep digits that the sum would round off."""

    offset: Float[Array, "size"]
    residuals: Float[Array, "rows"]
    corrected_residuals: Float[Array, "rows"]  # as predicted for after the Gauss-Newton step
    cost: Float[Array, ""]
    information: Information
    status: Int[Array, ""]
    reached: Float[Array, "2"]
    kept: Bool[Array, "rows"]  # the rows that make up the cost and the information
    is_unedited: Bool[Array, ""]  # editing is delayed, since it would leave the unknowns undetermined
    linear_steps: Int[Array, ""]  # how many steps so far gave the residuals that were predicted
    width: Float[Array, ""] | None = None  # stretches the loss, if there is one; it ends at 1


class Search(NamedTuple):
    """The state of the loop. Its shapes never change, so it can be the carry of a `while_loop`."""

    best: Point
    trial: Float[Array, "size"]  # the offset to try next
    is_damped: Bool[Array, ""]
    step_length: Float[Array, ""]  # the scaled length of the step to it
    radius: Float[Array, ""]  # the longest scaled step that is trusted
    accepted: Int[Array, ""]  # points, the first guess included
    failed_steps: Int[Array, ""]  # since the last accepted one
    prefit_residuals: Float[Array, "rows"]
    history: Float[Array, "limit quantities"]
    iterations: Int[Array, ""]
    status: Int[Array, ""]
    done: Bool[Array, ""]


def find_minimum(
    problem: Problem, settings: Settings, start: np.ndarray | None, progress: Progress | None
) -> Search:
    """Run the loop to its end, from the offset `start` or, if that is None, from the prior's mean."""
    search = _start(problem, bucket(int(settings.max_iterations), 64), settings.options)
    search = search if start is None else search._replace(trial=start)  # type: ignore[arg-type]
    return iterate(_step, search, problem, settings, progress)


@compiled
def _start(problem: Problem, history_length: int, options: Options) -> Search:
    """The state before any propagation. Its best point is a placeholder that the first trial replaces."""
    size, rows = problem.unknowns.selection.size, jnp.zeros(problem.rows.valid.shape)
    vector, count, no, infinity = jnp.zeros(size), jnp.zeros((), int), jnp.array(False), jnp.float64(np.inf)
    bounded = () if options.limits is None else (jnp.zeros(size, int), vector)
    information = Information(jnp.eye(size), vector, jnp.ones(size), jnp.ones(size, bool), *bounded)
    width = None if options.loss is None else jnp.ones(())
    return Search(
        best=Point(
            vector, rows, rows, infinity, information, count, jnp.zeros(2), problem.usable(), no, count, width
        ),
        trial=vector,
        is_damped=no,
        step_length=infinity,
        radius=infinity,
        accepted=count,
        failed_steps=count,
        prefit_residuals=rows,
        history=jnp.full((history_length, len(problem.quantities)), np.nan, float),
        iterations=count,
        status=count,
        done=no,
    )


@compiled
def _step(search: Search, problem: Problem, settings: Settings) -> Search:
    """Evaluate the trial point, keep it if it is better, and choose the next."""
    old, (new, is_better) = search.best, _evaluate(search, problem, settings)
    is_first, is_sound = search.accepted == 0, new.status == Status.OK
    old_length = old.information.length_in_sigmas()
    sigmas = [standard_deviations(point.information.covariance_sqrt()) for point in (old, new)]
    chi_square, is_stretched = old.cost, [jnp.array(False)] * 2
    if old.width is not None and new.width is not None:
        # The cost under a loss is no sum of squares, so the median gives the scatter instead.
        chi_square = old.kept.sum() * median_scatter(old.residuals / problem.rows.sigma, old.kept) ** 2
        is_stretched = [old.width > 1, new.width > 1]
    in_noise = is_within_noise(old_length, sigmas[0], sigmas[1], chi_square, old.kept.sum())
    in_noise &= is_sound & ~is_first & ~search.is_damped
    ends_delay = old.is_unedited & ~new.is_unedited
    ends_delay |= is_stretched[0] & ~is_stretched[1]
    accept = is_first | in_noise | (is_sound & (is_better | ends_delay))
    # From here on it is a sign of convergence, and so needs the same cost function at both points.
    in_noise &= jnp.all(new.kept == old.kept) & ~is_stretched[0]
    best = jax.tree.map(lambda a, b: jnp.where(accept, a, b), new, old)
    accepted = search.accepted + accept
    failed_steps = jnp.where(accept, 0, search.failed_steps + 1)

    length = best.information.length_in_sigmas()
    is_stuck = failed_steps >= MAX_FAILED_STEPS
    has_settled = (length <= settings.tolerance) | (in_noise & (length > old_length / 2))
    has_settled &= ~jnp.where(accept, is_stretched[1], is_stretched[0])
    outcomes = [
        (best.status != Status.OK, best.status),
        (best.information.is_singular(), Status.UNOBSERVABLE),
        (has_settled & ~best.is_unedited, Status.OK),
        (is_stuck & (new.status == Status.MAX_STEPS), Status.MAX_STEPS),
        (is_stuck | (accepted > settings.max_iterations), Status.NOT_CONVERGED),
    ]
    status, done = first_outcome(outcomes)

    radius = jnp.where(accept, 3 * search.radius, search.step_length / 4)
    trial, step_length, is_damped = _next_trial(best, radius, problem, settings.options)
    iterations = jnp.minimum(accepted, settings.max_iterations)
    recorded = search.history.at[search.iterations].set(problem.rms(new.residuals, new.kept), mode="drop")
    return Search(
        # The reach is the latest trial's, so that `with_enough_steps` sees how far a failed one got.
        best=best._replace(reached=new.reached),
        trial=trial,
        step_length=step_length,
        is_damped=is_damped,
        radius=radius,
        accepted=accepted,
        failed_steps=failed_steps,
        prefit_residuals=jnp.where(is_first, new.residuals, search.prefit_residuals),
        history=jnp.where(iterations > search.iterations, recorded, search.history),
        iterations=iterations,
        status=status,
        done=done,
    )


def _evaluate(search: Search, problem: Problem, settings: Settings) -> tuple[Point, Bool[Array, ""]]:
    """The trial point with its own choice of rows, and whether it beats the best point on that one's rows."""
    old, is_first, usable, sigma = search.best, search.accepted == 0, problem.usable(), problem.rows.sigma
    loss, groups, limits, _ = settings.options
    room = None if limits is None else limits.about(problem)
    offset = search.trial if room is None else jnp.clip(search.trial, *room)
    linear, residuals, has_partials, status, reached = linearize_arc(
        problem, offset, settings.integrator, groups
    )
    linear = linear._replace(limits=room)
    is_better = linear.cost(old.kept, stretched(loss, old.width)) < old.cost
    is_finite = jnp.all((has_partials & jnp.isfinite(linear.residuals**2)) | ~usable)

    # The step was linear if the residuals are within a tenth of their scatter of those that it predicted, or
    # if it was under a tenth of a sigma long. Editing judges by such predictions, so it relies on this.
    surprise = weighted_rms((residuals - old.corrected_residuals) / sigma, old.kept)
    was_linear = surprise <= 0.1 * jnp.maximum(weighted_rms(linear.residuals, old.kept), 1)
    was_linear = ~is_first & (was_linear | (old.information.length_in_sigmas() <= 0.1))
    linear_steps = old.linear_steps + was_linear
    is_open = is_first | old.is_unedited | (is_better & (linear_steps < _LAST_EDIT))
    # An infinite threshold makes `edit` return at once.
    threshold = jnp.where(is_open & is_finite, settings.reject, jnp.inf)
    edited, is_singular = edit(linear, usable, problem.observation, threshold)
    is_unedited = is_singular & ~was_linear
    kept = jnp.where(is_unedited, usable, jnp.where(is_open, edited, old.kept))

    width = None
    if old.width is not None:
        scatter = jax.lax.stop_gradient(median_scatter(linear.residuals, kept))
        width = jnp.where(is_first, scatter, jnp.minimum(scatter, old.width))
        # Arrived means that the correction is within one stretched sigma, or moves the modelled values by
        # under a tenth of the stretched scatter.
        short = old.width * jnp.maximum(1, 0.1 * jnp.sqrt(kept.sum()))
        has_arrived = ~is_first & (old.information.length_in_sigmas() <= short)
        width = jnp.where(has_arrived, 1.0, jnp.maximum(width, 1.0))
    information = reweighted(linear, kept, stretched(loss, width))
    is_finite &= jnp.isfinite(information.triangle).all()
    point = Point(
        offset=offset,
        # A row whose partials are not finite is marked, so that the message can name it.
        residuals=jnp.where(has_partials, residuals, jnp.nan),
        corrected_residuals=residuals - sigma * (linear.partials @ information.correction()),
        cost=linear.cost(kept, stretched(loss, width)),
        information=information,
        status=jnp.where((status == Status.OK) & ~is_finite, Status.NOT_FINITE, status).astype(int),
        reached=reached,
        kept=kept,
        is_unedited=is_unedited,
        linear_steps=linear_steps,
        width=width,
    )
    return point, is_better


def _next_trial(
    best: Point, radius: Float[Array, ""], problem: Problem, options: Options
) -> tuple[Array, ...]:
    """The offset to try, the scaled length of the step to it, and whether that was damped to fit `radius`."""
    information, step, vector = best.information, best.information.correction(), problem.prior() + best.offset
    if options.elements is not None:
        jacobian = options.elements.jacobian(vector)
        information, step = information.in_coordinates(jacobian), solve_linear(jacobian, step)
    is_damped = jnp.linalg.norm(step * information.scale) > radius
    step = jnp.where(is_damped, information.damped_correction(radius), step)
    step_length = jnp.linalg.norm(jax.lax.stop_gradient(step) * information.scale)
    if options.elements is not None:
        step = options.elements.change(vector, step) * information.free
    trial = best.offset + step
    if options.limits is not None:
        assert information.side is not None
        trial = options.limits.about(problem).snap(trial, jnp.where(is_damped, 0, information.side))
    return trial, step_length, is_damped
