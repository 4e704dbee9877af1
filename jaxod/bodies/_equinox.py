"""IAU 1976 precession, IAU 1980 nutation and sidereal time, for epochs that may be traced or arrays.

GMAT Mathematical Specifications, equations 2.29 to 2.57. Angles are in radians. The series run in TT.
"""

import functools
from importlib import resources
from typing import Any

import erfa
import numpy as np
from jaxtyping import Array, Float

from jaxod.numerics._internal import array_module, rotation_x, rotation_y, rotation_z
from jaxod.time import DAY, Epoch
from jaxod.time._internal import reading

Angle = Float[Array, "*batch"]
Matrix = Float[Array, "*batch 3 3"]

# l, l', F, D and Omega of the 1980 theory, in arcseconds. Each row is a power of Julian centuries.
_ARGUMENTS = np.array(
    [
        [485866.733, 1287099.804, 335778.877, 1072261.307, 450160.280],
        [1717915922.633, 129596581.224, 1739527263.137, 1602961601.328, -6962890.539],
        [31.310, -0.577, -13.257, -6.891, 7.455],
        [0.064, -0.012, 0.011, 0.019, 0.008],
    ]
)


@functools.cache
def packaged_series(name: str) -> Float[np.ndarray, "terms columns"]:
    return np.loadtxt(resources.files("jaxod.bodies").joinpath(name).read_text().splitlines())


def _centuries(day: Any, second: Any) -> Any:
    return (day - erfa.DJM00 + second / DAY) / erfa.DJC


def _arcseconds(t: Any, *coefficients: Any) -> Any:
    """A polynomial in arcseconds, constant term first, as radians."""
    return erfa.DAS2R * functools.reduce(lambda total, term: total * t + term, reversed(coefficients))


def mod_from_j2000(epoch: Epoch) -> Matrix:
    """Components in the mean equator and equinox of date from those of J2000 (EME2000, not GCRF)."""
    t = _centuries(*reading(epoch, "TT"))
    zeta = _arcseconds(t, 0.0, 2306.2181, 0.30188, 0.017998)
    theta = _arcseconds(t, 0.0, 2004.3109, -0.42665, -0.041833)
    z = _arcseconds(t, 0.0, 2306.2181, 1.09468, 0.018203)
    return rotation_z(-z) @ rotation_y(theta) @ rotation_z(-zeta)


def mean_obliquity(epoch: Epoch) -> Angle:
    """The angle between the ecliptic and the mean equator of date."""
    return _arcseconds(_centuries(*reading(epoch, "TT")), 84381.448, -46.8150, -0.00059, 0.001813)


def nutation(epoch: Epoch) -> tuple[Angle, Angle]:
    """The nutation in longitude and in obliquity, by all 106 terms and with no observed corrections."""
    xp, series = array_module(epoch), packaged_series("_nutation_1980.txt")
    t = xp.asarray(_centuries(*reading(epoch, "TT")))[..., None]
    phase = _arcseconds(t, *_ARGUMENTS) @ series[:, :5].T
    sine, sine_rate, cosine, cosine_rate = 1e-4 * erfa.DAS2R * series[:, 5:].T
    return (
        xp.sum((sine + sine_rate * t) * xp.sin(phase), axis=-1),
        xp.sum((cosine + cosine_rate * t) * xp.cos(phase), axis=-1),
    )


def tod_from_mod(epoch: Epoch) -> Matrix:
    """Components in the true equator and equinox of date from those in the mean ones."""
    obliquity, (dpsi, deps) = mean_obliquity(epoch), nutation(epoch)
    return rotation_x(-obliquity - deps) @ rotation_z(-dpsi) @ rotation_x(obliquity)


def equation_of_equinoxes(epoch: Epoch) -> Angle:
    """Apparent less mean sidereal time. As in ERFA, the two small terms of 1994 apply at every date."""
    xp = array_module(epoch)
    node = _arcseconds(_centuries(*reading(epoch, "TT")), *_ARGUMENTS[:, 4])
    small = erfa.DAS2R * (0.00264 * xp.sin(node) + 0.000063 * xp.sin(2 * node))
    return nutation(epoch)[0] * xp.cos(mean_obliquity(epoch)) + small


def mean_sidereal_time(epoch: Epoch) -> Angle:
    """Greenwich mean sidereal time (IAU 1982), from 0 to 2 pi.

    UT1 comes from the packaged IERS table: beyond it the host raises, and a traced epoch gives NaN.
    """
    day, second = reading(epoch, "UT1")
    beyond_solar = _arcseconds(_centuries(day, second), 24110.54841, 8640184.812866, 0.093104, -6.2e-6)
    return 15 * (beyond_solar + erfa.DAS2R * second) % (2 * np.pi)  # a second of time is 15 arcseconds


def apparent_sidereal_time(epoch: Epoch) -> Angle:
    """Greenwich apparent sidereal time, from 0 to 2 pi. See `mean_sidereal_time`."""
    return (mean_sidereal_time(epoch) + equation_of_equinoxes(epoch)) % (2 * np.pi)
