"""Batch least squares: its arguments, and its result.

`batch` builds the problem on the host, `gauss_newton` finds the minimum, `consider` adds the share of any
considered parameters, and `derivatives` makes the result differentiable.
"""

from functools import partial

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, PyTree

from jaxod.estimation._batch.bounds import Bounds, choose_limits
from jaxod.estimation._batch.consider import add_considered, without_considered
from jaxod.estimation._batch.convergence import Goal
from jaxod.estimation._batch.correlation import Correlation, correlated_groups
from jaxod.estimation._batch.derivatives import Objective, solve_differentiably
from jaxod.estimation._batch.editing import median_scatter, rejection_threshold
from jaxod.estimation._batch.equinoctial_steps import choose_elements
from jaxod.estimation._batch.gauss_newton import Options, Search, Settings, find_minimum
from jaxod.estimation._batch.growing_arcs import widened
from jaxod.estimation._batch.information import rows_cost
from jaxod.estimation._batch.innovations import innovations
from jaxod.estimation._batch.loss import Loss, choose_loss
from jaxod.estimation._batch.nudge import nudged
from jaxod.estimation._batch.partials import linearize_arc_in_stages, suits_stages
from jaxod.estimation._batch.row_blocks import Group
from jaxod.estimation._problem.iteration import TOLERANCE
from jaxod.estimation._problem.problem import Problem, Progress, build_problem
from jaxod.estimation._problem.several_arcs import ArcExclude, Tracking
from jaxod.estimation._problem.unknowns import Consider, SolveFor
from jaxod.estimation._result.assemble import finish_fit, fit_with_enough_steps, padded_fit
from jaxod.estimation._result.fit import Fit
from jaxod.estimation._result.outcome import Outcome
from jaxod.numerics import InputError, Status
from jaxod.numerics._internal import array_module, as_checked, check_count, stage, with_fields
from jaxod.propagation import Integrator
from jaxod.propagation._internal import (
    checked_integrator,
    noting_contacts,
    with_silent_trials,
    with_steps_for,
)

_STEP_MARGIN = 1.25  # the derivatives are taken at the estimate, one small correction beyond the best point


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
    problem, row_map = build_problem(model, observations, solve_for, exclude=exclude, consider=consider)
    groups = correlated_groups(correlation, problem.rows, row_map, has_loss=loss is not None)
    limits = choose_limits(without_considered(problem), bounds)
    options = Options(choose_loss(loss), groups, limits, choose_elements(problem, elements, limits))
    if options.loss is not None and groups is not None:
        raise InputError(
            "loss and correlation cannot be combined: whitening would spread an outlier over its neighbours. "
            "Use reject= with correlation."
        )
    settings = Settings(checked_integrator(integrator), Goal(threshold, np.array(limit)), sigmas, options)
    with noting_contacts() as contacts:
        fit, used = solve_differentiably(
            partial(_solve, widen=widen, progress=progress),
            Objective(problem, options.loss, groups, limits),
            settings,
        )
    return finish_fit(fit, row_map, used, throw, contacts)


def _solve(
    objective: Objective, settings: Settings, *, widen: bool, progress: Progress | None
) -> tuple[Fit, Integrator]:
    """The padded fit, and an integrator with enough steps for a program that holds it."""
    problem, options = without_considered(objective.problem), settings.options

    in_stages = suits_stages(problem, settings)

    def search(integrator: Integrator) -> Search:
        def solve(arc: Problem, start: np.ndarray | None, is_whole: bool) -> Search:
            own = settings._replace(integrator=integrator)
            if not is_whole:
                return find_minimum(arc, own, start, None, in_stages)
            found = find_minimum(arc, own, start, progress, in_stages)
            return nudged(found, lambda near: find_minimum(arc, own, near, None, in_stages), arc)

        return widened(solve, problem) if widen else solve(problem, None, True)

    if in_stages:
        used = settings.integrator
        found = with_silent_trials(
            partial(search, used),
            lambda ended: linearize_arc_in_stages(
                problem, np.asarray(ended.best.offset), used, options.groups
            ),
        )
        with noting_contacts():
            fit = with_fields(
                _conclude(found, problem, options), _innovations=innovations(found, problem, used)
            )
        if found.status != Status.MAX_STEPS:
            used = with_steps_for(_STEP_MARGIN * int(found.log.attempts), used)
    else:
        fit, used = fit_with_enough_steps(
            lambda sized: _concluded(search(sized), problem, options), problem, settings.integrator
        )
    if objective.problem.unknowns.considered is not None:
        sized = settings.integrator if in_stages else used
        with noting_contacts():
            fit = add_considered(fit, objective.problem, sized, options.groups, options.loss)
    return fit, used


@stage("the scatter of the residuals", is_light=True)
def _scatter(
    whitened: Float[Array, "rows"],
    kept: Bool[Array, "rows"],
    groups: tuple[Group, ...] | None,
    has_loss: bool,
) -> Float[Array, ""]:
    """The size of the residuals in sigmas, as the fit itself weighs them."""
    return (
        median_scatter(whitened, kept)
        if has_loss
        else jnp.sqrt(rows_cost(whitened, kept, groups) / kept.sum())
    )


def _conclude(search: Search, problem: Problem, options: Options) -> Fit:
    """The padded fit at the end of a search, whether or not that converged."""
    best, information, kept = search.best, search.best.information, search.editing.kept
    library = array_module(search)
    converged = search.status == Status.OK
    # The last correction is too small to need another propagation.
    estimate = library.asarray(problem.prior()) + (best.offset + library.where(converged, best.correction, 0))
    sides = None
    if options.limits is not None:
        assert information.side is not None
        low, high = options.limits.about(problem)
        # A converged fit rests where its last correction ends; any other, where its best point is.
        resting = (best.offset >= high).astype(int) - (best.offset <= low)
        sides = library.where(converged, information.side, resting)
        estimate = library.where(information.free, options.limits.snap(estimate, sides), estimate)
    residuals = library.where(converged, best.corrected_residuals, best.residuals)
    model = problem.system_at(estimate)
    has_covariance = converged | (search.status == Status.NOT_CONVERGED)
    is_bad = problem.usable() & ~library.isfinite(residuals)
    whitened = residuals / library.asarray(problem.rows.sigma)
    return padded_fit(
        problem,
        kept=kept,
        model=model,
        time=library.zeros(()),
        state=model.state,
        estimate=estimate,
        covariance_sqrt=library.where(has_covariance, best.covariance_sqrt, np.nan),
        residuals=residuals,
        prefit_residuals=search.log.prefit_residuals,
        history=search.history,
        iterations=search.iterations,
        status=search.status,
        outcome=Outcome(
            method="batch",
            correction=best.length,
            scatter=_scatter(whitened, kept, options.groups, options.loss is not None),
            reached=search.log.reached,
            bad_row=library.where(is_bad.any(), library.argmax(is_bad), -1),
            is_stuck=library.asarray(search.damping.is_stuck),
            triangle=best.triangle,
            sides=sides,
        ),
    )


_concluded = stage("the result of the fit")(_conclude)
