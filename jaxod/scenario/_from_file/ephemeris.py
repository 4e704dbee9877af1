"""A scenario written for an ephemeris file, so that it can be fitted with none."""

import dataclasses
import json
import re
from pathlib import Path
from typing import Any

import numpy as np

from jaxod.bodies._constants import BODIES
from jaxod.bodies._ellipsoid import default_shape
from jaxod.frames._named import checked_frame
from jaxod.io import _detect as _formats
from jaxod.io._fixes import default_sigma
from jaxod.io._read import choose, read_objects
from jaxod.io._results.ephemeris_fitted import for_fitting
from jaxod.numerics._errors import InputError
from jaxod.scenario._from_file.default_forces import MASS, default_model
from jaxod.scenario._from_file.ephemeris_arc import first_velocity, select_arc
from jaxod.scenario._tables.document import VERSION
from jaxod.scenario._toml.source import blaming
from jaxod.scenario._toml.times import duration, instant
from jaxod.time._iers import outside_iers_data

_FILTER_PRIOR = {"state.r": 1e3, "state.v": 10.0}


@dataclasses.dataclass(frozen=True)
class Draft:
    """A scenario's tables, and the choices behind them in sentences."""

    document: dict[str, Any]
    remarks: list[str]

    def text(self) -> str:
        """The scenario as TOML."""
        lines = [f"# {' '.join(remark.split())}" for remark in self.remarks]
        for key, value in self.document.items():
            if isinstance(value, dict):
                lines += ["", f"[{key}]", *assignments(value)]
            elif isinstance(value, list):
                lines += [line for table in value for line in ("", f"[[{key}]]", *assignments(table))]
            else:
                lines += assignments({key: value})
        return "\n".join(lines) + "\n"


def assignments(table: dict[str, Any]) -> list[str]:
    """A line of TOML for each key."""
    return [
        f"{key if re.fullmatch(r'[a-z0-9_]+', key) else _toml(key)} = {_toml(value)}"
        for key, value in table.items()
    ]


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        return f"{{ {', '.join(assignments(value))} }}"
    # JSON spells text, numbers, truth values and lists of them as TOML does.
    return json.dumps(value, ensure_ascii=False, allow_nan=False).replace("\x7f", "\\u007f")


def draft_scenario(
    path: Path,
    lines: list[str],
    *,
    target: str | None = None,
    start: str | None = None,
    span: str | None = None,
    space_weather: Path | None = None,
    method: str | None = None,
) -> Draft:
    """The scenario that fits `span` (a day by default) of one object. The options are the command's."""
    ephemeris = choose(read_objects(path, lines), target, path, option="--object")
    with blaming(f"{path}: {ephemeris.name}"):
        ephemeris = for_fitting(ephemeris)
    with blaming("--span"):
        if (seconds := duration("1d" if span is None else span)) <= 0:
            raise InputError(f"it must be positive, not {span}.")
    with blaming("--start"):
        epochs = ephemeris.epochs
        offset = 0.0 if start is None else instant(start, epochs[int(np.argmin(epochs - epochs[0]))])
    with blaming(f"{path}: {ephemeris.name}"):
        arc, remarks = select_arc(ephemeris, offset, seconds)
        frame = checked_frame(arc.frame)
        height = _lowest_height(arc.positions, arc.center)
        velocity, origin = first_velocity(arc)
    first, last = arc.epochs[0], arc.epochs[-1]
    length = float(last - first)
    weather = None if space_weather is None else space_weather.expanduser().absolute()
    model = default_model(arc.center, height, length, weather)
    environment: dict[str, Any] = {"center": arc.center}
    if arc.center == "earth":
        environment["rotation"] = {"type": "iau2006", "subdaily": True}
    if frame != "ITRF" and outside_iers_data(np.add(*arc.epochs.to("TAI").mjd())).any():
        environment["extrapolate"] = True
        remarks.append("The arc lies outside the IERS table, whose end values are held.")
    sigma = default_sigma(_formats.identify(lines))
    document = {
        "version": VERSION,
        "title": f"{ephemeris.name} from {path.name}",
        "epoch": f"{first.iso(digits=9)} {first.scale}",
        "state": {"frame": frame, "r": arc.positions[0].round(6).tolist(), "v": velocity.round(9).tolist()},
        "spacecraft": {"mass": MASS},
        "environment": environment,
        "forces": model.forces,
        "tracking": [
            {
                "file": str(path.expanduser().absolute()),
                "target": ephemeris.name,
                "sigma": sigma,
                "start": 0.0,
                "stop": round(length, 9),
            }
        ],
        "solve_for": ({"state": "free"} if method in (None, "batch") else _FILTER_PRIOR) | model.solve_for,
        "fit": {"method": str(method or "batch")},
    }
    about = [
        f"{len(arc.positions)} of {len(ephemeris)} positions, from {first} to {last}, "
        f"each coordinate with a sigma of {sigma:g} m.",
        f"The first guess is the first position, with {origin}.",
        f"The forces suit a lowest height of {height / 1e3:.0f} km above {arc.center}.",
    ]
    return Draft(document, about + remarks + model.remarks)


def _lowest_height(positions: np.ndarray, center: str) -> float:
    """Above the equatorial radius."""
    if center not in BODIES:
        raise InputError(f"the positions are about {center}. Write a scenario that defines that body.")
    radius, distance = float(default_shape(center).radius), float(np.linalg.norm(positions, axis=1).min())
    if distance < 0.9 * radius:
        raise InputError(f"a position is only {distance:.6g} m from the centre of {center}, far inside it.")
    return distance - radius
