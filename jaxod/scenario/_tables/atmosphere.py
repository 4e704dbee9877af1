"""The `atmosphere` of a drag force, with its `weather`, and the `wind`."""

import abc
from typing import Annotated, Literal, Self

import pydantic

from jaxod.environment import (
    ConstantWind,
    Environment,
    ExponentialAtmosphere,
    JacchiaRoberts,
    LayeredAtmosphere,
    Nrlmsise00,
    SpaceWeather,
)
from jaxod.environment._internal import Atmosphere
from jaxod.io import read_space_weather
from jaxod.numerics import InputError
from jaxod.scenario._toml.section import Positive, Section, Variant, error_at, one_of
from jaxod.scenario._toml.source import Source

Timing = Literal["nominal", "early", "late"]
_CONSTANT_KEYS = {"f107", "f107_mean", "ap", "kp"}


class AtmosphereSection(Variant):
    @abc.abstractmethod
    def build(self, environment: Environment, source: Source) -> Atmosphere:
        """The atmosphere."""


class ExponentialSection(AtmosphereSection):
    type_name = "exponential"
    density: Positive
    radius: Positive
    scale_height: Positive

    def build(self, environment: Environment, source: Source) -> ExponentialAtmosphere:
        if self.radius < 0.9 * float(environment.shape.radius):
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


class WindSection(Section):
    east: float = 0.0
    north: float = 0.0
    up: float = 0.0

    def build(self) -> ConstantWind:
        return ConstantWind(**self.model_dump())
