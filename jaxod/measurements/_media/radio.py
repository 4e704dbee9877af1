"""The delay of a radio signal in the troposphere and in the ionosphere."""

from typing import ClassVar

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxod.environment._internal import years_since_j2000
from jaxod.measurements._context import Context
from jaxod.measurements._media.air import WEATHER, continued_fraction, relative_gravity, weather
from jaxod.numerics import InputError
from jaxod.numerics._internal import as_checked, is_traced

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


def niell_mapping(sin_elevation: ArrayLike, lat: Array, height: Array, years: Array) -> tuple[Array, Array]:
    """Slant over zenith delay, hydrostatic and wet, at `years` from J2000."""
    within = jnp.clip(jnp.abs(lat), _LATITUDES[0], _LATITUDES[-1])
    # Hat functions interpolate linearly between the latitudes of the table.
    weights = jnp.maximum(1 - jnp.abs(within - _LATITUDES) / np.radians(15.0), 0.0)
    mean, amplitude, wet = _NIELL @ weights
    # The northern winter is deepest on day 28, and J2000 is day 1.5.
    winter = jnp.where(lat < 0, -1.0, 1.0) * jnp.cos(2 * jnp.pi * (years - 26.5 / 365.25))
    sine, raised = jnp.maximum(sin_elevation, 0.0), jnp.maximum(sin_elevation, _LOWEST_SINE)
    for_height = (1 / raised - continued_fraction(raised, *_NIELL_PER_KM)) * (height / 1000)
    return continued_fraction(sine, *(mean - amplitude * winter)) + for_height, continued_fraction(sine, *wet)


class Saastamoinen(eqx.Module):
    """The tropospheric delay of radio waves: Saastamoinen's zenith delays with Niell's (1996) mapping.

    It is made for elevations above 3°, and keeps its value at the horizon below that line. It reads each
    observation's `pressure` (Pa), `temperature` (K) and `humidity` (0 to 1). What a row lacks comes from
    the standard atmosphere at the station's height, at 50% humidity.

    Args:
        zenith_offset: added to the wet delay at the zenith (m), to be estimated.
    """

    zenith_offset: Float[Array, ""]

    optional_data: ClassVar[tuple[str, ...]] = WEATHER

    def __init__(self, *, zenith_offset: ArrayLike = 0.0) -> None:
        self.zenith_offset = as_checked(zenith_offset, "zenith_offset")

    def __call__(
        self, sin_elevation: Float[Array, "*leg"], t: Array, context: Context
    ) -> Float[Array, "*leg"]:
        """The one-way delay (m) at `context.station`, given the sine of the geometric elevation."""
        lat, _, height = context.station.geodetic(t)
        pressure, temperature, vapour = weather(height, context)
        # IERS Conventions (2010), equation 9.11.
        hydrostatic = 2.2768e-5 * pressure / relative_gravity(lat, height)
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

    # Nothing reads this: whatever is given as `ionosphere=` advances the phase.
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
        # The ray meets the shell at the zenith angle z for which sin z = R cos(elevation) / (R + height).
        ratio = _MEAN_RADIUS / (_MEAN_RADIUS + self.height)
        cos_zenith = jnp.sqrt(1 - ratio**2 * (1 - jnp.maximum(sin_elevation, 0.0) ** 2))
        return _PLASMA * self.vertical_tec / (frequency**2 * cos_zenith)
