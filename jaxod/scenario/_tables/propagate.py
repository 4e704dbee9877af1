"""The `[propagate]` table."""

from typing import Annotated

import pydantic
from pydantic import BeforeValidator

from jaxod.scenario._toml.section import Positive, Section, Time, listed
from jaxod.scenario._toml.times import duration


class PropagateSection(Section):
    start: Time = 0.0
    stop: Time = "1d"
    step: Annotated[Positive, BeforeValidator(duration)] = 60.0
    events: Annotated[list[str], BeforeValidator(listed)] = pydantic.Field(default_factory=list)
    stop_at: str | None = None
