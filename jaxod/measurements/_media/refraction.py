"""The bending of radio waves and light, which raises an elevation."""

from typing import ClassVar

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxod.measurements._context import Context
from jaxod.measurements._media.air import WEATHER, weather
from jaxod.numerics import InputError
from jaxod.numerics._internal import as_checked, is_traced


class Refraction(eqx.Module):
    """How much the air raises a distant source, with the weather that `Saastamoinen` would use.

    The atmosphere is exponential, with the refractivity and scale height of the IAU's `refco` routine.
    Below -1° the angle keeps its value there.

    Args:
        wavelength: of light (m). Without it, the signal is radio.
    """

    wavelength: Float[Array, ""] | None

    optional_data: ClassVar[tuple[str, ...]] = WEATHER

    def __init__(self, *, wavelength: ArrayLike | None = None) -> None:
        self.wavelength = None if wavelength is None else as_checked(wavelength, "wavelength")
        if not (self.wavelength is None or is_traced(wavelength) or 2e-7 <= float(self.wavelength) <= 2e-5):
            raise InputError(
                f"wavelength must be from 2e-7 to 2e-5 m, not {wavelength}. For radio, leave it out."
            )

    def __call__(self, elevation: Float[Array, "*leg"], t: Array, context: Context) -> Float[Array, "*leg"]:
        """The angle (rad) to add to the `elevation` that the source would have in a vacuum."""
        pressure, temperature, vapour = weather(context.station.geodetic(t)[2], context)
        thickness = 4.4474e-6 * temperature  # the scale height, in Earth radii
        if self.wavelength is None:
            per_kelvin = 77.6890e-8 * pressure + (3.75463e-3 / temperature - 6.3938e-8) * vapour
            thickness *= 1 - 7.4e-5 * vapour
        else:
            wavenumber2 = (1e-6 / self.wavelength) ** 2
            dry = 77.53484e-8 + (4.39108e-9 + 3.666e-11 * wavenumber2) * wavenumber2
            per_kelvin = dry * pressure - 11.2684e-8 * vapour
        refractivity = per_kelvin / temperature
        # The floor keeps the steamiest air from ducting.
        width = jnp.sqrt(2 * jnp.maximum(thickness - refractivity / 2, 2e-4))
        vacuum = jnp.maximum(elevation, np.radians(-1.0))
        bending = jnp.zeros_like(vacuum)
        # At the raised elevation E, a refractivity N that falls exponentially bends the ray by
        #     N cos(E) √π exp(x²) erfc(x) / width,  with x = sin(E) / width.
        # E holds the bending itself, so this is iterated. Each pass gains a factor of 100 at 10°.
        for _ in range(4):
            x = jnp.maximum(jnp.sin(vacuum + bending), 0.0) / width
            bending = refractivity * jnp.cos(vacuum + bending) * _grazing_integral(x) / width
        return bending


class ItuRefraction(eqx.Module):
    """The radio refraction of Recommendation ITU-R P.834, from the elevation and the station's height alone.

    The formula is a fit for low elevations and heights up to 3 km. Above 15° it falls about 0.01° short of
    `Refraction`. Below -1° the angle keeps its value there.
    """

    def __call__(self, elevation: Float[Array, "*leg"], t: Array, context: Context) -> Float[Array, "*leg"]:
        """The angle (rad) to add to the `elevation` that the source would have in a vacuum."""
        km = jnp.maximum(context.station.geodetic(t)[2] / 1e3, -1.0)
        degrees = jnp.maximum(jnp.degrees(elevation), -1.0)
        sea_level = 1.728 + 0.5411 * degrees + 0.03723 * degrees**2
        per_km = 0.1815 + 0.06272 * degrees + 0.01138 * degrees**2
        per_km2 = 0.01727 + 0.008288 * degrees
        return jnp.radians(1 / (sea_level + km * per_km + km**2 * per_km2))


def _grazing_integral(x: Array) -> Array:
    """√π exp(x²) erfc(x) for x ≥ 0: within 0.6%, and exact at 0 and to second order in 1/x."""
    return 2 / (x + jnp.sqrt(x**2 + 2 - (2 - 4 / np.pi) / (1 + 0.6 * x + 0.65 * x**2)))
