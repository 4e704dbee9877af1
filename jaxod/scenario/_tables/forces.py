"""The `[forces.NAME]` tables. A new type of force is one more subclass of `ForceSection`."""

import abc
from collections.abc import Mapping
from typing import Annotated, Any, ClassVar

from pydantic import Field

from jaxod.environment import ConstantWind, Environment, ExponentialAtmosphere, LayeredAtmosphere
from jaxod.forces import J2, Drag, Harmonics, PointMass, ThirdBody
from jaxod.io import read_gravity
from jaxod.numerics._errors import InputError
from jaxod.scenario._toml.section import Positive, Section, Variant, by_type
from jaxod.scenario._toml.source import Source


class ForceSection(Variant):
    needs_mass: ClassVar[bool] = False
    needs_gravity: ClassVar[bool] = False

    @abc.abstractmethod
    def build(self, environment: Environment, source: Source) -> Any:
        """The force. Keys should be named as its fields are, so that `solve_for` uses the same words."""

    def beside(self, forces: Mapping[str, Any]) -> "ForceSection":
        """This table with the keys that follow from other forces filled in. The central gravity is there."""
        return self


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


class AtmosphereSection(Variant):
    @abc.abstractmethod
    def build(self, environment: Environment, source: Source) -> Any:
        """The atmosphere."""


class ExponentialSection(AtmosphereSection):
    type_name = "exponential"
    density: Positive
    radius: Positive
    scale_height: Positive

    def build(self, environment: Environment, source: Source) -> ExponentialAtmosphere:
        if self.radius < 0.9 * environment.shape.radius:
            raise InputError(
                f"atmosphere.radius is {self.radius:g} m, far inside the central body. "
                "It counts from the centre, not from the surface."
            )
        if self.scale_height < 1000:
            raise InputError(f"atmosphere.scale_height is {self.scale_height:g} m. Give metres, not km.")
        return ExponentialAtmosphere(self.density, self.radius, self.scale_height)


class LayeredSection(AtmosphereSection):
    type_name = "layered"
    heights: list[float] | None = None
    densities: list[Positive] | None = None
    top_scale_height: Positive | None = None

    def build(self, environment: Environment, source: Source) -> LayeredAtmosphere:
        if self.heights is None and environment.center != "earth":
            raise InputError(
                f"give heights and densities for {environment.center}; the default is the Earth's."
            )
        atmosphere = LayeredAtmosphere(self.heights, self.densities, top_scale_height=self.top_scale_height)
        if float(atmosphere.top_scale_height) < 1000:
            raise InputError(
                f"the top scale height is {float(atmosphere.top_scale_height):g} m. Give metres, not km."
            )
        return atmosphere


class WindSection(Section):
    east: float = 0.0
    north: float = 0.0
    up: float = 0.0


class DragSection(ForceSection):
    type_name = "drag"
    needs_mass = True
    area: Positive
    cd: float
    atmosphere: Annotated[AtmosphereSection, by_type(AtmosphereSection)]
    wind: WindSection | None = None

    def build(self, environment: Environment, source: Source) -> Drag:
        wind = None if self.wind is None else ConstantWind(**self.wind.model_dump())
        return Drag(self.area, self.cd, self.atmosphere.build(environment, source), wind=wind)
