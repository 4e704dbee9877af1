"""What the atmosphere does to a radio signal, and the bending of radio waves and light."""

from typing import Any, ClassVar

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxod.environment._internal import years_since_j2000
from jaxod.measurements._context import Context
from jaxod.measurements._media.laser import water_vapour_pressure
from jaxod.numerics import InputError
from jaxod.numerics._internal import as_checked, is_traced

_WEATHER = ("pressure", "temperature", "humidity")
# Niell (1996), tables 3 and 4: a, b and c at these latitudes.
_LATITUDES = np.radians([15.0, 30.0, 45.0, 60.0, 75.0])
_NIELL = np.array(
    [
        [  # hydrostatic, mean
            [1.2769934e-3, 1.2683230e-3, 1.2465397e-3, 1.2196049e-3, 1.2045996e-3],
            [2.9153695e-3, 2.9152299e-3, 2.9288445e-3, 2.9022565e-3, 2.9024912e-3],
            [62.610505e-3, 62.837393e-3, 63.721774e-3, 63.824265e-3, 64.258455e-3],
        ],
        [  # hydrostatic, yearly amplitude
            [0.0, 1.2709626e-5, 2.6523662e-5, 3.4000452e-5, 4.1202191e-5],
            [0.0, 2.1414979e-5, 3.0160779e-5, 7.2562722e-5, 11.723375e-5],
            [0.0, 9.0128400e-5, 4.3497037e-5, 84.795348e-5, 170.37206e-5],
        ],
        [  # wet
            [5.8021897e-4, 5.6794847e-4, 5.8118019e-4, 5.9727542e-4, 6.1641693e-4],
            [1.4275268e-3, 1.5138625e-3, 1.4572752e-3, 1.5007428e-3, 1.7599082e-3],
            [4.3472961e-2, 4.6729510e-2, 4.3908931e-2, 4.4626982e-2, 5.4736038e-2],
        ],
    ]
)
_NIELL_PER_KM = (2.53e-5, 5.49e-3, 1.14e-3)
_LOWEST_SINE = float(np.sin(np.radians(3.0)))  # Niell's height term has a pole at the horizon
_PLASMA = 40.308193  # e² / (8 π² ε0 m), in m³/s²
_MEAN_RADIUS = 6371e3


def weather(height: Array, context: Context) -> tuple[Array, Array, Array]:
    """Pressure (Pa), temperature (K) and vapour pressure (Pa): the row's, or else the standard ones."""
    cooled = 288.15 - 0.0065 * jnp.clip(height, -1e3, 11e3)
    standard: tuple[Any, ...] = (101325.0 * (cooled / 288.15) ** 5.25588, cooled, 0.5)
    given = (context.data.get(name, np.nan) for name in _WEATHER)
    pressure, temperature, humidity = (
        jnp.where(jnp.isnan(own), usual, own) for own, usual in zip(given, standard, strict=True)
    )
    return pressure, temperature, water_vapour_pressure(pressure, temperature, humidity)


def _fraction(sine: Array, a: Any, b: Any, c: Any) -> Array:
    return (1 + a / (1 + b / (1 + c))) / (sine + a / (sine + b / (sine + c)))


def niell_mapping(sin_elevation: ArrayLike, lat: Array, height: Array, years: Array) -> tuple[Array, Array]:
    """Slant over zenith delay, hydrostatic and wet, at `years` from J2000."""
    within = jnp.clip(jnp.abs(lat), _LATITUDES[0], _LATITUDES[-1])
    weights = jnp.maximum(1 - jnp.abs(within - _LATITUDES) / np.radians(15.0), 0.0)
    mean, amplitude, wet = _NIELL @ weights
    # The northern winter is deepest on day 28, and J2000 is day 1.5.
    winter = jnp.where(lat < 0, -1.0, 1.0) * jnp.cos(2 * jnp.pi * (years - 26.5 / 365.25))
    sine, raised = jnp.maximum(sin_elevation, 0.0), jnp.maximum(sin_elevation, _LOWEST_SINE)
    for_height = (1 / raised - _fraction(raised, *_NIELL_PER_KM)) * (height / 1000)
    return _fraction(sine, *(mean - amplitude * winter)) + for_height, _fraction(sine, *wet)


