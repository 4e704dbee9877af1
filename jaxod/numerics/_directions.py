"""The tangent of each array of a tree along each number of a `Selection`, built on the host.

With these as data, one compiled program serves whichever elements of the same leaves are selected.
"""

import copy
from collections.abc import Collection, Iterable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int

from jaxod.numerics._jax.compile import stage
from jaxod.numerics._leaves import Selection
from jaxod.numerics._programs.outline import Packed, pack


@stage("a change of coordinates", is_light=True)
def _through_views(selection: Selection, tree: Packed, slots: Int[np.ndarray, " count"]) -> list[Any]:
    def along(direction: Any) -> list[Any]:
        def varied(vector: Any) -> list[Any]:
            return pack(selection.set(tree.open(), vector)).arrays

        return eqx.filter_jvp(varied, (selection.get(tree.open()),), (direction,))[1]

    return jax.vmap(along)(jnp.eye(selection.size)[slots])


class Directions:
    """Arrays are known by their places in `tree.arrays`, and selected numbers by their *columns*."""

    def __init__(self, selection: Selection, tree: Packed) -> None:
        self.size = selection.size
        self._shapes = [array.shape for array in tree.arrays]
        # For each place, the entries that are not zero: their columns, elements and values.
        self._entries: dict[int, list[tuple[np.ndarray, np.ndarray, Any]]] = {}
        slot_of, skipped = selection.slots_of_members(), [place for place, _ in tree.outline.others]
        for leaf, elements, members in zip(
            selection.leaves, selection.elements, selection.slots, strict=True
        ):
            entry = (slot_of[np.asarray(members)], np.asarray(elements), 1.0)
            self._entries.setdefault(leaf - int(np.searchsorted(skipped, leaf)), []).append(entry)
        if selection.views:
            slots = np.unique(slot_of[np.concatenate([members for _, _, members in selection.views])])
            for place, slopes in enumerate(_through_views(selection, tree, slots)):
                if slopes is not None and (flat := np.asarray(slopes).reshape(slots.size, -1)).any():
                    rows, elements = np.nonzero(flat)
                    self._entries.setdefault(place, []).append((slots[rows], elements, flat[rows, elements]))

    def of_part(self, places: Iterable[int]) -> "Directions":
        """For the tree whose arrays are at these places in the whole."""
        part, places = copy.copy(self), list(places)
        part._shapes = [self._shapes[place] for place in places]
        part._entries = {new: self._entries[old] for new, old in enumerate(places) if old in self._entries}
        return part

    @property
    def places(self) -> set[int]:
        return set(self._entries)

    def columns(self, places: Collection[int]) -> Int[np.ndarray, " count"]:
        """Those along which any of these arrays changes."""
        found = [entry[0] for place in self.places.intersection(places) for entry in self._entries[place]]
        return np.unique(np.concatenate([np.zeros(0, int), *found]))

    def block(self, columns: Int[np.ndarray, " count"], width: int, places: Collection[int]) -> list[Any]:
        """For each array, `width` tangents: along the sorted `columns`, then zeros. None if it is fixed."""
        tangents: list[Any] = [None] * len(self._shapes)
        for place in self.places.intersection(places):
            flat = np.zeros((width, int(np.prod(self._shapes[place]))))
            for own, elements, values in self._entries[place]:
                is_in = np.isin(own, columns)
                chosen = np.broadcast_to(values, own.shape)[is_in]
                flat[np.searchsorted(columns, own[is_in]), elements[is_in]] = chosen
            tangents[place] = flat.reshape(width, *self._shapes[place])
        return tangents


class Varied:
    """A tree at any values of its selected numbers, for a loop on the host."""

    def __init__(self, selection: Selection, tree: Any) -> None:
        self.selection, self._tree, self._packed = selection, tree, pack(tree)
        self.values = np.asarray(selection.get(tree))
        """The tree's own."""
        self._directions = None if selection.views else Directions(selection, self._packed)

    def at(self, values: Float[Any, " size"]) -> tuple[Packed, Directions]:
        if self._directions is None:  # a view's directions depend on the values
            packed = pack(self.selection.set(self._tree, values))
            return packed, Directions(self.selection, packed)
        # Not through the tree, which takes as long to put together as a short propagation.
        arrays = list(self._packed.arrays)
        for place, entries in self._directions._entries.items():
            arrays[place] = np.array(arrays[place], np.float64, order="C")
            for columns, elements, _ in entries:
                arrays[place].reshape(-1)[elements] = values[columns]
        return Packed(arrays, self._packed.outline), self._directions


def column_blocks(columns: Int[np.ndarray, " count"]) -> tuple[list[Int[np.ndarray, " _"]], int]:
    """`columns` in blocks, and the width to which each is padded."""
    width = 8 if len(columns) <= 64 else 32
    return [columns[first : first + width] for first in range(0, len(columns), width)], width
