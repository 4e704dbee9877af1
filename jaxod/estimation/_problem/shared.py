"""One unknown that stands for the same number in several arcs, spacecraft or stations."""

from collections.abc import Collection, Mapping
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, Float, Int, PyTree

from jaxod.numerics import InputError
from jaxod.numerics._internal import (
    Selection,
    array_module,
    as_float,
    element_label,
    is_traced,
    leaf_entries,
    resolve_name,
    select,
)


class Shared(eqx.Module):
    """In `solve_for` or `consider`: whatever the name's first `*` matches has one value in common.

    `{"*.forces.drag.cd": Shared(0.2)}` is one drag coefficient for all arcs, and
    `{"spacecraft.*.forces.drag.cd": Shared(0.2)}` one for a whole `Fleet`. The labels keep that `*`.

    Args:
        sigma: the a priori sigma, as for any other name. It counts once.
    """

    sigma: Any = None


class Tied(Selection):
    """A selection in which several scalars of the tree, its `members`, may lie in one slot."""

    members: tuple[str, ...] = eqx.field(static=True, default=())
    member_slots: tuple[int, ...] = eqx.field(static=True, default=())

    def _untied(self) -> Selection:
        return Selection(self.members, (), self.leaves, self.elements, self.slots, self.views)

    def slots_of_members(self) -> Int[np.ndarray, " members"]:
        return np.array(self.member_slots)

    def get(self, tree: PyTree) -> Float[Array, "size"]:
        members = self._untied().get(tree)
        first = np.unique(self.member_slots, return_index=True)[1]
        return as_float(array_module(members).asarray(members)[first])

    def set(self, tree: PyTree, vector: Float[Array, "size"]) -> PyTree:
        return self._untied().set(tree, array_module(vector).asarray(vector)[self.slots_of_members()])


def slots_by_member(selection: Selection) -> dict[str, int]:
    """The slot of each selected scalar, by its own name in the tree."""
    if isinstance(selection, Tied):
        return dict(zip(selection.members, selection.member_slots, strict=True))
    return {label: slot for slot, label in enumerate(selection.labels)}


def concatenated(first: Selection, second: Selection) -> Tied:
    """The vector of `first`, then that of `second`. They have no scalar in common."""
    one, other = slots_by_member(first), slots_by_member(second)
    views = [(node, chosen, tuple(k + len(one) for k in places)) for node, chosen, places in second.views]
    return Tied(
        labels=first.labels + second.labels,
        counts=first.counts + second.counts,
        leaves=first.leaves + second.leaves,
        elements=first.elements + second.elements,
        slots=(*first.slots, *(slots + len(one) for slots in second.slots)),
        views=(*first.views, *views),
        members=(*one, *other),
        member_slots=(*one.values(), *(slot + first.size for slot in other.values())),
    )


def select_shared(tree: PyTree, sigmas: Mapping[str, Any], active: Collection[str] | None) -> Selection:
    """`select` for the keys of `sigmas`, tying the matches of each whose value is `Shared`."""
    whole = select(tree, sigmas, active)
    if not any(isinstance(sigma, Shared) for sigma in sigmas.values()):
        return whole
    labels: list[str] = []
    counts, slots, start = [], [], 0
    for (name, sigma), count in zip(sigmas.items(), whole.counts, strict=True):
        is_shared = isinstance(sigma, Shared)
        own = _common_labels(tree, name, active) if is_shared else whole.labels[start : start + count]
        slot_of = {label: len(labels) + k for k, label in enumerate(dict.fromkeys(own))}
        slots += [slot_of[label] for label in own]
        labels += slot_of
        counts.append(len(slot_of))
        start += count
    layout = (whole.leaves, whole.elements, whole.slots, whole.views)
    tied = Tied(tuple(labels), tuple(counts), *layout, whole.labels, tuple(slots))
    _check_equal(tree, tied)
    return tied


def _common_labels(tree: PyTree, name: str, active: Collection[str] | None) -> list[str]:
    """The label of each scalar that `name` addresses, with `*` where the name has its first."""
    before, star, _ = name.strip().partition("*")
    if not star:
        raise InputError(
            f"{name!r} is Shared, so it needs a * for what shares it, as in '*.forces.drag.cd' for arcs or "
            "'spacecraft.*.forces.drag.cd' for a fleet."
        )
    labels = []
    for entry, elements in resolve_name(leaf_entries(tree), name, active):
        path = entry.path
        depth = next(k for k in range(len(path)) if "".join(f"{part}." for part in path[:k]) == before)
        common = entry._replace(path=(*path[:depth], "*", *path[depth + 1 :]))
        labels += [element_label(common, element) for element in elements.ravel()]
    return labels


def _check_equal(tree: PyTree, tied: Tied) -> None:
    with jax.ensure_compile_time_eval():
        values: Any = tied._untied().get(tree)
    if is_traced(values):
        return
    values, slots = np.asarray(values), np.array(tied.member_slots)
    first = np.unique(slots, return_index=True)[1][slots]
    if (differs := ~np.isclose(values, values[first], rtol=1e-14, atol=0)).any():
        odd = int(np.argmax(differs))
        found = " and ".join(f"{tied.members[k]} is {values[k]}" for k in (first[odd], odd))
        raise InputError(f"{tied.labels[slots[odd]]} is Shared, but {found}. Give them one value.")
