"""The `[integrator]`, `[fit]` and `[propagate]` tables: how the model is to be solved."""

from typing import Annotated, Any, Literal, Self

import diffrax
import pydantic
from pydantic import BeforeValidator, PlainValidator

from jaxod import propagation
from jaxod.estimation import Fit, batch, ekf, ukf
from jaxod.propagation import Integrator
from jaxod.scenario._tables.batch_options import BoundsKey, CorrelationKey, ElementsKey, LossKey
from jaxod.scenario._tables.exclusions import ExcludeSection
from jaxod.scenario._tables.process_noise import ProcessNoiseSection
from jaxod.scenario._toml.section import (
    Count,
    Positive,
    Section,
    epoch_text,
    error_at,
    is_number,
    listed,
    one_of,
)
from jaxod.scenario._toml.times import duration

Solver = Literal[
    "collocation",
    "Dopri5",
    "Dopri8",
    "Tsit5",
    "PrinceDormand45",
    "PrinceDormand56",
    "PrinceDormand78",
    "Fehlberg56",
    "AdamsBashforthMoulton",
    "BulirschStoer",
]
Method = Literal["batch", "ekf", "ukf"]

_PASSES = 10


class IntegratorSection(Section):
    solver: Annotated[Solver, one_of(Solver)] = "collocation"
    rtol: Positive | None = None
    atol: Positive | None = None
    max_steps: Count | None = None

    def build(self) -> Integrator:
        home = propagation if self.solver in propagation.__all__ else diffrax
        solver = None if self.solver == "collocation" else getattr(home, self.solver)()
        return Integrator(solver, **self.model_dump(exclude={"solver"}, exclude_none=True))


class BatchSection(Section):
    loss: LossKey = None
    correlation: CorrelationKey = pydantic.Field(default_factory=list)
    bounds: BoundsKey = None
    elements: ElementsKey = None
    reject: Positive | None = None
    widen: bool | None = None
    max_iterations: Count | None = None
    tolerance: Positive | None = None

    def run(self, *problem: Any, **options: Any) -> Fit:
        given = {name: value for name, value in self if value is not None}
        given["loss"] = None if self.loss is None else self.loss.build()
        given["correlation"] = [section.build() for section in self.correlation]
        return batch(*problem, **(given | options))


class EkfSection(Section):
    linearized: bool = True
    max_passes: Count | None = None
    update_iterations: Count = 1
    gate: Positive | None = None
    smooth: bool = False
    track: bool = True
    process_noise: ProcessNoiseSection | None = None

    @pydantic.model_validator(mode="after")
    def _check_passes(self) -> Self:
        if not self.linearized and self.max_passes not in (None, 1):
            raise error_at("max_passes", "the plain filter (linearized = false) makes one pass.")
        if self.linearized and self.update_iterations > 1:
            raise error_at("update_iterations", "only the plain filter (linearized = false) repeats them.")
        return self

    def run(self, *problem: Any, **options: Any) -> Fit:
        return ekf(
            *problem,
            linearized=self.linearized,
            max_passes=self.max_passes or (_PASSES if self.linearized and "resume" not in options else 1),
            process_noise=None if self.process_noise is None else self.process_noise.build(),
            **(self.model_dump(include={"update_iterations", "gate", "smooth", "track"}) | options),
        )


class UkfSection(Section):
    spread: Positive | None = None
    gate: Positive | None = None
    smooth: bool = False
    track: bool = True
    process_noise: ProcessNoiseSection | None = None

    def run(self, *problem: Any, **options: Any) -> Fit:
        given = {name: value for name, value in self if value is not None}
        given["process_noise"] = None if self.process_noise is None else self.process_noise.build()
        return ukf(*problem, **(given | options))


class FitSection(Section):
    """The default method, the rows that every method leaves out, and a table of settings named after each."""

    method: Annotated[Method, one_of(Method)] = "batch"
    exclude: Annotated[list[ExcludeSection], BeforeValidator(listed)] = pydantic.Field(default_factory=list)
    batch: BatchSection = BatchSection()
    ekf: EkfSection = EkfSection()
    ukf: UkfSection = UkfSection()


def _time(value: Any) -> float | str:
    value = epoch_text(value)
    if not (is_number(value) or isinstance(value, str)):
        raise ValueError(f'expected seconds, a duration such as "6h", or a date, found {value!r}.')
    return value


Time = Annotated[float | str, PlainValidator(_time)]


class PropagateSection(Section):
    start: Time = 0.0
    stop: Time = "1d"
    step: Annotated[Positive, BeforeValidator(duration)] = 60.0
    events: Annotated[list[str], BeforeValidator(listed)] = pydantic.Field(default_factory=list)
    stop_at: str | None = None
