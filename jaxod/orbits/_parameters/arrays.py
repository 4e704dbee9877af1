"""Vectors on the last axis, and what the orbit parameters do where they are undefined."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float

from jaxod.numerics import InputError
from jaxod.numerics._internal import as_float, is_traced
from jaxod.orbits._geometry import norm

Scalars = Float[Array, "*batch"]
Vectors = Float[Array, "*batch 3"]
Flags = Bool[Array, "*batch"]


def unit(a: Vectors) -> Vectors:
    return a / norm(a)[..., None]


def polar(x: Scalars, y: Scalars) -> tuple[Scalars, Scalars]:
    """The distance from the origin and the angle from x. At the origin both are 0, as are the derivatives."""
    at_origin = (x == 0) & (y == 0)
    x, y = jnp.where(at_origin, 1.0, x), jnp.where(at_origin, 0.0, y)
    return jnp.where(at_origin, 0.0, jnp.sqrt(x * x + y * y)), jnp.arctan2(y, x)


def as_vectors(value: ArrayLike, name: str, *, nonzero: bool = False) -> Vectors:
    """`value` as float64 3-vectors. NaN passes, since it marks the samples that a propagation lost."""
    vectors = as_float(value, name)
    if vectors.shape[-1:] != (3,):
        raise InputError(f"{name} must have shape (..., 3), not {vectors.shape}.")
    if nonzero and not is_traced(vectors):
        refuse(~np.asarray(vectors).any(axis=-1), f"{name} must not be the zero vector")
    return vectors


def nan_where(undefined: Flags, result: Any) -> Any:
    """`result`, with NaN in the flagged samples. A product, so that their derivatives are NaN as well."""
    factor = jnp.where(undefined, jnp.nan, 1.0)
    return jax.tree.map(lambda x: x * factor.reshape(factor.shape + (1,) * (x.ndim - factor.ndim)), result)


def refuse(undefined: ArrayLike, reason: str) -> None:
    """Raise if any sample is flagged, unless the flags are traced."""
    if is_traced(undefined) or not (flags := np.asarray(undefined)).any():
        return
    if flags.ndim == 0:
        raise InputError(f"{reason}.")
    first = np.argwhere(flags)[0].tolist()
    raise InputError(
        f"{reason} ({flags.sum()} of {flags.size}, the first at index {first}). "
        "Under jax.jit or jax.vmap these give NaN instead."
    )
