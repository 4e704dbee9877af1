"""The `[biases.NAME]` tables."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

import numpy as np
import pydantic
from pydantic import BeforeValidator

from jaxod.measurements import Biases, Observations
from jaxod.model import Model
from jaxod.numerics import InputError
from jaxod.numerics._internal import suggest
from jaxod.scenario._toml.section import Label, Positive, Section, epoch_text, error_at, listed, one_of
from jaxod.scenario._toml.source import Source
from jaxod.scenario._toml.times import duration, instant

Per = Literal["station", "pass", "window"]
Numbers = Annotated[list[float], BeforeValidator(listed)]


class BiasSection(Section):
    per: Annotated[Per, one_of(Per)] = "window"
    quantity: str | None = None
    stations: Annotated[list[Label], BeforeValidator(listed), pydantic.Field(min_length=1)] | None = None
    start: Annotated[float | str | None, BeforeValidator(epoch_text)] = None
    stop: Annotated[float | str | None, BeforeValidator(epoch_text)] = None
    gap: Positive | str | None = None
    value: Numbers | None = None
    drift: Numbers | None = None
    time_offset: Numbers | None = None

    @pydantic.model_validator(mode="after")
    def _check_keys(self) -> Self:
        for key in ("start", "stop") if self.per == "pass" else ("gap",):
            if getattr(self, key) is not None:
                raise error_at(key, f'has no effect with per = "{self.per}".')
        if self.per == "window" and len(self.stations or ()) > 1:
            raise error_at("stations", 'a window is for one station or for all. Use per = "station".')
        return self

    def build(self, model: Model, observations: Observations | None) -> Biases | None:
        """None where the rows would come from tracking, and there is none."""
        options: dict[str, Any] = {
            key: numbers[0] if len(numbers) == 1 else numbers
            for key in ("value", "drift", "time_offset")
            if (numbers := getattr(self, key)) is not None
        }
        known = () if model.stations is None else model.stations.names
        if observations is None and (
            self.per == "pass" or not known or set(self.stations or ()) - set(known)
        ):
            return None
        for name in self.stations or ():
            if name not in known:
                raise InputError(f"there is no station {name!r}. {suggest(name, known)}")
        if observations is not None and self.per == "pass":
            if self.gap is not None:
                options["gap"] = duration(self.gap)
            return Biases.per_pass(self._affected(model, observations), self.quantity, **options)
        for key in ("start", "stop"):
            if (given := getattr(self, key)) is not None:
                options[key] = model.environment.epoch + instant(given, model.environment.epoch)
        if self.per == "station":
            return Biases.per_station(self.stations or known, self.quantity, **options)
        return Biases.window(self.quantity, station=self.stations, **options)

    def _affected(self, model: Model, observations: Observations) -> Observations:
        quantities = {kind: model.quantity(kind) for kind in observations.kinds}
        kinds = [kind for kind, quantity in quantities.items() if self.quantity in (None, quantity)]
        if not kinds:
            hint = suggest(str(self.quantity), set(quantities.values()))
            raise InputError(f"the tracking has no passes of the type {self.quantity!r}. {hint}")
        chosen = np.isin(observations.kind, kinds)
        if self.stations is not None:
            chosen &= np.isin(observations.station, self.stations)
        if not chosen.any():
            raise InputError("the tracking has no such passes from these stations.")
        return observations[chosen]


def with_biases(
    model: Model, sections: Mapping[str, BiasSection], observations: Observations | None, source: Source
) -> Model:
    """`model` with the tables' biases."""
    for name, section in sections.items():
        with source.at("biases", name):
            if (table := section.build(model, observations)) is not None:
                model = model._with_biases(model.biases | {name: table})
    return model
