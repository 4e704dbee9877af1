"""The pressure of sunlight on a sphere."""

from collections.abc import Iterable

from jax import lax
from jaxtyping import Array, ArrayLike, Float

from jaxod.bodies import AU, SPEED_OF_LIGHT
from jaxod.environment import Environment
from jaxod.environment._internal import Shadows
from jaxod.frames import State
from jaxod.numerics._internal import Printable, as_checked, dot

SOLAR_FLUX = 1361.0  # W/m^2 at 1 au: the nominal value of IAU 2015 Resolution B3


class SolarPressure(Printable):
    """Sunlight on a constant cross-section, straight away from the Sun. It needs the spacecraft's mass.

    Args:
        area: the cross-section (m^2).
        cr: the coefficient of reflectivity, 1 for a black body.
        scale: a factor on the whole force.
        flux: the Sun's irradiance at 1 au (W/m^2).
        shadows: the bodies that cast a conical shadow. By default the central body does; `()` is none.
        oblate: whether the shadows of the Earth and of the central body show their flattening.
    """

    area: Float[Array, ""]
    cr: Float[Array, ""]
    scale: Float[Array, ""]
    flux: Float[Array, ""]
    shadows: Shadows

    def __init__(
        self,
        area: ArrayLike,
        cr: ArrayLike,
        *,
        scale: ArrayLike = 1.0,
        flux: ArrayLike = SOLAR_FLUX,
        shadows: Iterable[str] | None = None,
        oblate: bool = False,
    ) -> None:
        self.area = as_checked(area, "area", positive=True)
        self.cr = as_checked(cr, "cr")
        self.scale = as_checked(scale, "scale")
        self.flux = as_checked(flux, "flux", positive=True)
        self.shadows = Shadows(shadows, oblate)

    def __call__(self, t: Float[Array, ""], state: State, env: Environment) -> Float[Array, "3"]:
        """Acceleration (m/s^2, ICRF axes)."""
        from_sun = state.r - env.position("sun", t)
        strength = self.scale * self.cr * self.area * self.flux * (AU**2 / SPEED_OF_LIGHT) / state.mass
        light = self.shadows.light(t, state.r, env)
        return strength * light * lax.rsqrt(dot(from_sun, from_sun)) ** 3 * from_sun

    def boundaries(self, t: Float[Array, ""], state: State, env: Environment) -> Float[Array, "_"]:
        """Two functions for each shadow, which are zero on its outer and its inner cone."""
        return self.shadows.margins(t, state.r, env)
