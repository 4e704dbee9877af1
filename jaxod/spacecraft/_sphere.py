"""A sphere with liquid settled at its -z end: GMAT Mathematical Specifications, section 4.3.4."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxod.numerics import InputError
from jaxod.numerics._internal import as_checked, is_traced


class MassProperties(NamedTuple):
    """Of the liquid alone."""

    mass: Float[Array, ""]
    depth: Float[Array, ""]
    center_of_mass: Float[Array, "3"]
    """From the sphere's centre (m)."""
    inertia: Float[Array, "3 3"]
    """About the sphere's centre (kg m^2), as if the liquid were frozen."""


def radius_of(volume: ArrayLike) -> Array:
    return jnp.cbrt(volume / (4 / 3 * np.pi))


def depth_of(radius: ArrayLike, fill: ArrayLike) -> Array:
    """The root of equation 4.227, for liquid that fills this share of the volume."""
    return (1 + 2 * jnp.sin(jnp.arcsin(2 * fill - 1) / 3)) * radius


def contact_areas(volume: ArrayLike, fill: ArrayLike) -> tuple[Array, Array, Array]:
    """Of gas and wall, liquid and wall, and gas and liquid (m^2). Equations 4.234-236 approximate them."""
    radius = radius_of(volume)
    depth = depth_of(radius, fill)
    return (
        2 * np.pi * radius * (2 * radius - depth),
        2 * np.pi * radius * depth,
        np.pi * depth * (2 * radius - depth),
    )


def filled_sphere(
    radius: ArrayLike, fill: ArrayLike, density: ArrayLike, *, tank_from_body: Any = None
) -> MassProperties:
    """The mass properties of liquid of `density` (kg/m^3) that fills the share `fill` of a sphere (m).

    The liquid lies towards the tank's -z. With the rotation `tank_from_body` the result is in body axes.
    """
    r, density = as_checked(radius, "radius", positive=True), as_checked(density, "density", positive=True)
    fill = as_checked(fill, "fill")
    if not is_traced(fill) and not 0 <= float(fill) <= 1:
        raise InputError(f"fill is a share of the volume, from 0 to 1, not {float(fill):g}.")
    axes = as_checked(np.eye(3) if tank_from_body is None else tank_from_body, "tank_from_body", (3, 3))
    depth = depth_of(r, fill)
    top = depth - r
    axial = top**5 / 5 - 2 / 3 * r**2 * top**3 + r**4 * top + 8 / 15 * r**5
    across = -3 / 10 * top**5 + r**2 * top**3 / 3 + r**4 * top / 2 + 8 / 15 * r**5
    inertia = jnp.diag(np.pi * density / 2 * jnp.stack([across, across, axial]))
    center = -3 / 4 * (2 * r - depth) ** 2 / (3 * r - depth)
    return MassProperties(
        density * fill * 4 / 3 * np.pi * r**3, depth, center * axes[2], axes.T @ inertia @ axes
    )
