"""The `[events.NAME]` tables, and the events that need none."""

import abc
from collections.abc import Mapping
from typing import Annotated, Any, Literal

from jaxod.environment import Environment
from jaxod.numerics import InputError
from jaxod.numerics._internal import suggest
from jaxod.propagation import Event
from jaxod.scenario._toml.section import Count, Time, Variant, Vector, one_of
from jaxod.scenario._toml.source import Source
from jaxod.scenario._toml.times import instant

Direction = Literal["both", "up", "down"]
Edge = Literal["both", "entry", "exit"]
_SIGNS = {"both": 0, "up": 1, "down": -1, "entry": -1, "exit": 1}


class EventSection(Variant):
    after: Time | None = None
    occurrence: Count = 1

    @abc.abstractmethod
    def build(self, environment: Environment, **options: Any) -> Event:
        """The event, given `after` and `occurrence`."""


class PeriapsisSection(EventSection):
    type_name = "periapsis"

    def build(self, environment: Environment, **options: Any) -> Event:
        return Event.periapsis(**options)


class ApoapsisSection(EventSection):
    type_name = "apoapsis"

    def build(self, environment: Environment, **options: Any) -> Event:
        return Event.apoapsis(**options)


class NodeSection(EventSection):
    type_name = "node"
    direction: Annotated[Direction, one_of(Direction)] = "both"
    pole: Vector | None = None

    def build(self, environment: Environment, **options: Any) -> Event:
        if self.pole is not None and not any(self.pole):
            raise InputError("pole must not be zero.")
        return Event.node(pole=self.pole or (0, 0, 1), direction=_SIGNS[self.direction], **options)


class AltitudeSection(EventSection):
    type_name = "altitude"
    height: float
    direction: Annotated[Direction, one_of(Direction)] = "both"

    def build(self, environment: Environment, **options: Any) -> Event:
        return Event.altitude(self.height, direction=_SIGNS[self.direction], **options)


class EclipseSection(EventSection):
    type_name = "eclipse"
    body: str | None = None
    umbra: bool = False
    oblate: bool = False
    direction: Annotated[Edge, one_of(Edge)] = "both"

    def build(self, environment: Environment, **options: Any) -> Event:
        body = None if self.body is None else environment._known(self.body)
        return Event.eclipse(
            body, umbra=self.umbra, oblate=self.oblate, direction=_SIGNS[self.direction], **options
        )


class ClosestApproachSection(EventSection):
    type_name = "closest_approach"
    target: str

    def build(self, environment: Environment, **options: Any) -> Event:
        return Event.closest_approach(environment._known(self.target), **options)


_READY_MADE = {
    "periapsis": PeriapsisSection(),
    "apoapsis": ApoapsisSection(),
    "ascending_node": NodeSection(direction="up"),
    "descending_node": NodeSection(direction="down"),
    "eclipse_entry": EclipseSection(direction="entry"),
    "eclipse_exit": EclipseSection(direction="exit"),
}


def build_events(
    sections: Mapping[str, EventSection], environment: Environment, source: Source
) -> dict[str, Event]:
    """The ready-made events, and the file's own, which may replace them."""
    events = {}
    for name, section in {**_READY_MADE, **sections}.items():
        with source.at("events", name, "after"):
            after = None if section.after is None else instant(section.after, environment.epoch)
        with source.at("events", name):
            events[name] = section.build(environment, after=after, occurrence=section.occurrence)
    return events


def named_event(name: str, events: Mapping[str, Event]) -> Event:
    if name not in events:
        raise InputError(f"unknown event {name!r}. {suggest(name, events)}")
    return events[name]
