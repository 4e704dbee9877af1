"""A user's ephemerides as tables, each giving one body from its own centre."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from jaxod.bodies._internal import DEGREE, NAIF_IDS, ArcDays, body_name
from jaxod.environment._ephemerides import SpkEphemeris, body_state
from jaxod.frames import State
from jaxod.frames._internal import BodyEphemeris, EphemerisCapabilities, check_ephemeris
from jaxod.numerics import CoverageError, InputError
from jaxod.numerics._internal import PolynomialTable, piece_nodes, suggest
from jaxod.time import Epoch

_TOLERANCE = 1e-3  # m
_ROUNDING = 4e-15  # of the distance
# An ephemeris may be this noisy in itself (m, and of the distance), so that finer pieces gain nothing.
_NOISE, _RELATIVE_NOISE = 1e-2, 2e-12
_MOST_PIECES_PER_DAY, _MOST_PIECES = 2**12, 2**18
_CHUNK = 1024  # epochs per call, so that an ephemeris written in JAX compiles once


class _Geocentric(NamedTuple):
    """A body of DE440 as an ephemeris about the Earth."""

    body: str
    center: str = "earth"

    def state(self, epochs: Epoch) -> State:
        return body_state(self.body, epochs, center=self.center)


def chain(body: str, centers: Mapping[str, str]) -> tuple[list[str], str]:
    """The user's ephemerides that lead from `body` to a body of DE440, and that body."""
    names: list[str] = []
    while body in centers:
        if body in names:
            raise InputError(
                f"The centres of the ephemerides run in a circle: {' to '.join([*names, body])}."
            )
        names.append(body)
        body = centers[body]
    return names, body


def checked_ephemerides(given: Any) -> tuple[dict[str, BodyEphemeris], dict[str, str]]:
    """The ephemerides by name, and the name of each one's centre."""
    if not isinstance(given, Mapping):
        raise InputError(f"ephemerides must be a dictionary from names to ephemerides, not {given!r}.")
    ephemerides = {body_name(name): one for name, one in given.items()}
    if len(ephemerides) < len(given):
        raise InputError(f"ephemerides names a body twice: {list(given)}.")
    by_number = {
        str(one.target_id): name for name, one in ephemerides.items() if isinstance(one, SpkEphemeris)
    }
    known, centers = [*NAIF_IDS, *ephemerides], {}
    for name, one in ephemerides.items():
        check_ephemeris(name, one)
        center = body_name(one.center)
        centers[name] = center = by_number.get(center, center)
        if center not in known:
            raise InputError(
                f"The ephemeris of {name!r} is about {center!r}, which has none. {suggest(center, known)}"
            )
    if "earth" in centers:  # the Moon goes with it
        anchor = chain("earth", centers)[1]
        for name in {"moon", "earth_moon_barycenter"} - {anchor, *centers}:
            ephemerides[name] = _Geocentric(name)
            centers[name] = "earth"
    for name in centers:
        chain(name, centers)
    return ephemerides, centers


def _positions(
    name: str, ephemeris: BodyEphemeris, origin: Epoch, t: np.ndarray
) -> Float[np.ndarray, "*batch 3"]:
    chunks = np.pad(t.ravel(), (0, -t.size % _CHUNK), mode="edge").reshape(-1, _CHUNK)
    parts = [np.asarray(getattr(ephemeris.state(origin + chunk), "r", ()), dtype=float) for chunk in chunks]
    if any(part.shape != (_CHUNK, 3) or not np.isfinite(part).all() for part in parts):
        raise InputError(f"The ephemeris of {name!r} must give a State with one finite position per epoch.")
    return np.concatenate(parts)[: t.size].reshape(*t.shape, 3)


def _refined(
    name: str, ephemeris: BodyEphemeris, days: ArcDays, start: float, stop: float
) -> PolynomialTable:
    """Halve the pieces until their polynomials meet the ephemeris between the nodes too.

    A user's body may move at any speed, so no fixed length of piece serves. Each piece is sampled at the
    Chebyshev points of twice the degree. Every other one fixes the polynomial, and the rest test it. For a
    smooth motion a halving divides the error by about 2^(DEGREE + 1). One that does not even halve it has
    reached the ephemeris's own noise, which is accepted if it is small.
    """
    nodes = piece_nodes(2 * DEGREE)  # every other one is a node of the table
    between_from_nodes = np.vander(nodes[1::2], DEGREE + 1) @ np.linalg.inv(np.vander(nodes[::2]))
    per_day, previous = 1, math.inf
    while True:
        pieces = days.length * per_day
        step = (stop - start) / pieces
        t = start + step * (np.arange(pieces)[:, None] + (nodes + 1) / 2)
        r = _positions(name, ephemeris, days.epoch, np.clip(t, start, stop))
        # Differences from each piece's start keep the rounding of a large distance out of the test.
        change, distance = r - r[:, :1], np.linalg.norm(r, axis=-1).max()
        error = np.linalg.norm(between_from_nodes @ change[:, ::2] - change[:, 1::2], axis=-1).max()
        is_at_its_noise = previous / 2 < error < max(_NOISE, _RELATIVE_NOISE * distance)
        if error < max(_TOLERANCE, _ROUNDING * distance) or is_at_its_noise:
            return PolynomialTable(start, step, r[:, ::2, None], days.capacity * per_day)
        if per_day >= _MOST_PIECES_PER_DAY or 2 * pieces > _MOST_PIECES:
            raise InputError(
                f"The ephemeris of {name!r} cannot be tabulated: pieces of {step:.3g} s still miss it by "
                f"{error:.3g} m. It jumps, or moves too fast for so long a span."
            )
        per_day, previous = 2 * per_day, error


def tabulate_ephemeris(
    name: str, ephemeris: BodyEphemeris, days: ArcDays, first: float, last: float
) -> PolynomialTable:
    """A table over as much of `days` as the ephemeris has. It must have the times `first` to `last` (s)."""
    origin, start, stop = days.epoch, days.start, days.start + days.length * days.step
    first, last = min(first, 0.0), max(last, 0.0)
    if (span := EphemerisCapabilities(ephemeris).span) is not None:
        opening, closing = (Epoch(end) for end in span)
        earliest, latest = (float(end.to(origin.scale) - origin) for end in (opening, closing))
        if first < earliest or last > latest:
            raise CoverageError(
                f"The ephemeris of {name!r} covers {opening} to {closing}, but {origin + first} to "
                f"{origin + last} is needed. Give it a longer ephemeris, or shorten the span."
            )
        start, stop = max(start, earliest), min(stop, latest)
    try:
        return _refined(name, ephemeris, days, start, stop)
    except InputError:
        if first == last or (start, stop) == (first, last):
            raise
    return _refined(name, ephemeris, days, first, last)  # a gap or a jump in the margin does no harm
