"""The inputs of an estimator, checked on the host and laid out for compiled code."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, PyTree

from jaxod.estimation._problem.rows import (
    Exclude,
    any_of_observation,
    exclusion_mask,
    observation_index,
    rows_per_observation,
)
from jaxod.estimation._problem.unknowns import Consider, SolveFor, Unknowns, choose_unknowns
from jaxod.measurements import Observations
from jaxod.measurements._internal import PaddedRows, observed_rows, pad_rows
from jaxod.numerics import InputError
from jaxod.numerics._internal import is_traced, promote_floats, safe_sqrt
from jaxod.propagation._internal import SystemCapabilities, check_system

Progress = Callable[[int, dict[str, float]], None]


class Problem(eqx.Module):
    """A system at its a priori values, its observations and its unknowns."""

    system: PyTree
    rows: PaddedRows
    unknowns: Unknowns
    excluded: Bool[Array, "rows"]
    """The padded rows that the user leaves out."""
    observation: Int[Array, "rows"]
    """A number for each padded row, shared by the coordinates of a position fix."""

    @property
    def quantities(self) -> tuple[str, ...]:
        """The types under which residuals are reported. Several kinds may share one."""
        return tuple(dict.fromkeys(self.rows.quantities))

    def usable(self) -> Bool[Array, "rows"]:
        """The rows that are neither padding nor part of an excluded observation."""
        return self.rows.valid & ~any_of_observation(self.excluded, self.observation)

    def prior(self) -> Float[Array, "size"]:
        return self.unknowns.selection.get(self.system)

    def system_at(self, vector: Float[Array, "size"]) -> PyTree:
        return self.unknowns.selection.set(self.system, vector)

    def quantity_index(self) -> Array:
        """The position in `quantities` of each padded row."""
        of_kind = [self.quantities.index(quantity) for quantity in self.rows.quantities]
        return jnp.array(of_kind)[self.rows.kind_index]

    def rms(self, residuals: Float[Array, "rows"], kept: Bool[Array, "rows"]) -> Float[Array, "quantities"]:
        member = (self.quantity_index() == jnp.arange(len(self.quantities))[:, None]) & kept
        count = member.sum(axis=1) / rows_per_observation(self.rows, self.quantities)
        squares = (jnp.where(member, residuals, 0) ** 2).sum(axis=1)
        return jnp.where(count > 0, safe_sqrt(squares / jnp.where(count > 0, count, 1)), jnp.nan)

    def rough_span(self) -> Any:
        """The span of the time tags and the epoch, as plain numbers wherever the tags are known."""
        if is_traced(self.rows.time, self.rows.valid):
            return self.rows.span(self.system)
        times = np.asarray(self.rows.time)[np.asarray(self.rows.valid)]
        return np.array([times.min(initial=0.0), times.max(initial=0.0)])


def build_problem(
    system: PyTree,
    observations: Observations,
    solve_for: SolveFor,
    *,
    exclude: Exclude = None,
    for_filter: bool = False,
    consider: Consider = None,
) -> tuple[Problem, np.ndarray]:
    """The problem, and where each of the user's rows lies among its padded rows."""
    check_system(system)
    if for_filter and SystemCapabilities(system).is_unscheduled:
        raise InputError(
            "A filter starts afresh at each observation, so it needs the times of manoeuvres that start at "
            "events, and of tanks that run empty. Pass model.schedule(until), and solve for a "
            "manoeuvre's `start` if it is uncertain."
        )
    system = promote_floats(system)
    bound, position = pad_rows(system, observations)
    mask = exclusion_mask(exclude, len(observations))
    in_use = observations if is_traced(mask) or not mask.any() else observations[~mask]
    active = observed_rows(system, in_use)
    unknowns = choose_unknowns(system, solve_for, active, for_filter=for_filter, consider=consider)
    origin, observation = np.full(bound.edges[-1], -1), np.arange(bound.edges[-1])
    origin[position] = np.arange(len(observations))
    observation[position] = position[observation_index(observations)]
    excluded = mask[origin] & (origin >= 0)
    return Problem(system, bound, unknowns, excluded, observation), position  # type: ignore[arg-type]
