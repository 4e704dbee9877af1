"""The `[forces.NAME]` tables. A new type of force is one more subclass of `ForceSection`."""

import abc
from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Literal

from pydantic import BeforeValidator, Field, PlainValidator

from jaxod.bodies import default_shape
from jaxod.environment import Environment
from jaxod.forces import (
    J2,
    Drag,
    EarthRadiation,
    Ecom,
    Empirical,
    Harmonics,
    OceanTides,
    PointMass,
    Relativity,
    SolarPressure,
    SolidTides,
    ThirdBodies,
    ThirdBody,
)
from jaxod.forces._internal import Force, ForceCapabilities, check_about_earth
from jaxod.io import read_gravity, read_ocean_tides
from jaxod.numerics import InputError
from jaxod.scenario._tables.atmosphere import AtmosphereSection, WindSection
from jaxod.scenario._toml.section import Positive, Variant, by_type, epoch_text, is_number, listed, one_of
from jaxod.scenario._toml.source import Source
from jaxod.scenario._toml.times import instant

TideSystem = Literal["tide_free", "zero_tide", "mean_tide"]
MeanPole = Literal["iers2010", "secular"]
Bodies = Annotated[list[str], BeforeValidator(listed)]


class ForceSection(Variant):
    needs_mass: ClassVar[bool] = False
    needs_gravity: ClassVar[bool] = False
    """Whether it is built last, so that `beside` finds the central gravity among the forces."""

    @abc.abstractmethod
    def build(self, environment: Environment, source: Source) -> Force:
        """The force. Keys should be named as its fields are, so that `solve_for` uses the same words."""

    def beside(self, forces: Mapping[str, Force]) -> "ForceSection":
        """This table with the keys that follow from other forces filled in. See `needs_gravity`."""
        return self


def build_forces(
    sections: Mapping[str, ForceSection], environment: Environment, source: Source
) -> tuple[dict[str, Force], float]:
    """The forces in the file's order, and the gravitational parameter of the central gravity."""
    forces: dict[str, Force] = {}
    for name, section in sorted(sections.items(), key=lambda item: item[1].needs_gravity):
        with source.at("forces", name):
            forces[name] = section.beside(forces).build(environment, source)
    gravity = _central_gravity(forces)
    if gravity is None:
        raise source.error(
            ["forces"], "the central body's gravity is missing. Add point_mass, j2 or harmonics."
        )
    mu: Any = gravity.mu  # never None, since every table of a central gravity sets it
    return {name: forces[name] for name in sections}, float(mu)


def _central_gravity(forces: Mapping[str, Force]) -> ForceCapabilities | None:
    return next((one for one in map(ForceCapabilities, forces.values()) if one.is_central_gravity), None)


class PointMassSection(ForceSection):
    type_name = "point_mass"
    mu: Positive | None = None

    def build(self, environment: Environment, source: Source) -> PointMass:
        # Always a leaf, so that it can be estimated without being written down.
        return PointMass(self.mu or environment.gm(environment.center))


class J2Section(ForceSection):
    type_name = "j2"
    mu: Positive
    j2: float
    radius: Positive

    def build(self, environment: Environment, source: Source) -> J2:
        return J2(mu=self.mu, j2=self.j2, radius=self.radius)


class HarmonicsSection(ForceSection):
    type_name = "harmonics"
    degree: Annotated[int, Field(ge=0)]
    order: Annotated[int, Field(ge=0)] | None = None
    file: str | None = None

    def build(self, environment: Environment, source: Source) -> Harmonics:
        return _field(self, self.degree, environment.center, environment, source)


class ThirdBodySection(ForceSection):
    type_name = "third_body"
    body: str
    mu: Positive | None = None
    degree: Annotated[int, Field(ge=0)] | None = None
    order: Annotated[int, Field(ge=0)] | None = None
    file: str | None = None

    def build(self, environment: Environment, source: Source) -> ThirdBody:
        body = self.body.strip().lower()
        known_mu = environment.gm(body)  # Refuses an unknown body here, where the key can be named.
        if self.degree is not None:
            return ThirdBody(body, mu=self.mu, field=_field(self, self.degree, body, environment, source))
        if self.file is not None or self.order is not None:
            raise InputError("give the degree at which to cut this body's field.")
        return ThirdBody(body, mu=self.mu or known_mu)


