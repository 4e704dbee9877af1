"""Axes that follow an orbit, in scalar arithmetic that XLA fuses with its neighbours.

Each takes one position and velocity in inertial axes. The rows of the result are the new axes, so
`dot(matrix, local)` gives inertial components. With no angular momentum the result is NaN.
"""

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxod.numerics import InputError
from jaxod.numerics._internal import cross, dot, suggest


def unit(a: Float[Array, "3"]) -> Float[Array, "3"]:
    return a * (1 / jnp.sqrt(dot(a, a)))


def rtn_from_inertial(r: Float[Array, "3"], v: Float[Array, "3"]) -> Float[Array, "3 3"]:
    """Radial, transverse, and normal along r x v."""
    radial, normal = unit(r), unit(cross(r, v))
    return jnp.stack([radial, cross(normal, radial), normal])


def vnb_from_inertial(r: Float[Array, "3"], v: Float[Array, "3"]) -> Float[Array, "3 3"]:
    """Along the velocity, normal along r x v, and binormal, which points outwards."""
    along, normal = unit(v), unit(cross(r, v))
    return jnp.stack([along, normal, cross(along, normal)])


def lvlh_from_inertial(r: Float[Array, "3"], v: Float[Array, "3"]) -> Float[Array, "3 3"]:
    """z towards the centre, y against r x v, and x forwards, as CCSDS defines LVLH."""
    radial, normal = unit(r), unit(cross(r, v))
    return jnp.stack([cross(normal, radial), -normal, -radial])


_LOCAL = {"RTN": rtn_from_inertial, "VNB": vnb_from_inertial, "LVLH": lvlh_from_inertial}


class LocalAxes(eqx.Module):
    """The axes, by name, in which a force or a manoeuvre is given."""

    name: str = eqx.field(static=True)

    def __init__(self, name: str) -> None:
        known = {choice.lower(): choice for choice in ("inertial", *_LOCAL)}
        if not isinstance(name, str) or name.lower() not in known:
            raise InputError(f"Unknown axes {name!r}. {suggest(str(name), known.values())}")
        self.name = known[name.lower()]

    def to_inertial(
        self, r: Float[Array, "3"], v: Float[Array, "3"], local: Float[Array, "3"]
    ) -> Float[Array, "3"]:
        return local if self.name == "inertial" else dot(_LOCAL[self.name](r, v), local)
