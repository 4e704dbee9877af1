"""Arrays at the boundary between the host and compiled code."""

import functools
import math
import sys
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PyTree

from jaxod.numerics._errors import InputError
from jaxod.numerics._units.dimensions import is_own, unit_at
from jaxod.numerics._units.gate import Units, in_si, not_numbers
from jaxod.numerics._units.usual import warn_if_unusual


def is_traced(*trees: PyTree) -> bool:
    """Whether any leaf is a JAX tracer, so that its value cannot be checked on the host."""
    return any(issubclass(kind, jax.core.Tracer) for kind in set(map(type, jax.tree.leaves(trees))))


def require_float64() -> None:
    """Refuse to compute after someone has turned 64-bit mode off again."""
    if not jax.config.jax_enable_x64:  # type: ignore[attr-defined]
        raise InputError(
            "JAX's 64-bit mode is off, and orbits need it. Call jax.config.update('jax_enable_x64', True)."
        )


def as_numbers(value: Any, name: str, unit: Units = None, *, may_be_missing: bool = False) -> Any:
    """`value` as a new float64 array in SI units: NumPy's, or JAX's if it is traced. See `in_si`."""
    plain = in_si(value, name, unit, may_be_missing=may_be_missing)
    if is_traced(plain):
        return jnp.asarray(plain, dtype=jnp.float64)
    try:
        given = np.asarray(plain)
        # NumPy would turn None into NaN, and drop an imaginary part.
        has_none = given.dtype == object and any(x is None for x in given.flat)
        if given.dtype.kind == "c" or (has_none and not may_be_missing):
            raise TypeError
        return given.astype(np.float64)  # a copy, or JAX might share a buffer that the caller changes
    except (TypeError, ValueError, OverflowError):
        raise not_numbers(value, name) from None


def as_float(value: Any, name: str = "value", unit: Units = None) -> Float[Array, "..."]:
    """`as_numbers` as a strongly typed JAX array. Concrete input stays concrete, even inside `jit`."""
    require_float64()
    if isinstance(value, jax.Array) and value.dtype == np.float64 and not value.weak_type:
        return value
    numbers = as_numbers(value, name, unit)
    if not isinstance(numbers, np.ndarray):
        return numbers
    with jax.ensure_compile_time_eval():
        return jax.device_put(numbers)


def as_checked(
    value: Any, name: str, shape: tuple[int, ...] | None = (), *, positive: bool = False, unit: Units = None
) -> Float[Array, "..."]:
    """`as_float`, then check the shape and, if the values are known, that they are finite and usual."""
    array = as_float(value, name, unit)
    if shape is not None and array.shape != shape:
        raise InputError(f"{name} must have shape {shape}, not {array.shape}.")
    if not is_traced(array):
        numbers = np.asarray(array)
        if not np.isfinite(numbers).all():
            raise InputError(f"{name} must be finite, not {numbers}.")
        if positive and not (numbers > 0).all():
            raise InputError(f"{name} must be positive, not {numbers}.")
        warn_if_unusual(numbers, name)
    return array


def is_float_leaf(leaf: Any) -> bool:
    """Whether a pytree leaf is real, or a NumPy duration, and so can be named and varied."""
    if isinstance(leaf, (jax.Array, np.ndarray, np.generic)):
        return jnp.issubdtype(leaf.dtype, jnp.floating) or isinstance(leaf, np.timedelta64)
    return isinstance(leaf, float)


def promote_floats(tree: PyTree) -> PyTree:
    """Make every real leaf a float64 array, so that it is an input of compiled code and not a constant."""
    return jax.tree.map(lambda leaf: as_float(leaf) if is_float_leaf(leaf) else leaf, with_leaves_in_si(tree))


def with_leaves_in_si(tree: PyTree) -> PyTree:
    """With numbers in place of the leaves that JAX would take for bare arrays, such as astropy's."""
    # jaxod's constructors have converted theirs, and a walk over a model would slow a short propagation.
    if is_own(type(tree)) and "astropy.units" not in sys.modules and "unyt" not in sys.modules:
        return tree
    if not any(map(_may_hide_unit, set(map(type, jax.tree.leaves(tree))))):
        return tree

    def converted(keys: tuple[Any, ...], leaf: Any) -> Any:
        if not _may_hide_unit(leaf.__class__):
            return leaf
        return in_si(leaf, jax.tree_util.keystr(keys, simple=True, separator="."), unit_at(tree, keys))

    return jax.tree.map_with_path(converted, tree)


@functools.cache
def _may_hide_unit(kind: type) -> bool:
    return kind is np.timedelta64 or (kind is not np.ndarray and issubclass(kind, np.ndarray))


def on_device(tree: PyTree) -> PyTree:
    """With JAX arrays in place of NumPy's."""
    leaves, structure = jax.tree.flatten(tree)
    places = [place for place, leaf in enumerate(leaves) if isinstance(leaf, np.ndarray | np.generic)]
    with jax.ensure_compile_time_eval():
        for place, array in zip(places, jax.device_put([leaves[place] for place in places]), strict=True):
            leaves[place] = array
    return jax.tree.unflatten(structure, leaves)


def aligned_zeros(shape: Sequence[int]) -> np.ndarray:
    """Zeros that start on a boundary of 64 bytes, so that `on_device` need not copy them on a CPU."""
    size = math.prod(shape)
    room = np.zeros(size + 7)
    first = -room.ctypes.data % 64 // 8
    return room[first : first + size].reshape(shape)


def bucket(size: int, smallest: int = 16) -> int:
    """The padded length for `size` entries: nearby sizes share one, and so share compiled code."""
    return max(smallest, 1 << max(int(size) - 1, 0).bit_length())


def check_count(value: Any, name: str) -> int:
    """`value` as a limit on iterations."""
    if isinstance(value, bool) or not isinstance(value, (int, np.integer)) or value < 1:
        raise InputError(f"{name} must be a whole number, 1 or more, not {value!r}.")
    return int(value)
