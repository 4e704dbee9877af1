"""The inputs of an estimator, checked on the host and laid out for compiled code."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, PyTree

from jaxod.estimation._problem.rows import (
    RowMap,
    any_of_observation,
    exclusion_mask,
    observation_index,
    rows_per_observation,
)
from jaxod.estimation._problem.several_arcs import (
    ArcExclude,
    Arcs,
    Tracking,
    arcs_exclusion_mask,
    check_prefixes,
    pad_arcs,
)
from jaxod.estimation._problem.unknowns import Consider, SolveFor, Unknowns, as_priors, choose_unknowns
from jaxod.measurements import Observations
from jaxod.measurements._internal import PaddedRows, observed_rows, pad_rows, with_timing_errors
from jaxod.numerics import InputError
from jaxod.numerics._internal import array_module, is_traced, promote_floats, record, safe_sqrt
from jaxod.propagation._internal import SystemCapabilities, check_system

Progress = Callable[[int, dict[str, float]], None]


class Tally(NamedTuple):
    """Under which quantity each padded row is reported."""

    quantity_index: Int[Array, "rows"]
    rows_per_observation: Float[Array | np.ndarray, "quantities"]

    def rms(self, residuals: Float[Array, "rows"], kept: Bool[Array, "rows"]) -> Float[Array, "quantities"]:
        """Of the kept residuals of each quantity, or NaN if there is none. A fix counts once."""
        member = (self.quantity_index == jnp.arange(len(self.rows_per_observation))[:, None]) & kept
        count = member.sum(axis=1) / self.rows_per_observation
        squares = (jnp.where(member, residuals, 0) ** 2).sum(axis=1)
        return jnp.where(count > 0, safe_sqrt(squares / jnp.where(count > 0, count, 1)), jnp.nan)


@record
class Problem:
    """A system at its a priori values, its observations and its unknowns."""

    system: PyTree
    """A `System` that can be observed, or `Arcs`."""
    rows: PaddedRows
    """With `Arcs` it is an `ArcRows`, which has the same columns but is evaluated arc by arc."""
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
        valid = array_module(self.rows.valid).asarray(self.rows.valid)
        return valid & ~any_of_observation(self.excluded, self.observation)

    def prior(self) -> Float[Array, "size"]:
        return self.unknowns.selection.get(self.system)

    def system_at(self, vector: Float[Array, "size"]) -> PyTree:
        return self.unknowns.selection.set(self.system, vector)

    def quantity_index(self) -> Int[Array, "rows"]:
        """The index into `quantities` of each padded row."""
        of_kind = [self.quantities.index(quantity) for quantity in self.rows.quantities]
        return array_module(self.rows.kind_index).asarray(of_kind)[self.rows.kind_index]

    def tally(self) -> Tally:
        return Tally(self.quantity_index(), rows_per_observation(self.rows, self.quantities))

    def tag_span(self) -> Any:
        """The span of the time tags and the epoch, as plain numbers wherever the tags are known."""
        if is_traced(self.rows.time, self.rows.valid):
            return self.rows.span(self.system)
        times = np.asarray(self.rows.time)[np.asarray(self.rows.valid)]
        return np.array([times.min(initial=0.0), times.max(initial=0.0)])


class LaidOut(NamedTuple):
    """A problem whose unknowns are still to be chosen."""

    system: PyTree
    rows: PaddedRows
    excluded: Bool[Array, "rows"]
    observation: Int[Array, "rows"]
    row_map: RowMap
    active: set[str]
    """The dotted names that a wildcard may match: not stations or windows with no rows in use."""

    def problem(self, unknowns: Unknowns) -> Problem:
        return Problem(self.system, self.rows, unknowns, self.excluded, self.observation)


def build_problem(
    model: PyTree,
    observations: Tracking,
    solve_for: SolveFor,
    *,
    exclude: ArcExclude = None,
    for_filter: bool = False,
    consider: Consider = None,
) -> tuple[Problem, RowMap]:
    """The problem of one system or of `{arc: system}`, and the way back to the user's rows."""
    laid_out = lay_out(model, observations, exclude, for_filter=for_filter)
    system, active = laid_out.system, laid_out.active
    if isinstance(system, Arcs):
        check_prefixes([*as_priors(solve_for), *(consider if isinstance(consider, Mapping) else ())], system)
    unknowns = choose_unknowns(system, solve_for, active, for_filter=for_filter, consider=consider)
    return laid_out.problem(unknowns), laid_out.row_map


def lay_out(model: PyTree, observations: Any, exclude: Any, *, for_filter: bool) -> LaidOut:
    """Check the model against its observations, pad them, and mark the rows that are left out."""
    system: PyTree
    rows: Any
    if isinstance(model, Mapping):
        if isinstance(observations, Mapping) and observations.keys() == model.keys():  # else refused below
            observations = {name: with_timing_errors(model[name], own) for name, own in observations.items()}
        system, rows, row_map = pad_arcs(model, observations)
        mask = arcs_exclusion_mask(exclude, {name: len(observations[name]) for name in system})
        arcs = [(f"{name}.", system[name], observations[name]) for name in system]
    else:
        system, rows, row_map = _pad_one_arc(model, with_timing_errors(model, observations), for_filter)
        mask = exclusion_mask(exclude, len(observations))
        arcs = [("", system, observations)]

    # Arc by arc, because two arcs may have the same stations and the same seconds from their epochs.
    active, first_rows, start = set(), [], 0
    for prefix, own_system, own in arcs:
        left_out = None if is_traced(mask) else mask[start : start + len(own)]
        in_use = own[~left_out] if left_out is not None and left_out.any() else own
        active |= {prefix + name for name in observed_rows(own_system, in_use)}
        first_rows.append(start + observation_index(own))
        start += len(own)
    # Each row of the padding is an observation by itself, so that it takes no real row out with it.
    observation = row_map.pad(row_map.row_index[np.concatenate(first_rows)], np.arange(row_map.padded_size))
    return LaidOut(system, rows, row_map.pad(mask, False), observation, row_map, active)


def _pad_one_arc(
    system: PyTree, observations: Observations, for_filter: bool
) -> tuple[PyTree, PaddedRows, RowMap]:
    check_system(system)
    if for_filter and SystemCapabilities(system).is_unscheduled:
        raise InputError(
            "A filter starts afresh at each observation, so it needs the times of manoeuvres that start at "
            "events, and of tanks that run empty. Pass model.schedule(until), and solve for a "
            "manoeuvre's `start` if it is uncertain."
        )
    system = promote_floats(system)
    rows, row_index = pad_rows(system, observations)
    return system, rows, RowMap(observations, row_index, rows.valid.size)
