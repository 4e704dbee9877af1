"""How much of the Sun a spacecraft sees: GMAT Mathematical Specifications, sections 3.2.28 and 3.2.42."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import ArrayLike

from jaxod.bodies._internal import BODIES, shadow_margins, sunlit_fraction
from jaxod.numerics import InputError
from jaxod.numerics._internal import as_checked, compiled, is_traced
from jaxod.orbits._domain import common_shape
from jaxod.orbits._parameters.arrays import Scalars, Vectors, as_vectors


class Shadow(NamedTuple):
    sunlit_fraction: Scalars
    """Of the Sun's disc: 1 in full light, 0 in the umbra."""
    penumbra: Scalars
    """An angle (rad) that is negative wherever any of the Sun is hidden."""
    umbra: Scalars
    """An angle (rad) that is negative in a total or an annular eclipse."""


def shadow(
    r: ArrayLike,
    sun: ArrayLike,
    radius: ArrayLike,
    *,
    sun_radius: ArrayLike = BODIES["sun"].equatorial_radius,
) -> Shadow:
    """The `sunlit_fraction` at `r`, and its angles outside the `penumbra` and the `umbra` of a sphere.

    Args:
        r: The spacecraft's position (m) from the body that casts the shadow. Leading axes are allowed.
        sun: The Sun's position (m) from that body, in the same axes.
        radius: The body's radius (m).
        sun_radius: The Sun's radius (m); by default the IAU's nominal 695 700 km.
    """
    r, sun = as_vectors(r, "r"), as_vectors(sun, "sun")
    radius = as_checked(radius, "radius", None, positive=True)
    sun_radius = as_checked(sun_radius, "sun_radius", None, positive=True)
    common_shape(r=r.shape[:-1], sun=sun.shape[:-1], radius=radius.shape, sun_radius=sun_radius.shape)
    if not is_traced(sun, sun_radius):
        is_inside = np.linalg.norm(np.asarray(sun), axis=-1) <= np.asarray(sun_radius)
        if is_inside.any():
            raise InputError(
                "sun is nearer than the Sun's radius. Give its position in metres, not a direction."
            )
    return _shadow(r, sun, radius, sun_radius)


@compiled
def _shadow(r: Vectors, sun: Vectors, radius: Scalars, sun_radius: Scalars) -> Shadow:
    geometry = (jnp.moveaxis(sun - r, -1, 0), jnp.moveaxis(-r, -1, 0), sun_radius, radius)
    return Shadow(sunlit_fraction(*geometry), *shadow_margins(*geometry))
