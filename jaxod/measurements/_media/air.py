"""The weather at a station, and the formulas that the models of the neutral atmosphere share."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxod.measurements._context import Context

CELSIUS_ZERO = 273.15
WEATHER = ("pressure", "temperature", "humidity")


def water_vapour_pressure(pressure: Array, temperature: Array, humidity: Array) -> Float[Array, ""]:
    """Partial pressure (Pa) from pressure (Pa), temperature (K) and relative humidity, by CIPM-2007."""
    exponent = 1.2378847e-5 * temperature**2 - 1.9121316e-2 * temperature + 33.93711047
    saturation = jnp.exp(exponent - 6.3431645e3 / temperature)
    enhancement = 1.00062 + 3.14e-8 * pressure + 5.6e-7 * (temperature - CELSIUS_ZERO) ** 2
    return humidity * enhancement * saturation


def weather(height: Array, context: Context) -> tuple[Array, Array, Array]:
    """Pressure (Pa), temperature (K) and vapour pressure (Pa): the row's, or else the standard ones."""
    # The standard atmosphere cools by 6.5 K/km up to the tropopause at 11 km.
    cooled = 288.15 - 0.0065 * jnp.clip(height, -1e3, 11e3)
    standard: tuple[Any, ...] = (101325.0 * (cooled / 288.15) ** 5.25588, cooled, 0.5)
    given = (context.data.get(name, np.nan) for name in WEATHER)
    pressure, temperature, humidity = (
        jnp.where(jnp.isnan(own), usual, own) for own, usual in zip(given, standard, strict=True)
    )
    return pressure, temperature, water_vapour_pressure(pressure, temperature, humidity)


def continued_fraction(sine: Array, a: Any, b: Any, c: Any) -> Array:
    """The form of the mapping functions: slant delay over zenith delay, which is 1 at the zenith."""
    return (1 + a / (1 + b / (1 + c))) / (sine + a / (sine + b / (sine + c)))


def relative_gravity(lat: Array, height: Array) -> Float[Array, ""]:
    """The gravity of the column of air above a station, relative to that above sea level at 45°."""
    return 1 - 0.00266 * jnp.cos(2 * lat) - 2.8e-7 * height
