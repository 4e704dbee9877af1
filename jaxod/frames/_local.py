"""Axes that follow an orbit: RTN, VNB and LVLH.

Each is made from a position and a velocity in inertial axes. The rows of a matrix are the new axes, so
`dot(matrix, local)` gives inertial components. With no angular momentum the result is NaN.
"""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxod.numerics import InputError
from jaxod.numerics._internal import cross, dot, suggest

LOCAL_AXES = ("RTN", "VNB", "LVLH")


def _axes(name: str, r: Any, v: Any, unit: Callable, cross: Callable) -> tuple[Any, Any, Any]:
    """The three axes, in the arithmetic of `unit` and `cross`, so that JAX and NumPy share one definition."""
    first, normal = unit(v if name == "VNB" else r), unit(cross(r, v))
    if name == "VNB":
        return first, normal, cross(first, normal)
    transverse = cross(normal, first)
    return (first, transverse, normal) if name == "RTN" else (transverse, -normal, -first)


def unit(a: Float[Array, "3"]) -> Float[Array, "3"]:
    """In scalar arithmetic, like `dot` and `cross`, which XLA fuses with its neighbours."""
    return a * (1 / jnp.sqrt(dot(a, a)))


def rtn_from_inertial(r: Float[Array, "3"], v: Float[Array, "3"]) -> Float[Array, "3 3"]:
    """Radial, transverse, and normal along r x v."""
    return jnp.stack(_axes("RTN", r, v, unit, cross))


def vnb_from_inertial(r: Float[Array, "3"], v: Float[Array, "3"]) -> Float[Array, "3 3"]:
    """Along the velocity, normal along r x v, and binormal, which points outwards."""
    return jnp.stack(_axes("VNB", r, v, unit, cross))


def lvlh_from_inertial(r: Float[Array, "3"], v: Float[Array, "3"]) -> Float[Array, "3 3"]:
    """z towards the centre, y against r x v, and x forwards, as CCSDS defines LVLH."""
    return jnp.stack(_axes("LVLH", r, v, unit, cross))


_BY_NAME = {"RTN": rtn_from_inertial, "VNB": vnb_from_inertial, "LVLH": lvlh_from_inertial}


def local_from_inertial(
    name: str, r: Float[np.ndarray, "*T 3"], v: Float[np.ndarray, "*T 3"]
) -> Float[np.ndarray, "*T 3 3"]:
    """Any of `LOCAL_AXES` for many states at once. It is NumPy, so that reading a result compiles nothing."""
    axes = _axes(name, r, v, lambda a: a / np.linalg.norm(a, axis=-1, keepdims=True), np.cross)
    return np.stack(axes, axis=-2)


class LocalAxes(eqx.Module):
    """The axes, by name, in which a force or a manoeuvre is given."""

    name: str = eqx.field(static=True)

    def __init__(self, name: str) -> None:
        known = {choice.lower(): choice for choice in ("inertial", *LOCAL_AXES)}
        if not isinstance(name, str) or name.lower() not in known:
            raise InputError(f"Unknown axes {name!r}. {suggest(str(name), known.values())}")
        self.name = known[name.lower()]

    def to_inertial(
        self, r: Float[Array, "3"], v: Float[Array, "3"], local: Float[Array, "3"]
    ) -> Float[Array, "3"]:
        return local if self.name == "inertial" else dot(_BY_NAME[self.name](r, v), local)
