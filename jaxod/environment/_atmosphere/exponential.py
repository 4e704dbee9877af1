"""Atmospheres: callables `(t, r, env) -> density`."""

from typing import TYPE_CHECKING

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from jaxod.numerics._arrays import as_checked
from jaxod.numerics._printing import Printable
from jaxod.numerics._vectors import dot

if TYPE_CHECKING:
    from jaxod.environment import Environment


class ExponentialAtmosphere(Printable):
    """A spherical atmosphere that thins by a factor e every `scale_height` (m).

    It has `density` (kg/m^3) at the distance `radius` (m) from the body's centre: a radius, not a height.
    """

    density: Float[Array, ""]
    radius: Float[Array, ""]
    scale_height: Float[Array, ""]

    def __init__(self, density: ArrayLike, radius: ArrayLike, scale_height: ArrayLike) -> None:
        self.density = as_checked(density, "density", positive=True)
        self.radius = as_checked(radius, "radius", positive=True)
        self.scale_height = as_checked(scale_height, "scale_height", positive=True)

    def __call__(self, t: Float[Array, ""], r: Float[Array, "3"], env: "Environment") -> Float[Array, ""]:
        """Density (kg/m^3) at position `r` (m from the centre)."""
        return self.density * jnp.exp((self.radius - jnp.sqrt(dot(r, r))) / self.scale_height)
