"""Where a filter stopped, so that it can go on with new data."""

from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PyTree

from jaxod.estimation._filter.belief import Belief, Variables
from jaxod.estimation._problem.problem import Problem
from jaxod.measurements._observations import Observations
from jaxod.numerics._arrays import is_traced
from jaxod.numerics._errors import InputError
from jaxod.propagation._system import SystemCapabilities


class Resume(eqx.Module):
    """A filter's last `Belief`, and what is needed to read it. It holds only arrays and text."""

    labels: tuple[str, ...] = eqx.field(static=True)
    """What each of the variables is, but for the copy of the state."""
    active: tuple[str, ...] = eqx.field(static=True)
    """The stations and windows that wildcards have matched so far."""
    epoch: Float[Array, "2"]
    """The two numbers of the model's epoch; zeros for a system without one."""
    time: Float[Array, ""]
    reference: Float[Array, "total"]
    deviation: Float[Array, "total"]
    factor: Float[Array, "total k"]
    stride: Float[Array, ""]
    consider_sigma: Float[Array, "count"]

    @classmethod
    def of(cls, system: PyTree, variables: Variables, belief: Belief, stride: Array) -> "Resume":
        """With `active` still to be filled in: as part of a compiled result it would cause new compiles."""
        epoch = jnp.stack(_epoch_numbers(system))
        return cls(_labels(variables), (), epoch, *belief, stride, jnp.asarray(_consider_sigma(variables)))

    def belief(self, problem: Problem) -> Belief:
        """NaN if any observation is too early, which under tracing could not be refused."""
        is_in_order = jnp.min(problem.rows.time) > self.time
        return Belief(self.time, self.reference, self.deviation, jnp.where(is_in_order, self.factor, jnp.nan))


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
        for part in variables.driven
        for slot in part.slots
        for index in range(part.process.size)
    ]
    return (*solved, *(f"the considered {label}" for label in others), *states)


def saved_by(fit: Any) -> Resume | None:
    """What the `resume` argument holds."""
    if fit is None:
        return None
    saved = getattr(fit, "_resume", None)
    if saved is None:
        given = "a batch fit" if hasattr(fit, "_resume") else type(fit).__name__
        raise InputError(f"resume must be the Fit of a filter, not {given}.")
    if np.ndim(saved.time):
        raise InputError("resume must be one fit. Pick it with jax.tree.map(lambda x: x[k], fits), or vmap.")
    if not is_traced(fit.status) and not fit.converged:
        raise InputError(f"The filter in resume failed, so it cannot go on. {fit.message}")
    return saved


def check_continues(
    saved: Resume, problem: Problem, variables: Variables, observations: Observations, position: np.ndarray
) -> None:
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
    if not is_traced(times, saved):
        for row in np.flatnonzero(np.asarray(times)[position] <= float(saved.time))[:1]:
            raise InputError(
                f"The filter in resume has reached t = {float(saved.time):.10g} s, and the observation in "
                f"{observations.describe(row)} is not later. Give it only new observations."
            )
