"""Rows on the host: a compiled stage for each kind, which takes any number of its rows in chunks.

A row's partial has two terms, one through the trajectory and one with the trajectory held. The first needs
only the columns that move the spacecraft, and the second only those of what the measurements read. So a bias
or a station is no business of the integrator.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxod.measurements._evaluation.observed_system import ObservedCapabilities, ObservedSystem
from jaxod.measurements._evaluation.padded_rows import OfRow, PaddedRows, reach_of_kinds
from jaxod.numerics._internal import (
    Directions,
    Packed,
    column_blocks,
    in_chunks,
    is_run_once,
    on_device,
    part_of,
    stage,
)
from jaxod.propagation import Integrator
from jaxod.propagation._internal import Block, DenseSolution, Tangents, linearize_in_stages

_FEW_ROWS, _MANY_ROWS = 64, 256  # in one chunk
_MANY_TAGS = 2048  # where a row costs next to nothing


def _measuring_only(system: ObservedSystem) -> Any:
    make = ObservedCapabilities(system).measuring_only
    return None if make is None else make()


def _is_small(*arguments: Any) -> bool:
    """Optimising a small chunk would take seconds, to save milliseconds."""
    return len(arguments[-1][0]) <= _FEW_ROWS


def _of_chunk(function: OfRow, system: Any, solution: DenseSolution, kind: str, rows: tuple) -> Array:
    return jax.vmap(functools.partial(function, system, solution, kind))(*rows)


@stage("the measurements", is_light=_is_small)
def _values(function: OfRow, system: Packed, solution: DenseSolution, kind: str, rows: tuple) -> Array:
    return _of_chunk(function, system.open(), solution, kind, rows)


def _is_small_and_run_once(*arguments: Any) -> bool:
    """The arithmetic of these partials would show in a fit that is repeated."""
    return is_run_once() and _is_small(*arguments)


@stage("the measurements' partials by the trajectory", is_light=_is_small_and_run_once)
def _by_trajectory(
    function: OfRow, system: Packed, solution: DenseSolution, tangents: Tangents, kind: str, rows: tuple
) -> tuple[Array, Array]:
    values, slopes = solution.slopes(
        lambda one: _of_chunk(function, system.open(), one, kind, rows), tangents
    )
    return values, slopes[:, 0]


@stage("the measurements' partials by their own parameters", is_light=_is_small)
def _by_system(
    function: OfRow, system: Packed, solution: DenseSolution, tangents: list[Any], kind: str, rows: tuple
) -> Array | None:
    """None if this kind reads nothing that varies."""

    def varied(arrays: list[Any]) -> Array:
        return _of_chunk(function, Packed(arrays, system.outline).open(), solution, kind, rows)[:, 0]

    return jax.vmap(lambda one: eqx.filter_jvp(varied, (system.arrays,), (one,))[1], out_axes=1)(tangents)


@stage("the span that the measurements need", is_light=True)
def _ends(system: Packed, kinds: tuple[str, ...], counts: Any, times: Float[Array, " row"]) -> Array:
    before, after = jax.vmap(functools.partial(reach_of_kinds, system.open(), kinds, counts))(times)
    return jnp.stack([times - before, times + after], axis=1)


def ends_of_rows(system: Packed, padded: PaddedRows, times: Any) -> Float[np.ndarray, "row 2"]:
    """The first and the last time at which a row with each of these tags may read the trajectory."""
    chunk = _MANY_ROWS if len(times) <= _MANY_TAGS else _MANY_TAGS
    return in_chunks(_ends, (system, padded.kinds, padded.counts), times, chunk)


def span_of_rows(system: Packed, padded: PaddedRows) -> Float[np.ndarray, "2"]:
    """`PaddedRows.span`."""
    ends = ends_of_rows(system, padded, np.asarray(padded.time)[np.asarray(padded.valid)])
    return np.array([ends[:, 0].min(initial=0.0), ends[:, 1].max(initial=0.0)])


@stage("the span that the measurements need", is_light=True)
def span_of_all(system: ObservedSystem, padded: PaddedRows) -> Float[Array, "2"]:
    """`span_of_rows`, for values that may be traced."""
    return padded.span(system)


class _OfKind(NamedTuple):
    kind: str
    places: Int[np.ndarray, " count"]
    """Among the chosen rows."""
    rows: tuple
    """Their times, values and data."""
    chunk: int
    """It follows from all the kind's rows, so that any choice among them shares one program."""

    def through(self, program: Callable[..., Any], *arguments: Any) -> Any:
        """The results of a stage whose last arguments are the kind and a chunk of rows."""
        return in_chunks(program, (*arguments, self.kind), self.rows, self.chunk)


