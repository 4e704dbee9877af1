"""How NRLMSISE-00 varies with height: Hedin (1987), equations A1 to A21, and Hedin (1991).

A gas of molecular mass m in equilibrium has ln n = ln n0 + (1 + alpha) ln(T0 / T) - m * weight, where
`weight` is the integral of g / (R T) over height. So one temperature profile serves every gas: Bates's
above 123 km, and three cubic splines of 1 / T below. Units are the model's: km, cm/s^2 and cm^-3.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxod.environment._atmosphere.msis_series import (
    BASE,
    EXOSPHERE,
    FIRST_LOWER,
    GASES,
    GRADIENT,
    HOT_OXYGEN,
    ROWS,
    coefficients,
    parameters,
)

_MASSES = np.array([4.0, 16, 28, 32, 40, 1, 14])
_THERMAL_DIFFUSION = np.array([-0.38, 0, 0, 0, 0.17, -0.38, 0])
_N2 = 2
_GAS_CONSTANT = 831.4
_KILOGRAMS = 1.66e-21  # per m^3, of one atomic mass unit per cm^3
_BASE_HEIGHT, _MESOPAUSE, _FULLY_MIXED, _LOWEST = 120.0, 72.5, 62.5, -1.0
_N2_SEPARATED = 160.0
_RAMP = 1e-3  # the height over which each of the model's steps is spread
# The splines' nodes are fixed with this radius. Its true change with latitude would move them by a metre.
_MEAN_RADIUS = 6356.4
_EXPONENTS = np.array([0.0, 1, 2, 3, 3, 3, 3])


class _Splines(NamedTuple):
    """1 / T as powers of max(x - knot, 0), with x from 0 at each spline's top to 1 at its bottom."""

    tops: Float[np.ndarray, "3"]
    bottoms: Float[np.ndarray, "3"]
    knots: Float[np.ndarray, "3 7"]
    weights: Float[np.ndarray, "3 7 inputs"]
    """On the lower series, then 1, and 1 / T and T' / T^2 at the foot of Bates's profile."""


def _geopotential(z: Array | np.ndarray, start: np.ndarray | float, radius: Array | float) -> Array:
    return (z - start) * (radius + start) / (radius + z)  # type: ignore[return-value]


@functools.cache
def _splines() -> _Splines:
    c, means = coefficients(), parameters()[FIRST_LOWER:, 1]
    *series, one, top_value, top_slope = np.eye(ROWS - FIRST_LOWER + 3)
    scales = means * [*c["ptm"][[6, 2, 7, 4]], *c["pavgm"][:8], c["ptm"][8], c["pavgm"][8]]
    values = [top_value, *((one - series[i]) / scales[i] for i in range(11))]
    slopes = [
        top_slope,
        *((one + series[i]) * scales[i] / scales[j] ** 2 for i, j in ((12, 3), (13, 6), (11, 10))),
    ]
    heights = np.array([c["pdl"][1, 15], 110, 100, 90, _MESOPAUSE, 55, 45, 32.5, 20, 15, 10, 0])
    knots, weights = np.zeros((3, 7)), np.zeros((3, 7, one.size))
    for k, nodes in enumerate((slice(0, 5), slice(4, 8), slice(7, 12))):
        z = heights[nodes]
        depths = _geopotential(z, z[0], _MEAN_RADIUS)
        x, size = depths / depths[-1], z.size + 2
        knots[k, 4:size] = x[1:-1]
        reach, exponents = np.maximum(x[:, None] - knots[k, :size], 0), _EXPONENTS[:size]
        rates = exponents * reach[[0, -1]] ** np.maximum(exponents - 1, 0)
        stretch = ((_MEAN_RADIUS + z[-1]) / (_MEAN_RADIUS + z[0])) ** 2
        wanted = [*values[nodes], -depths[-1] * slopes[k], -depths[-1] * stretch * slopes[k + 1]]
        weights[k, :size] = np.linalg.solve(np.vstack([reach**exponents, rates]), np.array(wanted))
    return _Splines(heights[[0, 4, 7]], heights[[4, 7, 11]], knots, weights)


