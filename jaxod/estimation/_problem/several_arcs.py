"""Several arcs as one system. Each has its own epoch, environment and observations.

`Arcs` takes the place of a system and `ArcRows` that of its `PaddedRows`, so the batch solves for several
arcs as it does for one. Only the partials are found differently: see `ArcRows.linearize`.
"""

import dataclasses
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, PyTree

from jaxod.estimation._problem.rows import Exclude, RowMap, exclusion_mask
from jaxod.estimation._problem.shared import slots_by_member
from jaxod.measurements import Observations
from jaxod.measurements._internal import OfRow, PaddedRows, pad_rows, tag_seconds
from jaxod.numerics import InputError, Status
from jaxod.numerics._internal import Selection, is_traced, pack, promote_floats, suggest
from jaxod.propagation import Integrator
from jaxod.propagation._internal import SystemCapabilities, check_system, integrate

ARC_COLUMN = "_arc"
"""In the table of all the arcs' observations, the column of data that numbers each row's arc."""

Tracking = Observations | Mapping[str, Observations]
ArcExclude = Exclude | Mapping[str, Exclude]


@jax.tree_util.register_pytree_with_keys_class
class Arcs(dict[str, Any]):
    """`{name: system}`, in order of name."""

    @property
    def state(self) -> dict[str, PyTree]:
        return {name: system.state for name, system in self.items()}

    @property
    def gravity_degree(self) -> int:
        return max(SystemCapabilities(system).gravity_degree for system in self.values())

    def tree_flatten_with_keys(self) -> tuple[list[Any], tuple[str, ...]]:
        names = tuple(sorted(self))
        return [(jax.tree_util.DictKey(name), self[name]) for name in names], names

    @classmethod
    def tree_unflatten(cls, names: tuple[str, ...], systems: Sequence[Any]) -> "Arcs":
        return cls(zip(names, systems, strict=True))


class ArcGroup(eqx.Module):
    """Arcs of one structure, which one compiled loop evaluates in turn."""

    names: tuple[str, ...] = eqx.field(static=True)
    rows: PaddedRows
    """With a leading axis for the arcs."""


class ArcRows(eqx.Module):
    """The padded rows of all the arcs, group by group, with the columns that a `PaddedRows` has."""

    groups: tuple[ArcGroup, ...]
    kinds: tuple[str, ...] = eqx.field(static=True)
    quantities: tuple[str, ...] = eqx.field(static=True)
    time: Float[Array, "row"]
    """Seconds from the epoch of the row's own arc."""
    value: Float[Array, "row"]
    sigma: Float[Array, "row"]
    valid: Bool[Array, "row"]
    kind_index: Int[Array, "row"]

    @property
    def names(self) -> list[str]:
        return [name for group in self.groups for name in group.names]

    def span(self, arcs: Arcs) -> Float[Array, "2"]:
        """That of the time tags and the epochs."""
        return jnp.stack([self.time.min(initial=0.0), self.time.max(initial=0.0)])

    def linearize(
        self,
        arcs: Arcs,
        selection: Selection,
        integrator: Integrator,
        per_row: OfRow,
    ) -> tuple[Float[Array, "row size"], Float[Array, "row"], Array, Array]:
        """The partials by the selected numbers, the residuals, and the status and reach of the worst arc.

        The matrix is sparse: an arc's rows depend only on its own and the shared unknowns. So unknowns that
        meet in no arc share a tangent, and the work grows only as the number of arcs. In each arc's rows that
        tangent gives the partial by the one of them that the arc has, and the others' partials are zero.
        """
        touches = _touches(self.names, selection)
        tangent, vector = _tangent_of_each(touches), selection.get(arcs)

        def modelled(change: Array) -> tuple[Array, list[Array]]:
            varied = selection.set(arcs, vector + change[tangent])
            parts = [_evaluate_group(group, varied, integrator, per_row) for group in self.groups]
            values, *others = (jnp.concatenate(column) for column in zip(*parts, strict=True))
            return values, others

        partials, (rows, statuses, reached) = jax.jacfwd(modelled, has_aux=True)(jnp.zeros(tangent.max() + 1))
        lengths = np.array([group.rows.edges[-1] for group in self.groups for _ in group.names])
        is_own = jnp.repeat(touches, lengths, axis=0, total_repeat_length=lengths.sum())
        worst = jnp.argmax(statuses != Status.OK)
        partials = jnp.where(is_own & self.valid[:, None], partials[:, tangent], 0)
        return partials, rows, statuses[worst], reached[worst]

    def each_arc(self, arcs: Arcs) -> Iterator[tuple[PyTree, range, PaddedRows]]:
        """In the order of the rows: each system, where its arrays are among all the arcs', and its rows."""
        names = sorted(arcs)
        edges = np.cumsum([0, *(len(pack(arcs[name]).arrays) for name in names)])
        for group in self.groups:
            for number, name in enumerate(group.names):
                own = jax.tree.map(lambda column, number=number: np.asarray(column)[number], group.rows)
                yield arcs[name], range(*edges[names.index(name) :][:2]), own


