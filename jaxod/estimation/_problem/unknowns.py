"""What a fit solves for, and what is known of it beforehand."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, PyTree

from jaxod.estimation._problem.shared import Shared, concatenated, select_shared, slots_by_member
from jaxod.numerics import InputError
from jaxod.numerics._internal import Selection, as_float, in_units_of, is_traced, record, select

SolveFor = Mapping[str, ArrayLike | Sequence[float] | Shared | None] | Collection[str]
Consider = Mapping[str, ArrayLike | Sequence[float] | Shared] | None


class Considered(eqx.Module):
    """Parameters that keep their values in the system, but whose uncertainty counts."""

    selection: Selection
    sigma: Float[Array, "count"]
    sources: tuple[str, ...] = eqx.field(static=True)
    """For each scalar, the name in `consider` that covers it."""


@record
class Unknowns:
    """The estimated vector. Its a priori value is the one in the system."""

    selection: Selection
    sigma: Float[Array, "size"]
    """A priori sigmas: infinite where there is no prior, zero where the value is held."""
    state_slots: tuple[int, ...] = eqx.field(static=True)
    """Where each number of the flattened state lies in the vector; -1 if it is not there."""
    considered: Considered | None = None


def choose_unknowns(
    system: PyTree, solve_for: SolveFor, active: set[str], *, for_filter: bool, consider: Consider = None
) -> Unknowns:
    """Resolve `solve_for` and `consider`, whose wildcards match the `active` rows.

    A filter needs every prior, and carries the whole state, solved for or not.
    """
    priors = as_priors(solve_for, system, active)
    selection = select_shared(system, priors, active)
    sigmas = sigmas_by_name(priors, selection, for_filter)
    considered = _choose_considered(system, consider, priors, active)

    state_labels = system_state_labels(system)
    if for_filter:
        _check_state_is_plain(state_labels, selection, considered)
        if left_out := [label for label in state_labels if label not in selection.labels]:
            selection = select_shared(system, priors | dict.fromkeys(left_out), active)
            sigmas.append(np.zeros(len(left_out)))
    slot_of = slots_by_member(selection)
    slots = tuple(slot_of.get(label, -1) for label in state_labels)
    return Unknowns(selection, joined_sigmas(sigmas), slots, considered)


def with_considered_as_unknowns(unknowns: Unknowns) -> Unknowns:
    """The unknowns, followed by any considered parameters."""
    if (considered := unknowns.considered) is None:
        return unknowns
    sigma = joined_sigmas([unknowns.sigma, considered.sigma])
    return Unknowns(concatenated(unknowns.selection, considered.selection), sigma, unknowns.state_slots)


def system_state_labels(system: PyTree) -> tuple[str, ...]:
    """Of the system's state or, for a dictionary of arcs, of each one's in turn."""
    return select(system, "*.state" if isinstance(system, dict) else "state").labels


def _check_state_is_plain(labels: tuple[str, ...], solved: Selection, considered: Considered | None) -> None:
    taken = set(slots_by_member(solved)) - set(solved.labels)
    taken |= set() if considered is None else set(slots_by_member(considered.selection))
    if wrong := [label for label in labels if label in taken]:
        raise InputError(f"A filter carries {wrong[0]} in its state, so it cannot be Shared or considered.")


def _choose_considered(
    system: PyTree, consider: Consider, priors: Mapping[str, Any], active: set[str]
) -> Considered | None:
    if consider is not None and not isinstance(consider, Mapping):
        raise InputError(f"consider must be {{name: sigma}}, not {consider!r}.")
    if not consider:
        return None
    if "noise" in consider:
        raise InputError("'noise' is the observations' share of the error budget. Rename that leaf.")
    consider = _sigmas_in_si(system, consider, active)
    selection = select_shared(system, consider, active)
    solved, considered = select(system, priors, active).labels, slots_by_member(selection)
    if both := [label for label in solved if label in considered]:
        raise InputError(f"{both[0]} is both in solve_for and in consider. Keep one.")
    select(system, [*priors, *consider], active)  # nor may one be the other in other coordinates
    for name, given in consider.items():
        given = given.sigma if isinstance(given, Shared) else given
        sigma = np.nan if given is None else as_float(given, f"The sigma of {name!r}")
        if not is_traced(sigma) and not (np.isfinite(sigma) & (np.asarray(sigma) >= 0)).all():
            raise InputError(f"The considered {name!r} needs a finite sigma, 0 or more, not {given}.")
    sources = tuple(
        name for name, count in zip(consider, selection.counts, strict=True) for _ in range(count)
    )
    return Considered(selection, joined_sigmas(sigmas_by_name(consider, selection, required=False)), sources)


def _sigmas_in_si(
    system: PyTree, sigmas: Mapping[str, Any], active: Collection[str] | None
) -> dict[str, Any]:
    """`{name: sigma}`, with each quantity converted to the unit of what it names."""

    def converted(name: str, given: Any) -> Any:
        if isinstance(given, Shared):
            return Shared(converted(name, given.sigma))
        return in_units_of(system, name, given, f"The sigma of {name!r}", active, is_difference=True)

    return {name: converted(name, given) for name, given in sigmas.items()}


def sigmas_by_name(priors: Mapping[str, Any], selection: Selection, required: bool) -> list[Any]:
    """For each name, one checked sigma for each of its scalars. If `required`, none may be absent."""
    sigmas, start = [], 0
    for (name, sigma), count in zip(priors.items(), selection.counts, strict=True):
        given = sigma.sigma if isinstance(sigma, Shared) else sigma
        sigmas.append(_prior_sigmas(name, given, selection.labels[start : start + count], required))
        start += count
    return sigmas


def joined_sigmas(sigmas: list[Any]) -> Float[Array, "size"]:
    return jnp.concatenate(sigmas) if is_traced(sigmas) else as_float(np.concatenate(sigmas))


def as_priors(
    solve_for: SolveFor, system: PyTree = None, active: Collection[str] | None = None
) -> dict[str, Any]:
    """`solve_for` as `{name: sigma}`, with None where there is no prior; given the system, in SI."""
    if isinstance(solve_for, Mapping):
        priors = dict(solve_for)
    elif isinstance(solve_for, str):
        priors = {solve_for: None}
    elif isinstance(solve_for, Collection) and all(isinstance(name, str) for name in solve_for):
        priors = dict.fromkeys(solve_for)
    else:
        raise InputError(f"solve_for must be a list of names or {{name: a priori sigma}}, not {solve_for!r}.")
    if not priors:
        raise InputError("solve_for is empty. Name at least one thing to estimate, such as 'state'.")
    return priors if system is None else _sigmas_in_si(system, priors, active)


def _prior_sigmas(name: str, given: Any, labels: tuple[str, ...], required: bool) -> Any:
    what = f"The a priori sigma of {name!r}"
    sigma: Any = np.array(np.inf) if given is None else as_float(given, what)
    if not is_traced(sigma):
        sigma = np.asarray(sigma)
        if not (sigma >= 0).all():
            raise InputError(f"{what} must be positive, 0 to hold it, or None for no prior, not {given}.")
        if required and np.isinf(sigma).any():
            raise InputError(
                f"A filter needs a finite a priori sigma for everything it estimates, and {name!r} has "
                f"none. Give one, as in solve_for={{{name!r}: sigma}}, or use the batch solver."
            )
    # With a wildcard, the sigmas may be those of one leaf, or of one match of the `*`, to be repeated: three
    # for "stations.*.position".
    first_leaf = labels[0].partition("[")[0]
    per_match = sum(label.partition("[")[0] == first_leaf for label in labels)
    depth = name.partition("*")[0].count(".") + 1
    per_star = sum(label.split(".")[:depth] == labels[0].split(".")[:depth] for label in labels)
    repeats = "*" in name and any(sigma.shape == (n,) and len(labels) % n == 0 for n in (per_match, per_star))
    if sigma.size not in (1, len(labels)) and not repeats:
        raise InputError(
            f"{what} must be one number, or one for each of its {len(labels)} elements "
            f"({labels[0]} to {labels[-1]}), but its shape is {sigma.shape}."
        )
    return sigma.ravel()[np.arange(len(labels)) % sigma.size]
