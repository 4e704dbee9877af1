"""How the solid Earth's tides move a station: IERS Conventions (2010), section 7.1.1."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxod.environment import Environment
from jaxod.environment._internal import doodson_arguments, doodson_multipliers

_RADIUS = 6378136.6
_RAISED_BY = ("moon", "sun")
# Corrections (mm) for the Love numbers' dependence on frequency: radial in and out of phase, then
# transverse. Table 7.3a, with the smaller waves of the Conventions' software.
_DIURNAL = {
    "125.755": (-0.01, 0, 0, 0),
    "127.555": (-0.01, 0, 0, 0),
    "135.645": (-0.02, 0, 0, 0),
    "135.655": (-0.08, 0, -0.01, 0.01),
    "137.455": (-0.02, 0, 0, 0),
    "145.545": (-0.10, 0, 0, 0),
    "145.555": (-0.51, 0, -0.02, 0.03),
    "147.555": (0.01, 0, 0, 0),
    "153.655": (0.01, 0, 0, 0),
    "155.455": (0.02, 0, 0, 0),
    "155.655": (0.06, 0, 0, 0),
    "155.665": (0.01, 0, 0, 0),
    "157.455": (0.01, 0, 0, 0),
    "162.556": (-0.06, 0, 0, 0),
    "163.545": (0.01, 0, 0, 0),
    "163.555": (-1.23, -0.07, 0.06, 0.01),
    "164.554": (0.02, 0, 0, 0),
    "164.556": (0.04, 0, 0, 0),
    "165.545": (-0.22, 0.01, 0.01, 0),
    "165.555": (12.00, -0.80, -0.67, -0.03),
    "165.565": (1.73, -0.12, -0.10, 0),
    "165.575": (-0.04, 0, 0, 0),
    "166.554": (-0.50, -0.01, 0.03, 0),
    "166.556": (0.01, 0, 0, 0),
    "156.564": (-0.01, 0, 0, 0),
    "167.355": (-0.01, 0, 0, 0),
    "167.555": (-0.11, 0.01, 0.01, 0),
    "173.655": (-0.01, 0, 0, 0),
    "175.455": (-0.02, 0, 0, 0),
}
_LONG_PERIOD = {  # table 7.3b
    "055.565": (0.47, 0.16, 0.23, 0.07),
    "057.555": (-0.20, -0.11, -0.12, -0.05),
    "065.455": (-0.11, -0.09, -0.08, -0.04),
    "075.555": (-0.13, -0.15, -0.11, -0.07),
    "075.565": (-0.05, -0.06, -0.05, -0.03),
}


@jax.jit
def tidal_displacement(position: Float[Array, "3"], t: Array, env: Environment) -> Float[Array, "3"]:
    """The displacement (m, ITRF) of a tide-free `position`, the permanent tide included."""
    bodies = env._positions_of(_RAISED_BY, t) - env.position("earth", t)
    masses = env._gms_of(_RAISED_BY) / env.gm("earth")
    return displacement(position, bodies @ env.itrf_from_gcrf(t).T, masses, doodson_arguments(t, env))


def displacement(
    position: Float[Array, "3"],
    bodies: Float[Array, "body 3"],
    masses: Float[Array, "body"],
    arguments: Float[Array, "6"],
) -> Float[Array, "3"]:
    """The same from Earth-fixed `bodies` (m), their `masses` in Earths, and Doodson's arguments (rad)."""
    lon = jnp.arctan2(position[1], jnp.where((position[0] == 0) & (position[1] == 0), 1.0, position[0]))
    outward = jnp.stack([jnp.cos(lon), jnp.sin(lon), jnp.zeros_like(lon)])
    east, pole = jnp.stack([-outward[1], outward[0], outward[2]]), np.array([0.0, 0.0, 1.0])
    up = position / jnp.linalg.norm(position)
    sin, cos = up[2], up @ outward  # of the geocentric latitude
    axes = jnp.stack([up, cos * pole - sin * outward, east])

    distance = jnp.linalg.norm(bodies, axis=1)
    directions, size = bodies / distance[:, None], masses * _RADIUS * (_RADIUS / distance) ** 3
    local = _in_phase(axes @ directions.T, size, _RADIUS / distance, sin)
    local += _small_terms(directions @ outward, -directions @ east, directions[:, 2], size, sin, cos)
    return (local + _by_frequency(arguments, lon, sin, cos)) @ axes


def _in_phase(directions: Float[Array, "3 body"], size: Array, parallax: Array, sin: Array) -> Array:
    """Up, north and east by equations 7.5 and 7.6."""
    high, legendre = directions[0], 1.5 * sin**2 - 0.5
    h2, l2, h3, l3 = 0.6078 - 0.0006 * legendre, 0.0847 + 0.0002 * legendre, 0.292, 0.015
    radial = h2 * (1.5 * high**2 - 0.5) + parallax * h3 * (2.5 * high**3 - 1.5 * high)
    towards = 3 * l2 * high + parallax * l3 * (7.5 * high**2 - 1.5)
    return jnp.stack([radial, towards * directions[1], towards * directions[2]]) @ size


def _small_terms(x: Array, y: Array, z: Array, size: Array, sin: Array, cos: Array) -> Array:
    """Equations 7.8 to 7.11. x and y are cos(declination) times the cosine and sine of the hour angle."""
    cos1, sin1, cos2, sin2 = jnp.stack([x * z, y * z, x**2 - y**2, 2 * x * y]) @ size
    cos_twice = cos**2 - sin**2
    h_diurnal, h_semidiurnal, l_lag, l_diurnal, l_semidiurnal = -0.0025, -0.0022, -0.0007, 0.0012, 0.0024
    up = -3 * h_diurnal * sin * cos * sin1 - 0.75 * h_semidiurnal * cos**2 * sin2
    north = l_lag * (1.5 * sin * cos * sin2 - 3 * cos_twice * sin1)
    north -= sin * (3 * l_diurnal * sin * cos1 + 1.5 * l_semidiurnal * cos * cos2)
    east = -l_lag * (3 * sin * cos1 + 1.5 * cos * cos2)
    east += sin * (3 * l_diurnal * cos_twice * sin1 - 1.5 * l_semidiurnal * sin * cos * sin2)
    return jnp.stack([up, north, east])


def _by_frequency(arguments: Array, lon: Array, sin: Array, cos: Array) -> Array:
    """Equations 7.12 and 7.13."""

    def sums(waves: dict[str, tuple], shift: Array | float) -> tuple[Array, Array]:
        phase, amplitudes = doodson_multipliers(waves) @ arguments + shift, np.array(list(waves.values()))
        return jnp.sin(phase) @ (1e-3 * amplitudes), jnp.cos(phase) @ (1e-3 * amplitudes)

    (s, c), (slow_s, slow_c) = sums(_DIURNAL, lon), sums(_LONG_PERIOD, 0.0)
    up = 2 * sin * cos * (s[0] + c[1]) + (1.5 * sin**2 - 0.5) * (slow_c[0] + slow_s[1])
    north = (cos**2 - sin**2) * (s[2] + c[3]) + 2 * sin * cos * (slow_c[2] + slow_s[3])
    return jnp.stack([up, north, sin * (c[2] - s[3])])
