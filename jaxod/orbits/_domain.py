"""Where a quantity is undefined: NaN in compiled code, and an explanation on the host."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, PyTree

from jaxod.frames import State
from jaxod.numerics import InputError
from jaxod.numerics._internal import as_checked, is_traced

# Each explanation with the samples it applies to. The first that applies is the one reported.
Problems = list[tuple[str, Bool[Array, "*batch"]]]

# An eccentricity, a distance from e = 1 or a sine below this is taken for rounding error. GMAT's 1e-11
# would spoil round trips at that level.
NEGLIGIBLE = 1e-13


def masked(values: PyTree, problems: Problems, *, trailing: int = 0) -> PyTree:
    """`values`, and their derivatives, made NaN for samples with a problem. `trailing` axes follow those."""
    is_bad = functools.reduce(jnp.logical_or, (where for _, where in problems), jnp.asarray(False))
    factor = jnp.where(is_bad, jnp.nan, 1.0).reshape(is_bad.shape + (1,) * trailing)
    return jax.tree.map(lambda value: value * factor, values)


def explained(values: PyTree, problems: Problems) -> PyTree:
    """`values`, unless the call is on the host and one of the problems applies."""
    if is_traced(values, problems):
        return values
    for explanation, where in problems:
        is_bad = np.asarray(where)
        if is_bad.any():
            first = ", ".join(map(str, np.argwhere(is_bad)[0]))
            place = f" ({is_bad.sum()} of {is_bad.size} samples, first at [{first}].)" if is_bad.ndim else ""
            raise InputError(explanation + place)
    return values


def checked_gm(gm: Any) -> Float[Array, "*batch"]:
    if gm is None or isinstance(gm, str):
        raise InputError(f"gm must be a number in m^3/s^2, such as jaxod.bodies.gm('earth'), not {gm!r}.")
    return as_checked(gm, "gm", None, positive=True)


def checked_state(state: Any) -> State:
    if not isinstance(state, State):
        raise InputError(f"state must be a State(r, v), not {type(state).__name__}.")
    return state


def common_shape(**shapes: tuple[int, ...]) -> tuple[int, ...]:
    """The shape to which the named arguments' leading axes broadcast."""
    try:
        return np.broadcast_shapes(*shapes.values())
    except ValueError:
        given = ", ".join(f"{name} {shape}" for name, shape in shapes.items())
        raise InputError(f"These leading shapes do not broadcast together: {given}.") from None
