"""The `[[fit.exclude]]` tables: observations that get residuals but take no part in the fit."""

from collections.abc import Collection, Sequence
from typing import Annotated, Self

import numpy as np
import pydantic
from pydantic import BeforeValidator

from jaxod.measurements import Observations
from jaxod.model import Model
from jaxod.numerics._errors import InputError, suggest
from jaxod.scenario._tables.tracking import EDGE_TOLERANCE, Label
from jaxod.scenario._toml.section import Section, epoch_text, listed
from jaxod.scenario._toml.source import Source
from jaxod.scenario._toml.times import instant
from jaxod.time import Epoch

Names = Annotated[list[Label], BeforeValidator(listed), pydantic.Field(min_length=1)]


class ExcludeSection(Section):
    """The rows that meet every condition given."""

    stations: Names | None = None
    kinds: Names | None = None
    start: Annotated[float | str | None, BeforeValidator(epoch_text)] = None
    stop: Annotated[float | str | None, BeforeValidator(epoch_text)] = None

    @pydantic.model_validator(mode="after")
    def _check_not_empty(self) -> Self:
        if not self.model_fields_set:
            raise ValueError("say what to exclude, with stations, kinds, start or stop.")
        return self

    def rows(self, model: Model, observations: Observations) -> np.ndarray:
        epoch, time = model.environment.epoch, observations.time
        seconds = np.asarray(time - epoch if isinstance(time, Epoch) else time)
        start = -np.inf if self.start is None else instant(self.start, epoch)
        stop = np.inf if self.stop is None else instant(self.stop, epoch)
        if stop < start:
            raise InputError("the stop is before the start.")
        chosen = (seconds >= start - EDGE_TOLERANCE) & (seconds <= stop + EDGE_TOLERANCE)
        if self.stations is not None:
            _check_known(self.stations, observations.stations, "station")
            chosen &= np.isin(observations.station, self.stations)
        if self.kinds is not None:
            quantities = {kind: model.quantity(kind) for kind in observations.kinds}
            _check_known(self.kinds, {*quantities, *quantities.values()}, "kind")
            kinds = [kind for kind, quantity in quantities.items() if {kind, quantity} & {*self.kinds}]
            chosen &= np.isin(observations.kind, kinds)
        if not chosen.any():
            span = f"{seconds.min():.10g} to {seconds.max():.10g} s from the epoch"
            raise InputError(f"no observation matches. The tracking runs from {span}.")
        return chosen


def _check_known(names: Sequence[str], known: Collection[str], what: str) -> None:
    for name in names:
        if name not in known:
            raise InputError(f"the tracking has no {what} {name!r}. {suggest(name, sorted(known))}")


def excluded_rows(
    sections: Sequence[ExcludeSection], model: Model, observations: Observations, source: Source
) -> np.ndarray:
    """The mask of the rows that any of the tables matches."""
    mask = np.zeros(len(observations), bool)
    for number, section in enumerate(sections):
        with source.at("fit", "exclude", number):
            mask |= section.rows(model, observations)
    return mask
