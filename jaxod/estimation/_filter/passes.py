"""The passes of a filter, and the `Fit` made from the last.

The extended and the unscented filter make one pass. The linearised one may make several. Each starts from the
same prior, and is linearised about the unknowns at the epoch as the pass before has smoothed them. Without
process noise, considered parameters or a gate, that is the batch's Gauss-Newton iteration, with no damping.
"""

import contextlib
import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxod.estimation._filter.belief import Belief, Variables
from jaxod.estimation._filter.inputs import FilterInputs
from jaxod.estimation._filter.one_pass import (
    Pass,
    Turns,
    by_partials,
    by_sigma_points,
    finish_pass,
    scan_turns,
)
from jaxod.estimation._filter.resume import resumed_belief, where_stopped
from jaxod.estimation._filter.row_log import Rows
from jaxod.estimation._filter.turn import Options, Run
from jaxod.estimation._filter.windows import TooNonlinear, turns_by_windows
from jaxod.estimation._problem.iteration import TOLERANCE, first_outcome, is_within_noise, iterate
from jaxod.estimation._problem.problem import Problem, Progress
from jaxod.estimation._result.assemble import finish_fit, fit_with_enough_steps, padded_fit
from jaxod.estimation._result.fit import Fit
from jaxod.estimation._result.jumps import without_false_jump
from jaxod.estimation._result.kept_inputs import Resume
from jaxod.estimation._result.outcome import FAR_OUT, Outcome
from jaxod.estimation._result.track import Track
from jaxod.numerics import Status
from jaxod.numerics._internal import (
    bucket,
    compress,
    stage,
    standard_deviations,
    with_fields,
)
from jaxod.propagation import Integrator
from jaxod.propagation._internal import checked_integrator, has_known_values, holds_tracer, tracing_of

_FEW_ROWS = 2048  # up to which optimising the program of the results costs more than it saves


class _Settings(NamedTuple):
    integrator: Integrator
    options: Options
    max_passes: np.ndarray


class _Search(NamedTuple):
    prior: Belief
    step_length: Float[Array, ""]
    reference: Float[Array, "total"]  # of the next pass
    latest: Pass
    at_epoch: Float[Array, "size"]  # the smoothed unknowns there
    sigma: Float[Array, "size"]  # of those
    correction: Float[Array, ""]  # their largest change in the latest pass, in sigmas
    history: Float[Array, "limit quantities"]
    iterations: Int[Array, ""]
    status: Int[Array, ""]
    done: Bool[Array, ""]

    def first_run(self, problem: Problem, options: Options) -> Run:
        variables = Variables(problem.unknowns, options.stochastic)
        return Run.first(self.prior.about(self.reference), self.step_length, variables, options)

    def without_tracks(self) -> "_Search":
        """They are most of its bytes, and a stage would copy them."""
        return self._replace(latest=self.latest._replace(track=None, smoothed=None))


def run_filter(
    inputs: FilterInputs,
    options: Options,
    limit: int,
    integrator: Integrator | None,
    throw: bool,
    progress: Progress | None,
) -> Fit:
    """Make up to `limit` passes of either filter."""
    problem = inputs.problem

    @tracing_of()
    def run(sized: Integrator, in_stages: bool = False) -> Fit:
        settings = _Settings(sized, options, np.array(limit))
        search = _start(problem, options, inputs.saved, bucket(limit, 64), has_tracks=not in_stages)
        if limit == 1 and holds_tracer(search, problem, settings):
            search = _step(search, problem, settings)  # no while loop, so reverse mode works
        else:
            search = iterate(_step_in_stages if in_stages else _step, search, problem, settings, progress)
        fit = _concluded(search, problem, options)
        if in_stages and options.linearized and inputs.saved is None:
            fit = with_fields(fit, _innovations=_innovations(search, problem, settings))
        return fit

    fit, used = None, checked_integrator(integrator)
    # Another solver's steps must end at the tags, or its errors over a long arc would pass the sigmas.
    is_extended = options.spread is None and used.solver is None
    if is_extended and has_known_values(problem, options, inputs.saved, integrator):
        with contextlib.suppress(TooNonlinear):
            fit = run(used, in_stages=True)
    if fit is None:
        fit, used = fit_with_enough_steps(run, problem, integrator)
    assert fit._resume is not None
    fit = with_fields(fit, _resume=with_fields(fit._resume, active=inputs.active))
    return finish_fit(fit, inputs.row_map, used, throw)


