"""From a fit's labels back to the numbers and the parts of its model, on the host."""

from collections.abc import Mapping, Sequence
from typing import Any

import jax
import numpy as np
from jaxtyping import Array, Float, PyTree

from jaxod.numerics import InputError
from jaxod.numerics._internal import Capabilities, element_label, leaf_entries, optional, resolve_name, select


class ModelParts(Capabilities):
    """The parts of a `Model` that are read from `Fit.model`. Your own system may have any, under these names.

    A report lists them all. `Fit.model` is None for a fit that was loaded without one, which then has none.
    """

    forces = optional[Mapping[str, Any] | None](None)
    """With these, a system is taken to be laid out like a `Model`. An OPM states their areas."""
    mass = optional[Float[Array, ""] | None](None)
    """A constant mass (kg). An OPM states it, unless the state has its own."""
    maneuvers = optional[Mapping[str, Any]]({})
    """An OEM starts a new segment at each `Impulse` among them."""
    tanks = optional[Mapping[str, Any]]({})
    biases = optional[Mapping[str, Any]]({})
    measurements = optional[Mapping[str, Any]]({})


def members(system: PyTree, labels: Sequence[str]) -> dict[str, int]:
    """`{scalar of the system: index of its label}`.

    A shared unknown has several scalars, and the state of a noise process has none.
    """
    entries = leaf_entries(system)
    found: dict[str, int] = {}
    for slot, label in enumerate(labels):
        try:
            for entry, elements in resolve_name(entries, label, None):
                found |= {element_label(entry, element): slot for element in elements.ravel()}
        except InputError:
            continue
    return found


def values_of(system: PyTree, names: Sequence[str]) -> Float[np.ndarray, "names"]:
    """Like `Selection.get`, in NumPy, so that nothing is compiled."""
    selection, leaves = select(system, names), jax.tree.leaves(system)
    if selection.views:
        return np.asarray(selection.get(system))
    values = np.zeros(selection.size)
    for leaf, elements, slots in zip(selection.leaves, selection.elements, selection.slots, strict=True):
        values[slots] = np.asarray(leaves[leaf]).ravel()[elements]
    return values


def flattened(state: PyTree) -> Float[np.ndarray, "n"]:
    return np.concatenate([np.asarray(leaf, dtype=float).ravel() for leaf in jax.tree.leaves(state)])
