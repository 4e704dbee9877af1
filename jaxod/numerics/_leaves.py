"""Dotted names for the numbers in a pytree.

A name walks fields, dictionary keys and list positions: `forces.drag.cd`. It may stop early and so
take every number below (`state`), pick a row of a `Stacked` module by its label
(`stations.7090.position`), hold `*` for any label or key, and end in a NumPy index
(`state.r[2]`, `forces.gravity.c[2:5,0]`).
"""

import dataclasses
import math
import re
from collections.abc import Collection, Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int, PyTree

from jaxod.numerics._arrays import as_float, is_float_leaf, is_traced, with_leaves_in_si
from jaxod.numerics._errors import InputError, suggest
from jaxod.numerics._rotations import array_module
from jaxod.numerics._tables import PolynomialTable
from jaxod.numerics._units.dimensions import KELVIN_APART, UNITS, is_own, owner_at, unit_at
from jaxod.numerics._units.gate import in_si
from jaxod.numerics._units.usual import warn_caller


class Stacked(eqx.Module):
    """A module whose arrays all have one row per label, so that their number does not grow the program.

    Private fields are exempt, and have no names. A *view* is a table of numbers that follow from the leaves
    and can be set through them, such as a station's latitude. Only its exact name addresses one.
    """

    names: eqx.AbstractVar[tuple[str, ...]]

    def _view_names(self, row: int) -> Mapping[str, str]:
        """For each column of the view in this row, its name and the field that it stands for."""
        return {}

    def _view(self) -> Float[Array, "row column"]:
        raise NotImplementedError

    def _with_view(self, view: Float[Array, "row column"]) -> "Stacked":
        raise NotImplementedError


def _is_stacked(node: Any) -> bool:
    return isinstance(node, Stacked)


class _Entry(NamedTuple):
    """A whole leaf, or one labelled row of it."""

    path: tuple[str, ...]
    leaf: int  # position among the tree's flattened leaves
    start: int  # position of the first element in the flattened leaf
    shape: tuple[int, ...]
    label_at: int | None  # which part of the path is a row label
    view_of: str | None = None  # the field behind a view, whose `leaf` counts each Stacked as one
    is_integer: bool = False  # it cannot be varied, and is listed only so that a message can say why


def _key_text(key: Any) -> str:
    return jax.tree_util.keystr((key,), simple=True)


def _is_integer(leaf: Any) -> bool:
    return type(leaf) is int or getattr(getattr(leaf, "dtype", None), "kind", None) in ("i", "u")


def _integer_advice(paths: Iterable[tuple[str, ...]]) -> str:
    first, *others = map(".".join, paths)
    subject = f"{', '.join([first, *others[:5]])} are integers" if others else f"{first} is an integer"
    return f"{subject}, and integers have no derivative and are not varied. Write 2000.0 for 2000."


def _slipped_integers(tree: PyTree) -> list[tuple[str, ...]]:
    """The paths of integers in those fields of users' modules that are declared to be real."""
    slipped = []
    for keys, leaf in jax.tree.flatten_with_path(tree)[0]:
        if keys and _is_integer(leaf) and dataclasses.is_dataclass(owner := owner_at(tree, keys)):
            declared = {field.name: str(field.type) for field in dataclasses.fields(owner)}
            hint = declared.get(_key_text(keys[-1]), "")
            # A bare `Array` may well be of indices, but then it is not given as a Python number.
            is_real = re.search(r"float|Float" + "|Array" * (type(leaf) is int), hint)
            if is_real and not re.search(r"\b[iI]nt(eger)?\[|^int\b", hint) and not is_own(type(owner)):
                slipped.append(tuple(map(_key_text, keys)))
    return slipped


def warn_of_integers(tree: PyTree) -> None:
    """Where all of a tree's numbers are listed or differentiated by, say which were left out by a slip."""
    if slipped := _slipped_integers(tree):
        warn_caller(_integer_advice(slipped))


