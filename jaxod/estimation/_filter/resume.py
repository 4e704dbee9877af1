"""Where a filter stopped, so that it can go on with new data."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PyTree

from jaxod.estimation._filter.belief import Belief, Variables
from jaxod.estimation._problem.problem import Problem
from jaxod.estimation._problem.rows import RowMap
from jaxod.estimation._result.fit import Fit
from jaxod.estimation._result.kept_inputs import Resume
from jaxod.numerics import InputError
from jaxod.numerics._internal import is_traced
from jaxod.propagation._internal import SystemCapabilities


def where_stopped(
    system: PyTree, variables: Variables, belief: Belief, step_length: Float[Array, ""]
) -> Resume:
    """With `active` still to be filled in: as part of a compiled result it would cause new compiles."""
    epoch, consider_sigma = jnp.stack(_epoch_numbers(system)), jnp.asarray(_consider_sigma(variables))
    return Resume(_labels(variables), (), epoch, *belief, step_length, consider_sigma)


def resumed_belief(resume: Resume, problem: Problem) -> Belief:
    """NaN if any observation is too early, which under tracing could not be refused."""
    factor = jnp.where(jnp.min(problem.rows.time) > resume.time, resume.factor, jnp.nan)
    return Belief(resume.time, resume.reference, resume.deviation, factor)


def _epoch_numbers(system: PyTree) -> list[Any]:
    environment = SystemCapabilities(system).environment
    return [0.0, 0.0] if environment is None else [environment.epoch._day, environment.epoch._second]


def _consider_sigma(variables: Variables) -> Any:
    considered = variables.unknowns.considered
    return np.zeros(0) if considered is None else considered.sigma


def _labels(variables: Variables) -> tuple[str, ...]:
    solved, considered = variables.unknowns.selection.labels, variables.unknowns.considered
    others = () if considered is None else considered.selection.labels
    states = [
        f"state {index} of the {type(part.process).__name__} on {(solved + others)[slot]}"
        for part in variables.stochastic
        for slot in part.slots
        for index in range(part.process.size)
    ]
    return (*solved, *(f"the considered {label}" for label in others), *states)


def saved_by(fit: Fit | None) -> Resume | None:
    """What the `resume` argument holds."""
    if fit is None:
        return None
    saved = fit._resume if isinstance(fit, Fit) else None
    if saved is None:
        given = "a batch fit" if isinstance(fit, Fit) else type(fit).__name__
        raise InputError(f"resume must be the Fit of a filter, not {given}.")
    if np.ndim(saved.time):
        raise InputError("resume must be one fit. Pick it with jax.tree.map(lambda x: x[k], fits), or vmap.")
    if not is_traced(fit.status) and not fit.converged:
        raise InputError(f"The filter in resume failed, so it cannot go on. {fit.message}")
    return saved


def check_continues(saved: Resume, problem: Problem, variables: Variables, row_map: RowMap) -> None:
    """Refuse a run that would not be the continuation of the saved one."""
    if (labels := _labels(variables)) != saved.labels:
        new, gone = [a for a in labels if a not in saved.labels], [a for a in saved.labels if a not in labels]
        fault = f"adds {new[0]}" if new else f"lacks {gone[0]}" if gone else "has them in another order"
        raise InputError(
            f"A resumed filter needs the same unknowns, considered parameters and processes, but this call "
            f"{fault}. If a wildcard now matches a new station or pass, name that in both runs."
        )
    sigma, epoch, times = _consider_sigma(variables), _epoch_numbers(problem.system), problem.rows.time
    if not is_traced(sigma, saved) and not np.array_equal(sigma, saved.consider_sigma):
        raise InputError("A resumed filter needs the same sigmas in consider as the run before it.")
    if not is_traced(epoch, saved):
        days, seconds = np.array(epoch) - np.asarray(saved.epoch)
        if abs(86400 * days + seconds) > 1e-9:
            raise InputError(
                "A resumed filter needs a model with the same epoch, in the same time scale, as the run "
                "before it. Lengthen the environment's span to cover the new observations."
            )
    if (
        not is_traced(times, saved)
        and (is_early := row_map.unpad(np.asarray(times)) <= float(saved.time)).any()
    ):
        raise InputError(
            f"The filter in resume has reached t = {float(saved.time):.10g} s, and the observation in "
            f"{row_map.observations.describe(int(np.argmax(is_early)))} is not later. "
            "Give it only new observations."
        )
