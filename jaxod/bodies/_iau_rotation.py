"""The IAU's rotational elements (Archinal et al. 2018), as NAIF's pck00011.tpc gives them.

That report has none for the Earth and the Moon, whose elements are those of the report for 2009.
"""

from typing import Any, NamedTuple

import erfa
import numpy as np
from jaxtyping import Array, Float

from jaxod.bodies._constants import checked_body
from jaxod.bodies._rotation import Matrices, RotationSeries
from jaxod.numerics._internal import array_module, rotation_x, rotation_z
from jaxod.time import DAY, Epoch
from jaxod.time._internal import reading


class _Elements(NamedTuple):
    """Degrees at J2000 TDB, and their rates."""

    right_ascension: tuple[float, float]  # per century
    declination: tuple[float, float]  # per century
    meridian: tuple[float, float]  # per day
    # A phase, its rate per century, and its amplitude in each of the three: of a sine, cosine and sine.
    periodic: tuple[tuple[float, float, float, float, float], ...] = ()
    meridian_per_day_squared: float = 0.0


_MERCURY_TERMS = (
    (174.7910857, 149472.535875, 0, 0, 0.01067257),
    (349.5821714, 298945.07175, 0, 0, -0.00112309),
    (164.3732571, 448417.607625, 0, 0, -0.00011040),
    (339.1643429, 597890.1435, 0, 0, -0.00002539),
    (153.9554286, 747362.679375, 0, 0, -0.00000571),
)
_MOON_TERMS = (
    (125.045, -1935.5364525, -3.8787, 1.5419, 3.5610),
    (250.089, -3871.072905, -0.1204, 0.0239, 0.1208),
    (260.008, 475263.3328725, 0.0700, -0.0278, -0.0642),
    (176.625, 487269.629985, -0.0172, 0.0068, 0.0158),
    (357.529, 35999.0509575, 0, 0, 0.0252),
    (311.589, 964468.49931, 0.0072, -0.0029, -0.0066),
    (134.963, 477198.869325, 0, 0.0009, -0.0047),
    (276.617, 12006.300765, 0, 0, -0.0046),
    (34.226, 63863.5132425, 0, 0, 0.0028),
    (15.134, -5806.6093575, -0.0052, 0.0008, 0.0052),
    (119.743, 131.84064, 0, 0, 0.0040),
    (239.961, 6003.1503825, 0, 0, 0.0019),
    (25.053, 473327.79642, 0.0043, -0.0009, -0.0044),
)
_MARS_TERMS = (
    (198.991226, 19139.4819985, 0.000068, 0, 0),
    (226.292679, 38280.8511281, 0.000238, 0, 0),
    (249.663391, 57420.7251593, 0.000052, 0, 0),
    (266.183510, 76560.6367950, 0.000009, 0, 0),
    (79.398797, 0.5042615, 0.419057, 0, 0),
    (122.433576, 19139.9407476, 0, 0.000051, 0),
    (43.058401, 38280.8753272, 0, 0.000141, 0),
    (57.663379, 57420.7517205, 0, 0.000031, 0),
    (79.476401, 76560.6495004, 0, 0.000005, 0),
    (166.325722, 0.5042615, 0, 1.591274, 0),
    (129.071773, 19140.0328244, 0, 0, 0.000145),
    (36.352167, 38281.0473591, 0, 0, 0.000157),
    (56.668646, 57420.9295360, 0, 0, 0.000040),
    (67.364003, 76560.2552215, 0, 0, 0.000001),
    (104.792680, 95700.4387578, 0, 0, 0.000001),
    (95.391654, 0.5042615, 0, 0, 0.584542),
)
_JUPITER_TERMS = (
    (99.360714, 4850.4046, 0.000117, 0.000050, 0),
    (175.895369, 1191.9605, 0.000938, 0.000404, 0),
    (300.323162, 262.5475, 0.001432, 0.000617, 0),
    (114.012305, 6070.2476, 0.000030, -0.000013, 0),
    (49.511251, 64.3, 0.002150, 0.000926, 0),
)
_NEPTUNE_TERMS = ((357.85, 52.316, 0.70, -0.51, -0.48),)