def _innovations(search: _Search, problem: Problem, settings: _Settings) -> np.ndarray:
    """Those of a linearised filter, in sigmas, about a reference that can be trusted up to their jump."""
    time, usable = np.asarray(problem.rows.time), np.asarray(problem.usable())
    search = jax.device_get(search)

    def in_sigmas(rows: Rows) -> np.ndarray:
        return np.asarray(rows.innovation) / np.sqrt(np.where(usable, rows.variance, np.nan))

    def about_earlier(until: float) -> np.ndarray | None:
        nonlocal search
        excluded = jax.device_put(np.asarray(problem.excluded) | (usable & (time >= until)))
        earlier = _step_in_stages(search, dataclasses.replace(problem, excluded=excluded), settings)
        search = search._replace(reference=earlier.reference)
        latest = (
            _step_in_stages(search, problem, settings).latest
            if int(earlier.latest.status) == Status.OK
            else earlier.latest
        )
        return in_sigmas(latest.rows) if int(latest.status) == Status.OK else None

    last = in_sigmas(search.latest.rows)
    search = search._replace(reference=search.prior.reference)  # the later passes may have lost the orbit
    return without_false_jump(time, last, about_earlier)


def log_likelihood(problem: Problem, options: Options, integrator: Integrator) -> Float[Array, ""]:
    """Of one pass, in pure JAX; NaN if that stopped early. `integrator.max_steps` must be set."""
    settings = _Settings(integrator, options, np.array(1))
    fit = _conclude(_step(_start(problem, options, None, 1), problem, settings), problem, options)
    assert fit._outcome.is_complete is not None and fit.log_likelihood is not None
    return jnp.where(fit._outcome.is_complete, fit.log_likelihood, jnp.nan)


@stage("the filter's prior", is_light=True)
def _start(
    problem: Problem, options: Options, saved: Resume | None, history_length: int, has_tracks: bool = True
) -> _Search:
    """Only a compiled loop needs blank tracks, so that its carry keeps one shape."""
    variables = Variables(problem.unknowns, options.stochastic)
    prior = variables.prior(problem) if saved is None else resumed_belief(saved, problem)
    # The prior's factor has no columns for the copy of the state. Anything that adds columns later gives a
    # square factor, and the scan needs one shape throughout.
    is_widened = options.spread is not None or problem.unknowns.considered is not None
    if options.noise or options.stochastic or is_widened:
        prior = prior.squared()
    step_length, count = jnp.float64(np.inf if saved is None else saved.step_length), jnp.zeros((), int)
    zeros, size = jnp.zeros(problem.rows.valid.size), variables.size
    rows = Rows(zeros, zeros, zeros, zeros, zeros, zeros.astype(bool))
    blank = Track(zeros, jnp.zeros((zeros.size, size)), jnp.zeros((zeros.size, size, size)), zeros, zeros)
    track, smoothed = (
        blank if has_tracks and is_asked else None for is_asked in (options.track, options.smooth)
    )
    return _Search(
        prior=prior,
        step_length=step_length,
        reference=prior.reference,
        latest=Pass(prior, prior, step_length, rows, track, smoothed, count, jnp.zeros(2), count),
        at_epoch=problem.prior(),
        sigma=problem.unknowns.sigma,
        correction=jnp.float64(np.inf),
        history=jnp.full((history_length, len(problem.quantities)), np.nan, float),
        iterations=count,
        status=count,
        done=jnp.array(False),
    )


@stage("the filter, with its integrator")
def _step(search: _Search, problem: Problem, settings: _Settings) -> _Search:
    """One pass from the prior, about the reference that the last pass left."""
    start = search.first_run(problem, settings.options)
    linearize = by_partials if settings.options.spread is None else by_sigma_points
    turns = scan_turns(problem, start, settings.options, settings.integrator, linearize)
    return _judge(search, turns, problem, settings.options, settings.max_passes)


def _step_in_stages(search: _Search, problem: Problem, settings: _Settings) -> _Search:
    """`_step`, on the host."""
    search = jax.device_get(search.without_tracks())
    start = search.first_run(problem, settings.options)
    turns = turns_by_windows(problem, start, settings.options, settings.integrator)
    return _judge(search, turns, problem, settings.options, settings.max_passes)


