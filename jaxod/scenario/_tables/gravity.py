"""The `[forces.NAME]` tables for many bodies, tides and relativity."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from jaxod.environment import Environment
from jaxod.forces import OceanTides, Relativity, SolidTides, ThirdBodies
from jaxod.forces._solid_tides import check_about_earth
from jaxod.io import read_ocean_tides
from jaxod.numerics._errors import InputError
from jaxod.scenario._tables.forces import ForceSection
from jaxod.scenario._toml.section import Positive, listed, one_of
from jaxod.scenario._toml.source import Source

TideSystem = Literal["tide_free", "zero_tide", "mean_tide"]
MeanPole = Literal["iers2010", "secular"]


class ThirdBodiesSection(ForceSection):
    type_name = "third_bodies"
    bodies: Annotated[list[str], BeforeValidator(listed)] | None = None
    mu: Annotated[list[Positive], BeforeValidator(listed)] | None = None

    def build(self, environment: Environment, source: Source) -> ThirdBodies:
        force = ThirdBodies(self.bodies, mu=self.mu)  # type: ignore[arg-type]
        bodies = force._about(environment.center)
        if environment.center in bodies:
            raise InputError(f"{environment.center!r} is the central body, so it cannot be a third body too.")
        for body in bodies:
            environment._known(body)
        return force if self.mu else ThirdBodies(bodies, mu=environment._gms_of(bodies))


class SolidTidesSection(ForceSection):
    type_name = "solid_tides"
    needs_gravity = True
    tide_system: Annotated[TideSystem, one_of(TideSystem)] | None = None
    pole_tide: bool = True
    mean_pole: Annotated[MeanPole, one_of(MeanPole)] = "iers2010"

    def beside(self, forces: Mapping[str, Any]) -> "SolidTidesSection":
        fields = (force for force in forces.values() if getattr(force, "is_central_gravity", False))
        stated = getattr(next(fields, None), "tide_system", "unknown")
        if self.tide_system is None and stated != "unknown":
            return self.model_copy(update={"tide_system": stated})
        return self

    def build(self, environment: Environment, source: Source) -> SolidTides:
        if self.tide_system is None:
            raise InputError(
                "the gravity field does not state its tide system. "
                "Give tide_system: tide_free, zero_tide or mean_tide."
            )
        tides = SolidTides(tide_system=self.tide_system, pole_tide=self.pole_tide, mean_pole=self.mean_pole)
        _check_usable(tides, environment)
        return tides


class OceanTidesSection(ForceSection):
    type_name = "ocean_tides"
    file: str
    degree: Annotated[int, Field(ge=2)]
    order: Annotated[int, Field(ge=0)] | None = None
    unit: Positive | None = None
    pole_tide: bool = True
    mean_pole: Annotated[MeanPole, one_of(MeanPole)] = "iers2010"

    def build(self, environment: Environment, source: Source) -> OceanTides:
        tides = read_ocean_tides(source.locate(self.file), **self.model_dump(exclude={"file"}))
        _check_usable(tides, environment)
        return tides


class RelativitySection(ForceSection):
    type_name = "relativity"
    schwarzschild: bool = True
    geodesic: bool = False
    lense_thirring: bool = False
    beta: float = 1.0
    gamma: float = 1.0
    mu: Positive | None = None
    angular_momentum: Positive | None = None

    def build(self, environment: Environment, source: Source) -> Relativity:
        return Relativity(**self.model_dump())


def _check_usable(tides: SolidTides | OceanTides, environment: Environment) -> None:
    """Refuse here, where the table can be named, what would otherwise fail in the propagation."""
    check_about_earth(tides, environment)
    if tides.pole_response is not None:
        environment._measured_pole()
