"""Element sets, two-body motion and the parameters of an orbit."""

from typing import TYPE_CHECKING

from jaxod.orbits._anomalies import convert_anomaly
from jaxod.orbits._convert import convert, convert_covariance
from jaxod.orbits._ephemeris import KeplerianEphemeris, MeanElementEphemeris
from jaxod.orbits._equinoctial import Equinoctial, RetrogradeEquinoctial
from jaxod.orbits._keplerian import Keplerian, ModifiedKeplerian
from jaxod.orbits._lambert import lambert
from jaxod.orbits._parameters.conic import Conic
from jaxod.orbits._parameters.shadow import shadow
from jaxod.orbits._parameters.sidereal import sidereal_time
from jaxod.orbits._spherical import SphericalAzFpa, SphericalRaDec
from jaxod.orbits._two_body import propagate_two_body, time_of_periapsis

__all__ = [
    "Conic",
    "Equinoctial",
    "Keplerian",
    "KeplerianEphemeris",
    "MeanElementEphemeris",
    "ModifiedKeplerian",
    "RetrogradeEquinoctial",
    "SphericalAzFpa",
    "SphericalRaDec",
    "convert",
    "convert_anomaly",
    "convert_covariance",
    "lambert",
    "propagate_two_body",
    "shadow",
    "sidereal_time",
    "time_of_periapsis",
]

if TYPE_CHECKING:  # makes mypy check the built-in classes against their protocols
    from jaxod.frames._internal import BodyEphemeris

    _EPHEMERIDES: list[type[BodyEphemeris]] = [KeplerianEphemeris, MeanElementEphemeris]
