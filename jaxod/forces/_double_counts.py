"""Gravity that the forces of one model would count twice."""

from collections.abc import Mapping

from jaxod.bodies._internal import BARYCENTERS, BODIES
from jaxod.forces._force import Force
from jaxod.forces._harmonics import Harmonics
from jaxod.forces._solid_tides import SolidTides
from jaxod.forces._third_body import ThirdBodies, ThirdBody
from jaxod.numerics import InputError


def check_counted_once(forces: Mapping[str, Force], center: str) -> None:
    """Refuse a third body that attracts twice, and solid tides meant for another tide system."""
    counted = {center: "the centre"}
    for name, force in forces.items():
        for body in _third_bodies(force, center):
            for member in _members(body):
                if member in counted and body != center:  # the force itself explains that case
                    raise InputError(
                        f"The mass of {member!r} would count twice: in {counted[member]} and in the force "
                        f"{name!r}. Keep one."
                    )
                counted[member] = f"the force {name!r}"

    fields = {name: force for name, force in forces.items() if isinstance(force, Harmonics)}
    for name, tides in forces.items():
        for field_name, field in fields.items():
            if isinstance(tides, SolidTides) and field.tide_system not in ("unknown", tides.tide_system):
                raise InputError(
                    f"The field {field_name!r} is {field.tide_system}, but the tides {name!r} are for a "
                    f"{tides.tide_system} field, so the permanent tide would be miscounted. "
                    f"Give SolidTides(tide_system={field.tide_system!r})."
                )


def _third_bodies(force: Force, center: str) -> tuple[str, ...]:
    if isinstance(force, ThirdBodies):
        return force._about(center)
    return (force.body,) if isinstance(force, ThirdBody) else ()


def _members(body: str) -> list[str]:
    """The bodies whose mass a name stands for."""
    if body not in BARYCENTERS:
        return [body]
    system = body.removesuffix("_barycenter")
    return list(BODIES) if system == "solar_system" else system.split("_")
