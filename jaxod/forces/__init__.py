"""Accelerations. A force is any callable `force(t, state, env)` that returns m/s^2 in ICRF axes."""

from typing import TYPE_CHECKING

from jaxod.forces._central import J2, PointMass
from jaxod.forces._drag import Drag
from jaxod.forces._earth_radiation import EarthRadiation
from jaxod.forces._ecom import Ecom
from jaxod.forces._empirical import Empirical
from jaxod.forces._harmonics import Harmonics
from jaxod.forces._ocean_tides import OceanTides
from jaxod.forces._relativity import Relativity
from jaxod.forces._solar_pressure import SolarPressure
from jaxod.forces._solid_tides import SolidTides
from jaxod.forces._third_body import ThirdBodies, ThirdBody

__all__ = [
    "J2",
    "Drag",
    "EarthRadiation",
    "Ecom",
    "Empirical",
    "Harmonics",
    "OceanTides",
    "PointMass",
    "Relativity",
    "SolarPressure",
    "SolidTides",
    "ThirdBodies",
    "ThirdBody",
]

if TYPE_CHECKING:  # makes mypy check the built-in classes against their protocols
    from jaxod.forces._force import Force

    _GRAVITY: list[type[Force]] = [PointMass, J2, Harmonics, ThirdBody, ThirdBodies, Relativity]
    _TIDES: list[type[Force]] = [SolidTides, OceanTides]
    _OTHERS: list[type[Force]] = [Drag, SolarPressure, Ecom, EarthRadiation, Empirical]
