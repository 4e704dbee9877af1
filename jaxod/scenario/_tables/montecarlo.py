"""The `[montecarlo]` table."""

from typing import Annotated, Literal

from pydantic import Field

from jaxod.scenario._tables.simulate import MAX_SEED
from jaxod.scenario._tables.solve_for import Consider
from jaxod.scenario._toml.section import Count, Section, Time, one_of

Run = Literal["propagate", "fit"]


class MonteCarloSection(Section):
    run: Annotated[Run, one_of(Run)] = "propagate"
    samples: Annotated[int, Field(gt=0, le=2**32)] = 1000
    seed: Annotated[int, Field(ge=0, le=MAX_SEED)] = 0
    stop: Time | None = None
    disperse: Consider | None = None
    block_size: Count | None = None
