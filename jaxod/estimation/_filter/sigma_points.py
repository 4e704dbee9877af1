"""What makes a filter's pass unscented: regression over sigma points in place of partials.

Over the points, a step or an observation is `mean + slope @ error + leftover @ w`, where `w` is standard
normal and uncorrelated with the error. That has the moments of the unscented transform, so the linear
filter and smoother run on it are the unscented ones.

The points lie at the mean and at `a = spread` times each column `L_j` of the covariance's factor on either
side. With `f0`, `f+` and `f-` the function's values there,

    slope @ L_j = (f+ - f-) / (2 a),      leftover_j = (f+ + f- - 2 f0) / (2 a),

and the leftover has one more column, for the shift of the mean from `f0`. It is zero for a linear function.
A step adds it like process noise, and a row like measurement noise that the rows of one time tag share.
"""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Bool, Float, Int

from jaxod.estimation._filter.belief import Belief, Variables
from jaxod.estimation._filter.measurement_update import Row
from jaxod.estimation._filter.smoother import SmootherStep, add_columns
from jaxod.estimation._filter.time_update import Local
from jaxod.estimation._problem.problem import Problem
from jaxod.numerics import Status
from jaxod.numerics._internal import (
    compress,
    condition_on_scalar,
    qr_triangle,
    solve_triangular,
    standard_deviations,
    unscented_transform,
)
from jaxod.propagation import Integrator
from jaxod.propagation._internal import integrate, with_max_steps

_THINNEST = 1e-8  # of the cloud of points, in each parameter's sigmas, so that it always defines a slope


class Leftover(NamedTuple):
    """Factors of the covariance that the slope does not explain."""

    state: Float[Array, "n w"]
    row: Float[Array, "w"]


def _regress(
    function: Callable[[Array], tuple[Array, Any]],
    mean: Float[Array, "size"],
    factor: Float[Array, "size k"],
    spread: Float[Array, ""],
) -> tuple[Float[Array, "m"], Float[Array, "m size"], Float[Array, "m size+1"], Any]:
    """The mean, slope and leftover of `function`, with the points on the columns of Cholesky's factor."""
    size, sigmas = mean.size, standard_deviations(factor)
    scales = jnp.where(sigmas > 0, sigmas, 1.0)
    # Not `compress`: the points depend on the triangle itself, so its own derivative is needed.
    lower = qr_triangle(jnp.vstack([factor.T / scales, _THINNEST * jnp.eye(size)])).T
    value, columns, extra = unscented_transform(function, mean, sigmas[:, None] * lower, spread)
    # Sums and differences over sqrt(2) are a rotation of the transform's columns, so the covariance is kept.
    plus, minus, shift = jnp.split(columns, [size, 2 * size], axis=1)
    slope = solve_triangular(lower.T, (plus - minus).T / 2**0.5).T
    leftover = jnp.hstack([(plus + minus) / 2**0.5, shift])
    return value, jnp.where(sigmas > 0, slope / scales, 0.0), leftover, extra


def over_sigma_points(
    problem: Problem,
    variables: Variables,
    belief: Belief,
    local: Local,
    row: Int[Array, ""],
    is_measuring: Bool[Array, ""],
    spread: Float[Array, ""],
    integrator: Integrator,
) -> tuple[Local, Leftover]:
    """Redo `local` over the points of `belief`. Its sensitivities stay, to carry the process noise."""
    now, padded = belief.time, problem.rows
    # Residuals wrap opposite the observed value. Moved to the central point's, that cannot split the cloud.
    padded = dataclasses.replace(padded, value=padded.value - jax.lax.stop_gradient(local.residual))
    # Every point must get as far as the central one, which may have filled its buffer.
    assert integrator.max_steps is not None
    roomy = with_max_steps(integrator, 2 * integrator.max_steps)

    def evaluate(vector: Array) -> tuple[Array, tuple[Array, Array]]:
        system = variables.selection.set(problem.system, variables.held(problem.system) + vector)
        before, after = jax.lax.stop_gradient(padded.reach(system, now))
        around, step = jnp.stack([now - before, now + after]), jnp.sort(jnp.stack([now, local.end]))
        dense = integrate(system, jnp.where(is_measuring, around, step), roomy, start=now)
        residual = jax.lax.cond(
            is_measuring, lambda: padded.residual_at(system, dense, row), lambda: jnp.zeros(())
        )
        return jnp.append(ravel_pytree(dense(local.end))[0], -residual), (residual, dense.status)

    mean, factor = variables.parameters(belief.reference), variables.parameters(belief.factor)
    value, slope, leftover, (residuals, statuses) = _regress(evaluate, mean, factor, spread)
    final = ravel_pytree(problem.system.state)[1](value[:-1])
    regressed = local._replace(
        states=jax.tree.map(lambda all_, last: all_.at[0].set(last), local.states, final),
        slope=slope[:-1],
        # The observed value less the mean over the points: the central residual, less the mean's shift.
        residual=local.residual - (value[-1] + residuals[0]),
        partials=slope[-1],
        status=jnp.where(local.status == Status.OK, statuses.max(), local.status).astype(int),
    )
    return regressed, Leftover(leftover[:-1], leftover[-1])


def add_leftover(
    variables: Variables, belief: Belief, smoother_step: SmootherStep | None, leftover: Float[Array, "n w"]
) -> tuple[Belief, SmootherStep | None]:
    """The belief at the end of a step, widened by that step's leftover; and the smoother's step over both."""
    columns = jnp.zeros((variables.total, leftover.shape[1])).at[variables.state].set(leftover)
    columns = jnp.where(belief.time == 0, variables.with_copy(columns), columns)
    factor, after = add_columns(belief.factor, columns, smoother_step is not None)
    if smoother_step is not None and after is not None:
        smoother_step = SmootherStep(
            smoother_step.shift,
            smoother_step.gain @ after.gain,
            compress(jnp.hstack([smoother_step.rest, smoother_step.gain @ after.rest])),
        )
    return belief._replace(factor=factor), smoother_step


class SharedError(NamedTuple):
    """What the rows so far at one time tag say of `w`, which they share, for any value of the variables.

    Taking that out of the next row leaves its error independent of theirs. One row at a time then equals
    the unscented update by all of them at once, in any order.
    """

    mean: Float[Array, "w"]  # at the reference
    slope: Float[Array, "w total"]  # of minus that mean
    factor: Float[Array, "w w"]

    @staticmethod
    def unknown(variables: Variables) -> "SharedError":
        count = variables.considered.stop + 1
        return SharedError(jnp.zeros(count), jnp.zeros((count, variables.total)), jnp.eye(count))

    def remove(
        self, row: Row, leftover: Float[Array, "w"], is_used: Bool[Array, ""]
    ) -> tuple[Row, "SharedError"]:
        """`row`, whose sigma is that of its noise alone, made independent; and what is then known."""
        # The row is residual = partials @ x + leftover @ w + noise, for a deviation x. The earlier rows give
        # w = mean - slope @ x + factor @ e, with e independent of them, and that is substituted.
        factor, gain, variance = condition_on_scalar(self.factor, leftover, row.sigma)
        own = Row(row.residual - leftover @ self.mean, row.partials - leftover @ self.slope, variance**0.5)
        known = SharedError(
            self.mean + gain * own.residual, self.slope + jnp.outer(gain, own.partials), factor
        )
        return own, jax.tree.map(lambda new, old: jnp.where(is_used, new, old), known, self)
