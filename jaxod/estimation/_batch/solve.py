"""Batch least squares: Gauss-Newton steps, damped only after one has failed."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, PyTree

from jaxod.estimation._batch.bounds import Bounds, Limits, choose_limits
from jaxod.estimation._batch.consider import add_considered, without_considered
from jaxod.estimation._batch.correlation import Correlation, correlated_groups
from jaxod.estimation._batch.derivatives import Objective, solve_differentiably
from jaxod.estimation._batch.editing import edit, median_scatter, rejection_threshold, weighted_rms
from jaxod.estimation._batch.equinoctial_steps import ElementSteps, choose_elements
from jaxod.estimation._batch.growing_arcs import widened
from jaxod.estimation._batch.information import Information, Linearized
from jaxod.estimation._batch.loss import Loss, choose_loss, reweighted, stretched
from jaxod.estimation._batch.partials import linearize_arc
from jaxod.estimation._batch.row_blocks import Group
from jaxod.estimation._problem.iteration import TOLERANCE, first_outcome, is_within_noise, iterate
from jaxod.estimation._problem.problem import Problem, Progress
from jaxod.estimation._problem.several_arcs import ArcExclude, Tracking, build_arcs_problem
from jaxod.estimation._problem.unknowns import Consider, SolveFor
from jaxod.estimation._result.assemble import finish_fit, padded_fit
from jaxod.estimation._result.fit import Fit
from jaxod.estimation._result.outcome import Outcome
from jaxod.numerics import InputError, Status
from jaxod.numerics._internal import as_checked, bucket, check_count, compiled, standard_deviations
from jaxod.numerics._internal import solve as solve_linear
from jaxod.propagation import Integrator
from jaxod.propagation._internal import with_enough_steps

_MAX_FAILED_STEPS = 16  # in a row, each a quarter as long as the last
_LAST_EDIT = 2  # the rows are fixed from this many linear steps on, so that a borderline one cannot cycle


class _Options(NamedTuple):
    """Each is None while it is off, and then adds nothing to the program."""

    loss: Loss | None
    groups: tuple[Group, ...] | None
    limits: Limits | None
    elements: ElementSteps | None


class _Settings(NamedTuple):
    integrator: Integrator
    tolerance: Array
    max_iterations: np.ndarray
    reject: Array
    options: _Options


class _Point(NamedTuple):
    """The problem linearised at `offset` from the prior. Offsets keep digits that the sum would round off."""

    offset: Array
    residuals: Array
    corrected_residuals: Array  # as predicted for after the Gauss-Newton step
    cost: Array
    information: Information
    status: Array
    reached: Array
    kept: Array  # the rows that make up the cost and the information
    is_unedited: Array  # editing is put off, since it would leave the unknowns undetermined
    linear_steps: Array  # how many steps so far gave the residuals that were predicted
    width: Array | None = None  # stretches a loss while most rows are still far off; it ends at 1


class _Search(NamedTuple):
    best: _Point
    trial: Array  # the offset to try next
    is_damped: Array
    step_length: Array  # the scaled length of the step to it
    radius: Array  # the longest scaled step that is trusted
    accepted: Array
    failed_steps: Array
    prefit_residuals: Array
    history: Array
    iterations: Array
    status: Array
    done: Array


def batch(
    model: PyTree,
    observations: Tracking,
    solve_for: SolveFor,
    *,
    reject: ArrayLike | None = None,
    exclude: ArcExclude = None,
    consider: Consider = None,
    loss: str | Loss | None = None,
    correlation: Correlation = None,
    bounds: Bounds = None,
    elements: str = "cartesian",
    widen: bool = False,
    max_iterations: int = 30,
    tolerance: float = TOLERANCE,
    integrator: Integrator | None = None,
    throw: bool = True,
    progress: Progress | None = None,
) -> Fit:
    """Fit `model` to all the observations at once, by weighted least squares.

    `jax.grad`, `jacfwd` and `hessian` work through the estimate, model, residuals and covariance. They are
    those of the exact minimum, on the same rows and active bounds, and NaN unless the fit converged.

    Args:
        model: A `Model`, or any system with `state`, `derivative` and `measure`. Its values are both the
            first guess and the mean of the prior. Or `{arc: model}`: names then start with the arc or `*`.
        observations: The tracking data, in any order; for several arcs, `{arc: observations}`.
        solve_for: `{name: a priori sigma}` in SI units, or a list of names. A sigma is one number, one per
            element, `None` for no prior, or 0 to hold the value. `Shared(sigma)` ties a name's matches.
        reject: Leave out observations whose post-fit residual is over this many sigmas, times the weighted
            RMS of the rest if that exceeds 1. They are judged afresh as the fit proceeds.
        exclude: Rows to leave out in any case: a boolean mask, or row numbers. Like rejected rows, they
            still get residuals and are marked in `fit.rejected`. For several arcs, also `{arc: rows}`.
        consider: `{name: sigma}` of parameters that keep their values, but whose uncertainty is added to the
            covariance. `fit.error_budget()` gives each one's share.
        loss: Limit the pull of outliers: `"huber"`, `"cauchy"`, `Huber(scale)`, `Cauchy(scale)`, or a JAX
            function of one squared residual in sigmas.
        correlation: A `TimeCorrelation`, `TagCorrelation` or `RowCorrelation` of the noise, or a list of
            them for different rows. Not with `loss`.
        bounds: `{name: (low, high)}` for names in `solve_for`, with `None` for no bound. Those that the
            estimate rests on are in `fit.active_bounds`.
        elements: `"equinoctial"` takes the steps in those elements, along the curve of the orbit.
            The prior and the results stay Cartesian.
        widen: If the first guess does not lead to a good fit, fit ever longer arcs about the epoch and start
            again from their result. The prior stays where it is. Not under `jit` or `vmap`.
        max_iterations: The most corrections to make.
        tolerance: The fit has converged once a correction is shorter than this many sigmas (its
            Mahalanobis length), or is down to the noise of the integration.
        integrator: As for `propagate`.
        throw: Raise `EstimationError` on failure. If false, or under tracing, read `fit.status`.
        progress: Called on the host as `progress(iteration, {quantity: rms})`, counting from 1.
    """
    limit = check_count(max_iterations, "max_iterations")
    threshold = as_checked(tolerance, "tolerance", positive=True)
    sigmas = rejection_threshold(reject)
    posed, position, table = build_arcs_problem(
        model, observations, solve_for, exclude=exclude, consider=consider
    )
    problem = without_considered(posed)
    groups, limits = (
        correlated_groups(correlation, table, problem.rows, position),
        choose_limits(problem, bounds),
    )
    options = _Options(choose_loss(loss), groups, limits, choose_elements(problem, elements, limits))
    if options.loss is not None and groups is not None:
        raise InputError(
            "loss and correlation cannot be combined: whitening would spread an outlier over its neighbours. "
            "Use reject= with correlation."
        )
    settings = _Settings(integrator, threshold, np.array(limit), sigmas, options)  # type: ignore[arg-type]
    fit, used = solve_differentiably(
        partial(_solve, widen=widen, progress=progress),
        Objective(posed, options.loss, groups, limits),
        settings,
    )
    return finish_fit(fit, table, position, used, throw)


def _solve(
    objective: Objective, settings: _Settings, *, widen: bool, progress: Progress | None
) -> tuple[Fit, Integrator]:
    """The padded fit, and the integrator that had enough steps for it."""
    problem, options, used = without_considered(objective.problem), settings.options, []

    def run(sized: Integrator) -> Fit:
        used.append(sized)

        def solve(arc: Problem, start: np.ndarray | None, is_whole: bool) -> _Search:
            search = _start(arc, bucket(int(settings.max_iterations), 64), options)
            search = search if start is None else search._replace(trial=start)  # type: ignore[arg-type]
            own = settings._replace(integrator=sized)
            return iterate(_step, search, arc, own, progress if is_whole else None)

        return _conclude(widened(solve, problem) if widen else solve(problem, None, True), problem, options)

    fit = with_enough_steps(
        run, problem.system, problem.rough_span(), settings.integrator, lambda done: done._outcome.reached
    )
    if objective.problem.unknowns.considered is not None:
        fit = add_considered(fit, objective.problem, used[-1], options.groups, options.loss)
    return fit, used[-1]


def _evaluate(search: _Search, problem: Problem, settings: _Settings) -> tuple[_Point, Array]:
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

    surprise = weighted_rms((residuals - old.corrected_residuals) / sigma, old.kept)
    was_linear = surprise <= 0.1 * jnp.maximum(weighted_rms(linear.residuals, old.kept), 1)
    was_linear = ~is_first & (was_linear | (old.information.length_in_sigmas() <= 0.1))
    linear_steps = old.linear_steps + was_linear
    is_open = is_first | old.is_unedited | (is_better & (linear_steps < _LAST_EDIT))
    threshold = jnp.where(is_open & is_finite, settings.reject, jnp.inf)
    edited, is_singular = edit(linear, usable, problem.observation, threshold)
    is_unedited = is_singular & ~was_linear
    kept = jnp.where(is_unedited, usable, jnp.where(is_open, edited, old.kept))

    width = None
    if old.width is not None:
        scatter = jax.lax.stop_gradient(median_scatter(linear.residuals, kept))
        width = jnp.where(is_first, scatter, jnp.minimum(scatter, old.width))
        short = old.width * jnp.maximum(1, 0.1 * jnp.sqrt(kept.sum()))
        has_arrived = ~is_first & (old.information.length_in_sigmas() <= short)
        width = jnp.where(has_arrived, 1.0, jnp.maximum(width, 1.0))
    information = reweighted(linear, kept, stretched(loss, width))
    is_finite &= jnp.isfinite(information.triangle).all()
    point = _Point(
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


@compiled
def _start(problem: Problem, history_length: int, options: _Options) -> _Search:
    size, rows = problem.unknowns.selection.size, jnp.zeros(problem.rows.valid.shape)
    vector, count, no, infinity = jnp.zeros(size), jnp.zeros((), int), jnp.array(False), jnp.float64(np.inf)
    bounded = () if options.limits is None else (jnp.zeros(size, int), vector)
    information = Information(jnp.eye(size), vector, jnp.ones(size), jnp.ones(size, bool), *bounded)
    width = None if options.loss is None else jnp.ones(())
    return _Search(
        best=_Point(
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
def _step(search: _Search, problem: Problem, settings: _Settings) -> _Search:
    """Evaluate the trial point, keep it if it is better, and choose the next."""
    old, (new, is_better) = search.best, _evaluate(search, problem, settings)
    is_first, is_sound = search.accepted == 0, new.status == Status.OK
    old_length = old.information.length_in_sigmas()
    sigmas = [standard_deviations(point.information.covariance_sqrt()) for point in (old, new)]
    chi_square, is_stretched = old.cost, [jnp.array(False)] * 2
    if old.width is not None and new.width is not None:
        chi_square = old.kept.sum() * median_scatter(old.residuals / problem.rows.sigma, old.kept) ** 2
        is_stretched = [old.width > 1, new.width > 1]
    in_noise = is_within_noise(old_length, sigmas[0], sigmas[1], chi_square, old.kept.sum())
    in_noise &= is_sound & ~is_first & ~search.is_damped
    ends_delay = old.is_unedited & ~new.is_unedited
    ends_delay |= is_stretched[0] & ~is_stretched[1]
    accept = is_first | in_noise | (is_sound & (is_better | ends_delay))
    in_noise &= jnp.all(new.kept == old.kept) & ~is_stretched[0]
    best = jax.tree.map(lambda a, b: jnp.where(accept, a, b), new, old)
    accepted = search.accepted + accept
    failed_steps = jnp.where(accept, 0, search.failed_steps + 1)

    length = best.information.length_in_sigmas()
    is_stuck = failed_steps >= _MAX_FAILED_STEPS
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
    return _Search(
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


def _next_trial(best: _Point, radius: Array, problem: Problem, options: _Options) -> tuple[Array, ...]:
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


def _scatter(whitened: Array, kept: Array, options: _Options) -> Array:
    """The size of the residuals in sigmas, as the fit itself weighs them."""
    if options.loss is not None:
        return median_scatter(whitened, kept)
    alone = Linearized(None, whitened, jnp.zeros(0), jnp.zeros(0), options.groups)
    return jnp.sqrt(alone.cost(kept) / kept.sum())


@compiled
def _conclude(search: _Search, problem: Problem, options: _Options) -> Fit:
    best, information, bound = search.best, search.best.information, problem.rows
    converged = search.status == Status.OK
    # The last correction is too small to need another propagation.
    estimate = problem.prior() + (best.offset + jnp.where(converged, information.correction(), 0))
    sides = None
    if options.limits is not None:
        assert information.side is not None
        low, high = options.limits.about(problem)
        sides = jnp.where(
            converged, information.side, (best.offset >= high).astype(int) - (best.offset <= low)
        )
        estimate = jnp.where(information.free, options.limits.snap(estimate, sides), estimate)
    residuals = jnp.where(converged, best.corrected_residuals, best.residuals)
    model = problem.system_at(estimate)
    has_covariance = converged | (search.status == Status.NOT_CONVERGED)
    is_bad = problem.usable() & ~jnp.isfinite(residuals)
    return padded_fit(
        problem,
        kept=best.kept,
        model=model,
        time=jnp.zeros(()),
        state=model.state,
        estimate=estimate,
        covariance_sqrt=jnp.where(has_covariance, information.covariance_sqrt(), jnp.nan),
        residuals=residuals,
        prefit_residuals=search.prefit_residuals,
        history=search.history,
        iterations=search.iterations,
        status=search.status,
        diagnosis=Outcome(
            method="batch",
            correction=information.length_in_sigmas(),
            scatter=_scatter(residuals / bound.sigma, best.kept, options),
            reached=best.reached,
            bad_row=jnp.where(is_bad.any(), jnp.argmax(is_bad), -1),
            is_stuck=search.failed_steps >= _MAX_FAILED_STEPS,
            triangle=information.triangle,
            sides=sides,
        ),
    )
