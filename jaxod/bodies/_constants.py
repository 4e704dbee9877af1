"""Physical constants, and those of each body."""

from collections.abc import Collection
from typing import Any, NamedTuple, TypeVar

from jaxod.numerics import InputError
from jaxod.numerics._internal import suggest

Value = TypeVar("Value")

SPEED_OF_LIGHT = 299792458.0  # m/s
AU = 149597870700.0  # m


class Body(NamedTuple):
    naif_id: int
    gm: float  # m^3/s^2, for use with TDB
    equatorial_radius: float  # m
    polar_radius: float  # m


# GM is that of DE440 (Park et al. 2021); the radii are the IAU's (Archinal et al. 2018).
# From Mars outwards DE440 has only the barycentre of each system, and GM includes the moons.
BODIES = {
    "sun": Body(10, 1.32712440041279419e20, 695700e3, 695700e3),
    "mercury": Body(199, 2.2031868551e13, 2440.53e3, 2438.26e3),
    "venus": Body(299, 3.24858592e14, 6051.8e3, 6051.8e3),
    "earth": Body(399, 3.98600435507e14, 6378.1366e3, 6356.7519e3),
    "moon": Body(301, 4.902800118e12, 1737.4e3, 1737.4e3),
    "mars": Body(4, 4.2828375816e13, 3396.19e3, 3376.20e3),
    "jupiter": Body(5, 1.267127641e17, 71492e3, 66854e3),
    "saturn": Body(6, 3.79405848418e16, 60268e3, 54364e3),
    "uranus": Body(7, 5.7945564e15, 25559e3, 24973e3),
    "neptune": Body(8, 6.83652710058e15, 24764e3, 24341e3),
    "pluto": Body(9, 9.755e11, 1188.3e3, 1188.3e3),
}

_SYSTEMS = ("mercury", "venus", "earth_moon", "mars", "jupiter", "saturn", "uranus", "neptune", "pluto")
BARYCENTERS = {f"{name}_barycenter": number for number, name in enumerate(("solar_system", *_SYSTEMS))}

# Everything in DE440.
NAIF_IDS = {name: body.naif_id for name, body in BODIES.items()} | BARYCENTERS

_EARTH_GM_FOR_TT = 3.986004415e14  # IERS Conventions (2010), section 6.1


def checked_body(name: Any, known: Collection[str] = BODIES) -> str:
    """The name of a known body, in lower case."""
    if not isinstance(name, str) or name.lower() not in known:
        raise InputError(f"Unknown body {name!r}. {suggest(str(name), known)}")
    return name.lower()


def body_name(name: Any) -> str:
    """The name, in lower case, of a body that an environment may yet define."""
    if not isinstance(name, str) or not name.strip():
        raise InputError(f"A body's name must be text, such as 'moon', not {name!r}.")
    return name.strip().lower()


def de440_gm(name: str) -> float:
    """DE440's gravitational parameter (m^3/s^2) of a body, or of the bodies that a barycentre stands for."""
    system = name.removesuffix("_barycenter")
    return sum(BODIES[body].gm for body in (BODIES if system == "solar_system" else system.split("_")))


def gm(name: str) -> float:
    """The gravitational parameter (m^3/s^2) of "sun", "moon" or a planet, with its moons from Mars on.

    The values are DE440's, except the Earth's, which is that of EGM2008 and suits orbits timed in TT.
    """
    name = checked_body(name, NAIF_IDS)
    return _EARTH_GM_FOR_TT if name == "earth" else de440_gm(name)


def gm_or_mu(gm: Value | None, mu: Value | None) -> Value | None:
    """The gravitational parameter, under whichever of its two keywords it was given, or None."""
    if gm is not None and mu is not None:
        raise InputError("gm and mu are two names for the gravitational parameter. Give only one of them.")
    return mu if gm is None else gm
