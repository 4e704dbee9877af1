"""The buffer of steps, and how derivative rules walk through it."""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int, PyTree

from jaxod.numerics._internal import largest_in_batch

CHUNK = 24  # steps differentiated at once: enough to vectorise, few enough to stay in the cache


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Steps:
    """The steps in one direction. Those after the first `count` have zero length."""

    times: Float[Array, "capacity+1"]
    states: Float[Array, "capacity+1 n"]
    """After any impulse at that time."""
    rates: Float[Array, "capacity N m"] | None
    """At the collocation nodes; `None` for other solvers."""
    segments: Int[Array, "capacity+1"] | None
    """Between which switches each step lies; `None` if there are none."""
    count: Int[Array, ""]

    def each(self, times_dot: Float[Array, "capacity+1"] | None) -> tuple:
        """For each step: its two times, their tangents, its segment and the next, and its two states."""
        pairs = [
            (None, None) if ends is None else (ends[:-1], ends[1:])
            for ends in (self.times, times_dot, self.segments, self.states)
        ]
        return tuple(pairs)


def scan_chunks(
    advance: Callable[[Array, PyTree], tuple[Array, PyTree]],
    carry: Float[Array, "n"],
    per_step: PyTree,
    outputs: PyTree,
    count: Int[Array, "*legs"],
    length: int,
) -> PyTree:
    """Scan `advance` over the first `count` steps, `length` at a time, and give zeros for the rest.

    `outputs` has the shapes of one step's results. Reverse mode recomputes each chunk, so that its
    memory does not grow with the cost of the forces. If `count` and `per_step` have a first axis of legs,
    one scan takes them in turn, which copies the results once where a second loop would copy them twice.
    """
    axis = count.ndim
    capacity = jax.tree.leaves(per_step)[0].shape[axis]
    chunks = -(-capacity // length)

    def in_chunks(values: Array) -> Array:
        padding = [(0, chunks * length - capacity if k == axis else 0) for k in range(values.ndim)]
        padded = jnp.pad(values, padding, mode="edge")
        return padded.reshape(count.size * chunks, length, *values.shape[axis + 1 :])

    def joined(values: Array) -> Array:
        whole = values.reshape(*count.shape, chunks * length, *values.shape[2:])
        return jax.lax.slice_in_dim(whole, 0, capacity, axis=axis)

    def skip(carry: Array, chunk: PyTree) -> tuple[Array, PyTree]:
        return carry, jax.tree.map(lambda output: jnp.zeros((length, *output.shape)), outputs)

    @jax.checkpoint
    def visit(carry: Array, inputs: Any) -> tuple[Array, PyTree]:
        is_used, chunk = inputs
        # Without the inner checkpoint, skipping a chunk would still fill all its residuals with zeros.
        return jax.lax.cond(is_used, jax.checkpoint(advance, prevent_cse=False), skip, carry, chunk)

    is_used = jnp.concatenate([jnp.arange(chunks) * length < largest_in_batch(one) for one in count.ravel()])
    return jax.tree.map(joined, jax.lax.scan(visit, carry, (is_used, jax.tree.map(in_chunks, per_step)))[1])
