"""An ephemeris as tracking data: three rows for each position."""

from pathlib import Path

import numpy as np
from jaxtyping import Float

from jaxod.frames import State, transform
from jaxod.io import _detect as _formats
from jaxod.io._read import choose, read_objects
from jaxod.io._results.ephemeris import Segment
from jaxod.io._results.ephemeris_fitted import for_fitting
from jaxod.io._results.tracking import Records
from jaxod.io._text.files import FilePath
from jaxod.measurements._observables.position import FIXED_KINDS, INERTIAL_KINDS
from jaxod.numerics._errors import InputError


def default_sigma(found: _formats.Format) -> float:
    """Of each coordinate (m): that of a precise orbit for SP3, and of a prediction otherwise."""
    return 0.05 if found is _formats.SP3 else 1.0


def read_fixes(path: FilePath, lines: list[str], *, target: str | int | None = None) -> Records:
    """The positions of one object about the file's centre. Velocities would only repeat them."""
    ephemeris, name = choose(read_objects(path, lines), target, path), Path(path).name
    kinds: list[str] = []
    values, sources = [], []
    try:
        ephemeris = for_fitting(ephemeris)
        center = ephemeris.center
        for segment in ephemeris.segments:
            is_fixed = segment.frame == ("ITRF" if center == "earth" else f"IAU_{center.upper()}")
            kinds += (FIXED_KINDS if is_fixed else INERTIAL_KINDS) * len(segment.positions)
            values.append(segment.positions if is_fixed else inertial_positions(segment))
            sources += [f"{name}:{line}" for line in segment.lines] or [name] * len(segment.positions)
    except InputError as error:
        raise type(error)(f"{path}: {error}") from None
    notes = ephemeris.notes
    if center != "earth":
        notes += (f"{name}: the positions are about {center}, which must be the model's centre.",)
    return Records(
        time=ephemeris.epochs[np.repeat(np.arange(len(ephemeris)), 3)],
        kind=kinds,
        value=np.concatenate(values).ravel(),
        sigma=np.full(len(kinds), default_sigma(_formats.identify(lines))),
        station=None,
        data={},
        source=np.repeat(sources, 3).tolist(),
        notes=notes,
    )


def inertial_positions(segment: Segment) -> Float[np.ndarray, "records 3"]:
    """The positions in ICRF axes."""
    state = State(segment.positions, np.zeros_like(segment.positions))
    return np.asarray(transform(state, segment.frame, "GCRF", segment.epochs).r)
