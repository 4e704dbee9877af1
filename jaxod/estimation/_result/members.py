"""From a fit's labels back to the numbers of a model, on the host."""

from collections.abc import Sequence

import jax
import numpy as np
from jaxtyping import Float, PyTree

from jaxod.numerics._errors import InputError
from jaxod.numerics._leaves import _element_label, _entries, _resolve, select


def members(system: PyTree, labels: Sequence[str]) -> dict[str, int]:
    """`{scalar of the system: position of its label}`.

    A shared unknown has several scalars, and the state of a noise process has none.
    """
    entries = _entries(system)
    found: dict[str, int] = {}
    for slot, label in enumerate(labels):
        try:
            for entry, elements in _resolve(entries, label, None):
                found |= {_element_label(entry, element): slot for element in elements.ravel()}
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
