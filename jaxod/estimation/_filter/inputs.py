"""The arguments that the filters share, checked on the host."""

import dataclasses
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import ArrayLike, PyTree

from jaxod.estimation._filter.belief import Variables
from jaxod.estimation._filter.process_noise import NoiseSources, StochasticParameter
from jaxod.estimation._filter.resume import check_continues, saved_by
from jaxod.estimation._problem.problem import Problem, build_problem
from jaxod.estimation._problem.rows import Exclude, exclusion_mask
from jaxod.estimation._problem.shared import slots_by_member
from jaxod.estimation._problem.unknowns import Consider, SolveFor, Unknowns, as_priors, choose_unknowns
from jaxod.estimation._result.kept_inputs import Resume
from jaxod.measurements import Observations
from jaxod.measurements._internal import observed_rows
from jaxod.noise._internal import ProcessNoise, resolve_noise
from jaxod.numerics import InputError
from jaxod.numerics._internal import as_checked, is_traced


class FilterInputs(NamedTuple):
    problem: Problem
    position: np.ndarray
    """Where each of the user's rows lies among the padded rows."""
    noise: NoiseSources
    driven: tuple[StochasticParameter, ...]
    saved: Resume | None
    active: tuple[str, ...]
    """For `Resume.active`."""


def pose_filter(
    model: PyTree,
    observations: Observations,
    solve_for: SolveFor,
    *,
    exclude: Exclude = None,
    process_noise: ProcessNoise = None,
    consider: Consider = None,
    resume: Any = None,
) -> FilterInputs:
    """Like `build_problem`. A driven parameter that is neither solved for nor considered joins the unknowns."""
    if isinstance(model, Mapping):
        raise InputError("A filter takes one arc. Fit several with batch, or filter each in turn.")
    saved = saved_by(resume)
    # The unknowns are chosen below, because wildcards also match what the resumed run has seen.
    problem, position = build_problem(model, observations, {"state": 0.0}, exclude=exclude, for_filter=True)
    system, mask = problem.system, exclusion_mask(exclude, len(observations))
    active = observed_rows(system, observations if is_traced(mask) or not mask.any() else observations[~mask])
    active |= set(() if saved is None else saved.active)

    priors, noise = as_priors(solve_for), resolve_noise(system, process_noise, active)
    unknowns = choose_unknowns(system, priors, active, for_filter=True, consider=consider)
    known = _parameter_slots(unknowns)
    if added := [label for drive in noise.drives for label in drive.selection.labels if label not in known]:
        priors |= dict.fromkeys(added, 0.0)
        unknowns = choose_unknowns(system, priors, active, for_filter=True, consider=consider)
    driven = tuple(
        StochasticParameter(drive.process, _slots(unknowns, drive.selection.labels)) for drive in noise.drives
    )
    problem = dataclasses.replace(problem, unknowns=unknowns)
    if saved is not None:
        check_continues(saved, problem, Variables(unknowns, driven), observations, position)
    return FilterInputs(problem, position, noise.white, driven, saved, tuple(sorted(active)))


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
