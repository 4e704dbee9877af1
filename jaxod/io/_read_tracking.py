"""Reading tracking data in any supported format, and writing it as a table or a TDM.

An ephemeris counts as tracking data, with three rows for each position.
"""

import math
import numbers
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxod.frames import State, transform
from jaxod.io import _detect
from jaxod.io._catalogs.iod import read_iod
from jaxod.io._catalogs.mpc import read_mpc
from jaxod.io._ccsds.tdm import read_tdm
from jaxod.io._ccsds.tdm_writer import tdm_text
from jaxod.io._geodesy.crd import read_crd
from jaxod.io._read import EPHEMERIS_READERS, choose, read_objects
from jaxod.io._results.ephemeris import Segment, for_fitting
from jaxod.io._results.tracking import TrackingRows
from jaxod.io._tables.gmat import read_gmd
from jaxod.io._tables.tracking import read_tracking_table
from jaxod.io._tables.tracking_writer import table_text
from jaxod.io._text.files import FilePath, read_text
from jaxod.measurements import Observations
from jaxod.measurements._internal import FIXED_KINDS, INERTIAL_KINDS
from jaxod.numerics import InputError
from jaxod.numerics._internal import suggest, write_atomically

_WRITTEN_FORMATS = ("csv", "tdm", "tdm-xml")
_FORMAT_OF_SUFFIX = {".tdm": "tdm", ".kvn": "tdm", ".xml": "tdm-xml"}


def default_sigma(found: _detect.Format) -> float:
    """Of each coordinate (m): that of a precise orbit for SP3, and of a prediction otherwise."""
    return 0.05 if found is _detect.SP3 else 1.0


def _read_fixes(path: FilePath, lines: list[str], *, target: str | int | None = None) -> TrackingRows:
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
    return TrackingRows(
        time=ephemeris.epochs[np.repeat(np.arange(len(ephemeris)), 3)],
        kind=kinds,
        value=np.concatenate(values).ravel(),
        sigma=np.full(len(kinds), default_sigma(_detect.identify(lines))),
        station=None,
        data={},
        source=np.repeat(sources, 3).tolist(),
        notes=notes,
    )


def inertial_positions(segment: Segment) -> Float[np.ndarray, "records 3"]:
    """The positions in ICRF axes."""
    state = State(segment.positions, np.zeros_like(segment.positions))
    return np.asarray(transform(state, segment.frame, "GCRF", segment.epochs).r)


class Reader(NamedTuple):
    """How one format is read. The table of these is here, since `_detect` lies below most of the readers."""

    read: Callable[..., TrackingRows]
    """`read(path, lines, **options)`."""
    options: tuple[str, ...]
    """The keywords of `read_tracking` that it takes. `sigma` and `encoding` apply to every format."""


TRACKING_READERS = {
    **dict.fromkeys(EPHEMERIS_READERS, Reader(_read_fixes, ("target",))),
    _detect.CRD: Reader(read_crd, ("target",)),
    _detect.GMD: Reader(read_gmd, ("target",)),
    _detect.IOD: Reader(read_iod, ("target",)),
    _detect.MPC: Reader(read_mpc, ("target",)),
    _detect.TABLE: Reader(
        read_tracking_table, ("columns", "kinds", "time_scale", "station", "missing", "decimal", "date_order")
    ),
    _detect.TDM: Reader(read_tdm, ("target", "round_trip")),
}