def leaf_entries(tree: PyTree) -> list[_Entry]:
    entries, position = [], 0
    for number, (keys, node) in enumerate(jax.tree.flatten_with_path(tree, is_leaf=_is_stacked)[0]):
        prefix = tuple(map(_key_text, keys))
        if not isinstance(node, Stacked):
            if is_float_leaf(node):
                entries.append(_Entry(prefix, position, 0, np.shape(node), None))
            elif _is_integer(node):
                entries.append(_Entry(prefix, position, 0, np.shape(node), None, is_integer=True))
            position += 1
            continue
        columns = jax.tree.flatten_with_path(node)[0]
        view_names = node._view_names
        for row, label in enumerate(node.names):
            for offset, (column_keys, column) in enumerate(columns):
                if is_float_leaf(column) and not _key_text(column_keys[0]).startswith("_"):
                    path, shape = (*prefix, label, *map(_key_text, column_keys)), column.shape[1:]
                    start = row * math.prod(shape)
                    entries.append(_Entry(path, position + offset, start, shape, len(prefix)))
            views = view_names(row)
            for offset, (name, field) in enumerate(views.items()):
                path, start = (*prefix, label, name), row * len(views) + offset
                entries.append(_Entry(path, number, start, (), len(prefix), field))
        position += len(columns)
    return entries


def _is_active(row: tuple[str, ...], active: Collection[str] | None) -> bool:
    return active is None or row[-1] in active or ".".join(row) in active


def _matches(pattern: str, entry: _Entry, active: Collection[str] | None) -> bool:
    # Walk the text, not a split of it, because a label may itself hold dots.
    rest = pattern + "."
    if entry.view_of is not None and not rest.endswith(f".{entry.path[-1]}."):
        return False
    for depth, part in enumerate(entry.path):
        if rest.startswith(part + "."):
            rest = rest[len(part) + 1 :]
        elif rest.startswith("*.") and (
            depth != entry.label_at or _is_active(entry.path[: depth + 1], active)
        ):
            rest = rest[2:]
        else:
            return False
        if not rest:
            return True
    return False


def _split_index(name: str) -> tuple[str, tuple[int | slice, ...]]:
    found = re.fullmatch(r"(.*)\[([-\d\s:,]+)\]", name)
    if not found:
        return name, ()
    try:
        return found[1], tuple(
            slice(*(int(end) if end.strip() else None for end in part.split(":")))
            if ":" in part
            else int(part)
            for part in found[2].split(",")
        )
    except (TypeError, ValueError):
        raise InputError(f"Cannot read the index in {name!r}. Write it as [2], [2,0] or [0:3].") from None


def resolve_name(
    entries: list[_Entry], name: str, active: Collection[str] | None
) -> Iterator[tuple[_Entry, np.ndarray]]:
    """Each entry that `name` addresses, with the chosen elements as flat positions within the entry."""
    if not isinstance(name, str):
        raise InputError(f"A name must be text such as 'forces.drag.cd', not {name!r}.")
    pattern, index = _split_index(name.strip())
    matches = [entry for entry in entries if _matches(pattern, entry, active)]
    found = [entry for entry in matches if not entry.is_integer]
    if not found:
        if matches:
            advice = _integer_advice(entry.path for entry in matches)
            raise InputError(f"No floating-point leaf is named {name!r}: {advice}")
        entries = [entry for entry in entries if not entry.is_integer]
        if any(_matches(pattern, entry, None) for entry in entries):
            raise InputError(f"{name!r} matches nothing that has observations.")
        depths = ((entry.path, depth) for entry in entries for depth in range(1, len(entry.path) + 1))
        public = (path[:depth] for path, depth in depths if not any(p.startswith("_") for p in path[:depth]))
        known = dict.fromkeys(map(".".join, public))
        raise InputError(f"No floating-point leaf is named {name!r}. {suggest(pattern, known)}")
    for entry in found:
        try:
            elements = np.arange(math.prod(entry.shape)).reshape(entry.shape)[index]
        except (IndexError, ValueError):
            elements = np.empty(0, dtype=int)
        if index and not np.size(elements):
            raise InputError(f"{name!r} lies outside {'.'.join(entry.path)}, whose shape is {entry.shape}.")
        yield entry, np.asarray(elements)


def element_label(entry: _Entry, element: int) -> str:
    index = f"[{','.join(map(str, np.unravel_index(element, entry.shape)))}]" if entry.shape else ""
    return ".".join(entry.path) + index


