"""The delay of light in the neutral atmosphere: IERS Conventions (2010), section 9.1."""

from typing import ClassVar

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxod.measurements._context import Context
from jaxod.measurements._media.air import (
    CELSIUS_ZERO,
    continued_fraction,
    relative_gravity,
    water_vapour_pressure,
)

_CO2_FACTOR = 1 + 0.534e-6 * (375 - 450)  # the conventional 375 ppm
# Table 9.1, FCULa. Rows are a1 to a3; columns multiply 1, temperature (°C), cos(latitude) and height (m).
_MAPPING = np.array(
    [
        [12100.8e-7, 1729.5e-9, 319.1e-7, -1847.8e-11],
        [30496.5e-7, 234.6e-8, -103.5e-6, -185.6e-10],
        [6877.7e-5, 197.2e-7, -345.8e-5, 106.0e-9],
    ]
)


def zenith_delays(
    lat: Array, height: Array, pressure: Array, vapour_pressure: Array, wavelength: Array
) -> tuple[Array, Array]:
    """The hydrostatic and the wet delay (m) at the zenith, by Mendes and Pavlis (2004). SI inputs."""
    wavenumber2 = (1e-6 / wavelength) ** 2  # per square micrometre
    hydrostatic_dispersion = (0.01 * _CO2_FACTOR) * (
        19990.975 * (238.0185 + wavenumber2) / (238.0185 - wavenumber2) ** 2
        + 579.55174 * (57.362 + wavenumber2) / (57.362 - wavenumber2) ** 2
    )
    wet_dispersion = 0.003101 * (
        295.235 + 3 * 2.6422 * wavenumber2 - 5 * 0.032380 * wavenumber2**2 + 7 * 0.004028 * wavenumber2**3
    )
    gravity = relative_gravity(lat, height)
    hydrostatic = 0.002416579 * hydrostatic_dispersion * (pressure / 100)
    wet = 1e-4 * (5.316 * wet_dispersion - 3.759 * hydrostatic_dispersion) * (vapour_pressure / 100)
    return hydrostatic / gravity, wet / gravity


def mapping(sin_elevation: ArrayLike, lat: Array, height: Array, temperature: Array) -> Float[Array, "..."]:
    """Slant delay over zenith delay: FCULa of Mendes et al. (2002)."""
    celsius = temperature - CELSIUS_ZERO
    a1, a2, a3 = (a[0] + a[1] * celsius + a[2] * jnp.cos(lat) + a[3] * height for a in _MAPPING)
    # A poor first guess can put the satellite below the horizon, where the fraction has poles.
    return continued_fraction(jnp.maximum(sin_elevation, 0.0), a1, a2, a3)


class MendesPavlis(eqx.Module):
    """The tropospheric delay of laser light (0.355 to 1.064 µm), made for elevations above 3°.

    It reads `pressure` (Pa), `temperature` (K), `humidity` (0 to 1) and `wavelength` (m) from each
    observation's data. Below the horizon the delay keeps its value at the horizon.
    """

    requires: ClassVar[tuple[str, ...]] = ("pressure", "temperature", "humidity", "wavelength")

    def __call__(
        self, sin_elevation: Float[Array, "*leg"], t: Array, context: Context
    ) -> Float[Array, "*leg"]:
        """The one-way delay (m) at `context.station`, given the sine of the geometric elevation."""
        pressure, temperature, humidity, wavelength = (context.data[name] for name in self.requires)
        lat, _, height = context.station.geodetic(t)
        vapour_pressure = water_vapour_pressure(pressure, temperature, humidity)
        hydrostatic, wet = zenith_delays(lat, height, pressure, vapour_pressure, wavelength)
        return (hydrostatic + wet) * mapping(sin_elevation, lat, height, temperature)
