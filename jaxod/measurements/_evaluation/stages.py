"""Rows on the host: a compiled stage for each kind, which takes any number of its rows in chunks.

A row's partial has two terms, one through the trajectory and one with the trajectory held. The first needs
only the columns that move the spacecraft, and the second only those of what the measurements read. So a bias
or a station is no business of the integrator.
"""

import functools
from collections.abc import Iterator
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxod.measurements._evaluation.observed_system import ObservedCapabilities, ObservedSystem
from jaxod.measurements._evaluation.padded_rows import OfRow, PaddedRows, reach_of_kinds
from jaxod.numerics._internal import Directions, Packed, column_blocks, in_chunks, on_device, part_of, stage
from jaxod.propagation import Integrator
from jaxod.propagation._internal import DenseSolution, Tangents, linearize_in_stages

_CHUNKS_OF_ROWS = (64, 2048)


def _measuring_only(system: ObservedSystem) -> Any:
    make = ObservedCapabilities(system).measuring_only
    return None if make is None else make()


def _is_small(*arguments: Any) -> bool:
    """Optimising a small chunk would take seconds, to save milliseconds."""
    return len(arguments[-1][0]) <= _CHUNKS_OF_ROWS[0]


def _of_chunk(function: OfRow, system: Any, solution: DenseSolution, kind: str, rows: tuple) -> Array:
    return jax.vmap(functools.partial(function, system, solution, kind))(*rows)


@stage("the measurements", is_light=_is_small)
def _values(function: OfRow, system: Packed, solution: DenseSolution, kind: str, rows: tuple) -> Array:
    return _of_chunk(function, system.open(), solution, kind, rows)


@stage("the measurements' partials by the trajectory", is_light=_is_small)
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


def span_of_rows(system: Packed, padded: PaddedRows) -> Float[np.ndarray, "2"]:
    """`PaddedRows.span`."""
    times = np.asarray(padded.time)[np.asarray(padded.valid)]
    ends = in_chunks(functools.partial(_ends, system, padded.kinds, padded.counts), times, _CHUNKS_OF_ROWS)
    return np.array([ends[:, 0].min(initial=0.0), ends[:, 1].max(initial=0.0)])


def _by_kind(padded: PaddedRows) -> Iterator[tuple[str, slice, tuple]]:
    """Each kind, where its rows are without their padding, and their times, values and data."""
    time, value, valid = map(np.asarray, (padded.time, padded.value, padded.valid))
    for kind, start, stop, data in zip(
        padded.kinds, padded.edges, padded.edges[1:], padded.data, strict=False
    ):
        count = int(valid[start:stop].sum())
        own = slice(start, start + count)
        yield (
            kind,
            own,
            (time[own], value[own], {name: np.asarray(one)[:count] for name, one in data.items()}),
        )


def values_of_rows(
    function: OfRow, system: Packed, padded: PaddedRows, solution: DenseSolution
) -> Float[np.ndarray, "row k"]:
    """`function` of each row, and 0 in the padding."""
    system, solution = part_of(system, _measuring_only)[0], on_device(solution)
    parts = [
        (own, in_chunks(functools.partial(_values, function, system, solution, kind), rows, _CHUNKS_OF_ROWS))
        for kind, own, rows in _by_kind(padded)
    ]
    return _gathered(parts, padded)


def _gathered(parts: list[tuple[slice, np.ndarray]], padded: PaddedRows) -> np.ndarray:
    values = np.zeros((padded.edges[-1], parts[0][1].shape[1]))
    for own, part in parts:
        values[own] = part
    return values


def linearize_rows(
    function: OfRow, system: Packed, padded: PaddedRows, directions: Directions, integrator: Integrator | None
) -> tuple[Float[np.ndarray, "row k"], Float[np.ndarray, "row size"], DenseSolution]:
    """Integrate, and give `values_of_rows` with the partials of the first of each row's numbers."""
    span = span_of_rows(system, padded)
    solution, blocks = linearize_in_stages(system.open(), system, directions, span, integrator)
    (measuring, places), partials = (
        part_of(system, _measuring_only),
        np.zeros((padded.edges[-1], directions.size)),
    )
    placed, tangents = on_device((solution, [block.tangents for block in blocks]))
    own_directions = directions.of_part(places)
    own_columns, width = column_blocks(own_directions.columns(own_directions.places))
    parts = []
    for kind, own, rows in _by_kind(padded):
        for (columns, _), along in zip(blocks, tangents, strict=True):
            run = functools.partial(_by_trajectory, function, measuring, placed, along, kind)
            values, slopes = in_chunks(run, rows, _CHUNKS_OF_ROWS)
            partials[own, columns] = slopes[:, : len(columns)]
        if blocks:
            parts.append((own, values))
        for columns in own_columns:
            changes = own_directions.block(columns, width, own_directions.places)
            held = functools.partial(_by_system, function, measuring, placed, changes, kind)
            if (slopes := in_chunks(held, rows, _CHUNKS_OF_ROWS)) is not None:
                partials[own, columns] += slopes[:, : len(columns)]
    values = _gathered(parts, padded) if blocks else values_of_rows(function, system, padded, solution)
    return values, partials, solution
