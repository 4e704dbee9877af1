"""Tracking data in a delimited table: wide (a column per kind) or long (a row per observation)."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxod.io._results.tracking import Tally, TrackingRows
from jaxod.io._text.columns import (
    ANGLE,
    DURATION,
    LENGTH,
    SPEED,
    Column,
    Kinds,
    Role,
    Vocabulary,
    row_types,
    squeezed,
)
from jaxod.io._text.csv_output import unguarded
from jaxod.io._text.dates import parse_dates, split_day_count
from jaxod.io._text.delimited import Row, Table, is_number, read_table
from jaxod.io._text.files import FilePath, quoted
from jaxod.measurements._internal import FIXED_KINDS, INERTIAL_KINDS
from jaxod.numerics import InputError
from jaxod.numerics._internal import suggest
from jaxod.time import Epoch
from jaxod.time._internal import SCALE_NAMES, SCALES

_FREQUENCY = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9}
_RANGE_UNITS = {"ru": 1.0}
_POSITIONS = (*INERTIAL_KINDS, *FIXED_KINDS)
_KINDS = {
    "range": Role("range rho distance", LENGTH),
    "range_rate": Role("rangerate rhodot", SPEED),
    "two_way_range": Role("twowayrange", LENGTH),
    "one_way_range": Role("onewayrange", LENGTH),
    "relay_range": Role("relayrange", LENGTH),
    "one_way_range_rate": Role("onewayrangerate", SPEED),
    "two_way_range_rate": Role("twowayrangerate", SPEED),
    "one_way_frequency": Role("onewayfrequency", _FREQUENCY),
    "two_way_frequency": Role("twowayfrequency", _FREQUENCY),
    "sequential_range": Role("sequentialrange", _RANGE_UNITS),
    "laser_range": Role("laserrange", LENGTH),
    "azimuth": Role("azimuth az", ANGLE),
    "elevation": Role("elevation el", ANGLE),
    "right_ascension": Role("rightascension ra", ANGLE),
    "declination": Role("declination dec", ANGLE),
    "apparent_azimuth": Role("apparentazimuth", ANGLE),
    "apparent_elevation": Role("apparentelevation", ANGLE),
    "astrometric_right_ascension": Role("astrometricrightascension", ANGLE),
    "astrometric_declination": Role("astrometricdeclination", ANGLE),
    **{kind: Role(squeezed(kind), LENGTH) for kind in _POSITIONS},
}
_ANGLE_LIMITS = {
    kind: math.pi / 2 if kind.endswith(("elevation", "declination")) else 3 * math.pi  # a mount may wind on
    for kind, role in _KINDS.items()
    if role.units is ANGLE
}
_KIND_NAMES = {squeezed(kind): kind for kind in _KINDS}
_UNITS = {**ANGLE, **LENGTH, **SPEED, **_FREQUENCY, **_RANGE_UNITS}
_KIND_UNITS = {kind: {unit: _UNITS[unit] for unit in role.units} for kind, role in _KINDS.items()}
_SCALES = {squeezed(scale): scale for scale in SCALES} | {"utcg": "UTC"}
# A column called just "a1" is more likely a coefficient or an antenna than a time.
_SCALE_COLUMNS = [name for name in _SCALES if name != "a1"]
_SIGMA_WORDS = ("sigma", "sig", "std", "uncertainty")


def _sigma_of(role: Role) -> Role:
    pairs = [(word, name) for word in _SIGMA_WORDS for name in role.spellings.split()]
    return Role(" ".join(f"{word}{name} {name}{word}" for word, name in pairs), role.units)


_VOCABULARY = Vocabulary(
    {
        "time": Role("time t epoch datetime timestamp timesinceepoch elapsed", [*DURATION, *_SCALES]),
        "seconds": Role("seconds"),
        "date": Role("date", _SCALES),
        "mjd": Role("mjd timemjd epochmjd", _SCALES),
        "jd": Role("jd timejd epochjd", _SCALES),
        **{name: Role(name) for name in _SCALE_COLUMNS},
        "station": Role("station stationid stationname site stn"),
        "transmitter": Role("transmitter"),
        "kind": Role("kind type observable"),
        "value": Role("value", _UNITS),
        "unit": Role("unit units"),
        "sigma": Role(" ".join(_SIGMA_WORDS), _UNITS),
        **_KINDS,
        **{f"{kind}_sigma": _sigma_of(role) for kind, role in _KINDS.items()},
    }
)
# Where a table gives its time in several ways, the first of these is read.
_TIME_ROLES = ("time", *_SCALE_COLUMNS, "date", "mjd", "jd", "seconds")


def read_tracking_table(
    path: FilePath,
    lines: list[str],
    *,
    columns: Sequence[str] | None = None,
    kinds: Kinds | None = None,
    time_scale: str | None = None,
    station: str | int | None = None,
    missing: str | Sequence[str] = (),
    decimal: str | None = None,
    date_order: str | None = None,
) -> TrackingRows:
    """One record per filled value cell, in the order of the rows. `read_tracking` has the options."""
    if time_scale is not None and str(time_scale).upper() not in SCALE_NAMES:
        raise InputError(f"Unknown `time_scale` {time_scale!r}. {suggest(str(time_scale), SCALES)}")
    if date_order not in (None, "DMY", "MDY"):
        raise InputError(f'`date_order` must be "DMY" or "MDY", got {date_order!r}.')
    expected = "a time, and a range, a range_rate or angles (or a kind and a value)"
    types = row_types(kinds, _UNITS, as_kind)
    spare = max([1, *map(len, types.values())]) - 1
    table = read_table(
        path, lines, is_header=_is_header, expected=expected, columns=columns, decimal=decimal, spare=spare
    )
    found, others = _VOCABULARY.locate(table, all_known=columns is not None)
    if not _is_header(table.names):
        raise InputError(f"{path}: the columns must include {expected}.")
    if station is not None and "station" in found:
        raise InputError(f"{path} has a station column, so `station` cannot be given too.")
    if types and not {"kind", "value"} <= found.keys():
        raise InputError(f"`kinds` needs a kind column and a value column, and {path} lacks one.")
    if columns is None:
        others += _set_aside_positions(table, found) + _set_aside_pointing(table, found)
    marks = missing if isinstance(missing, list | tuple) else [missing]
    blanks = {"", *(str(mark).lower() for mark in marks)}

    name = Path(path).name
    tally = Tally(name)
    rows, row_kinds, values, sigmas = [], [], [], []
    used = {"station", "transmitter"}
    for row in table.rows:
        cells = _typed_cells(table, row, found, types, spare) if types else _value_cells(table, row, found)
        used.update(role for cell in cells for role in (cell.role, cell.sigma_role))
        filled = [cell for cell in cells if row.cells[cell.column.position].lower() not in blanks]
        if not filled:
            tally.add("rows with no value" if cells else "rows of a type that `kinds` skips", row.line)
        for cell in filled:
            value, sigma = _value_and_sigma(table, row, cell, found, blanks)
            rows.append(row)
            row_kinds.append(cell.kind)
            values.append(value)
            sigmas.append(sigma)
    if not rows:
        raise InputError(f"{path} holds no observation: every value is blank.")

    time_roles = _time_roles(rows[0], found)
    used.update(time_roles, ("kind", "unit") if "value" in used else ())
    unused = [table.names[column.position] for role, column in found.items() if role not in used]
    unused += [other for other in others if not other.startswith("data.")]
    notes = table.notes + ([f"columns not read: {', '.join(map(quoted, unused))}."] if unused else [])
    stations = None if station is None else [str(station)] * len(rows)
    if "station" in found:
        stations = [table.label(row, found["station"].position) for row in rows]
    senders = None
    if "transmitter" in found:
        senders = [table.label(row, found["transmitter"].position) for row in rows]
    return TrackingRows(
        time=_times(
            table, rows, found, time_roles, time_scale and SCALE_NAMES[time_scale.upper()], date_order
        ),
        kind=row_kinds,
        value=np.array(values),
        sigma=np.array(sigmas),
        station=stations,
        transmitter=senders,
        data=_declinations(rows, row_kinds, values)
        | {
            title.removeprefix("data."): np.array(
                [math.nan if row.cells[i].lower() in blanks else table.number(row, i) for row in rows]
            )
            for i, title in enumerate(table.names)
            if title.startswith("data.")
        },
        source=[f"{name}:{row.line}" for row in rows],
        notes=(*(f"{name}: {note}" for note in notes), *tally.notes()),
    )


def as_kind(cell: str) -> str:
    """A built-in kind however it is spelled; a user's own kind as it stands."""
    return _KIND_NAMES.get(squeezed(cell), unguarded(cell))


