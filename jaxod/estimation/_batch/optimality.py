"""What holds at the solution of a batch fit, as a differentiable function of its inputs.

Steps `z` are taken along the columns of the fit's covariance factor. In that basis the Gauss-Newton matrix
is the identity, so products of partials lose no digits however poorly conditioned the problem is.
"""

import dataclasses
from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jax.scipy.linalg import block_diag
from jaxtyping import Array, Bool, Float, Int

from jaxod.estimation._batch.bounds import Limits
from jaxod.estimation._batch.consider import with_considered_as_unknowns
from jaxod.estimation._batch.information import Linearized, prior_weight
from jaxod.estimation._batch.loss import Loss, weights_of
from jaxod.estimation._batch.partials import Linearization, linearize
from jaxod.estimation._batch.row_blocks import Group, fold
from jaxod.estimation._problem.problem import Problem
from jaxod.numerics._jax.linear_algebra import cholesky, solve, solve_triangular
from jaxod.numerics._square_root import standard_deviations
from jaxod.propagation._integrator import Integrator


class Objective(NamedTuple):
    """All that the solution depends on."""

    problem: Problem
    loss: Loss | None
    groups: tuple[Group, ...] | None
    limits: Limits | None


class Choices(NamedTuple):
    """What a fit settled on, and a derivative holds fixed."""

    basis: Float[Array, "size size"]
    """A factor of the covariance, without considered parameters."""
    kept: Bool[Array, "rows"]
    sides: Int[Array, "size"] | None
    integrator: Integrator


class Solution(NamedTuple):
    estimate: Float[Array, "size"]
    noise_sqrt: Float[Array, "size size"]
    residuals: Float[Array, "rows"]
    consider_factor: Float[Array, "size count"] | None


def conditions(
    objective: Objective, estimate: Float[Array, "size"], step: Float[Array, "size"], choices: Choices
) -> tuple[Float[Array, "equations"], Solution, Linearization]:
    """At `estimate + basis @ step`: the conditions of optimality, the fit's results, and the partials.

    The conditions are the gradient of half the cost by `step` and, with bounds, the distance in sigmas
    from each active one.
    """
    problem, basis, size = objective.problem, choices.basis, estimate.size
    prior, sigma, considered = problem.prior(), problem.unknowns.sigma, problem.unknowns.considered
    free = sigma > 0
    vector = jnp.where(free, estimate + basis @ step, prior)
    unknowns = with_considered_as_unknowns(problem.unknowns)
    solved = dataclasses.replace(problem, system=problem.system_at(vector), unknowns=unknowns)
    found = linearize(solved, jnp.zeros(unknowns.selection.size), choices.integrator, objective.groups)
    directions = block_diag(basis, jnp.eye(unknowns.selection.size - size))
    products = _products(found.linear, directions, choices.kept, objective.loss)

    weight = prior_weight(sigma) * free
    prior_rows = weight[:, None] * basis
    equations = prior_rows.T @ (weight * (vector - prior)) - products[:size, -1]
    lower = cholesky(products[:size, :size] + prior_rows.T @ prior_rows + jnp.diag(1.0 * ~free))
    noise_sqrt, factor = solve_triangular(lower, basis.T, lower=True).T, None
    if considered is not None:
        factor = (
            -noise_sqrt @ solve_triangular(lower, products[:size, size:-1], lower=True) * considered.sigma
        )
    if objective.limits is not None:
        assert choices.sides is not None
        resting = jnp.where(choices.sides == 0, vector, jnp.where(choices.sides < 0, *objective.limits))
        equations = jnp.concatenate([equations, (vector - resting) * _per_sigma_if_active(choices)])
        vector = jnp.where(free, resting, vector)
    return equations, Solution(vector, noise_sqrt, found.residuals, factor), found


def response(slopes: Float[Array, "equations size"], free: Bool[Array, "size"], choices: Choices) -> Array:
    """The matrix from a change of the conditions to the step that undoes it, given their slopes by steps."""
    size = free.size
    matrix = slopes[:size] + jnp.diag(1.0 * ~free)
    if choices.sides is not None:  # each active bound adds a Lagrange multiplier
        unused = jnp.diag(1.0 * (_per_sigma_if_active(choices) == 0))
        matrix = jnp.block([[matrix, slopes[size:].T], [slopes[size:], unused]])
    return -solve(matrix, jnp.eye(len(matrix)))[:size]


def _per_sigma_if_active(choices: Choices) -> Float[Array, "size"]:
    sigma = standard_deviations(choices.basis)
    return ((choices.sides != 0) & (sigma > 0)) / jnp.where(sigma > 0, sigma, 1.0)


def _products(linear: Linearized, directions: Array, kept: Bool[Array, "rows"], loss: Loss | None) -> Array:
    """The weighted products of the kept rows' partials along `directions` and, last, their residuals.

    Unlike a QR, these have derivatives where the residuals or a block's partials are zero.
    """

    def columns(rows: Array, kinds: tuple[int, ...]) -> Array:
        partials = (
            linear.partials[rows] if eqx.is_array(linear.partials) else linear.partials.take(rows, kinds)
        )
        return jnp.column_stack([partials @ directions, linear.residuals[rows]])

    def add(total: Array, block: Array) -> Array:
        if loss is None:
            return total + block.T @ block
        # A user's loss may hold a square root, which has no slope at the zeros of the padding.
        return total + (block.T * weights_of(loss, jnp.where(block[:, -1] == 0, 1e-9, block[:, -1]))) @ block

    count = len(directions) + 1
    if linear.groups is not None:
        return fold(linear.groups, columns, count, kept, add, jnp.zeros((count, count)))
    table = jnp.column_stack([linear.partials @ directions, linear.residuals])
    return add(jnp.zeros((count, count)), jnp.where(kept[:, None], table, 0))
