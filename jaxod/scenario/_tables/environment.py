"""The `[environment]` table, with its rotation models, shapes and ephemerides."""

import abc
import math
from typing import Annotated, Any

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, PlainValidator

from jaxod.bodies import Ellipsoid, Fk5, Iau2006, UniformRotation
from jaxod.bodies._internal import body_name
from jaxod.environment import Environment, SpkEphemeris
from jaxod.frames import State
from jaxod.orbits import KeplerianEphemeris, MeanElementEphemeris
from jaxod.scenario._toml.section import (
    EpochText,
    Positive,
    Section,
    Variant,
    Vector,
    by_type,
    is_number,
    listed,
)
from jaxod.scenario._toml.source import Source, blaming
from jaxod.time import Epoch


def _name_or_matrix(value: Any) -> str | list[list[float]]:
    def is_row(row: Any) -> bool:
        return isinstance(row, list) and len(row) == 3 and all(map(is_number, row))

    if isinstance(value, str) or (isinstance(value, list) and len(value) == 3 and all(map(is_row, value))):
        return value
    raise ValueError(f"expected a frame's name, or a rotation as 3 rows of 3 numbers, found {value!r}.")


Axes = Annotated[str | list[list[float]], PlainValidator(_name_or_matrix)]
Polynomial = Annotated[list[float], BeforeValidator(listed)]


class EphemerisSection(Variant):
    @abc.abstractmethod
    def build(self, source: Source) -> Any:
        """An ephemeris for `Environment(ephemerides=...)`."""


class SpkSection(EphemerisSection):
    type_name = "spk"
    file: str
    target: int | str
    center: int | str | None = None

    def build(self, source: Source) -> SpkEphemeris:
        return SpkEphemeris(source.locate(self.file), self.target, center=self.center)


class TwoBodySection(EphemerisSection):
    type_name = "two_body"
    epoch: EpochText
    r: Vector
    v: Vector
    center: str = "sun"
    frame: Axes = "GCRF"
    mu: Positive | None = None

    def build(self, source: Source) -> KeplerianEphemeris:
        state = State(np.array(self.r), np.array(self.v))
        frame = self.frame if isinstance(self.frame, str) else np.array(self.frame, dtype=float)
        return KeplerianEphemeris(state, self.epoch, center=self.center, frame=frame, gm=self.mu)


class MeanElementsSection(EphemerisSection):
    type_name = "mean_elements"
    a: Polynomial
    e: Polynomial
    i_deg: Polynomial
    raan_deg: Polynomial
    periapsis_longitude_deg: Polynomial
    mean_longitude_deg: Polynomial
    epoch: EpochText = "2000-01-01T12:00:00 TDB"
    center: str = "sun"
    frame: Axes = "GCRF"

    def build(self, source: Source) -> MeanElementEphemeris:
        given = {key.removesuffix("_deg"): np.radians(one) if "_deg" in key else one for key, one in self}
        return MeanElementEphemeris(**given)


class RotationSection(Variant):
    @abc.abstractmethod
    def build(self, source: Source) -> Any:
        """A body's rotation model."""


class UniformSection(RotationSection):
    type_name = "uniform"
    rate: float
    angle_deg: float = 0.0

    def build(self, source: Source) -> UniformRotation:
        return UniformRotation(self.rate, math.radians(self.angle_deg))


class Iau2006Section(RotationSection):
    type_name = "iau2006"
    subdaily: bool = False
    iers_file: str | None = None

    def build(self, source: Source) -> Iau2006:
        file = None if self.iers_file is None else source.locate(self.iers_file)
        return Iau2006(subdaily=self.subdaily, iers_file=file)


class Fk5Section(RotationSection):
    type_name = "fk5"
    subdaily: bool = False
    iers_file: str | None = None
    frame_bias: bool = True
    nutation_corrections: bool = False

    def build(self, source: Source) -> Fk5:
        file = None if self.iers_file is None else source.locate(self.iers_file)
        return Fk5(**self.model_dump(exclude={"iers_file"}), iers_file=file)


class ShapeSection(Section):
    radius: Positive
    flattening: Annotated[float, Field(ge=0, lt=1)] = 0.0

    def build(self) -> Ellipsoid:
        return Ellipsoid(self.radius, self.flattening)


class EnvironmentSection(Section):
    center: Annotated[str, AfterValidator(body_name)] = "earth"
    rotation: Annotated[RotationSection | None, by_type(RotationSection)] = None
    shape: ShapeSection | None = None
    earth_rotation: Annotated[RotationSection | None, by_type(RotationSection)] = None
    earth_shape: ShapeSection | None = None
    ephemerides: dict[str, Annotated[EphemerisSection, by_type(EphemerisSection)]] = Field(
        default_factory=dict
    )
    gm: dict[str, Positive] = Field(default_factory=dict)
    extrapolate: bool = False
    station_tides: bool = False

    def build(self, epoch: Epoch, span: tuple[float, float], source: Source) -> Environment:
        ephemerides = {}
        for name, section in self.ephemerides.items():
            with blaming(f"ephemerides.{name}"):
                ephemerides[name] = section.build(source)
        return Environment(
            epoch,
            span,
            center=self.center,
            rotation=None if self.rotation is None else self.rotation.build(source),
            shape=None if self.shape is None else self.shape.build(),
            earth_rotation=None if self.earth_rotation is None else self.earth_rotation.build(source),
            earth_shape=None if self.earth_shape is None else self.earth_shape.build(),
            ephemerides=ephemerides,
            gm=self.gm,
            extrapolate=self.extrapolate,
        )
