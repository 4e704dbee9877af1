"""The key `process_noise`, of the filters and of `[simulate]`: one table, or a list of them."""

from typing import Annotated, Any, ClassVar, Literal, Self

import pydantic
from pydantic import BeforeValidator, PlainValidator

from jaxod import noise
from jaxod.noise import StateNoise
from jaxod.noise._internal import ProcessNoise
from jaxod.numerics import InputError
from jaxod.scenario._toml.section import (
    NotNegative,
    Positive,
    Section,
    Variant,
    by_type,
    error_at,
    listed,
    one_of,
)
from jaxod.scenario._toml.times import duration

NoiseFrame = Literal["inertial", "RTN"]
Numbers = Annotated[list[NotNegative], BeforeValidator(listed)]
Duration = Annotated[Positive, BeforeValidator(duration)]


def _one_or_each(numbers: list[float]) -> Any:
    return numbers[0] if len(numbers) == 1 else numbers


class StateNoiseSection(Section):
    """A table with neither a type nor a parameter."""

    spectral_density: Numbers
    frame: Annotated[NoiseFrame, one_of(NoiseFrame)] = "inertial"

    @pydantic.model_validator(mode="after")
    def _check_axes(self) -> Self:
        if len(self.spectral_density) not in (1, 3):
            raise error_at("spectral_density", "expected one number, or one for each of the 3 axes.")
        return self

    def build(self) -> StateNoise:
        return StateNoise(_one_or_each(self.spectral_density), frame=self.frame)


class ProcessSection(Variant):
    """What drives `parameter`. The other keys are the arguments of `process`."""

    process: ClassVar[Any]
    parameter: str

    @pydantic.model_validator(mode="after")
    def _check_arguments(self) -> Self:
        try:
            self.build()
        except InputError as error:
            raise ValueError(str(error)) from None
        return self

    def build(self) -> dict[str, Any]:
        return {self.parameter: self.process(**self.model_dump(exclude={"parameter"}, exclude_none=True))}


class WhiteSection(ProcessSection):
    type_name = "white"
    spectral_density: Numbers

    def build(self) -> dict[str, Any]:
        return {self.parameter: _one_or_each(self.spectral_density)}


class RandomConstantSection(ProcessSection):
    type_name, process = "random_constant", noise.RandomConstant
    sigma: NotNegative


class RandomRampSection(ProcessSection):
    type_name, process = "random_ramp", noise.RandomRamp
    rate_sigma: NotNegative
    sigma: NotNegative | None = None


class RandomWalkSection(ProcessSection):
    type_name, process = "random_walk", noise.RandomWalk
    spectral_density: NotNegative
    initial_sigma: Numbers | None = None


class RandomRunSection(ProcessSection):
    type_name, process = "random_run", noise.RandomRun
    spectral_density: NotNegative
    initial_sigma: Numbers | None = None


class ClockSection(ProcessSection):
    type_name, process = "clock", noise.Clock
    spectral_density: Numbers
    initial_sigma: Numbers | None = None


class GaussMarkovSection(ProcessSection):
    type_name, process = "gauss_markov", noise.GaussMarkov
    sigma: NotNegative
    tau: Duration
    initial_sigma: Numbers | None = None


class IntegratedGaussMarkovSection(ProcessSection):
    type_name, process = "integrated_gauss_markov", noise.IntegratedGaussMarkov
    rate_sigma: NotNegative
    tau: Duration
    initial_sigma: Numbers | None = None


class SecondOrderGaussMarkovSection(ProcessSection):
    type_name, process = "second_order_gauss_markov", noise.SecondOrderGaussMarkov
    sigma: NotNegative
    angular_frequency: Positive
    damping: NotNegative
    initial_sigma: Numbers | None = None


class CoupledGaussMarkovSection(ProcessSection):
    type_name, process = "coupled_gauss_markov", noise.CoupledGaussMarkov
    spectral_density: Numbers
    tau: Duration
    angular_frequency: Positive
    damping: NotNegative
    initial_sigma: Numbers | None = None


def _read(table: Any) -> Any:
    if isinstance(table, dict) and not table.keys() & {"type", "parameter"}:
        return StateNoiseSection.model_validate(table)
    return by_type(ProcessSection).func(table)  # type: ignore[call-arg]


_LIST = pydantic.TypeAdapter(list[Annotated[Any, PlainValidator(_read)]])


class ProcessNoiseSection(Section):
    """The whole value of the key."""

    parts: list[Any]

    @pydantic.model_validator(mode="wrap")
    @classmethod
    def _from_tables(cls, value: Any, _handler: Any) -> Self:
        return cls.model_construct(
            parts=_LIST.validate_python(value) if isinstance(value, list) else [_read(value)]
        )

    def build(self) -> ProcessNoise:
        built = [part.build() for part in self.parts]
        return built[0] if len(built) == 1 else built or None
