"""What the other packages may use of `jaxod.frames`, beside its public names. Not for users."""

from jaxod.frames._body_ephemeris import BodyEphemeris, EphemerisCapabilities, check_ephemeris
from jaxod.frames._frame import as_frame
from jaxod.frames._local import LOCAL_AXES, LocalAxes, local_from_inertial, rtn_from_inertial, unit
from jaxod.frames._named import checked_frame
from jaxod.frames._transform import state_matrix

__all__ = [
    "LOCAL_AXES",
    "BodyEphemeris",
    "EphemerisCapabilities",
    "LocalAxes",
    "as_frame",
    "check_ephemeris",
    "checked_frame",
    "local_from_inertial",
    "rtn_from_inertial",
    "state_matrix",
    "unit",
]