@functools.cache
def _corrections() -> Float[np.ndarray, "6 2 7"]:
    """Two departures from equilibrium for each gas, each of which fades out with height.

    The rows are the logarithm at the ground, its change with the mean flux, whether it makes up the mixing
    ratio, the height of half the effect, and two scale lengths.
    """
    c = coefficients()
    (a, b), (he, o, _, o2, ar, h, n, _) = (
        np.pad(c["pdl"], ((0, 0), (1, 0))),
        np.pad(c["pdm"], ((0, 0), (1, 0))),
    )

    def mixing(gas: np.ndarray, height: float, length: float, factor: float = 1.0) -> list[float]:
        return [np.log(gas[2] * abs(factor)), 0, 1, gas[5] * height, gas[6] * length, gas[6] * length]

    def chemistry(gas: np.ndarray, size: float, height: float, length: float) -> list[float]:
        return [gas[4] * size, 0, 0, gas[7] * height, gas[8] * length, gas[8] * length]

    none = [0, 0, 0, 0, 1, 1]
    o_size, o2_size = o[2] * b[17], o2[4] * b[24]
    table = [
        [mixing(he, b[1], b[2]), none],
        [
            [o_size, o_size * a[24], 0, o[5] * b[3], o[6] * b[4], o[6] * b[5]],
            chemistry(o, b[15], b[13], b[14]),
        ],
        [none, none],
        [mixing(o2, b[7], b[8]), [o2_size, o2_size * a[24], 0, o2[7] * b[22], o2[8] * b[23], o2[8] * a[23]]],
        [mixing(ar, b[9], b[10]), none],
        [mixing(h, b[11], b[12], b[18]), chemistry(h, b[21], b[19], b[20])],
        [mixing(n, a[1], a[2], a[3]), chemistry(n, a[6], a[4], a[5])],
    ]
    return np.array(table).T


def _at_least(value: Array, floor: float) -> Array:
    # A maximum would halve the derivative at the floor.
    return jnp.where(value < floor, floor, value)


def kinks() -> tuple[Float[np.ndarray, "4"], Float[np.ndarray, "3"]]:
    """The heights at which the air becomes fully mixed or a ramp begins, and those at which a ramp ends."""
    feet = np.array([_MESOPAUSE, _splines().tops[0], _N2_SEPARATED])
    return np.append(_FULLY_MIXED, feet), feet + _RAMP


def _above(z: Array, start: float) -> Array:
    """0 up to `start`, and 1 from a metre above it.

    The derivative of a true step is zero on both sides, so an orbit's STM would lack the step's effect.
    """
    share = (z - start) / _RAMP
    return jnp.where(share <= 0, 0.0, jnp.where(share >= 1, 1.0, share))


def _temperature(
    z: Array, turbopauses: Array, series: Float[Array, "rows"], radius: Array, pull: Array
) -> tuple[Array, Array, Array]:
    """ln(T0 / T) and the weight from 120 km, first at each turbopause and last at max(z, 72.5 km).

    The third result is ln(n / n(72.5 km)) of mixed air at z. `pull` is g (radius + z)^2 / R.
    """
    c, means, splines = coefficients(), parameters()[:, 1], _splines()
    foot = splines.tops[0]
    # The model leaves these variations out where they hardly matter, and so has a small step there.
    exosphere = c["ptm"][0] * means[EXOSPHERE] * (1 + _above(z, foot) * series[EXOSPHERE])
    gradient = c["ptm"][3] * means[GRADIENT] * (1 + _above(z, _MESOPAUSE) * series[GRADIENT])
    base = c["ptm"][1] * means[BASE] * (1 + series[BASE])
    shape = gradient / (exosphere - base)

    above = _geopotential(jnp.stack([jnp.asarray(foot), _at_least(z, foot)]), _BASE_HEIGHT, radius)
    bates = exosphere - (exosphere - base) * jnp.exp(-shape * above)
    bates_cooling = jnp.log(base / bates)
    bates_weight = pull / ((radius + _BASE_HEIGHT) ** 2 * exosphere) * (above - bates_cooling / shape)

    at_foot = bates[0]
    slope = (exosphere - at_foot) * shape * ((_MEAN_RADIUS + _BASE_HEIGHT) / (_MEAN_RADIUS + foot)) ** 2
    inputs = jnp.concatenate(
        [series[FIRST_LOWER:], jnp.stack([jnp.ones(()), 1 / at_foot, slope / at_foot**2])]
    )
    # Ten points: the turbopauses and z on the first spline, and z on the other two.
    which = np.array([0] * 8 + [1, 2])
    top, bottom = splines.tops[which], splines.bottoms[which]
    heights = jnp.concatenate([turbopauses, jnp.broadcast_to(z, 3)])
    floor = np.where(bottom > 0, bottom, _LOWEST)
    heights = jnp.where(heights < floor, floor, jnp.where(heights >= top, top, heights))
    x = (heights - top) / (radius + heights) * ((radius + bottom) / (bottom - top))
    reach = _at_least(x[:, None] - splines.knots[which], 0.0)
    weights = splines.weights[which] @ inputs
    terms = weights * _powers(reach)
    cooling = jnp.log(jnp.sum(terms, axis=1) / weights[:, 0])
    integral = jnp.sum(terms * reach / (_EXPONENTS + 1), axis=1)
    weight = pull * (bottom - top) / ((radius + top) * (radius + bottom)) * integral

    descent = jnp.sum(cooling[8:] - c["pdm"][2, 4] * weight[8:])
    start = np.eye(2)[[0] * 7 + [1]]
    return cooling[:8] + start @ bates_cooling, weight[:8] + start @ bates_weight, descent


