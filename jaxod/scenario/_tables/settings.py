"""The top level of a scenario file."""

from typing import Annotated, Self

import pydantic

from jaxod.scenario._tables.biases import BiasSection
from jaxod.scenario._tables.environment import EnvironmentSection, StateSection
from jaxod.scenario._tables.events import EventSection
from jaxod.scenario._tables.fit import FitSection, IntegratorSection, PropagateSection
from jaxod.scenario._tables.forces import ForceSection
from jaxod.scenario._tables.maneuvers import ManeuverSection
from jaxod.scenario._tables.montecarlo import MonteCarloSection
from jaxod.scenario._tables.simulate import SimulateSection
from jaxod.scenario._tables.solve_for import Consider, SolveFor
from jaxod.scenario._tables.stations import CatalogSection, StationSection
from jaxod.scenario._tables.tracking import MeasurementsSection, TrackingSection
from jaxod.scenario._toml.section import EpochText, Positive, Section, by_type, error_at, listed


class SpacecraftSection(Section):
    mass: Positive | None = None


class Settings(Section):
    """Everything in the file but its version, checked but not yet acted on."""

    title: str = ""
    simulated: bool = False
    epoch: EpochText
    environment: EnvironmentSection = EnvironmentSection()
    state: StateSection | None = None
    spacecraft: SpacecraftSection = SpacecraftSection()
    forces: dict[str, Annotated[ForceSection, by_type(ForceSection)]]
    events: dict[str, Annotated[EventSection, by_type(EventSection)]] = pydantic.Field(default_factory=dict)
    maneuvers: dict[str, Annotated[ManeuverSection, by_type(ManeuverSection)]] = pydantic.Field(
        default_factory=dict
    )
    station_catalog: CatalogSection | None = None
    stations: dict[str, StationSection] = pydantic.Field(default_factory=dict)
    tracking: Annotated[list[TrackingSection], pydantic.BeforeValidator(listed)] = pydantic.Field(
        default_factory=list
    )
    measurements: MeasurementsSection = MeasurementsSection()
    biases: dict[str, BiasSection] = pydantic.Field(default_factory=dict)
    solve_for: SolveFor = pydantic.Field(default_factory=lambda: dict.fromkeys(["state"]))
    consider: Consider = pydantic.Field(default_factory=dict)
    integrator: IntegratorSection = IntegratorSection()
    fit: FitSection = FitSection()
    propagate: PropagateSection = PropagateSection()
    simulate: SimulateSection | None = None
    montecarlo: MonteCarloSection = MonteCarloSection()

    @property
    def frame(self) -> str:
        """The axes of the first guess, and of the results."""
        if self.state is not None:
            return self.state.frame
        return "GCRF" if self.environment.center == "earth" else "ICRF"

    @pydantic.model_validator(mode="after")
    def _check_mass(self) -> Self:
        for name, force in self.forces.items():
            if force.needs_mass and self.spacecraft.mass is None:
                raise error_at("spacecraft.mass", f"missing, and forces.{name} needs it.")
        for name, maneuver in self.maneuvers.items():
            if maneuver.needs_mass and self.spacecraft.mass is None:
                raise error_at("spacecraft.mass", f"missing, and maneuvers.{name} needs it.")
        return self
