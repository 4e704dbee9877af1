"""How NRLMSISE-00 varies over the globe: the function G of Hedin (1987), equations A22 to A24.

The model has 25 such series. Each is expanded here, once, into terms of the form

    season(day) * flux(F10.7) * sin(lat)^j * cos(lat)^m * (cos or sin)(m lon + turns UT).

The first two factors hold for a whole day, so one matrix of them serves all the points of a step, whatever
their times. The rest is a polynomial in the components of the local vertical, which is cheap and stays
smooth over the poles.
"""

import functools
from collections.abc import Iterator
from importlib import resources
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from numpy.polynomial import Legendre, Polynomial

from jaxod.time import DAY

# The rows of the result. The gases are He, O, N2, O2, Ar, H and N.
GASES, HOT_OXYGEN, EXOSPHERE, BASE, GRADIENT, FIRST_LOWER, ROWS = slice(0, 7), 7, 8, 9, 10, 11, 25
_PER_DAY = 1.72142e-2  # rad, as the model rounds it
_PHASES = ((0, 0), (0, 1), (1, 0), (1, 1), (2, 1), (2, 2), (3, 3))  # each m and turns that occur together
_POWERS, _HARMONICS = 8, 2 * len(_PHASES) - 1
_Z = Polynomial([0.0, 1.0])
_STEADY = np.eye(5)[0]  # on 1, and the cosines and then sines of the annual and semiannual angles
_ONE, _MEAN, _MEAN2, _EXCESS, _EXCESS2, _MIXED = np.eye(6)  # of the mean less 150, and the day's excess


@functools.cache
def coefficients() -> dict[str, np.ndarray]:
    """The NRL's tables, under their own names."""
    with (resources.files(__package__) / "nrlmsise00.npz").open("rb") as file, np.load(file) as table:
        return dict(table)


@functools.cache
def parameters() -> np.ndarray:
    """A row for each series. Column i is the published P(i), which counts from 1."""
    c = coefficients()
    upper = [*c["pd"][[0, 1, 2, 4, 5, 6, 7, 8]], c["pt"], c["pd"][3], c["ps"]]
    return np.array([np.pad(row, (1, 150 - row.size)) for row in (*upper, *c["ptl"], *c["pma"])])


class _Wave(NamedTuple):
    """The real part of latitude(sin lat) cos(lat)^m exp(i (m lon + turns UT)), times the factors."""

    latitude: Polynomial
    m: int = 0
    turns: int = 0
    season: np.ndarray = _STEADY
    flux: np.ndarray = _ONE
    is_magnetic: bool = False


@functools.cache
def _legendre(n: int, m: int) -> np.ndarray:
    return np.pad(Legendre.basis(n).deriv(m).convert(kind=Polynomial).coef, (0, _POWERS - 1 - n + m))


def _sum(p: np.ndarray, m: int, degrees: Any, cosines: Any, sines: Any = None) -> Polynomial:
    """Legendre functions over cos(lat)^m, weighted by the parameters with these indices."""
    weights = p[list(cosines)] - (0 if sines is None else 1j * p[list(sines)])
    return Polynomial(weights @ np.array([_legendre(n, m) for n in degrees]))


def _season(cycles: int, peak_day: float) -> np.ndarray:
    vector, angle = np.zeros(5), cycles * _PER_DAY * peak_day
    vector[[cycles, cycles + 2]] = np.cos(angle), np.sin(angle)
    return vector


def _peak(value: float, period: float) -> complex:
    return np.exp(-2j * np.pi * value / period)


def _tides(p: np.ndarray, flux: np.ndarray) -> Iterator[_Wave]:
    """The terms in local time that all series share."""
    annual = _season(1, p[14])
    yield _Wave(_sum(p, 1, (1, 3), (4, 5), (7, 8)), 1, 1, flux=flux)
    yield _Wave(_sum(p, 1, (2,), (12,), (13,)), 1, 1, annual, flux)
    yield _Wave(_sum(p, 2, (2, 4), (6, 42), (9, 43)), 2, 2, flux=flux)
    yield _Wave(_sum(p, 2, (3, 5), (24, 36), (34, 37)), 2, 2, annual, flux)
    yield _Wave(_sum(p, 3, (3,), (41,), (40,)), 3, 3, flux=flux)


