"""Atmospheric drag on a sphere."""

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from jaxod.environment import Environment
from jaxod.environment._internal import AirCapabilities, Atmosphere, Wind
from jaxod.frames import State
from jaxod.numerics import InputError
from jaxod.numerics._internal import Printable, as_checked, cross, norm


class Drag(Printable):
    """Drag on a constant cross-section `area` (m^2) with coefficient `cd`. It needs the spacecraft's mass.

    `atmosphere(t, r, env)` gives the density (kg/m^3) at position `r` (m, ICRF axes). The air turns with
    the central body, and `wind(t, r, env)` is its velocity over the ground (m/s, ICRF axes). At rest in the
    air, the acceleration and its derivatives are zero.
    """

    area: Float[Array, ""]
    cd: Float[Array, ""]
    atmosphere: Atmosphere
    wind: Wind | None

    def __init__(
        self, area: ArrayLike, cd: ArrayLike, atmosphere: Atmosphere, *, wind: Wind | None = None
    ) -> None:
        self.area = as_checked(area, "area", positive=True)
        self.cd = as_checked(cd, "cd")
        if isinstance(atmosphere, type) or not callable(atmosphere):
            raise InputError(
                "atmosphere must be a callable (t, r, env) -> density, such as "
                f"ExponentialAtmosphere(density, radius, scale_height), not {atmosphere!r}."
            )
        if wind is not None and (isinstance(wind, type) or not callable(wind)):
            raise InputError(
                f"wind must be a callable (t, r, env) -> velocity, such as a ConstantWind, not {wind!r}."
            )
        self.atmosphere, self.wind = atmosphere, wind

    def __call__(self, t: Float[Array, ""], state: State, env: Environment) -> Float[Array, "3"]:
        """Acceleration (m/s^2, ICRF axes)."""
        through_air = state.v - cross(env.angular_velocity(t), state.r)
        if self.wind is not None:
            wind = jnp.asarray(self.wind(t, state.r, env))
            if wind.shape != (3,):
                raise InputError(f"wind must return a velocity of shape (3,), not {wind.shape}.")
            through_air = through_air - wind
        density = self.atmosphere(t, state.r, env)
        return -0.5 * self.cd * self.area / state.mass * density * norm(through_air) * through_air

    def boundaries(self, t: Float[Array, ""], state: State, env: Environment) -> Float[Array, "_"]:
        """The `boundaries(t, r, env)` of the atmosphere and of the wind, if they have any."""
        offered = [AirCapabilities(part).boundaries for part in (self.atmosphere, self.wind)]
        values = [jnp.ravel(boundaries(t, state.r, env)) for boundaries in offered if boundaries is not None]
        return jnp.concatenate([jnp.zeros(0), *values])
