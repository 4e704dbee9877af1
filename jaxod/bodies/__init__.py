"""Constants, shapes, rotation models and ephemerides of the Sun, the Moon and the planets."""

from typing import TYPE_CHECKING

from jaxod.bodies._constants import AU, SPEED_OF_LIGHT, gm
from jaxod.bodies._earth import Fk5, Iau2006
from jaxod.bodies._ellipsoid import GRS80, WGS84, Ellipsoid, default_shape
from jaxod.bodies._rotation import UniformRotation

__all__ = [
    "AU",
    "GRS80",
    "SPEED_OF_LIGHT",
    "WGS84",
    "Ellipsoid",
    "Fk5",
    "Iau2006",
    "UniformRotation",
    "default_shape",
    "gm",
]

if TYPE_CHECKING:  # makes mypy check the built-in classes against their protocols
    from jaxod.bodies._rotation import Rotation, TabulatedRotation

    _ROTATIONS: list[type[Rotation]] = [UniformRotation, TabulatedRotation]