def _by_kind(padded: PaddedRows, chosen: Int[np.ndarray, " row"]) -> list[_OfKind]:
    """The `chosen` rows that are not padding."""
    time, value, valid, kind_index = (
        np.asarray(column)[chosen] for column in (padded.time, padded.value, padded.valid, padded.kind_index)
    )
    found = []
    for number, (kind, start, data) in enumerate(zip(padded.kinds, padded.edges, padded.data, strict=False)):
        if (own := np.flatnonzero(valid & (kind_index == number))).size:
            columns = {name: np.asarray(one)[chosen[own] - start] for name, one in data.items()}
            chunk = _FEW_ROWS if padded.edges[number + 1] - start <= 2 * _FEW_ROWS else _MANY_ROWS
            found.append(_OfKind(kind, own, (time[own], value[own], columns), chunk))
    return found


def values_of_rows(
    function: OfRow, system: Packed, padded: PaddedRows, solution: DenseSolution
) -> Float[np.ndarray, "row k"]:
    """`function` of each row, and 0 in the padding."""
    fixed = (function, part_of(system, _measuring_only)[0], on_device(solution))
    parts = _by_kind(padded, np.arange(padded.edges[-1]))
    return _gathered(parts, [part.through(_values, *fixed) for part in parts], padded.edges[-1])


def _gathered(parts: list[_OfKind], values: list[np.ndarray], count: int) -> Float[np.ndarray, "row k"]:
    gathered = np.zeros((count, values[0].shape[1]))
    for part, own in zip(parts, values, strict=True):
        gathered[part.places] = own
    return gathered


def linearize_rows(
    function: OfRow, system: Packed, padded: PaddedRows, directions: Directions, integrator: Integrator | None
) -> tuple[Float[np.ndarray, "row k"], Float[np.ndarray, "row size"], DenseSolution]:
    """Integrate, and give `values_of_rows` with the partials of the first of each row's numbers."""
    span, every = span_of_rows(system, padded), np.arange(padded.edges[-1])
    solution, blocks = linearize_in_stages(system, directions, span, integrator)
    return *partials_of_rows(function, system, padded, every, solution, blocks, directions), solution


def partials_of_rows(
    function: OfRow,
    system: Packed,
    padded: PaddedRows,
    chosen: Int[np.ndarray, " row"],
    solution: DenseSolution,
    blocks: list[Block],
    directions: Directions,
) -> tuple[Float[np.ndarray, "row k"], Float[np.ndarray, "row size"]]:
    """The same for the `chosen` rows, on a trajectory whose tangents along `directions` are in `blocks`."""
    measuring, places = part_of(system, _measuring_only)
    solution, tangents = on_device((solution, [block.tangents for block in blocks]))
    fixed, own_changes = (function, measuring, solution), _own_changes(directions.of_part(places))
    parts, values, partials = _by_kind(padded, chosen), [], np.zeros((len(chosen), directions.size))
    for part in parts:
        for (columns, _), along in zip(blocks, tangents, strict=True):
            own, slopes = part.through(_by_trajectory, *fixed, along)
            partials[part.places[:, None], columns] = slopes[:, : len(columns)]
        values.append(own if blocks else part.through(_values, *fixed))
        for columns, changes in own_changes:
            if (slopes := part.through(_by_system, *fixed, changes)) is not None:
                partials[part.places[:, None], columns] += slopes[:, : len(columns)]
    return _gathered(parts, values, len(chosen)), partials


def _own_changes(directions: Directions) -> list[tuple[np.ndarray, list[Any]]]:
    """Each block of the columns that change what the measurements read, with those changes."""
    blocks, width = column_blocks(directions.columns(directions.places))
    return [(columns, directions.block(columns, width, directions.places)) for columns in blocks]
