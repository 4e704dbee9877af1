"""A system cut down to what its integration reads, so that many systems share one integrator."""

import dataclasses
import functools
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Float

from jaxod.numerics._internal import Packed, PolynomialTable, array_module, pack
from jaxod.propagation._system import Layout, SystemCapabilities

_TABLE_PIECES = 512  # days, in the built-in tables


class Outlined(NamedTuple):
    """What follows from the outline of a system. A *place* is an index into its packed arrays."""

    outline: Any
    """That of the part which gives the derivative."""
    places: tuple[int, ...]
    """Where each array of that part is in the system, or -1 for a state that gives only its shape."""
    shapes: tuple[tuple[int, ...], ...]
    layout: Layout
    state_places: tuple[int, ...]
    """In the order of the flat state. It is empty if the state is computed from other leaves."""
    is_unscheduled: bool
    has_tanks: bool

    def part_of(self, arrays: list[Any], *, absent: Any = np.zeros) -> list[Any]:
        """Of a list with an entry for each of the system's arrays, the entries for the part."""
        pairs = zip(self.places, self.shapes, strict=True)
        return [absent(shape) if place < 0 else arrays[place] for place, shape in pairs]


class Motion(NamedTuple):
    dynamics: Packed
    """A system whose own state is not to be used."""
    y0: Float[Array, "n"]
    outlined: Outlined


def motion_of(system: Packed) -> Motion:
    found = _outlined(system.outline, tuple([array.shape for array in system.arrays]))
    if found.state_places:
        parts = [system.arrays[place] for place in found.state_places]
    else:
        leaves = jax.tree.leaves(system.open().state)
        parts = [leaves[i] for i in found.layout.order]
    library = array_module(parts)
    y0 = library.concatenate([library.asarray(part).ravel() for part in parts], dtype=np.float64)
    return Motion(Packed(found.part_of(system.arrays), found.outline), y0, found)


@functools.lru_cache(maxsize=1024)
def _outlined(outline: Any, shapes: tuple[tuple[int, ...], ...]) -> Outlined:
    arrays = [np.broadcast_to(0.0, shape) for shape in shapes]
    system, place_of = outline.filled(arrays), {id(array): place for place, array in enumerate(arrays)}
    with jax.ensure_compile_time_eval():
        state = system.state
    layout, of_state = Layout(state), [place_of.get(id(leaf), -1) for leaf in jax.tree.leaves(state)]
    offered = SystemCapabilities(system)
    dynamics_only = offered.dynamics_only
    part = None if dynamics_only is None else dynamics_only()
    if part is not None:
        place_of = {key: -1 if place in of_state else place for key, place in place_of.items()}
    packed = pack(system if part is None else part)
    return Outlined(
        packed.outline,
        tuple(place_of[id(array)] for array in packed.arrays),
        tuple(array.shape for array in packed.arrays),
        layout,
        () if -1 in of_state else tuple(of_state[i] for i in layout.order),
        offered.is_unscheduled,
        bool(offered.empty_at),
    )


def with_standard_tables(dynamics: Packed) -> Packed:
    """With its tables padded to one length, so that the span of an environment fixes no program.

    The environment keeps them short, because a batch of models holds a copy for each member.
    """
    arrays = list(dynamics.arrays)
    for place in _table_places(dynamics.outline, len(arrays)):
        table = arrays[place]
        if not isinstance(table, jax.core.Tracer) and len(table) < _TABLE_PIECES:
            arrays[place] = (
                _padded_once(_Known(id(table), table)) if isinstance(table, jax.Array) else _padded(table)
            )
    return Packed(arrays, dynamics.outline)


@functools.lru_cache(maxsize=1024)
def _table_places(outline: Any, count: int) -> list[int]:
    nodes = jax.tree.leaves(
        outline.filled(range(count)), is_leaf=lambda node: isinstance(node, PolynomialTable)
    )
    return [node.coefficients for node in nodes if isinstance(node, PolynomialTable)]  # type: ignore[misc]


@dataclasses.dataclass(frozen=True)
class _Known:
    """An array that cannot change, as a key."""

    identity: int
    array: Any = dataclasses.field(compare=False)


def _padded(table: Any) -> Array:
    numbers = np.zeros((_TABLE_PIECES, *table.shape[1:]))
    numbers[: len(table)] = table
    with jax.ensure_compile_time_eval():
        return jax.device_put(numbers)


@functools.lru_cache(maxsize=64)  # the tables of 16 environments, in 50 MB
def _padded_once(table: _Known) -> Array:
    return _padded(table.array)