class Selection(eqx.Module):
    """Some scalars of a pytree, as one vector. It fits any tree of the same structure."""

    labels: tuple[str, ...] = eqx.field(static=True)
    """The name of each scalar, in the vector's order."""
    counts: tuple[int, ...] = eqx.field(static=True)
    """How many scalars each of the given names contributed."""
    leaves: tuple[int, ...] = eqx.field(static=True)
    elements: tuple[Int[np.ndarray, "_"], ...]
    slots: tuple[Int[np.ndarray, "_"], ...]
    views: tuple[tuple[int, tuple[int, ...], tuple[int, ...]], ...] = eqx.field(static=True, default=())
    """The node, elements and slots of each view."""

    # No method is passed on as a pytree, and Equinox takes longer to bind one than it takes to run.
    __getattribute__ = object.__getattribute__

    @property
    def size(self) -> int:
        return len(self.labels)

    def slots_of_members(self) -> Int[np.ndarray, " members"]:
        """Where in the vector each selected scalar lies. A subclass may tie several to one slot."""
        return np.arange(self.size)

    def get(self, tree: PyTree) -> Float[Array, "size"]:
        """The selected numbers."""
        leaves = jax.tree.leaves(with_leaves_in_si(tree))
        parts = [
            (leaves[leaf], *rest) for leaf, *rest in zip(self.leaves, self.elements, self.slots, strict=True)
        ]
        for node, chosen, places in self.views:
            view = jax.tree.leaves(tree, is_leaf=_is_stacked)[node]._view()
            parts.append((view, np.array(chosen), np.array(places)))
        vector = np.zeros(self.size)
        for leaf, elements, slots in parts:
            vector = _with_elements(
                vector, slots, array_module(leaf, elements).asarray(leaf).ravel()[elements]
            )
        return as_float(vector)

    def set(self, tree: PyTree, vector: Float[Array, "size"]) -> PyTree:
        """A copy of `tree` that holds `vector` in place of the selected numbers."""
        leaves, structure = jax.tree.flatten(with_leaves_in_si(tree))
        numbers = array_module(vector, self.slots).asarray(vector)
        for leaf, elements, slots in zip(self.leaves, self.elements, self.slots, strict=True):
            leaves[leaf] = as_float(_with_elements(leaves[leaf], elements, _taken(numbers, slots)))
        tree = jax.tree.unflatten(structure, leaves)
        for node, chosen, places in self.views:
            nodes, outline = jax.tree.flatten(tree, is_leaf=_is_stacked)
            view = _with_elements(nodes[node]._view(), np.array(chosen), numbers[np.array(places)])
            nodes[node] = nodes[node]._with_view(as_float(view))
            tree = jax.tree.unflatten(outline, nodes)
        return tree


def _as_slice(places: Any) -> slice | None:
    """The same places, if they are known to be in a row. Outside `jit` a gather compiles six programs."""
    if is_traced(places) or (np.diff(known := np.asarray(places)) != 1).any():
        return None
    return slice(int(known[0]), int(known[-1]) + 1)


def _taken(vector: Any, places: Any) -> Any:
    if is_traced(vector) and (run := _as_slice(places)) is not None:
        return vector if run == slice(0, vector.size) else jax.lax.slice(vector, (run.start,), (run.stop,))
    return vector[places]


def _with_elements(array: Any, elements: Any, values: Any) -> Any:
    """`array` with `values` at these flat positions; by NumPy if it can be, which compiles nothing."""
    if is_traced(array, elements, values):
        old = as_float(array)
        if _as_slice(elements) == slice(0, old.size):
            return as_float(values).reshape(old.shape)
        return old.ravel().at[elements].set(values, unique_indices=True).reshape(old.shape)
    new = np.array(array, dtype=np.float64, order="C")
    new.reshape(-1)[elements] = values
    return new


def _warn_of_integers_below(tree: PyTree, entries: list[_Entry], name: str) -> None:
    pattern = _split_index(name.strip())[0]
    below = [entry.path for entry in entries if entry.is_integer and _matches(pattern, entry, None)]
    if below and (slipped := [path for path in _slipped_integers(tree) if path in below]):
        warn_caller(f"{name!r} leaves out some numbers: {_integer_advice(slipped)}")


