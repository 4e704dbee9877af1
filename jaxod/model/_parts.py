"""A user's forces, rates and measurements, made fit to be parts of a pytree of arrays."""

from collections.abc import Callable, Mapping
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxod.numerics import InputError
from jaxod.numerics._internal import ANY, in_si, promote_floats
from jaxod.propagation._internal import warn_of_captured_quantities


class Function(eqx.Module):
    """A plain callable as a pytree with no leaves. Its attributes show through.

    A function cannot be an argument of `jit`, so it becomes part of the model's structure instead. Its
    optional members, such as `boundaries` or `residual`, are then still found.
    """

    function: Callable[..., Any] = eqx.field(static=True)

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        return self.function(*args, **kwargs)

    def __getattr__(self, name: str) -> Any:
        if name == "function" or name.startswith("_"):
            raise AttributeError(name)
        return getattr(self.function, name)


def as_parts(parts: Mapping[str, Any] | None, argument: str, signature: str) -> dict[str, Any]:
    """Check a `{name: callable}` argument. Floats become arrays, and functions part of the structure."""
    if parts is None:
        return {}
    if not isinstance(parts, Mapping) or not all(isinstance(name, str) for name in parts):
        raise InputError(f"{argument} must be a dictionary {{name: f{signature}}}, not {parts!r}.")
    for name, part in parts.items():
        if isinstance(part, type):
            raise InputError(f"{argument}[{name!r}] is a class. Pass an instance: {part.__name__}(...).")
        if not callable(part):
            raise InputError(f"{argument}[{name!r}] must be callable as f{signature}, not {part!r}.")
        warn_of_captured_quantities(part, f"{argument}[{name!r}]")
    return as_pytree(parts)


def as_pytree(parts: Mapping[str, Any]) -> dict[str, Any]:
    """Sorted parts whose leaves are all arrays."""
    promoted = promote_floats(dict(sorted(parts.items())))
    return jax.tree.map(lambda leaf: Function(leaf) if callable(leaf) else leaf, promoted)


def part_name(part: Any) -> str:
    """What to call a part in a summary."""
    inner = part.function if isinstance(part, Function) else part
    return getattr(inner, "__name__", type(inner).__name__)


def with_shape(value: Any, shape: tuple[int, ...], part: str, unit: str = ANY) -> Array:
    """What a part returned, as an array. Shapes are static, so the check costs nothing at run time."""
    value = in_si(value, part, unit)
    try:
        array = jnp.asarray(value, dtype=jnp.float64)
    except (TypeError, ValueError):
        raise InputError(
            f"{part} must return an array of shape {shape}, not {type(value).__name__}."
        ) from None
    if array.shape != shape:
        raise InputError(f"{part} must return an array of shape {shape}, not {array.shape}.")
    return array
