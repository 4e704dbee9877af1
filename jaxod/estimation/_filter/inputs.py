"""The arguments that the filters share, checked on the host."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import ArrayLike, PyTree

from jaxod.estimation._filter.belief import Variables
from jaxod.estimation._filter.changed_model import as_bytes, describe_model, warn_of_changes
from jaxod.estimation._filter.process_noise import NoiseSources, StochasticParameter
from jaxod.estimation._filter.resume import check_continues, saved_by
from jaxod.estimation._problem.problem import Problem, lay_out
from jaxod.estimation._problem.rows import Exclude, RowMap
from jaxod.estimation._problem.shared import slots_by_member
from jaxod.estimation._problem.unknowns import Consider, SolveFor, Unknowns, as_priors, choose_unknowns
from jaxod.estimation._result.fit import Fit
from jaxod.estimation._result.kept_inputs import Resume
from jaxod.measurements import Observations
from jaxod.noise._internal import ProcessNoise, resolve_noise
from jaxod.numerics import InputError
from jaxod.numerics._internal import as_checked, is_traced, with_fields


class FilterInputs(NamedTuple):
    problem: Problem
    row_map: RowMap
    noise: NoiseSources
    stochastic: tuple[StochasticParameter, ...]
    saved: Resume | None
    active: tuple[str, ...]
    """For `Resume.active`."""
    description: Any
    """For `Resume.description`."""

    def described(self, fit: Fit) -> Fit:
        """`fit` with the record of its model, which a run that resumes it will compare with its own."""
        assert fit._resume is not None
        return with_fields(fit, _resume=with_fields(fit._resume, description=self.description))


def build_filter_inputs(
    model: PyTree,
    observations: Observations,
    solve_for: SolveFor,
    *,
    exclude: Exclude = None,
    process_noise: ProcessNoise = None,
    consider: Consider = None,
    resume: Fit | None = None,
) -> FilterInputs:
    """Like `build_problem`, with the process noise and any run to resume.

    A parameter with a random process that is neither solved for nor considered joins the unknowns, with an
    a priori sigma of zero: only its process moves it.
    """
    if isinstance(model, Mapping):
        raise InputError("A filter takes one arc. Fit several with batch, or filter each in turn.")
    saved = saved_by(resume)
    laid_out = lay_out(model, observations, exclude, for_filter=True)
    system, row_map = laid_out.system, laid_out.row_map
    # Wildcards also match what the resumed run has seen, so that it keeps its unknowns.
    active = laid_out.active | set(() if saved is None else saved.active)

    priors, noise = as_priors(solve_for), resolve_noise(system, process_noise, active)
    unknowns = choose_unknowns(system, priors, active, for_filter=True, consider=consider)
    known = _parameter_slots(unknowns)
    if added := [label for drive in noise.drives for label in drive.selection.labels if label not in known]:
        priors |= dict.fromkeys(added, 0.0)
        unknowns = choose_unknowns(system, priors, active, for_filter=True, consider=consider)
    stochastic = tuple(
        StochasticParameter(drive.process, _slots(unknowns, drive.selection.labels)) for drive in noise.drives
    )
    problem = laid_out.problem(unknowns)
    described = describe_model(system, unknowns, active)
    description: Any = as_bytes(described)
    if saved is not None:
        check_continues(saved, problem, Variables(unknowns, stochastic), row_map)
        if is_traced(saved):
            description = saved.description  # a loop that carries the fit needs the same shapes back
        elif saved.description is not None:
            warn_of_changes(saved.description, described)
        saved = with_fields(saved, description=None)  # no stage reads it
    return FilterInputs(problem, row_map, noise.white, stochastic, saved, tuple(sorted(active)), description)


def checked_gate(gate: ArrayLike | None) -> Any:
    """The gate in sigmas. It is infinite if there is none, so that it needs no program of its own."""
    return np.array(np.inf) if gate is None else as_checked(gate, "gate", positive=True)


def _parameter_slots(unknowns: Unknowns) -> dict[str, int]:
    slot_of = slots_by_member(unknowns.selection)
    if unknowns.considered is not None:
        others = slots_by_member(unknowns.considered.selection)
        slot_of |= {label: unknowns.selection.size + slot for label, slot in others.items()}
    return slot_of


def _slots(unknowns: Unknowns, labels: tuple[str, ...]) -> tuple[int, ...]:
    slot_of = _parameter_slots(unknowns)
    for label in labels:
        if list(slot_of.values()).count(slot_of[label]) > 1:
            raise InputError(f"{label} is Shared, so a process cannot drive it by itself.")
    return tuple(slot_of[label] for label in labels)
