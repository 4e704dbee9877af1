"""The `weather` of an atmosphere, and the NRLMSISE-00 atmosphere.

The Jacchia-Roberts atmosphere.
"""

from typing import Annotated, Literal, Self

import pydantic

from jaxod.environment import Environment, JacchiaRoberts, Nrlmsise00, SpaceWeather
from jaxod.io import read_space_weather
from jaxod.scenario._tables.forces import AtmosphereSection
from jaxod.scenario._toml.section import Section, error_at, one_of
from jaxod.scenario._toml.source import Source

Timing = Literal["nominal", "early", "late"]
_CONSTANT_KEYS = {"f107", "f107_mean", "ap", "kp"}


class WeatherSection(Section):
    file: str | None = None
    predictions: str | None = None
    timing: Annotated[Timing, one_of(Timing)] = "nominal"
    sigma: int = 0
    missing_ap: float | None = None
    f107: float | None = None
    f107_mean: float | None = None
    ap: float | None = None
    kp: float | None = None

    @pydantic.model_validator(mode="after")
    def _has_one_source(self) -> Self:
        if (self.file is None) == (self.f107 is None):
            raise ValueError("give a file, or else a constant f107 with ap or kp.")
        for key in sorted(self.model_fields_set):
            if (key in _CONSTANT_KEYS) != (self.file is None):
                raise error_at(
                    key, f"does not go with {'constant indices' if self.file is None else 'a file'}."
                )
        return self

    def build(self, source: Source) -> SpaceWeather:
        if self.file is None:
            return SpaceWeather.constant(**self.model_dump(include=_CONSTANT_KEYS))
        return read_space_weather(
            source.locate(self.file),
            predictions=None if self.predictions is None else source.locate(self.predictions),
            timing=self.timing,
            sigma=self.sigma,
            missing_ap=self.missing_ap,
        )


class Nrlmsise00Section(AtmosphereSection):
    type_name = "nrlmsise00"
    weather: WeatherSection
    ap_history: bool = False

    def build(self, environment: Environment, source: Source) -> Nrlmsise00:
        return Nrlmsise00(environment, self.weather.build(source), ap_history=self.ap_history)


class JacchiaRobertsSection(AtmosphereSection):
    type_name = "jacchia_roberts"
    weather: WeatherSection
    adjusted: bool = False

    def build(self, environment: Environment, source: Source) -> JacchiaRoberts:
        return JacchiaRoberts(environment, self.weather.build(source), adjusted=self.adjusted)
