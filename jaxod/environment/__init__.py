"""The tables for one arc, ephemerides and atmospheres."""

from typing import TYPE_CHECKING

from jaxod.environment._atmosphere.exponential import ExponentialAtmosphere, LayeredAtmosphere
from jaxod.environment._atmosphere.jacchia_roberts import JacchiaRoberts
from jaxod.environment._atmosphere.msis import Nrlmsise00
from jaxod.environment._atmosphere.space_weather import SpaceWeather, ap_from_kp, kp_from_ap
from jaxod.environment._atmosphere.wind import ConstantWind
from jaxod.environment._environment import Environment
from jaxod.environment._ephemerides import SpkEphemeris, body_state

__all__ = [
    "ConstantWind",
    "Environment",
    "ExponentialAtmosphere",
    "JacchiaRoberts",
    "LayeredAtmosphere",
    "Nrlmsise00",
    "SpaceWeather",
    "SpkEphemeris",
    "ap_from_kp",
    "body_state",
    "kp_from_ap",
]

if TYPE_CHECKING:  # makes mypy check the built-in classes against their protocols
    from jaxod.environment._atmosphere.protocols import Atmosphere, Wind
    from jaxod.frames._internal import BodyEphemeris

    _AIR: list[type[Atmosphere]] = [ExponentialAtmosphere, LayeredAtmosphere, JacchiaRoberts, Nrlmsise00]
    _WIND: type[Wind] = ConstantWind
    _EPHEMERIS: type[BodyEphemeris] = SpkEphemeris