def _upper_waves(p: np.ndarray, ap_history: bool) -> Iterator[_Wave]:
    part, annual = functools.partial(_sum, p), _season(1, p[14])
    daily = p[20] * _EXCESS + p[21] * _EXCESS2
    solar = daily + p[20] * p[60] * _MIXED + p[22] * _MEAN + p[30] * _MEAN2
    yield _Wave(_Z**0, flux=solar)
    yield _Wave(part(0, (0, 1, 2, 4, 6), (31, 27, 2, 3, 23)))
    yield _Wave(part(0, (2,), (15,)), flux=_MEAN)
    yield _Wave(part(0, (0,), (19,)), season=_season(1, p[32]))
    yield _Wave(part(0, (0, 2), (16, 17)), season=_season(2, p[18]))
    yield _Wave(part(0, (1, 3), (10, 11)), season=annual, flux=_ONE + p[48] * _MEAN + daily)
    yield _Wave(part(0, (1,), (38,)), season=_season(2, p[39]))

    flux = _ONE + p[50] * _MEAN + daily
    yield from _tides(p, flux)
    yield _Wave(part(1, (5,), (28,), (29,)), 1, 1, flux=flux)
    yield _Wave(part(3, (4, 6), (95, 49), (94, 47)), 3, 3, annual, flux)

    flux = _ONE + p[81] * _MEAN
    yield _Wave(part(1, range(1, 7), (104, 65, 105, 66, 106, 67), (107, 91, 108, 92, 109, 93)), 1, flux=flux)
    yield _Wave(part(1, (1, 3, 5), (110, 111, 112), (113, 114, 115)), 1, 0, annual, flux)

    universal = (1 + p[96] * _Z) * part(0, (1, 3, 5), (69, 70, 71)) * _peak(p[72], DAY)
    yield _Wave(universal, 0, 1, flux=_ONE + p[82] * _MEAN)
    yield _Wave(universal * p[120] * _Z, 0, 1, annual, _ONE + p[82] * _MEAN)
    yield _Wave(part(2, (3, 5, 7), (77, 78, 79)) * _peak(p[80], DAY), 2, 1, flux=_ONE + p[138] * _MEAN)

    # The magnetic terms have one form, and a set of parameters for each kind of index.
    def pick(for_daily: Any, for_history: Any) -> Any:
        return for_history if ap_history else for_daily

    odd, magnetic = (1, 3, 5), functools.partial(_Wave, is_magnetic=True)
    if ap_history and p[52] == 0:
        return
    yield magnetic(part(0, (0, 2, 4), pick((33, 46, 35), (51, 97, 55))))
    yield magnetic(part(0, odd, pick((101, 102, 103), (126, 127, 128))), season=annual)
    yield magnetic(part(1, odd, pick((122, 123, 124), (129, 130, 131))) * _peak(p[pick(125, 132)], 24), 1, 1)
    oval = (1 + p[pick(121, 133)] * _Z) * part(1, (2, 4, 6), pick((61, 62, 63), (53, 99, 68)))
    yield magnetic(oval * _peak(p[pick(64, 98)], 360), 1)
    seasonal = part(1, odd, pick((116, 117, 118), (134, 135, 136)))
    yield magnetic(seasonal * _peak(p[pick(119, 137)], 360), 1, season=annual)
    yield magnetic(part(0, odd, pick((84, 85, 86), (56, 57, 58))) * _peak(p[pick(76, 59)], DAY), 0, 1)


def _lower_waves(p: np.ndarray, ap_history: bool) -> Iterator[_Wave]:
    part = functools.partial(_sum, p)
    yield _Wave(part(0, (0,), (22,)), flux=_MEAN)
    yield _Wave(part(0, range(1, 7), (27, 2, 15, 3, 60, 23)))
    yield _Wave(part(0, (0, 2, 4), (19, 48, 30)), season=_season(1, p[32]))
    yield _Wave(part(0, (0, 2, 4), (16, 17, 31)), season=_season(2, p[18]))
    yield _Wave(part(0, (1, 3, 5), (10, 11, 21)), season=_season(1, p[14]))
    yield _Wave(part(0, (1,), (38,)), season=_season(2, p[39]))
    yield from _tides(p, _ONE)
    yield _Wave(part(0, (0, 2), (51, 97) if ap_history else (33, 46)), is_magnetic=True)
    standing = part(1, range(1, 7), (75, 65, 76, 66, 77, 67), (78, 91, 79, 92, 80, 93))
    yield _Wave(standing, 1, season=_STEADY + p[84] * _season(1, p[85]) + p[88] * _season(2, p[89]))
    yield _Wave(standing * _Z, 1, season=p[81] * _season(1, p[82]) + p[86] * _season(2, p[87]))


@functools.cache
def _terms(ap_history: bool) -> tuple[np.ndarray, ...]:
    """For every term, its place among the polynomials and its weights on season and flux."""
    terms = []
    for row, p in enumerate(parameters()):
        for wave in (_upper_waves if row < FIRST_LOWER else _lower_waves)(p, ap_history):
            # The harmonics are 1, then cos and sin of each phase. Re(c e^ia) = Re(c) cos a + Re(ic) sin a.
            phase = _PHASES.index((wave.m, wave.turns))
            harmonics = [(2 * phase - 1, 1), (2 * phase, 1j)] if phase else [(0, 1)]
            for power, weight in enumerate(np.asarray(wave.latitude.coef, dtype=complex)):
                for harmonic, factor in harmonics:
                    if (size := np.real(weight * factor)) and wave.season.any() and wave.flux.any():
                        place = ((wave.is_magnetic * ROWS + row) * _HARMONICS + harmonic) * _POWERS + power
                        terms.append((place, size * wave.season, wave.flux))
    return tuple(map(np.array, zip(*sorted(terms, key=lambda term: term[0]), strict=True)))


