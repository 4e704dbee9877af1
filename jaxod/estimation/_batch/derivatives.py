"""Derivatives through a batch fit, from the implicit function theorem at its solution."""

import dataclasses
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, PyTree

from jaxod.estimation._batch.optimality import Choices, Objective, Solution, conditions, response
from jaxod.estimation._result.budget import ConsiderShare
from jaxod.estimation._result.fit import Fit
from jaxod.numerics._arrays import is_traced
from jaxod.numerics._jax.compile import compiled
from jaxod.numerics._jax.custom_rules import call_keeping_rule
from jaxod.propagation._integrator import Integrator

Solver = Callable[[Objective, PyTree], tuple[Fit, Integrator]]
"""From an objective and settings, the padded fit and the integrator that was large enough for it."""


def solve_differentiably(solve: Solver, objective: Objective, settings: PyTree) -> tuple[Fit, Integrator]:
    """Run `solve` out of the reach of derivatives, then give its fit those of the exact minimum."""
    if not is_traced(objective, settings):
        return solve(objective, settings)
    fixed = jax.tree.map(lambda x: jax.lax.stop_gradient(x) if is_traced(x) else x, (objective, settings))
    if is_traced(fixed):
        fit, integrator = solve(*fixed)
    else:
        # Differentiated outside `jit`: the numbers are known, so an ordinary fit's programs serve.
        with jax.core.eval_context():
            fit, integrator = solve(*fixed)
    return _with_derivatives(fit, objective, integrator), integrator


def noise_sqrt_of(fit: Fit) -> Array:
    """The factor of a fit's covariance before any considered parameters are added."""
    return fit.covariance_sqrt if fit._consider is None else fit._consider.noise_sqrt


@compiled
def _with_derivatives(fit: Fit, objective: Objective, integrator: Integrator) -> Fit:
    problem, share = objective.problem, fit._consider
    found = Solution(fit.estimate, noise_sqrt_of(fit), fit.residuals, None if share is None else share.factor)
    choices = Choices(found.noise_sqrt, problem.bound.valid & ~fit.rejected, fit._diagnosis.sides, integrator)
    solution = call_keeping_rule(_solution, objective, found, choices, fit.converged)
    model, factor = problem.system_at(solution.estimate), solution.noise_sqrt
    if problem.unknowns.considered is not None:
        share = ConsiderShare.of(problem.unknowns.considered, solution.consider_factor, factor)
        factor = share.covariance_sqrt()
    return dataclasses.replace(
        fit,
        model=model,
        state=model.state,
        estimate=solution.estimate,
        covariance_sqrt=factor,
        residuals=solution.residuals,
        _consider=share,
    )


@eqx.filter_custom_jvp
def _solution(objective: Objective, found: Solution, choices: Choices, converged: Bool[Array, ""]) -> Any:
    """`found`, as a function of `objective`."""
    return found


@_solution.def_jvp
def _solution_jvp(primals: tuple, tangents: tuple) -> tuple[Solution, Solution]:
    objective, _, choices, converged = primals
    solution = _solution(*primals)  # so that a higher derivative sees the estimate move
    leaves, structure = jax.tree.flatten(objective)
    changes = structure.flatten_up_to(tangents[0])  # type: ignore[attr-defined]
    moving = {k: change for k, change in enumerate(changes) if change is not None}

    def at(step: Array, inputs: dict[int, Array]) -> tuple[Array, Solution]:
        varied = jax.tree.unflatten(structure, [inputs.get(k, leaf) for k, leaf in enumerate(leaves)])
        return conditions(varied, solution.estimate, step, choices)[:2]

    # Traced once, for the Hessian and for the inputs' tangents alike.
    zero, inputs = jnp.zeros_like(solution.estimate), {k: leaves[k] for k in moving}
    _, linear = jax.linearize(at, zero, inputs)
    still = jax.tree.map(jnp.zeros_like, inputs)
    slopes, by_step = jax.vmap(lambda step: linear(step, still), out_axes=-1)(jnp.eye(zero.size))
    disturbance, direct = linear(zero, moving)
    step = response(slopes, objective.problem.unknowns.sigma > 0, choices) @ disturbance
    validity = jnp.where(converged, 1.0, jnp.nan)
    return solution, jax.tree.map(lambda own, slope: validity * (own + slope @ step), direct, by_step)
