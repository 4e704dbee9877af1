"""From an estimator's padded result to the `Fit` that the user gets."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxod.estimation._problem.problem import Problem
from jaxod.estimation._problem.rows import RowMap
from jaxod.estimation._result.doubts import warn_of_doubts
from jaxod.estimation._result.fit import Fit
from jaxod.estimation._result.kept_inputs import KeptObservations
from jaxod.estimation._result.outcome import Outcome
from jaxod.numerics import EstimationError, Status
from jaxod.numerics._internal import array_module, is_traced, with_fields
from jaxod.propagation import Integrator
from jaxod.propagation._internal import (
    Contact,
    contacts_of_rerun,
    explain_failure,
    may_meet_surface,
    report_contacts,
    with_enough_steps,
)

_PROPAGATION_FAILURES = (Status.MAX_STEPS, Status.INTEGRATION_FAILED, Status.OUT_OF_SPAN)

_ROW_FIELDS = (
    "residuals",
    "prefit_residuals",
    "rejected",
    "_quantity_index",
    "_observation_index",
    "_excluded",
    "_seconds",
    "_innovations",
)


def padded_fit(
    problem: Problem,
    *,
    kept: Bool[Array, "rows"],
    history: Float[Array, "limit quantities"],
    outcome: Outcome,
    log_likelihood: Float[Array, ""] | None = None,
    **fields: Any,
) -> Fit:
    """The fit of `problem`, its rows still padded."""
    valid = array_module(problem.rows.valid).asarray(problem.rows.valid)
    return Fit(
        labels=problem.unknowns.selection.labels,
        rejected=valid & ~kept,
        log_likelihood=log_likelihood,
        _history=history,
        _quantity_index=problem.quantity_index(),
        _observation_index=problem.observation,
        _excluded=valid & ~problem.usable(),
        _seconds=problem.rows.time,
        _prior=problem.prior(),
        _prior_sigma=problem.unknowns.sigma,
        _outcome=outcome,
        _quantities=problem.quantities,
        _state_slots=problem.unknowns.state_slots,
        **fields,
    )


def fit_with_enough_steps(
    run: Callable[[Integrator], Fit], problem: Problem, integrator: Integrator | None
) -> tuple[Fit, Integrator]:
    """The padded fit from `run`, repeated if it ran out of steps, and the integrator of the last attempt."""
    used = []

    def attempt(sized: Integrator) -> Fit:
        used.append(sized)
        return run(sized)

    fit = with_enough_steps(attempt, problem.system, problem.tag_span(), integrator, reached_by)
    return fit, used[-1]


def reached_by(fit: Fit) -> Float[Array, "2"]:
    """The first and last time that the estimator's latest propagation got to."""
    return fit._outcome.reached


def finish_fit(
    fit: Fit, row_map: RowMap, integrator: Integrator, throw: bool, contacts: Sequence[Contact] = ()
) -> Fit:
    """Put the padded rows into the user's order and, on the host, raise if the fit failed.

    `contacts` are those of a batch's own trajectory with a surface.
    """
    on_host = not is_traced(fit)
    if fit._innovations is None:  # all fits of one problem have one structure, so that they can be stacked
        fit = with_fields(fit, _innovations=np.full(row_map.padded_size, np.nan))
    if on_host:
        # With NumPy arrays, neither the number of rows nor reading the result compiles anything.
        numbers = jax.device_get(with_fields(fit, model=None, state=None))
        fit = with_fields(numbers, model=fit.model, state=fit.state)
    fit = with_fields(fit, **{name: row_map.unpad(getattr(fit, name)) for name in _ROW_FIELDS})
    track, smoothed = jax.tree.map(row_map.unpad, (fit.track, fit.smoothed))
    fit = with_fields(fit, track=track, smoothed=smoothed)
    fit = with_fields(fit, _record=KeptObservations.of(row_map.observations))
    if on_host:
        warn_of_doubts(fit)
    if on_host and fit.method != "batch":
        contacts = _contacts_of_filter(fit, integrator)
    if not on_host or fit.converged:
        report_contacts(contacts)
        return fit
    fit = with_fields(fit, _failure=_failure_in_detail(fit, row_map, integrator, contacts))
    if throw:
        raise EstimationError(fit.message, fit)
    return fit


def _contacts_of_filter(fit: Fit, integrator: Integrator) -> list[Contact]:
    """Those of the fitted model, since the filter's own arcs are trials."""
    is_wanted = fit.converged or fit.status in _PROPAGATION_FAILURES
    if not is_wanted or not may_meet_surface(fit.model, fit.model.state, fit.state):
        return []
    seconds = np.asarray(fit._seconds)
    return contacts_of_rerun(fit.model, (seconds.min(initial=0.0), seconds.max(initial=0.0)), integrator)


def _failure_in_detail(fit: Fit, row_map: RowMap, integrator: Integrator, contacts: Sequence[Contact]) -> str:
    """What only the host knows of a failure: the integrator's settings and where a row came from."""
    status, reached = Status(int(fit.status)), fit._outcome.reached
    has_arcs = isinstance(fit.model, dict)
    bad_rows = np.flatnonzero(row_map.row_index == fit._outcome.bad_row)
    if status in _PROPAGATION_FAILURES and has_arcs and bad_rows.size:
        where = f" The first observation lost is in {row_map.observations.describe(bad_rows[0])}."
        return explain_failure(fit.model, status, reached, integrator, contacts=contacts) + where
    if status in _PROPAGATION_FAILURES:
        hint = " It may be a sigma point that failed: lower spread, or the a priori sigmas."
        words = explain_failure(fit.model, status, reached, integrator, contacts=contacts)
        return words + hint * (fit.method == "ukf" and not contacts)
    if status == Status.NOT_FINITE and bad_rows.size:
        row = row_map.observations.describe(bad_rows[0])
        return f"The modelled value of the observation in {row}, or one of its partials, is not finite."
    return ""
