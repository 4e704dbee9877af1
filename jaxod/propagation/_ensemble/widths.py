"""How many samples advance at once: as many as a CPU's cache holds, or in the *wide* setting the memory."""

from typing import Any

import jax
import jax.numpy as jnp

from jaxod.numerics import InputError
from jaxod.numerics._internal import bytes_of, memory_budget, outside_transformations
from jaxod.propagation._collocation.solver import NODES
from jaxod.propagation._ensemble.group import rates_at
from jaxod.propagation._ensemble.samples import Samples
from jaxod.propagation._system import Layout
from jaxod.propagation._tracing.dynamics import TracedDynamics

CACHED_WIDTH, _CACHED_WIDTH_IF_COSTLY = 128, 32
_PROBED_WIDTH, _MARGIN = 64, 1.2
_MOST_BYTES_OF_FORCES = 2**31  # arrays of this size should keep any device busy
_ARRAYS_OF_A_STEP = 16  # beside the forces' own, each with a state at every node
_COPIES_OF_A_RUN = 4  # of its dense output, for each step that it has room for


def is_wide_setting(wide: Any) -> bool:
    """From the argument `wide`, for which None means on any device but a CPU."""
    if not isinstance(wide, bool | None):
        raise InputError(f"wide must be True, False or None, not {wide!r}.")
    return jax.default_backend() != "cpu" if wide is None else wide


def _evenly(count: int, most: int) -> int:
    """The width of the fewest groups that hold `count` samples."""
    return -(-count // -(-count // max(most, 1)))


def _bytes_of_forces(dynamics: TracedDynamics, is_differentiated: bool) -> int:
    """For each sample of a group, by the memory analysis of a small program that evaluates them."""

    def rates(dynamics: TracedDynamics, times: jax.Array, states: jax.Array) -> jax.Array:
        return jax.vmap(jax.vmap(lambda t, y: rates_at(dynamics, t, y), -1, -1))(times, states)

    def with_derivative(*arguments: Any) -> Any:
        return jax.vjp(lambda *point: rates(arguments[0], *point), *arguments[1:])

    shapes = [(NODES, _PROBED_WIDTH), (NODES, dynamics.layout.size, _PROBED_WIDTH)]
    arguments = jax.tree.map(lambda leaf: jax.ShapeDtypeStruct(leaf.shape, leaf.dtype), dynamics)
    with outside_transformations():
        program = jax.jit(with_derivative if is_differentiated and dynamics.is_differentiable else rates)
        lowered = program.lower(arguments, *(jax.ShapeDtypeStruct(shape, jnp.float64) for shape in shapes))
        return bytes_of(lowered.compile()) // _PROBED_WIDTH


def group_width(samples: Samples, dynamics: TracedDynamics, is_wide: bool, kept_bytes: int = 0) -> int:
    """`kept_bytes` is what a derivative holds of each sample on its way back."""
    each = kept_bytes + _ARRAYS_OF_A_STEP * 8 * NODES * dynamics.layout.size
    if is_wide:
        of_forces = int(_MARGIN * _bytes_of_forces(dynamics, kept_bytes > 0)) + 1
        most = min(memory_budget() // (each + of_forces), _MOST_BYTES_OF_FORCES // of_forces)
    else:
        most = min(
            memory_budget() // each,
            CACHED_WIDTH if dynamics.main_gravity is None else _CACHED_WIDTH_IF_COSTLY,
        )
    return _evenly(len(samples.rows), most)


def width_alone(samples: Samples, is_wide: bool) -> int:
    """Of samples on steps of their own. On a CPU they go in turn, so that none waits for another."""
    assert samples.integrator.max_steps is not None
    each = _COPIES_OF_A_RUN * 8 * 2 * samples.integrator.max_steps * NODES * Layout(samples.system.state).size
    return _evenly(len(samples.rows), memory_budget() // each if is_wide else 1)
