"""The keys of `[fit.batch]` that stand for more than a number: loss, correlation and bounds."""

from typing import Annotated, Any, ClassVar, Literal

from pydantic import BeforeValidator, Field, PlainValidator

from jaxod.estimation import TagCorrelation, TimeCorrelation
from jaxod.estimation._batch.loss import LOSSES, Loss
from jaxod.scenario._tables.exclusions import Names
from jaxod.scenario._tables.solve_for import _flattened
from jaxod.scenario._toml.section import Positive, Section, Variant, by_type, error_at, listed, one_of
from jaxod.scenario._toml.times import duration

LossName = Literal["huber", "cauchy"]
ElementsName = Literal["cartesian", "equinoctial"]


class LossSection(Section):
    type: Annotated[LossName, one_of(LossName)]
    scale: Positive | None = None

    def build(self) -> Loss:
        return LOSSES[self.type](**self.model_dump(exclude={"type"}, exclude_none=True))


class CorrelationSection(Variant):
    stations: Names | None = None

    def build(self) -> TimeCorrelation | TagCorrelation:
        raise NotImplementedError


class _InTime(CorrelationSection):
    type_name: ClassVar[str] = "time"
    tau: Annotated[Positive, BeforeValidator(duration)]
    share: Annotated[float, Field(ge=0, le=1)] = 1.0
    kinds: Names | None = None

    def build(self) -> TimeCorrelation:
        return TimeCorrelation(self.tau, share=self.share, kinds=self.kinds, stations=self.stations)


class _AtTag(CorrelationSection):
    type_name: ClassVar[str] = "tag"
    kinds: Names
    coefficient: float | list[list[float]]

    def build(self) -> TagCorrelation:
        return TagCorrelation(self.kinds, self.coefficient, stations=self.stations)


def _is_bound(side: Any) -> bool:
    return bool(listed(side)) and all(type(x) in (int, float) and x == x for x in listed(side))


def _read_bounds(table: Any) -> dict[str, Any]:
    if not isinstance(table, dict):
        raise ValueError("expected a table of names, such as forces.drag.cd = [1, 4].")
    bounds = dict(_flattened(table, ""))
    for name, pair in bounds.items():
        if not (isinstance(pair, list) and len(pair) == 2 and all(map(_is_bound, pair))):
            raise error_at(name, f"expected [low, high], with -inf or inf for no bound, found {pair!r}.")
    return bounds


LossKey = Annotated[LossSection | None, BeforeValidator(lambda v: {"type": v} if isinstance(v, str) else v)]
CorrelationKey = Annotated[
    list[Annotated[CorrelationSection, by_type(CorrelationSection)]], BeforeValidator(listed)
]
BoundsKey = Annotated[dict[str, Any] | None, PlainValidator(_read_bounds)]
ElementsKey = Annotated[ElementsName | None, one_of(ElementsName)]