def select(tree: PyTree, names: str | Iterable[str], active: Collection[str] | None = None) -> Selection:
    """Resolve names on the host. With `active`, a `*` in place of a label matches only those rows."""
    entries = leaf_entries(tree)
    slot_of: dict[str, int] = {}
    by_leaf: dict[int, list[tuple[int, int]]] = {}
    by_view: dict[int, list[tuple[int, int]]] = {}
    counts, viewed, direct = [], {}, set()
    for name in [names] if isinstance(names, str) or not isinstance(names, Iterable) else names:
        before = len(slot_of)
        for entry, elements in resolve_name(entries, name, active):
            if entry.view_of is None:
                direct.add(entry.path)
            else:
                viewed[(*entry.path[:-1], entry.view_of)] = entry.path
            group = by_leaf if entry.view_of is None else by_view
            for element in elements.ravel():
                label = element_label(entry, element)
                if label in slot_of:
                    raise InputError(f"{label} is named twice, the second time by {name!r}.")
                group.setdefault(entry.leaf, []).append((entry.start + int(element), len(slot_of)))
                slot_of[label] = len(slot_of)
        counts.append(len(slot_of) - before)
        _warn_of_integers_below(tree, entries, name)
    if in_both := direct.intersection(viewed):
        path = min(in_both)
        raise InputError(f"{'.'.join(viewed[path])} is {'.'.join(path)} in other coordinates. Name only one.")
    views: Any = tuple((node, *zip(*pair_list, strict=True)) for node, pair_list in by_view.items())
    pairs = [np.array(pair_list).T for pair_list in by_leaf.values()]
    chosen, slots = tuple(p[0] for p in pairs), tuple(p[1] for p in pairs)
    return Selection(tuple(slot_of), tuple(counts), tuple(by_leaf), chosen, slots, views)


def addressed_shape(tree: PyTree, name: str) -> tuple[int, ...]:
    shapes = [elements.shape for _, elements in resolve_name(leaf_entries(tree), name, None)]
    if "*" in name and len(set(shapes)) == 1:
        return (len(shapes), *shapes[0])
    return shapes[0] if len(shapes) == 1 else (sum(math.prod(shape) for shape in shapes),)


def in_units_of(
    tree: PyTree,
    names: str | Iterable[str],
    value: Any,
    what: str,
    active: Collection[str] | None = None,
    *,
    is_difference: bool = False,
) -> Any:
    """`in_si` for a value, such as a sigma or a bound, that is in the units of what `names` address."""

    def units(_: tuple[int, ...]) -> Any:
        paths, entries, found = jax.tree.flatten_with_path(tree)[0], leaf_entries(tree), []
        listed = [names] if isinstance(names, str) else names
        for entry, elements in (pair for name in listed for pair in resolve_name(entries, name, active)):
            unit = UNITS[entry.path[-1]] if entry.view_of else unit_at(tree, paths[entry.leaf][0])
            found.append(np.broadcast_to(unit, entry.shape).ravel()[elements.ravel()])
        each = np.concatenate(found)
        return np.where(each == "K", KELVIN_APART, each) if is_difference else each

    return in_si(value, what, units)


def _is_table(node: Any) -> bool:
    return isinstance(node, PolynomialTable)


def leaf_names(tree: PyTree) -> list[str]:
    """The dotted name of every floating-point leaf of `tree`, and of every labelled row of one.

    Private fields and the environment's tables are left out: their names may change.
    """
    warn_of_integers(tree)
    public = jax.tree.map(lambda node: None if _is_table(node) else node, tree, is_leaf=_is_table)
    paths = (entry.path for entry in leaf_entries(public) if entry.view_of is None and not entry.is_integer)
    return [".".join(path) for path in paths if not any(part.startswith("_") for part in path)]


def get(tree: PyTree, name: str) -> Float[Array, "..."]:
    """The numbers that `name` addresses, as in `get(model, "stations.7090.position")`.

    One leaf keeps its shape, a wildcard stacks its matches, and a subtree such as `"state"` is flattened.
    """
    vector = select(tree, name).get(tree)
    return as_float(array_module(vector).asarray(vector).reshape(addressed_shape(tree, name)))


def replace(tree: PyTree, values: Mapping[str, ArrayLike]) -> PyTree:
    """A copy of `tree` with new values, as in `replace(model, {"forces.drag.cd": 2.1})`.

    Each value is broadcast to the shape that `get` returns. Values may be traced, which is how to
    differentiate by a name, or to `vmap` over one.
    """
    for name, value in values.items():
        shape, array = addressed_shape(tree, name), as_float(in_units_of(tree, name, value, name), name)
        if not is_traced(array) and np.isnan(array).any():
            raise InputError(f"The new value of {name} holds NaN.")
        try:
            array = array_module(array).broadcast_to(array, shape)
        except ValueError:
            raise InputError(f"{name} has shape {shape}; the new value has shape {array.shape}.") from None
        tree = select(tree, name).set(tree, array.ravel())
    return tree