class Saastamoinen(eqx.Module):
    """The tropospheric delay of radio waves: Saastamoinen's zenith delays with Niell's (1996) mapping.

    It is made for elevations above 3°, and keeps its value at the horizon below that line. It reads each
    observation's `pressure` (Pa), `temperature` (K) and `humidity` (0 to 1). What a row lacks comes from
    the standard atmosphere at the station's height, at 50% humidity.

    Args:
        zenith_offset: added to the wet delay at the zenith (m), to be estimated.
    """

    zenith_offset: Float[Array, ""]

    optional_data: ClassVar[tuple[str, ...]] = _WEATHER

    def __init__(self, *, zenith_offset: ArrayLike = 0.0) -> None:
        self.zenith_offset = as_checked(zenith_offset, "zenith_offset")

    def __call__(
        self, sin_elevation: Float[Array, "*leg"], t: Array, context: Context
    ) -> Float[Array, "*leg"]:
        """The one-way delay (m) at `context.station`, given the sine of the geometric elevation."""
        lat, _, height = context.station.geodetic(t)
        pressure, temperature, vapour = weather(height, context)
        # IERS Conventions (2010), equation 9.11.
        hydrostatic = 2.2768e-5 * pressure / (1 - 0.00266 * jnp.cos(2 * lat) - 2.8e-7 * height)
        wet = 2.2768e-5 * (1255 / temperature + 0.05) * vapour + self.zenith_offset
        slants = niell_mapping(sin_elevation, lat, height, years_since_j2000(t, context.environment))
        return hydrostatic * slants[0] + wet * slants[1]


class Ionosphere(eqx.Module):
    """The first-order group delay of a thin shell of electrons that lies below the spacecraft.

    Args:
        vertical_tec: electrons per m² above the station. One TEC unit is 1e16.
        height: of the shell (m), over a sphere of 6371 km.
        frequency: of the signal (Hz), for legs whose measurement does not know theirs.
    """

    vertical_tec: Float[Array, ""]
    height: Float[Array, ""]
    frequency: Float[Array, ""] | None

    is_dispersive: ClassVar[bool] = True

    def __init__(
        self, vertical_tec: ArrayLike, *, height: ArrayLike = 450e3, frequency: ArrayLike | None = None
    ) -> None:
        self.vertical_tec = as_checked(vertical_tec, "vertical_tec")
        self.height = as_checked(height, "height", positive=True)
        self.frequency = None if frequency is None else as_checked(frequency, "frequency", positive=True)
        if not is_traced(self.vertical_tec) and 0 != float(self.vertical_tec) < 1e6:
            raise InputError(
                f"vertical_tec must be in electrons per m², not {vertical_tec}. One TEC unit is 1e16."
            )
        if not is_traced(self.height) and float(self.height) < 5e4:
            raise InputError(f"The ionosphere's height must be in metres, not {height}.")
        if self.frequency is not None and not is_traced(self.frequency) and float(self.frequency) < 1e6:
            raise InputError(f"frequency must be in hertz, and far above the plasma's, not {frequency}.")

    def __call__(
        self, sin_elevation: Float[Array, "*leg"], t: Array, context: Context
    ) -> Float[Array, "*leg"]:
        """The one-way group delay (m). The phase is advanced by as much."""
        frequency = context.data.get("frequency", self.frequency)
        if frequency is None:
            raise InputError("The ionosphere needs the signal's frequency: give Ionosphere(..., frequency=).")
        ratio = _MEAN_RADIUS / (_MEAN_RADIUS + self.height)
        cos_zenith = jnp.sqrt(1 - ratio**2 * (1 - jnp.maximum(sin_elevation, 0.0) ** 2))  # at the shell
        return _PLASMA * self.vertical_tec / (frequency**2 * cos_zenith)


class Refraction(eqx.Module):
    """How much the air raises a distant source, with the weather that `Saastamoinen` would use.

    The atmosphere is exponential, with the refractivity and scale height of the IAU's `refco` routine.
    Below -1° the angle keeps its value there.

    Args:
        wavelength: of light (m). Without it, the signal is radio.
    """

    wavelength: Float[Array, ""] | None

    optional_data: ClassVar[tuple[str, ...]] = _WEATHER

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
        # The bending is a function of the raised elevation. Each pass gains a factor of 100 at 10°.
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