def _is_header(names: list[str]) -> bool:
    roles = _VOCABULARY.roles_in(names)
    return bool(roles & {*_TIME_ROLES}) and bool(roles & {*_KINDS} or {"kind", "value"} <= roles)


def _set_aside_positions(table: Table, found: dict[str, Column]) -> list[str]:
    """Beside other data, a position with no sigma is more likely the station's, or a simulation's truth."""
    if not found.keys() & {*_KINDS, "value"} - {*_POSITIONS}:
        return []
    bare = [kind for kind in _POSITIONS if kind in found and f"{kind}_sigma" not in found]
    return [table.names[found.pop(kind).position] for kind in bare]


def _set_aside_pointing(table: Table, found: dict[str, Column]) -> list[str]:
    """Beside other data, an azimuth or an elevation without its partner only describes the pass."""
    lone = found.keys() & {"azimuth", "elevation"}
    if len(lone) != 1 or len(found.keys() & _KINDS.keys()) == 1 or f"{min(lone)}_sigma" in found:
        return []
    return [table.names[found.pop(lone.pop()).position]]


def _declinations(rows: list[Row], kinds: list[str], values: list[float]) -> dict[str, np.ndarray]:
    """The declination that stands in the same row as each right ascension, which it weights."""
    beside = {id(row): v for row, k, v in zip(rows, kinds, values, strict=True) if k.endswith("declination")}
    if not any(
        id(row) in beside for row, k in zip(rows, kinds, strict=True) if k.endswith("right_ascension")
    ):
        return {}
    return {"declination": np.array([beside.get(id(row), math.nan) for row in rows])}