def _field(
    keys: HarmonicsSection | ThirdBodySection,
    degree: int,
    body: str,
    environment: Environment,
    source: Source,
) -> Harmonics:
    if keys.file is not None:
        return read_gravity(
            source.locate(keys.file), degree=degree, order=keys.order, epoch=environment.epoch
        )
    if body != "earth":
        raise InputError(f"give a gravity file for {body}; the default is the Earth's.")
    return Harmonics.egm2008(degree, order=keys.order)


class DragSection(ForceSection):
    type_name = "drag"
    needs_mass = True
    area: Positive
    cd: float
    atmosphere: Annotated[AtmosphereSection, by_type(AtmosphereSection)]
    wind: WindSection | None = None

    def build(self, environment: Environment, source: Source) -> Drag:
        wind = None if self.wind is None else self.wind.build()
        return Drag(self.area, self.cd, self.atmosphere.build(environment, source), wind=wind)


class ThirdBodiesSection(ForceSection):
    type_name = "third_bodies"
    bodies: Bodies | None = None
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

    def beside(self, forces: Mapping[str, Force]) -> "SolidTidesSection":
        gravity = _central_gravity(forces)
        stated = "unknown" if gravity is None else gravity.tide_system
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


def _with_known_shadows(force: SolarPressure | Ecom, environment: Environment) -> Any:
    """Refuses a body of unknown size here, where the table can be named."""
    for body in force.shadows.bodies or ():
        if body != environment.center:
            default_shape(body)
    return force


class SolarPressureSection(ForceSection):
    type_name = "solar_pressure"
    needs_mass = True
    area: Positive
    cr: float
    scale: float | None = None
    flux: Positive | None = None
    shadows: Bodies | None = None
    oblate: bool = False

    def build(self, environment: Environment, source: Source) -> SolarPressure:
        return _with_known_shadows(SolarPressure(**self.model_dump(exclude_none=True)), environment)


class EcomSection(ForceSection):
    type_name = "ecom"
    variant: str
    d0: float | None = None
    y0: float | None = None
    b0: float | None = None
    bc1: float | None = None
    bs1: float | None = None
    dc1: float | None = None
    ds1: float | None = None
    yc1: float | None = None
    ys1: float | None = None
    dc2: float | None = None
    ds2: float | None = None
    dc4: float | None = None
    ds4: float | None = None
    shadows: Bodies | None = None
    oblate: bool = False

    def build(self, environment: Environment, source: Source) -> Ecom:
        return _with_known_shadows(Ecom(**self.model_dump(exclude_none=True)), environment)


class EarthRadiationSection(ForceSection):
    type_name = "earth_radiation"
    needs_mass = True
    area: Positive
    cr: float
    albedo: list[float] | None = None
    emissivity: list[float] | None = None
    flux: Positive | None = None

    def build(self, environment: Environment, source: Source) -> EarthRadiation:
        return EarthRadiation(**self.model_dump(exclude_none=True))


def _numbers(value: Any) -> Any:
    if not (isinstance(value, list) and all(is_number(x) or _numbers(x) for x in value) and value):
        raise ValueError(f"expected a list of numbers, or a list of such lists, found {value!r}.")
    return value


Coefficients = Annotated[list[Any], PlainValidator(_numbers)]
Instant = Annotated[float | str, BeforeValidator(epoch_text)]


class EmpiricalSection(ForceSection):
    type_name = "empirical"
    constant: Coefficients | None = None
    polynomial: Coefficients | None = None
    cos: Coefficients | None = None
    sin: Coefficients | None = None
    axes: str = "RTN"
    angle: str = "true_longitude"
    edges: list[Instant] | None = None

    def build(self, environment: Environment, source: Source) -> Empirical:
        edges = None if self.edges is None else [instant(edge, environment.epoch) for edge in self.edges]
        return Empirical(**{key: value for key, value in self if key != "edges"}, edges=edges)
