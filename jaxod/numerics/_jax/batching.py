"""Skipping work under `vmap`."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Shaped


@jax.custom_batching.custom_vmap
def largest_in_batch(value: Shaped[Array, ""]) -> Shaped[Array, ""]:
    """`value` itself; under `vmap`, the largest of any member. Of a flag, whether any member has it set.

    A `cond` on a batched value runs both branches. This value is not batched, so a `cond` on it does not.
    """
    return value


@largest_in_batch.def_vmap
def _reduce_over_batch(size: int, batched: list[bool], values: Shaped[Array, " batch"]) -> tuple[Array, bool]:
    return largest_in_batch(jnp.max(values)), False  # called again, for the next `vmap` out


def known_largest(values: Shaped[ArrayLike, "..."]) -> int:
    """The largest of some whole numbers or flags, under `vmap` of any member's. Not while staging."""
    if isinstance(values, jax.core.Tracer):
        return int(largest_in_batch(values.max()))
    return int(np.asarray(values).max())


@jax.custom_batching.custom_vmap
def _members(count: Shaped[Array, ""], values: Array) -> Shaped[Array, ""]:
    return count


@_members.def_vmap
def _count_batch(size: int, batched: list[bool], count: Array, values: Array) -> tuple[Array, bool]:
    return _members(size * count, values), False


def batch_size(values: Shaped[ArrayLike, "..."]) -> int:
    """For how many members of a `vmap` these whole numbers or flags stand; else 1. Not while staging."""
    return int(_members(np.int64(1), values)) if isinstance(values, jax.core.Tracer) else 1