class _Cell(NamedTuple):
    """One observation of a row."""

    kind: str
    column: Column
    role: str = "value"
    sigma_role: str = "sigma"


def _typed_cells(
    table: Table, row: Row, found: dict[str, Column], types: dict[str, list[tuple[str, str]]], spare: int
) -> list[_Cell]:
    """As many cells, from the value column on, as the row's type has kinds."""
    word, first = row.cells[found["kind"].position], found["value"]
    if (parts := types.get(word.casefold())) is None:
        hint = suggest(word.casefold(), types)
        raise InputError(f"{table.path}:{row.line}: `kinds` does not say what {quoted(word)} is. {hint}")
    taken = {column.position for column in found.values()} | {len(row.cells)}
    room = row.cells[first.position : min(position for position in taken if position > first.position)]
    if parts and (len(room) < len(parts) or any(room[len(parts) : spare + 1]) or "" in room[1 : len(parts)]):
        raise InputError(
            f"{table.path}:{row.line}: {quoted(word)} takes {len(parts)} values, not {sum(map(bool, room))}."
        )
    return [
        _Cell(kind, Column(first.position + k, unit or first.unit)) for k, (kind, unit) in enumerate(parts)
    ]


def _value_cells(table: Table, row: Row, found: dict[str, Column]) -> list[_Cell]:
    if "kind" in found and "value" in found:
        return [_Cell(as_kind(row.cells[found["kind"].position]), found["value"])]
    kinds = [kind for kind in _KINDS if kind in found]
    if "sigma" in found and len(kinds) > 1:
        raise InputError(f"{table.path}: say which kind the sigma column is for, as in {kinds[0]}_sigma.")
    return [
        _Cell(kind, found[kind], kind, "sigma" if "sigma" in found else f"{kind}_sigma") for kind in kinds
    ]


