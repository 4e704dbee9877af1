"""Sidereal time: GMAT Mathematical Specifications, sections 3.2.23 and 3.2.25."""

import jax.numpy as jnp
from jaxtyping import ArrayLike

from jaxod.bodies._internal import (
    apparent_sidereal_time,
    checked_body,
    fixed_from_inertial,
    mean_sidereal_time,
)
from jaxod.numerics import InputError
from jaxod.numerics._internal import as_float, compiled, is_traced
from jaxod.orbits._domain import common_shape
from jaxod.orbits._geometry import positive
from jaxod.orbits._parameters.arrays import Scalars
from jaxod.time import Epoch
from jaxod.time._internal import reading


def sidereal_time(
    epoch: Epoch | str, *, lon: ArrayLike = 0.0, body: str = "earth", apparent: bool = False
) -> Scalars:
    """The angle (rad, 0 to 2 pi) eastward along a body's equator from its equinox to a meridian.

    For the Earth it is the IAU 1982 sidereal time, with UT1 from the IERS table. For another body the
    origin is the ascending node of its equator on the ICRF equator, as in the IAU's rotation models.

    Args:
        epoch: One epoch or an array of them, in any scale.
        lon: The meridian's east longitude (rad).
        body: "earth", "sun", "moon", a planet or "pluto".
        apparent: Count from the Earth's true equinox of date (IAU 1994), not from the mean one.
    """
    epoch = epoch if isinstance(epoch, Epoch) else Epoch(epoch)
    body, lon = checked_body(body), as_float(lon, "lon")
    common_shape(epoch=epoch.shape, lon=lon.shape)
    if apparent and body != "earth":
        raise InputError(f"apparent=True is for the Earth. The rotation model of {body!r} has one equator.")
    if body == "earth" and not is_traced(epoch):
        reading(epoch, "UT1")  # raises outside the IERS table, where compiled code could only give NaN
    return _sidereal_time(epoch, lon, body, bool(apparent))


@compiled
def _sidereal_time(epoch: Epoch, lon: Scalars, body: str, apparent: bool) -> Scalars:
    if body == "earth":
        return positive((apparent_sidereal_time if apparent else mean_sidereal_time)(epoch) + lon)
    axes = fixed_from_inertial(body, epoch)
    return positive(jnp.arctan2(axes[..., 0, 2], axes[..., 1, 2]) + lon)
