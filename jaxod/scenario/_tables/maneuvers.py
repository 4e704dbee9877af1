"""The `[maneuvers.NAME]` tables."""

import abc
from collections.abc import Mapping
from typing import Annotated, Literal

from pydantic import BeforeValidator

from jaxod.propagation import Burn, Event, Impulse
from jaxod.scenario._tables.events import named_event
from jaxod.scenario._tables.solve_for import Prior
from jaxod.scenario._toml.section import NotNegative, Positive, Time, Variant, Vector, one_of
from jaxod.scenario._toml.source import Source
from jaxod.scenario._toml.times import duration, instant
from jaxod.time import Epoch

Axes = Literal["inertial", "VNB", "RTN", "LVLH"]
MASS_IN_STATE = "state.extras.mass"


class ManeuverSection(Variant):
    start: Time
    axes: Annotated[Axes, one_of(Axes)] = "inertial"
    isp: Positive | None = None

    @property
    def needs_mass(self) -> bool:
        return self.isp is not None

    @abc.abstractmethod
    def build(self, start: float | Event) -> Impulse | Burn:
        """The manoeuvre."""


class ImpulseSection(ManeuverSection):
    type_name = "impulse"
    delta_v: Vector

    def build(self, start: float | Event) -> Impulse:
        return Impulse(start, self.delta_v, axes=self.axes, isp=self.isp)


class BurnSection(ManeuverSection):
    type_name = "burn"
    duration: Annotated[NotNegative, BeforeValidator(duration)]
    thrust: Vector

    @property
    def needs_mass(self) -> bool:
        return True

    def build(self, start: float | Event) -> Burn:
        return Burn(start, self.duration, self.thrust, axes=self.axes, isp=self.isp)


def build_maneuvers(
    sections: Mapping[str, ManeuverSection], events: Mapping[str, Event], epoch: Epoch, source: Source
) -> dict[str, Impulse | Burn]:
    maneuvers = {}
    for name, section in sections.items():
        written = section.start
        with source.at("maneuvers", name, "start"):
            is_name = isinstance(written, str) and (written in events or written[:1].isalpha())
            start = named_event(str(written), events) if is_name else instant(written, epoch)
        with source.at("maneuvers", name):
            maneuvers[name] = section.build(start)
    return maneuvers


def with_mass_in_state(
    solve_for: Mapping[str, Prior], source: Source, table: str = "solve_for"
) -> dict[str, Prior]:
    """The model's names for the file's, in which `state` is position and velocity and the mass is `mass`."""
    priors: dict[str, Prior] = {}
    for name, prior in solve_for.items():
        renamed = {MASS_IN_STATE if name == "mass" else name: prior}
        if name == "state" or name.startswith("state["):
            r, v = (f"state.{part}{name.removeprefix('state')}" for part in "rv")
            renamed = {r: prior, v: prior}
            if isinstance(prior, list):
                if name == "state" and len(prior) != 6:
                    raise source.error([table, name], f"expected 6 sigmas, found {len(prior)}.")
                renamed = {r: prior[: len(prior) // 2], v: prior[len(prior) // 2 :]}
        if twice := sorted(renamed.keys() & priors.keys()):
            raise source.error([table, name], f"{twice[0]} is named twice.")
        priors |= renamed
    return priors