def annual_wave(day: Float[Array, ""]) -> Float[Array, ""]:
    """1 at the northern winter solstice, and -1 half a year later."""
    return jnp.cos(_PER_DAY * (day - parameters()[EXOSPHERE, 14]))


def _saturated(ap: Array, rate: np.ndarray, slope: np.ndarray) -> Array:
    """The response to ap, which is zero at 4 and flattens to `slope` in storms (A23 and A24d)."""
    return slope * (ap - 4) + jnp.expm1((4 - ap) * rate) * ((slope - 1) / rate)


def _activity(ap: Float[Array, "*history"], vertical: Float[Array, "3"]) -> Float[Array, "rows"]:
    # The series of the lower atmosphere respond as the temperature at 120 km does.
    p = parameters()[np.where(np.arange(ROWS) < FIRST_LOWER, np.arange(ROWS), BASE)].T
    if ap.ndim == 0:
        return _saturated(ap, np.maximum(p[44], 1e-5), p[45])
    # Past activity fades at a rate that depends on latitude. The last 16 values count as two means.
    lumps = np.repeat(np.arange(6), [1, 1, 1, 1, 8, 8]) == np.arange(6)[:, None]
    means = (lumps / lumps.sum(axis=1, keepdims=True)) @ ap
    responses = lumps.T.astype(float) @ _saturated(means[:, None], np.maximum(p[25], 1e-4), p[26])
    from_axis2 = vertical[0] ** 2 + vertical[1] ** 2
    lat = jnp.arctan2(abs(vertical[2]), jnp.sqrt(jnp.maximum(from_axis2, 1e-40)))
    rate = -10800 * abs(p[52]) / (1 + p[139] * (45 - jnp.degrees(lat)))
    weights = jnp.exp(np.arange(20.0)[:, None] * rate)
    return jnp.sum(weights * responses, axis=0) / (1 + jnp.sum(weights[:19], axis=0) * jnp.exp(rate / 2))


def _turned(a: tuple[Array, Array], b: tuple[Array, Array]) -> tuple[Array, Array]:
    """The product of two complex numbers, whose angles add."""
    return a[0] * b[0] - a[1] * b[1], a[0] * b[1] + a[1] * b[0]


def variations(
    day: Float[Array, ""],
    second: Float[Array, ""],
    f107: Float[Array, ""],
    f107_mean: Float[Array, ""],
    ap: Float[Array, "*history"],
    vertical: Float[Array, "3"],
) -> Float[Array, "rows"]:
    """All the series, on a day of the year, at a second of UT, below an Earth-fixed unit `vertical`.

    `ap` is the daily index, or the last 20 three-hourly ones with the newest first.
    """
    places, by_season, by_flux = _terms(ap.ndim == 1)
    year = day * (_PER_DAY * np.arange(3.0))
    mean, excess = f107_mean - 150, f107 - f107_mean
    amplitudes = (by_season @ jnp.concatenate([jnp.cos(year), jnp.sin(year[1:])])) * (
        by_flux[:, 0] + by_flux[:, 1:] @ jnp.stack([mean, mean**2, excess, excess**2, excess * mean])
    )
    size = _HARMONICS * _POWERS
    polynomials = jnp.zeros(2 * ROWS * size).at[places].add(amplitudes, indices_are_sorted=True)
    quiet, magnetic = polynomials.reshape(2, ROWS, size)

    x, y, z = jnp.unstack(vertical)
    one, z2 = jnp.ones(()), z * z
    angle = second * (2 * np.pi / DAY)
    hour, place = (jnp.cos(angle), jnp.sin(angle)), (x, y)
    local = _turned(place, hour)
    twice = local[0] ** 2 - local[1] ** 2, 2 * local[0] * local[1]
    harmonics = jnp.stack(
        [one, *hour, *place, *local, *_turned(local, place), *twice, *_turned(twice, local)]
    )
    powers = jnp.stack([one, z2, z2 * z2, z2**3])[:, None] * jnp.stack([one, z])
    basis = (harmonics[:, None, None] * powers).ravel()
    activity = _activity(ap, vertical)
    if ap.ndim == 0:  # The sum then depends on the day alone.
        return (quiet + activity[:, None] * magnetic) @ basis
    return quiet @ basis + activity * (magnetic @ basis)