def _evaluate_group(group: ArcGroup, arcs: Arcs, integrator: Integrator, per_row: OfRow) -> tuple[Array, ...]:
    """The two results of `per_row` by padded row, then the status and reach of each arc."""
    parts = [eqx.partition(arcs[name], eqx.is_array) for name in group.names]
    stacked = jax.tree.map(lambda *leaves: jnp.stack(leaves), *(arrays for arrays, _ in parts))

    def one_arc(inputs: tuple[PyTree, PaddedRows]) -> tuple[Array, ...]:
        system, padded = eqx.combine(inputs[0], parts[0][1]), inputs[1]
        dense = integrate(system, padded.span(system), integrator)
        return *padded.each(per_row, system, dense).T, dense.status, dense.reached

    values, rows, statuses, reached = jax.lax.map(one_arc, (stacked, group.rows))
    return values.ravel(), rows.ravel(), statuses, reached


def _touches(names: list[str], selection: Selection) -> Bool[np.ndarray, "arc size"]:
    """Whether each arc depends on each unknown. A name starts with its arc."""
    touches, number = np.zeros((len(names), selection.size), bool), {name: k for k, name in enumerate(names)}
    for member, slot in slots_by_member(selection).items():
        touches[number[member.partition(".")[0]], slot] = True
    return touches


def _tangent_of_each(touches: Bool[np.ndarray, "arc size"]) -> Int[np.ndarray, " size"]:
    """For each unknown, the first tangent that none of its arcs uses yet: a greedy graph colouring."""
    taken, tangent = np.zeros_like(touches), np.zeros(touches.shape[1], int)
    for slot, arcs in enumerate(touches.T):
        tangent[slot] = np.argmin(taken[arcs].any(axis=0))
        taken[arcs, tangent[slot]] = True
    return tangent


def pad_arcs(models: Mapping[str, PyTree], observations: Any) -> tuple[Arcs, ArcRows, RowMap]:
    """Check each arc against its observations, and lay all their rows out end to end."""
    _check_names(models, observations)
    arcs, padded = Arcs(), {}
    for name in sorted(models):
        with _naming(name):
            check_system(models[name])
            arcs[name] = promote_floats(models[name])
            padded[name] = pad_rows(arcs[name], observations[name])
    rows, row_indices = _join(arcs, padded)
    row_index = np.concatenate([row_indices[name] for name in arcs])
    return arcs, rows, RowMap(_one_table(arcs, observations), row_index, rows.valid.size)


def _join(
    arcs: Arcs, padded: Mapping[str, tuple[PaddedRows, np.ndarray]]
) -> tuple[ArcRows, dict[str, np.ndarray]]:
    """From each arc's result of `pad_rows`: the rows of all, and each arc's row index into them."""
    # Arcs can be stacked for one loop only if their systems and their columns have one structure. Their
    # numbers of rows may differ: each block is padded again to the longest in its group.
    alike: dict[Any, list[str]] = {}
    for name, system in arcs.items():
        own = padded[name][0]
        columns = (own.kinds, tuple(map(tuple, map(sorted, own.data))), own.counts is None)
        alike.setdefault((_structure(system), columns), []).append(name)

    quantity_of = {k: q for own, _ in padded.values() for k, q in zip(own.kinds, own.quantities, strict=True)}
    kinds = tuple(sorted(quantity_of))
    groups, kind_index, row_indices, start = [], [], {}, 0
    for names in alike.values():
        lengths = np.max([np.diff(padded[name][0].edges) for name in names], axis=0)
        members = []
        for name in names:
            own, row_index = _repadded(*padded[name], lengths)
            members.append(own)
            kind_index.append(np.repeat([kinds.index(kind) for kind in own.kinds], lengths))
            row_indices[name], start = start + row_index, start + own.edges[-1]
        groups.append(ArcGroup(tuple(names), jax.tree.map(lambda *leaves: _stack(leaves), *members)))

    def joined(parts: Sequence[Any]) -> Any:
        return _library(parts).concatenate([part.ravel() for part in parts])

    quantities = tuple(quantity_of[kind] for kind in kinds)
    by_group = [(group.rows.time, group.rows.value, group.rows.sigma, group.rows.valid) for group in groups]
    shown = map(joined, zip(*by_group, strict=True))
    return ArcRows(tuple(groups), kinds, quantities, *shown, np.concatenate(kind_index)), row_indices  # type: ignore[call-arg]


