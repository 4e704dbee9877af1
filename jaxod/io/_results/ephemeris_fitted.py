"""The part of an ephemeris that a fit can use: the usable records, about one body."""

import dataclasses

import numpy as np

from jaxod.frames import Frame, State, transform
from jaxod.io._results.ephemeris import Ephemeris, Segment

_ROUNDING = 1e-6  # s
_BODY_NEAR = {"solar_system_barycenter": "sun", "earth_moon_barycenter": "earth"}


def body_at(center: str) -> str:
    """A planet for its system's barycentre, which jaxod takes as the same point. Other centres stay."""
    return center if center in _BODY_NEAR else center.removesuffix("_barycenter")


def for_fitting(ephemeris: Ephemeris) -> Ephemeris:
    """Without padding, and about the first segment's centre or, for a barycentre, its main body."""
    first = ephemeris.segments[0].center
    center = _BODY_NEAR.get(first, body_at(first))
    segments, notes = [], []
    for segment in ephemeris.segments:
        segment = dataclasses.replace(segment, center=body_at(segment.center))
        if segment.center != center:
            notes.append(f"Positions about {segment.center} were moved to {center} with DE440.")
            segment = _about(segment, center)
        rows = _usable_rows(segment)
        if not len(rows):
            notes.append("A segment has no record within its usable span, so all of its records are kept.")
        segments.append(segment.select(rows) if 0 < len(rows) < len(segment.positions) else segment)
    if padding := len(ephemeris) - sum(len(segment.positions) for segment in segments):
        notes.append(f"Records outside the usable span of their segment, left out: {padding}.")
    return dataclasses.replace(
        ephemeris, segments=tuple(segments), notes=(*ephemeris.notes, *dict.fromkeys(notes))
    )


def _usable_rows(segment: Segment) -> np.ndarray:
    if segment.usable is None:
        return np.arange(len(segment.positions))
    after, before = segment.epochs - segment.usable[0], segment.usable[1] - segment.epochs
    return np.flatnonzero(np.minimum(after, before) >= -_ROUNDING)


def _about(segment: Segment, center: str) -> Segment:
    given = segment.velocities
    state = State(segment.positions, np.zeros_like(segment.positions) if given is None else given)
    moved = transform(state, Frame(segment.frame, segment.center), Frame("GCRF", center), segment.epochs)
    velocities = None if given is None else np.asarray(moved.v)
    return dataclasses.replace(
        segment, positions=np.asarray(moved.r), velocities=velocities, frame="GCRF", center=center
    )
