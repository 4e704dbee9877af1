"""The Jacchia-Roberts atmosphere along an arc."""

from typing import TYPE_CHECKING

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxod.environment._atmosphere.jacchia_profile import KINKS, bulge_angle, density
from jaxod.environment._atmosphere.layered import crossing_any
from jaxod.environment._atmosphere.space_weather import ArcWeather, SpaceWeather
from jaxod.numerics._arrays import as_float
from jaxod.numerics._errors import InputError
from jaxod.numerics._printing import Printable
from jaxod.time._calendar import DAY, HOUR

if TYPE_CHECKING:
    from jaxod.environment import Environment

_TROPICAL_YEAR = 365.2422 * DAY
_KP_LAG = 6.7 * HOUR


class JacchiaRoberts(Printable):
    """The Earth's atmosphere of Jacchia (1971) in the analytic form of Roberts (1971), for 90 to 2500 km.

    From `weather` it takes the previous day's flux and 81-day mean, and Kp of 6.7 hours before. They are
    kept as leaves of the field `weather`, for the span of `environment`. With `adjusted`, the fluxes are
    those at 1 au in place of the observed ones.

    The published jumps are blended, from 195 to 205 km and from 490 to 500 km. Below 90 km one exponential
    leads to the density at sea level, and above 2500 km the formulas go on.
    """

    weather: ArcWeather
    _since_1958: Float[Array, ""]  # s, at the epoch

    def __init__(self, environment: "Environment", weather: SpaceWeather, *, adjusted: bool = False) -> None:
        if getattr(environment, "center", None) != "earth":
            raise InputError("JacchiaRoberts needs an Environment about the Earth as its first argument.")
        if not isinstance(weather, SpaceWeather):
            raise InputError(
                "weather must come from read_space_weather(path) or SpaceWeather.constant(...), "
                f"not be {type(weather).__name__}."
            )
        self.weather = weather.tabulate(environment, history=DAY, adjusted=adjusted)
        self._since_1958 = as_float(-float(environment.seconds("1958-01-01T00:00:00 TAI")))

    def __call__(self, t: Float[Array, ""], r: Float[Array, "3"], env: "Environment") -> Float[Array, ""]:
        """Density (kg/m^3) at position `r` (m, ICRF axes)."""
        height, lat, hour_angle, declination = _place(t, r, env)
        return density(
            height / 1e3,
            lat,
            hour_angle,
            declination,
            (self._since_1958 + t) / _TROPICAL_YEAR,
            self.weather.daily("f107", t, back=1),
            self.weather.daily("f107_mean", t, back=1),
            self.weather.three_hourly("kp", t - _KP_LAG),
        )

    def boundaries(self, t: Float[Array, ""], r: Float[Array, "3"], env: "Environment") -> Float[Array, "4"]:
        """Cross zero where the formulas change with height, and where they take an absolute value."""
        height, lat, hour_angle, declination = _place(t, r, env)
        # The offset keeps an equatorial orbit from lying on a boundary.
        angles = jnp.stack([jnp.sin(bulge_angle(hour_angle)), lat + declination, lat - 1e-6])
        return jnp.append(crossing_any(height, 1e3 * KINKS, 100e3), angles)


def _place(t: Float[Array, ""], r: Float[Array, "3"], env: "Environment") -> tuple[Array, ...]:
    """Geodetic height (m) and latitude, and the Sun's hour angle and declination (rad)."""
    fixed_from_inertial = env.fixed_from_inertial(t)
    x, y, z = fixed_from_inertial @ env.position("sun", t)
    lat, lon, height = env.shape.geodetic(fixed_from_inertial @ r)
    return height, lat, lon - jnp.arctan2(y, x), jnp.arctan2(z, jnp.sqrt(x * x + y * y))
