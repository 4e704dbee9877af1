"""What drives the Earth's tides: Doodson's arguments and the wobble of the pole. IERS Conventions (2010)."""

import re
from collections.abc import Iterable

import erfa
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from jaxod.environment._environment import Environment
from jaxod.numerics import InputError
from jaxod.time import DAY
from jaxod.time._internal import reading

# GMST + pi less the Earth rotation angle (equation 5.32), then l, l', F, D and Omega (5.43), in arcseconds.
# Each row is a power of Julian centuries.
_FUNDAMENTAL = np.array(
    [
        [648000.014506, 485868.249036, 1287104.793048, 335779.526232, 1072260.703692, 450160.398036],
        [4612.156534, 1717915923.2178, 129596581.0481, 1739527262.8478, 1602961601.2090, -6962890.5431],
        [1.3915817, 31.8792, -0.5532, -12.7512, -6.3706, 7.4722],
        [0.0, 0.051635, 0.000136, -0.001037, 0.006593, 0.007702],
    ]
)
# Doodson's tau, s, h, p, N' and p_s from those six.
_DOODSON = np.array(
    [
        [1, 0, 0, -1, 0, -1],
        [0, 0, 0, 1, 0, 1],
        [0, 0, 0, 1, -1, 1],
        [0, -1, 0, 1, 0, 1],
        [0, 0, 0, 0, 0, -1],
        [0, 0, -1, 1, -1, 1],
    ],
    dtype=float,
)
_DIGITS = "0123456789XE"

# x and y in milliarcseconds. Each row is a power of Julian years from 2000.
_POLE_UNTIL_2010 = np.array([[55.974, 346.346], [1.8243, 1.7896], [0.18413, -0.10729], [0.007024, -0.000908]])
_POLE_FROM_2010 = np.array([[23.513, 358.891], [7.6141, -0.6287]])
_SECULAR_POLE = np.array([[55.0, 320.5], [1.677, 3.460]])
MEAN_POLES = ("iers2010", "secular")


def doodson_number(text: object) -> str:
    """A wave's number as six digits with their point, such as "055.565". X and E are the digits 10 and 11."""
    found = re.fullmatch(r"(\d?)([\dXE]{2})[.,]?([\dXE]{3})", str(text).strip().upper(), re.ASCII)
    if not found:
        raise InputError(f"{text!r} is not a Doodson number, such as '255.555'.")
    return f"{found[1] or 0}{found[2]}.{found[3]}"


def doodson_multipliers(waves: Iterable[str]) -> Float[np.ndarray, "waves 6"]:
    digits = [[_DIGITS.index(digit) for digit in wave.replace(".", "")] for wave in waves]
    return np.array(digits, dtype=float) - [0, 5, 5, 5, 5, 5]


def doodson_arguments(t: Float[Array, ""], env: Environment) -> Float[Array, "6"]:
    """tau, s, h, p, N' and p_s (rad), up to whole turns."""
    # Read off the matrix, the rotation angle is good to 1e-6 rad and suits any model of the rotation.
    axes = env.itrf_from_gcrf(t)
    turned = jnp.arctan2(axes[0, 1] - axes[1, 0], axes[0, 0] + axes[1, 1])
    slow = _polynomial(erfa.DAS2R * _FUNDAMENTAL @ _DOODSON.T, years_since_j2000(t, env) / 100)
    return slow + turned * _DOODSON[:, 0]


def wobble(t: Float[Array, ""], env: Environment, mean_pole: str) -> Float[Array, "2"]:
    """m1 and m2 (arcseconds), the offset of the pole from its mean: equation 7.24."""
    years = years_since_j2000(t, env)
    if mean_pole == "secular":
        mean = _polynomial(_SECULAR_POLE, years)
    else:
        # The two pieces of table 7.7 meet, so steps need not end there.
        is_early = lax.stop_gradient(years) < 10
        mean = jnp.where(is_early, _polynomial(_POLE_UNTIL_2010, years), _polynomial(_POLE_FROM_2010, years))
    return (env.polar_motion(t) / erfa.DAS2R - mean / 1000) * np.array([1.0, -1.0])


def years_since_j2000(t: Float[Array, ""], env: Environment) -> Float[Array, ""]:
    day, second = reading(env._origin, env.time_scale)
    return (day - erfa.DJM00 + (second + t) / DAY) / erfa.DJY


def _polynomial(coefficients: Float[np.ndarray, "powers n"], x: Float[Array, ""]) -> Float[Array, "n"]:
    total = jnp.asarray(coefficients[-1])
    for row in coefficients[-2::-1]:
        total = total * x + row
    return total
