"""Thrusters, tanks and what they hold."""

from typing import TYPE_CHECKING

from jaxod.spacecraft._fluids import Gas, Propellant, Vapor
from jaxod.spacecraft._heat import HeatTransfer, free_convection
from jaxod.spacecraft._sphere import MassProperties, filled_sphere
from jaxod.spacecraft._tanks import BlowdownTank, PressurantTank, RegulatedTank
from jaxod.spacecraft._thrusters import PerformanceCurve, Pulse, Thruster

__all__ = [
    "BlowdownTank",
    "Gas",
    "HeatTransfer",
    "MassProperties",
    "PerformanceCurve",
    "PressurantTank",
    "Propellant",
    "Pulse",
    "RegulatedTank",
    "Thruster",
    "Vapor",
    "filled_sphere",
    "free_convection",
]

if TYPE_CHECKING:  # makes mypy check the built-in classes against their protocols
    from jaxod.spacecraft._thrusters import InletFunction

    _CURVE: type[InletFunction] = PerformanceCurve