def _powers(reach: Array) -> Array:
    """`reach ** _EXPONENTS` as one cubic, whose derivatives are finite at zero."""
    c0, c1, c2, c3 = (np.arange(4)[:, None] == _EXPONENTS).astype(float)
    return c0 + reach * (c1 + reach * (c2 + reach * c3))


def _hot_oxygen(z: Array, variation: Array, radius: Array, pull: Array) -> Array:
    """The number density of the anomalous oxygen, which adds to drag above 500 km."""
    c = coefficients()
    density, peak, length = c["pdm"][7, [0, 4, 5]]
    thinning = pull * (16 / (c["pdm"][7, 9] * c["pdl"][0, 6]))
    fall = (z - _BASE_HEIGHT) / ((radius + z) * (radius + _BASE_HEIGHT))
    loss = length / (radius + peak) ** 2 * jnp.expm1((peak - z) / length)
    return density * parameters()[HOT_OXYGEN, 1] * jnp.exp(variation - thinning * (fall + loss))


def density(
    z: Float[Array, ""],
    sin_lat: Float[Array, ""],
    series: Float[Array, "rows"],
    annual: Float[Array, ""],
    f107_mean: Float[Array, ""],
) -> Float[Array, ""]:
    """Total mass density (kg/m^3) at height `z` (km), given the `variations` and the `annual_wave`."""
    c = coefficients()
    gases, air = c["pdm"][:7], c["pdm"][_N2, 4]
    cos_2lat = 1 - 2 * sin_lat**2
    gravity = 980.616 * (1 - 0.0026373 * cos_2lat)
    radius = 2e-5 * gravity / (3.085462e-6 + 2.27e-9 * cos_2lat)
    pull = gravity * radius**2 / _GAS_CONSTANT

    is_n2 = np.arange(7) == _N2
    turbopauses = gases[:, 2] * np.where(is_n2, c["pdl"][1, 24], 1.0)
    turbopauses = turbopauses + turbopauses * is_n2 * c["pdl"][0, 24] * annual * sin_lat
    cooling, weight, descent = _temperature(z, turbopauses, series, radius, pull)

    # Logarithms of number densities. Mixed air meets each gas's own equilibrium at its turbopause.
    at_base = np.log(gases[:, 0] * parameters()[GASES, 1]) + series[GASES]
    mixed_at_base = at_base + _THERMAL_DIFFUSION * cooling[:7] - (_MASSES - air) * weight[:7]
    diffusive = at_base + (1 + _THERMAL_DIFFUSION) * cooling[7] - _MASSES * weight[7]
    mixed = mixed_at_base + (cooling[7] - air * weight[7])
    sharpness = gases[_N2, 3] * c["pdl"][1, 5] / (air - _MASSES)
    blending = jax.nn.softplus(sharpness * (mixed - diffusive)) / sharpness
    # The model drops each gas's corrections above some height. Only N2's step, up to 0.2%, is large enough
    # to keep. The others, which lie among the orbits, fade out smoothly instead.
    blended = diffusive + (1 - is_n2 * _above(z, _N2_SEPARATED)) * blending

    held = _at_least(z, _MESOPAUSE)
    size, by_flux, is_mixing, middle, *lengths = _corrections()
    sizes = size + by_flux * (f107_mean - 150) + is_mixing * (mixed_at_base[_N2] - mixed_at_base)
    first, second = jnp.unstack(jnp.exp(jnp.minimum((held - middle) / np.array(lengths), 70.0)))
    mixing, chemistry = jnp.unstack(sizes / (1 + (first + second) / 2))
    logarithms = blended + mixing + chemistry
    numbers = jnp.exp(logarithms)
    upper = jnp.sum(_MASSES * numbers) + 16 * _hot_oxygen(held, series[HOT_OXYGEN], radius, pull)

    # Below 72.5 km the composition goes linearly to that of the ground, in He, N2, O2 and Ar alone.
    unmixed = _at_least((z - _FULLY_MIXED) / (_MESOPAUSE - _FULLY_MIXED), 0.0)
    unmixed = jnp.where(z < _MESOPAUSE, unmixed, 1.0)
    is_kept = np.isin(_MASSES, (4, 28, 32, 40))
    ground = np.sum(_MASSES * is_kept * np.where(is_n2, 1.0, gases[:, 1]))
    mass_per_n2 = ground + unmixed * (
        jnp.sum(_MASSES * is_kept * jnp.exp(logarithms - logarithms[_N2])) - ground
    )
    mixed_n2 = jnp.exp(mixed[_N2])
    lower = mass_per_n2 * (mixed_n2 + unmixed * (numbers[_N2] - mixed_n2)) * jnp.exp(descent)
    share = _above(z, _MESOPAUSE)
    return _KILOGRAMS * jnp.where(share < 1, lower + share * (upper - lower), upper)