def _value_and_sigma(
    table: Table, row: Row, cell: _Cell, found: dict[str, Column], blanks: set[str]
) -> tuple[float, float]:
    kind, column, sigma_column = cell.kind, cell.column, found.get(cell.sigma_role)
    if not kind:
        raise InputError(f"{table.path}:{row.line}: the kind is blank.")
    text = row.cells[column.position]
    if squeezed(text) in ("nan", "na", "null", "none") or text == "-":
        raise InputError(
            f"{table.where(row, column.position)}: the value is {text!r}. Mend it or leave the cell blank; "
            f"if it marks an absent observation, set `missing` to {text!r}."
        )
    row_unit = squeezed(row.cells[found["unit"].position]) if "unit" in found else ""
    factor = _factor(table, row, kind, column.unit or row_unit)
    value = table.number(row, column.position) * factor
    # Noise may carry an angle a little past its range.
    if kind in _ANGLE_LIMITS and abs(value) > _ANGLE_LIMITS[kind] + 0.1:
        raise InputError(
            f"{table.where(row, column.position)}: {quoted(text)} is too large for {kind} in "
            f"{column.unit or row_unit or 'radians'}. Give the unit, as in {kind}_deg."
        )
    if sigma_column is None or row.cells[sigma_column.position].lower() in blanks:
        return value, math.nan
    if factor != 1 and column.unit and not sigma_column.unit:
        raise InputError(
            f"{table.path}: column {quoted(table.names[column.position])} is not in SI units, so "
            f"{quoted(table.names[sigma_column.position])} needs a unit in its name too."
        )
    sigma = table.number(row, sigma_column.position) * _factor(
        table, row, kind, sigma_column.unit or row_unit
    )
    return value, sigma


def _factor(table: Table, row: Row, kind: str, unit: str) -> float:
    units = _KIND_UNITS.get(kind, _UNITS)
    if unit and unit not in units:
        raise InputError(f"{table.path}:{row.line}: {quoted(unit)} is not a known unit of {quoted(kind)}.")
    return units.get(unit, 1.0)


def _time_roles(first: Row, found: dict[str, Column]) -> list[str]:
    """The role of the time column, after that of the date if the two are apart."""
    role = next(role for role in _TIME_ROLES if role in found)
    is_clock = ":" in first.cells[found[role].position][:3]
    return ["date", role] if is_clock and role != "date" and "date" in found else [role]


def _times(
    table: Table,
    rows: list[Row],
    found: dict[str, Column],
    roles: list[str],
    time_scale: str | None,
    date_order: str | None,
) -> Epoch | Float[np.ndarray, " rows"]:
    role = roles[-1]
    position, unit = found[role]
    named = {_SCALES[word] for part in roles for word in (part, found[part].unit) if word in _SCALES}
    scales = sorted(named | {time_scale} if time_scale else named)
    if len(scales) > 1:
        raise InputError(f"{table.path}: the time scale is given both as {scales[0]} and as {scales[1]}.")
    scale = scales[0] if scales else None
    if role in ("mjd", "jd"):
        days = [split_day_count(row.cells[position], table.number(row, position)) for row in rows]
        for row, (day, _) in zip(rows, days, strict=True):
            if not -1e5 < day - (2400000 if role == "jd" else 0) < 3e5:
                raise InputError(f"{table.where(row, position)}: {day:g} is not a plausible {role.upper()}.")
        whole, fraction = np.array(days).T
        return (Epoch.from_jd if role == "jd" else Epoch.from_mjd)(whole, fraction, scale=scale or "UTC")
    is_numeric = 2 * sum(is_number(row.cells[position]) for row in rows[:9]) > len(rows[:9])
    if role in ("time", "seconds") and not named and (is_numeric or unit or role == "seconds"):
        return np.array([table.number(row, position) * DURATION.get(unit, 1.0) for row in rows])
    texts = [" ".join(row.cells[found[part].position] for part in roles) for row in rows]
    places = [table.where(row, position) for row in rows]
    return parse_dates(list(zip(texts, places, strict=True)), scale, date_order)
