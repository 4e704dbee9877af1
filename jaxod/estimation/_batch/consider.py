"""Consider covariance of a batch: Tapley, Schutz and Born, *Statistical Orbit Determination*, chapter 6.

A considered parameter is held in the fit, so the estimate is the same as without it. With `Hx` and `Hc` the
whitened partials by the unknowns and by the considered, and `P` the covariance due to noise and prior, an
error in the assumed values moves the estimate by `S = -P Hx^T Hc` times that error. So

    covariance = P + S diag(sigma^2) S^T,

and its factor is that of `P` beside the columns `S sigma`, which also give the error budget.
"""

import dataclasses
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxod.estimation._batch.information import Information, prior_weight
from jaxod.estimation._batch.loss import Loss, weights_of
from jaxod.estimation._batch.partials import (
    Linearization,
    linearize_arc,
    linearize_arc_in_stages,
    suits_stages,
)
from jaxod.estimation._batch.row_blocks import Group
from jaxod.estimation._problem.problem import Problem
from jaxod.estimation._problem.unknowns import Unknowns, with_considered_as_unknowns
from jaxod.estimation._result.covariance import ConsiderShare
from jaxod.estimation._result.fit import Fit
from jaxod.numerics import Status
from jaxod.numerics._internal import qr, solve_triangular, stage
from jaxod.propagation import Integrator
from jaxod.propagation._internal import with_likely_steps


def without_considered(problem: Problem) -> Problem:
    """The problem to iterate, whose compiled program is then the same whatever is considered."""
    return dataclasses.replace(problem, unknowns=dataclasses.replace(problem.unknowns, considered=None))


def information_and_sensitivity(
    partials: Float[Array, "rows size+count"], prior_sigma: Float[Array, "size"]
) -> tuple[Information, Float[Array, "size count"]]:
    """From whitened partials by the unknowns and then the considered: the book's `S = -P Hx' Hc`, by QR.

    Only the unknowns' columns are factored, so derivatives exist even if the others are zero or alike.
    """
    size, free = prior_sigma.size, prior_sigma > 0
    design = jnp.concatenate([partials[:, :size] * free, jnp.diag(prior_weight(prior_sigma))])
    squares = jnp.sum(design**2, axis=0)
    scale = jnp.sqrt(jnp.where(squares > 0, squares, 1.0))
    basis, triangle = qr(design / scale)
    # With design / scale = Q R, P Hx^T is R^-1 Q^T / scale, over the observations' rows of Q. The prior's
    # rows do not depend on the considered parameters.
    scaled = solve_triangular(triangle, basis[:-size].T @ partials[:, size:])
    return Information(triangle, jnp.zeros(size), scale, free), -scaled * (free / scale)[:, None]


def with_share(fit: Fit, unknowns: Unknowns, sensitivity: Float[Array, "size count"]) -> Fit:
    """`fit`, with the share of any considered parameters added to its covariance."""
    if (considered := unknowns.considered) is None:
        return fit
    has_covariance = jnp.isfinite(fit.covariance_sqrt).all()
    factor = jnp.where(has_covariance, sensitivity * considered.sigma, jnp.nan)
    share = ConsiderShare.of(considered, factor, fit.covariance_sqrt)
    return dataclasses.replace(fit, covariance_sqrt=share.covariance_sqrt(), _consider=share)


def add_considered(
    fit: Fit, problem: Problem, integrator: Integrator, groups: tuple[Group, ...] | None, loss: Loss | None
) -> Fit:
    """Linearise once more at the solution of the padded `fit`, with its own rows, weights and whitening."""
    solved = dataclasses.replace(
        problem, system=fit.model, unknowns=with_considered_as_unknowns(problem.unknowns)
    )
    if not suits_stages(solved, fit, integrator, groups, loss):
        sized = with_likely_steps(problem.system, problem.tag_span(), integrator)
        return _linearized_with_share(fit, problem, solved, groups, loss, sized)
    found = linearize_arc_in_stages(solved, np.zeros(solved.unknowns.selection.size), integrator, groups)
    return _with_considered(fit, problem, found, loss)


@stage("the considered parameters, with the integrator")
def _linearized_with_share(
    fit: Fit, problem: Problem, solved: Problem, groups: Any, loss: Loss | None, integrator: Integrator
) -> Fit:
    found = linearize_arc(solved, jnp.zeros(solved.unknowns.selection.size), integrator, groups)
    return _with_considered(fit, problem, found, loss)


@stage("the considered parameters' share")
def _with_considered(fit: Fit, problem: Problem, found: Linearization, loss: Loss | None) -> Fit:
    kept = problem.rows.valid & ~fit.rejected
    weights = None if loss is None else weights_of(loss, fit.residuals / problem.rows.sigma)
    partials, _ = found.linear.reduced(kept, weights)
    _, sensitivity = information_and_sensitivity(partials, problem.unknowns.sigma)

    is_bad = kept & ~found.has_partials & fit.converged
    bad_row = jnp.where(is_bad.any(), jnp.argmax(is_bad), fit._outcome.bad_row)
    return dataclasses.replace(
        with_share(fit, problem.unknowns, sensitivity),
        status=jnp.where(is_bad.any(), Status.NOT_FINITE.value, fit.status),
        _outcome=dataclasses.replace(fit._outcome, bad_row=bad_row),
    )
