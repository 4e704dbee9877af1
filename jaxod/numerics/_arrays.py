"""Arrays at the boundary between the host and compiled code."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PyTree

from jaxod.numerics._errors import InputError


def is_traced(*trees: PyTree) -> bool:
    """Whether any leaf is a JAX tracer, so that its value cannot be checked on the host."""
    return any(issubclass(kind, jax.core.Tracer) for kind in set(map(type, jax.tree.leaves(trees))))


def require_float64() -> None:
    """Refuse to compute after someone has turned 64-bit mode off again."""
    if not jax.config.jax_enable_x64:  # type: ignore[attr-defined]
        raise InputError(
            "JAX's 64-bit mode is off, and orbits need it. Call jax.config.update('jax_enable_x64', True)."
        )


def as_float(value: Any, name: str = "value") -> Float[Array, "..."]:
    """`value` as a strongly typed float64 array. Concrete input stays concrete, even inside `jit`."""
    require_float64()
    if isinstance(value, jax.Array) and value.dtype == np.float64 and not value.weak_type:
        return value
    if is_traced(value):
        return jnp.asarray(value, dtype=jnp.float64)
    try:
        given = np.asarray(value)
        # NumPy would turn None into NaN, and drop an imaginary part.
        if given.dtype.kind == "c" or (given.dtype == object and any(x is None for x in given.flat)):
            raise TypeError
        numbers = given.astype(np.float64)  # a copy, or JAX might share a buffer that the caller changes
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{name} must be a number or an array of numbers, not {value!r}.") from None
    with jax.ensure_compile_time_eval():
        return jax.device_put(numbers)


def as_checked(
    value: Any, name: str, shape: tuple[int, ...] | None = (), *, positive: bool = False
) -> Float[Array, "..."]:
    """`as_float`, then check the shape and, where the values are known, that they are finite."""
    array = as_float(value, name)
    if shape is not None and array.shape != shape:
        raise InputError(f"{name} must have shape {shape}, not {array.shape}.")
    if not is_traced(array):
        numbers = np.asarray(array)
        if not np.isfinite(numbers).all():
            raise InputError(f"{name} must be finite, not {numbers}.")
        if positive and not (numbers > 0).all():
            raise InputError(f"{name} must be positive, not {numbers}.")
    return array


def is_float_leaf(leaf: Any) -> bool:
    """Whether a pytree leaf is a real number or an array of them, and so can be named and varied."""
    if isinstance(leaf, (jax.Array, np.ndarray, np.generic)):
        return jnp.issubdtype(leaf.dtype, jnp.floating)
    return isinstance(leaf, float)


def promote_floats(tree: PyTree) -> PyTree:
    """Make every real leaf a float64 array, so that it is an input of compiled code and not a constant."""
    return jax.tree.map(lambda leaf: as_float(leaf) if is_float_leaf(leaf) else leaf, tree)


def on_device(tree: PyTree) -> PyTree:
    """With JAX arrays in place of NumPy's."""
    leaves, structure = jax.tree.flatten(tree)
    places = [place for place, leaf in enumerate(leaves) if isinstance(leaf, np.ndarray | np.generic)]
    with jax.ensure_compile_time_eval():
        for place, array in zip(places, jax.device_put([leaves[place] for place in places]), strict=True):
            leaves[place] = array
    return jax.tree.unflatten(structure, leaves)


def bucket(size: int, smallest: int = 16) -> int:
    """The padded length for `size` entries: nearby sizes share one, and so share compiled code."""
    return max(smallest, 1 << max(int(size) - 1, 0).bit_length())


def check_count(value: Any, name: str) -> int:
    """`value` as a limit on iterations."""
    if isinstance(value, bool) or not isinstance(value, (int, np.integer)) or value < 1:
        raise InputError(f"{name} must be a whole number, 1 or more, not {value!r}.")
    return int(value)