def read_tracking(
    path: FilePath,
    *,
    sigma: float | Mapping[str, float] | None = None,
    target: str | int | None = None,
    round_trip: bool | None = None,
    columns: Sequence[str] | None = None,
    kinds: Mapping[str, str | Sequence[str]] | None = None,
    time_scale: str | None = None,
    station: str | int | None = None,
    missing: str | Sequence[str] | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
    encoding: str | None = None,
) -> Observations:
    """Read a TDM, CRD, GMAT, MPC or IOD file or a table, known by content, in SI units and its own order.

    An SP3, CPF or OEM file gives position fixes; `target` names its object as for `read_ephemeris`.
    Whatever could not be used is counted in the result's `notes`.

    Args:
        path: The file, plain or packed by gzip, bzip2 or xz.
        sigma: Standard deviation in SI units, or one per kind; it replaces the file's. A table with no
            sigma column needs it. Laser ranges from CRD default to 0.01 m.
        target: The spacecraft's name, if the file has several. CRD: also its ILRS or NORAD number.
        round_trip: TDM: whether two-way ranges and range rates are of the whole round trip, or of half.
            By default those in seconds are whole, and those in km and km/s are half.
        columns: Table: a name for each column, in place of a header; "_" skips one.
        kinds: Table: for each word of the kind column, the kinds and units of the values that follow, as in
            `{"AZ_EL": ["azimuth_deg", "elevation_deg"]}`. An empty list skips such rows.
        time_scale: Table: the scale of dates that name none. The default is UTC.
        station: Table: the station of every row, if no column gives it.
        missing: Table: texts, such as "NaN", that stand for an absent value as a blank cell does.
        decimal: Table: "." or ",", needed only where the file leaves it in doubt.
        date_order: Table: "DMY" or "MDY", needed only where no date settles it.
        encoding: The code page, if the file is neither Unicode nor Windows-1252.
    """
    lines = read_text(path, encoding=encoding).split("\n")
    found = _detect.identify_holding("tracking", lines, path)
    options = {
        "target": target,
        "round_trip": round_trip,
        "columns": columns,
        "kinds": kinds,
        "time_scale": time_scale,
        "station": station,
        "missing": missing,
        "decimal": decimal,
        "date_order": date_order,
    }
    given = {name: value for name, value in options.items() if value is not None}
    reader = TRACKING_READERS[found]
    for name in given:
        if name not in reader.options:
            raise InputError(f"`{name}` does not apply to {path}, which is in {found.name} format.")
    rows = reader.read(path, lines, **given)
    return Observations(
        rows.time,
        rows.kind,
        rows.value,
        _sigmas(rows, sigma),
        station=rows.station,
        transmitter=rows.transmitter,
        data=rows.data,
        source=rows.source,
        notes=rows.notes,
    )


def _sigmas(rows: TrackingRows, sigma: float | Mapping[str, float] | None) -> Float[np.ndarray, " rows"]:
    kinds = list(dict.fromkeys(rows.kind))
    by_kind = sigma if isinstance(sigma, Mapping) else dict.fromkeys(() if sigma is None else kinds, sigma)
    result = rows.sigma.copy()
    for kind, value in by_kind.items():
        if isinstance(value, bool) or not isinstance(value, numbers.Real) or not 0 < float(value) < math.inf:
            raise InputError(f"`sigma` must be a positive number or one per kind, got {value!r}.")
        # One mapping may serve several files, so a spare kind is a slip only if another goes without.
        if kind not in kinds and not by_kind.keys() >= set(kinds):
            without = [other for other in kinds if other not in by_kind]
            raise InputError(f"`sigma` names {kind!r}, which the file lacks. {suggest(str(kind), without)}")
        result[np.array(rows.kind) == kind] = value
    if len(lacking := np.flatnonzero(np.isnan(result))):
        kind = rows.kind[lacking[0]]
        raise InputError(
            f"{rows.source[lacking[0]]}: this {kind} has no standard deviation. "
            f"Give `sigma` for {kind!r} in SI units, or put it in a sigma column."
        )
    return result


def write_tracking(
    path: FilePath, observations: Observations, *, format: str | None = None, target: str = "SPACECRAFT"
) -> None:
    """Write a file that `read_tracking` reads back, with its kinds, sigmas and data. Dates keep 0.1 ns.

    Args:
        path: The file. It is replaced only once all is written.
        observations: A table keeps their order and every bit. A TDM groups them by station and kind; it
            needs dates and stations, and cannot hold position fixes or kinds of your own.
        format: "csv" (SI units), "tdm" (CCSDS 503.0-B-2 as KVN) or "tdm-xml". By default a name that ends
            in .tdm or .kvn is a "tdm", one in .xml a "tdm-xml", and any other a "csv".
        target: TDM: the spacecraft's name.
    """
    if not isinstance(observations, Observations) or not len(observations):
        raise InputError("`observations` must be an Observations with at least one row.")
    if format is None:
        format = _FORMAT_OF_SUFFIX.get(Path(path).suffix.lower(), "csv")
    if format not in _WRITTEN_FORMATS:
        raise InputError(
            f"Tracking cannot be written as {format!r}. {suggest(str(format), _WRITTEN_FORMATS)}"
        )
    if format == "csv":
        write_atomically(path, table_text(observations))
    else:
        write_atomically(path, tdm_text(observations, str(target), xml=format == "tdm-xml"))
