"""The `[environment.ephemerides.NAME]` tables."""

import abc
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, PlainValidator

from jaxod.environment import SpkEphemeris
from jaxod.frames import State
from jaxod.orbits import KeplerianEphemeris, MeanElementEphemeris
from jaxod.scenario._toml.section import EpochText, Positive, Variant, Vector, is_number, listed
from jaxod.scenario._toml.source import Source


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