_ELEMENTS = {
    "sun": _Elements((286.13, 0), (63.87, 0), (84.176, 14.1844)),
    "mercury": _Elements((281.0103, -0.0328), (61.4155, -0.0049), (329.5988, 6.1385108), _MERCURY_TERMS),
    "venus": _Elements((272.76, 0), (67.16, 0), (160.20, -1.4813688)),
    "earth": _Elements((0, -0.641), (90, -0.557), (190.147, 360.9856235)),
    "moon": _Elements((269.9949, 0.0031), (66.5392, 0.0130), (38.3213, 13.17635815), _MOON_TERMS, -1.4e-12),
    "mars": _Elements(
        (317.269202, -0.10927547), (54.432516, -0.05827105), (176.049863, 350.891982443297), _MARS_TERMS
    ),
    "jupiter": _Elements((268.056595, -0.006499), (64.495303, 0.002413), (284.95, 870.536), _JUPITER_TERMS),
    "saturn": _Elements((40.589, -0.036), (83.537, -0.004), (38.90, 810.7939024)),
    "uranus": _Elements((257.311, 0), (-15.175, 0), (203.81, -501.1600928)),
    "neptune": _Elements((299.36, 0), (43.46, 0), (249.978, 541.1397757), _NEPTUNE_TERMS),
    "pluto": _Elements((132.993, 0), (-6.163, 0), (302.695, 56.3625225)),
}


def _equator_and_meridian(body: str, epoch: Epoch) -> tuple[Any, Any]:
    """The rotation from ICRF to the body's equator and its node, and the angle W (rad) from that node."""
    xp, elements = array_module(epoch), _ELEMENTS[checked_body(body)]
    day, second = reading(epoch, "TDB")
    whole, fraction = day - erfa.DJM00, second / DAY
    t = xp.asarray((whole + fraction) / erfa.DJC)

    start, rate, in_ra, in_dec, in_meridian = np.reshape(elements.periodic, (-1, 5)).T
    phase = xp.radians(start + rate * t[..., None])
    ra = elements.right_ascension[0] + elements.right_ascension[1] * t + xp.sin(phase) @ in_ra
    dec = elements.declination[0] + elements.declination[1] * t + xp.cos(phase) @ in_dec
    at_j2000, spin = elements.meridian
    # Whole turns are dropped first, so that the angle is smooth within a day.
    meridian = (at_j2000 + spin * whole) % 360 + spin * fraction + xp.sin(phase) @ in_meridian
    meridian = meridian + elements.meridian_per_day_squared * (whole + fraction) ** 2
    return rotation_x(xp.radians(90 - dec)) @ rotation_z(xp.radians(90 + ra)), xp.radians(meridian)


def fixed_from_inertial(body: str, epoch: Epoch) -> Float[Array, "*batch 3 3"]:
    """Body-fixed components from ICRF ones. The Earth's is a rough model, and not ITRF."""
    equator, meridian = _equator_and_meridian(body, epoch)
    return rotation_z(meridian) @ equator


def iau_pole(body: str, epoch: Epoch) -> Float[Array, "*batch 3"]:
    """The unit vector (ICRF) of the body-fixed z axis."""
    return _equator_and_meridian(body, epoch)[0][..., 2, :]


class IauRotation(RotationSeries):
    """The same model, for an environment to tabulate."""

    def __init__(self, body: str) -> None:
        self.body = body
        self.rate = np.radians(_ELEMENTS[body].meridian[1]) / DAY

    def factors(self, epochs: Epoch) -> tuple[Matrices, Float[np.ndarray, "*batch"], Matrices]:
        equator, meridian = _equator_and_meridian(self.body, epochs)
        return np.eye(3), meridian, equator