@stage("the filter's results", is_light=lambda search, *_: search.latest.rows.prefit.size <= _FEW_ROWS)
def _judge(search: _Search, turns: Turns, problem: Problem, options: Options, max_passes: Any) -> _Search:
    """Say whether to stop after the pass that took these turns."""
    variables, latest = Variables(problem.unknowns, options.stochastic), finish_pass(problem, turns, options)
    slots, passes, is_single = variables.at_epoch, search.iterations + 1, max_passes == 1
    at_epoch, sigma = latest.end.mean()[slots], standard_deviations(latest.end.factor[slots])

    # A sigma may be smaller than the spacing of floats at the value, so a change of that size does not count.
    rounding = 2 * np.finfo(float).eps * jnp.abs(at_epoch)
    change = jnp.maximum(jnp.abs(at_epoch - search.at_epoch) - rounding, 0)
    correction = jnp.where(is_single, 0.0, jnp.max(change / jnp.where(sigma > 0, sigma, jnp.inf)))
    kept = problem.usable() & ~latest.rows.is_gated
    whitened = _whitened(latest.rows, kept)
    in_noise = is_within_noise(search.correction, search.sigma, sigma, jnp.nansum(whitened**2), kept.sum())
    # Corrections that neither halve nor grow tenfold have reached the floor that the noise sets.
    is_level = (correction > search.correction / 2) & (correction < 10 * search.correction)

    # Gated rows count here: a filter that rejects all it is shown has lost the orbit.
    has_strayed = _has_strayed(problem, _whitened(latest.rows, problem.usable()))
    has_failed = latest.status != Status.OK
    outcomes = [
        (has_strayed & (is_single | has_failed), Status.DIVERGED),
        # The first pass got through, so it is the new reference that is at fault.
        (has_failed & (passes > 1) & (latest.status != Status.MAX_STEPS), Status.DIVERGED),
        (has_failed, latest.status),
        ((correction <= TOLERANCE) | (in_noise & is_level), Status.OK),
        (passes >= max_passes, Status.NOT_CONVERGED),
    ]
    status, done = first_outcome(outcomes)
    return search._replace(
        reference=variables.vector(at_epoch),
        latest=latest,
        at_epoch=at_epoch,
        sigma=sigma,
        correction=correction,
        history=search.history.at[search.iterations].set(
            problem.tally().rms(latest.rows.about_reference, kept)
        ),
        iterations=passes,
        status=status,
        done=done,
    )


def _whitened(rows: Rows, usable: Bool[Array, "rows"]) -> Float[Array, "rows"]:
    """Innovations over their predicted sigmas, NaN where there was no update. For judging the run only."""
    return jax.lax.stop_gradient(jnp.where(usable, rows.innovation / jnp.sqrt(rows.variance), jnp.nan))


def _has_strayed(problem: Problem, whitened: Float[Array, "rows"]) -> Bool[Array, ""]:
    """Whether over a quarter of the later half of the innovations are far out. Outliers alone are not."""
    in_order = whitened[problem.rows.order]
    so_far = jnp.cumsum(~jnp.isnan(in_order))
    taken = so_far[-1]
    far_out = (jnp.abs(in_order) > FAR_OUT) & (so_far > taken // 2)
    return 8 * far_out.sum() > taken


def _concluded(search: _Search, problem: Problem, options: Options) -> Fit:
    fit = _conclude(search.without_tracks(), problem, options)
    return with_fields(fit, track=search.latest.track, smoothed=search.latest.smoothed)


@stage("the filter's fit", is_light=True)
def _conclude(search: _Search, problem: Problem, options: Options) -> Fit:
    latest, variables = search.latest, Variables(problem.unknowns, options.stochastic)
    rows, estimate = latest.rows, variables.reported(latest.last.mean())
    kept = problem.usable() & ~rows.is_gated
    # The density of the data is the product of those of the innovations, each normal with its variance.
    surprise = rows.innovation**2 / rows.variance + jnp.log(2 * jnp.pi * rows.variance)
    return padded_fit(
        problem,
        kept=kept,
        model=problem.system_at(search.at_epoch),
        time=latest.last.time,
        state=problem.system_at(estimate).state,
        estimate=estimate,
        covariance_sqrt=compress(variables.reported(latest.last.factor)),
        _consider=variables.consider_share(latest.last.factor),
        _resume=where_stopped(problem.system, variables, latest.last, latest.step_length),
        residuals=rows.postfit,
        prefit_residuals=rows.prefit,
        log_likelihood=-jnp.sum(jnp.where(kept, surprise, 0)) / 2,
        history=search.history,
        iterations=search.iterations,
        status=search.status,
        outcome=Outcome(
            method="ekf" if options.spread is None else "ukf",
            correction=search.correction,
            scatter=jnp.sqrt(jnp.nanmean(_whitened(rows, kept) ** 2)),
            reached=latest.reached,
            bad_row=latest.bad_row,
            is_linearized=jnp.asarray(options.linearized),
            is_complete=latest.status == Status.OK,
        ),
    )
