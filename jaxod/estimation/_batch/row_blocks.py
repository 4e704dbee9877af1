"""Rows in blocks of one size, which bound the memory of a fit. Each group of them whitens its own noise."""

from collections.abc import Callable, Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxod.numerics._internal import bucket, is_traced

BLOCK = 2048

Columns = Callable[[Int[Array, "block"], tuple[int, ...]], Float[Array, "block columns"]]
"""Numbers, over their sigmas, for some padded rows that are all of the given kinds."""


class Group(eqx.Module):
    """Rows with independent noise. Every array of a group has one entry per block."""

    rows: Int[Array, "blocks block"]
    """Padded rows of the problem, or -1."""
    kinds: tuple[int, ...] = eqx.field(static=True)

    def start(self, columns: int) -> Any:
        """What whitening carries from one block to the next."""
        return None

    def whiten(self, carried: Any, values: Float[Array, "block c"], kept: Bool[Array, "block"]) -> Any:
        """For one block, what to carry on and `values` made independent. Rows not kept are and stay 0."""
        return carried, values


def block_length(count: int, rows_each: int = 1) -> int:
    """How many of `count` entries go into each block. It is a power of two."""
    return min(bucket(count, 16 if rows_each <= 16 else 1), bucket(BLOCK // rows_each, 1))


def in_blocks(entries: Any, filler: Any, rows_each: int = 1) -> Any:
    """`entries`, padded to a bucket and split along a new first axis into blocks of about `BLOCK` rows."""
    library = jnp if is_traced(entries) else np
    count, shape = len(entries), entries.shape[1:]
    length = block_length(count, rows_each)
    padded = bucket(count, length)
    whole = library.concatenate([entries, library.broadcast_to(filler, (padded - count, *shape))])
    return whole.reshape(-1, length, *shape)


def fold(
    groups: Sequence[Group],
    columns: Columns,
    count: int,
    kept: Bool[Array, "rows"],
    add: Callable[[Array, Float[Array, "block columns"]], Array],
    total: Array,
) -> Array:
    """`add` to `total` each block of the kept rows' `count` columns, whitened. The others may be NaN."""

    def visit(state: tuple[Array, Any], block: Group) -> tuple[tuple[Array, Any], None]:
        is_kept = (block.rows >= 0) & jnp.asarray(kept)[block.rows]

        def include() -> tuple[Array, Any]:
            values = jnp.where(is_kept[:, None], columns(block.rows, block.kinds), 0)
            carried, whitened = block.whiten(state[1], values, is_kept)
            return add(state[0], whitened), carried

        return jax.lax.cond((block.rows >= 0).any(), include, lambda: state), None

    for group in groups:
        (total, _), _ = jax.lax.scan(visit, (total, group.start(count)), group)
    return total
