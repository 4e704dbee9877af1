"""The stretch of an ephemeris that one orbit can fit, and a first guess of that orbit."""

import itertools

import numpy as np
from jaxtyping import Float
from scipy.interpolate import KroghInterpolator

from jaxod.bodies._constants import gm
from jaxod.frames import State, transform
from jaxod.io._fixes import inertial_positions
from jaxod.io._results.ephemeris import Ephemeris, Segment
from jaxod.numerics._errors import InputError
from jaxod.orbits import lambert
from jaxod.scenario._tables.tracking import EDGE_TOLERANCE

_FEWEST_RECORDS = 3
_NODES = 8
_WIDEST_STEP = 0.4  # rad of a circular orbit; over longer steps a polynomial is worse than a conic
_WIDEST_TRANSFER = 2.0  # rad, which keeps an eccentric orbit short of half a turn
_SEAMLESS = np.array([1.0, 1e-3])  # m and m/s


def select_arc(ephemeris: Ephemeris, start: float, span: float) -> tuple[Segment, list[str]]:
    """The records of `span` seconds from the first at or after `start`, up to any break, and remarks.

    `start` counts from the first record of all.
    """
    origin = ephemeris.epochs[int(np.argmin(ephemeris.epochs - ephemeris.epochs[0]))]
    runs = [(np.asarray(run.epochs - origin), run) for run in _runs(ephemeris.segments)]
    runs = sorted((pair for pair in runs if pair[0].max() > start), key=lambda pair: pair[0].min())
    if not runs:
        last = float(np.max(ephemeris.epochs - origin))
        raise InputError(
            f"there is nothing to fit from {origin + start}: the records end at {origin + last}."
        )
    seconds, run = runs[0]
    first = seconds[seconds >= start - EDGE_TOLERANCE].min()
    wanted = (seconds >= first) & (seconds <= first + span + EDGE_TOLERANCE)
    remarks = []
    if len(runs) > 1 and (next_start := runs[1][0].min()) <= first + span + EDGE_TOLERANCE:
        wanted &= seconds < next_start - EDGE_TOLERANCE
        remarks.append(
            f"The arc ends before {origin + next_start}, where a new segment begins and the orbit may jump. "
            "Fit that one with --start."
        )
    _, distinct = np.unique(seconds[wanted], return_index=True)
    rows = np.flatnonzero(wanted)[distinct]
    if len(rows) < _FEWEST_RECORDS:
        raise InputError(
            " ".join([f"a fit needs {_FEWEST_RECORDS} positions, but the arc holds {len(rows)}.", *remarks])
        )
    return run.select(rows), remarks


def first_velocity(arc: Segment) -> tuple[Float[np.ndarray, "3"], str]:
    """The velocity at the first record, in the arc's frame, and where it came from."""
    seconds = np.asarray(arc.epochs[:_NODES] - arc.epochs[0])
    mu = gm(arc.center)
    rate = np.sqrt(mu / np.linalg.norm(arc.positions[0]) ** 3)
    given = None if arc.velocities is None else arc.velocities[0]
    if given is not None and not (np.isfinite(given).all() and given.any()):
        given = None
    if len(seconds) == _NODES and rate * np.diff(seconds).max() < _WIDEST_STEP:
        slope = KroghInterpolator(seconds / seconds[-1], arc.positions[:_NODES]).derivative(0.0) / seconds[-1]
        # Some SP3 files give velocities in m/s or km/s in place of dm/s, or in inertial axes.
        if given is None or np.linalg.norm(given - slope) > 0.01 * rate * np.linalg.norm(arc.positions[0]):
            unless = "" if given is None else ", since the file's own disagrees with them"
            return slope, f"a velocity from the first {_NODES} positions{unless}"
    if given is not None:
        return given, "the file's velocity"
    if rate * seconds[1] > _WIDEST_TRANSFER:
        raise InputError(
            f"the first two positions are {seconds[1]:g} s apart, too far to give a velocity. "
            "Start elsewhere with --start, or write a scenario with a first guess."
        )
    here, there = inertial_positions(arc.select(np.arange(2)))
    velocity, _ = lambert(here, there, seconds[1], mu, retrograde=bool(np.cross(here, there)[2] < 0))
    state = transform(State(here, velocity), "GCRF", arc.frame, arc.epochs[0])
    return np.asarray(state.v), "the velocity of a conic through the first two positions"


def _runs(segments: tuple[Segment, ...]) -> list[Segment]:
    """The segments, joined wherever one begins with the state at which the last ended."""
    groups = [[segments[0]]]
    for before, after in itertools.pairwise(segments):
        if _is_seamless(before, after):
            groups[-1].append(after)
        else:
            groups.append([after])
    joined = (Ephemeris("", tuple(group)) for group in groups)
    return [
        Segment(
            epochs=run.epochs,
            positions=run.positions,
            velocities=run.velocities,
            frame=run.frame,
            center=run.center,
        )
        for run in joined
    ]


def _is_seamless(before: Segment, after: Segment) -> bool:
    if before.velocities is None or after.velocities is None:
        return False
    jumps = [after.positions[0] - before.positions[-1], after.velocities[0] - before.velocities[-1]]
    return bool(
        (before.frame, before.center) == (after.frame, after.center)
        and abs(after.epochs[0] - before.epochs[-1]) <= EDGE_TOLERANCE
        and (np.linalg.norm(jumps, axis=1) <= _SEAMLESS).all()
    )