def _structure(system: PyTree) -> Any:
    leaves, outline = jax.tree.flatten(system)
    return outline, tuple((leaf.shape, leaf.dtype) if eqx.is_array(leaf) else leaf for leaf in leaves)


def _library(arrays: Sequence[Any]) -> Any:
    """NumPy where possible, because JAX would compile each operation anew for each shape."""
    return jnp if any(isinstance(array, jax.core.Tracer) for array in arrays) else np


def _stack(arrays: Sequence[Any]) -> Any:
    return _library(arrays).stack(arrays)


def _repadded(
    padded: PaddedRows, row_index: np.ndarray, lengths: np.ndarray
) -> tuple[PaddedRows, np.ndarray]:
    """`padded` with blocks of these greater lengths, and its new `row_index`."""
    old, edges = np.array(padded.edges), np.cumsum([0, *lengths])
    within = [np.minimum(np.arange(new), had - 1) for new, had in zip(lengths, np.diff(old), strict=True)]
    origin = np.concatenate([rows + start for rows, start in zip(within, old, strict=False)])
    moved = np.arange(old[-1]) + np.repeat((edges - old)[:-1], np.diff(old))
    valid = np.isin(np.arange(edges[-1]), moved[row_index])

    def take(column: Any, rows: np.ndarray) -> Any:
        return _library([column]).asarray(column)[rows]

    columns = {name: take(getattr(padded, name), origin) for name in ("time", "value", "sigma", "kind_index")}
    data = tuple(
        {name: take(column, rows) for name, column in block.items()}
        for block, rows in zip(padded.data, within, strict=True)
    )
    order = np.concatenate([moved[np.asarray(padded.order)], np.setdiff1d(np.arange(edges[-1]), moved)])
    changes: Any = {"edges": tuple(edges.tolist()), "valid": valid, "order": order, "data": data, **columns}
    return dataclasses.replace(padded, **changes), moved[row_index]


@contextmanager
def _naming(arc: str) -> Iterator[None]:
    """Put the name of the arc before the message of any `InputError`."""
    try:
        yield
    except InputError as error:
        error.args = (f"In the arc {arc!r}: {error.args[0]}", *error.args[1:])
        raise


def _check_names(models: Mapping[str, Any], observations: Any) -> None:
    if not models:
        raise InputError("There are no arcs: give {name: model} with at least one entry.")
    for name in models:
        if not isinstance(name, str) or not name or name != name.strip() or set(name) & set(".*[]"):
            raise InputError(f"The name of an arc must be text with none of . * [ ], not {name!r}.")
    if not isinstance(observations, Mapping):
        raise InputError("With several arcs, give the observations as {name: Observations} too.")
    _check_known(observations, models, "observations")
    if missing := [name for name in models if name not in observations]:
        raise InputError(f"The arc {missing[0]!r} has no entry in the observations.")


def _check_known(given: Mapping[str, Any], arcs: Mapping[str, Any], what: str) -> None:
    for name in given:
        if name not in arcs:
            raise InputError(f"In {what}, {name!r} is not an arc. {suggest(str(name), arcs)}")


def check_prefixes(names: list[Any], arcs: Arcs) -> None:
    """Refuse a name in `solve_for` or `consider` that starts with neither an arc nor `*`."""
    for name in names:
        if isinstance(name, str) and name.strip().partition(".")[0] not in ("*", *arcs):
            raise InputError(
                f"With several arcs a name starts with its arc, and {name!r} does not. Write "
                f"'{min(arcs)}.{name}' for one arc or '*.{name}' for each; with Shared(sigma) as its value "
                "the latter is one for all."
            )


def arcs_exclusion_mask(exclude: ArcExclude, counts: dict[str, int]) -> Bool[np.ndarray, " rows"]:
    """`exclusion_mask` over the rows of all the arcs, of which `counts` has the numbers."""
    if not isinstance(exclude, Mapping):
        return exclusion_mask(exclude, sum(counts.values()))
    _check_known(exclude, counts, "exclude")
    masks = []
    for name, count in counts.items():
        with _naming(name):
            masks.append(exclusion_mask(exclude.get(name), count))
    return _library(masks).concatenate(masks)


def _one_table(arcs: Arcs, observations: Mapping[str, Observations]) -> Observations:
    """Each row is tagged in seconds from its own arc's epoch, and its source names that arc."""
    tables = []
    for number, (name, system) in enumerate(arcs.items()):
        own = observations[name]
        seconds, concrete = tag_seconds(system, own)
        source = np.char.add(np.where(own.source == "", f"arc {name}", f"arc {name}, "), own.source)
        time, data = concrete if is_traced(seconds) else seconds, {**own.data, ARC_COLUMN: float(number)}
        tables.append(own.replace(time=time, source=source, data=data))
    return Observations.concatenate(tables)
