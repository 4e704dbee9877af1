"""Stations in a delimited table, by Cartesian or geodetic coordinates."""

import math
from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

from jaxod.bodies import WGS84, Ellipsoid
from jaxod.io._text.columns import ANGLE, LENGTH, SPEED, Column, Role, Vocabulary
from jaxod.io._text.delimited import Table, read_table
from jaxod.io._text.files import FilePath
from jaxod.measurements import Stations
from jaxod.numerics import InputError
from jaxod.numerics._internal import suggest

_VOCABULARY = Vocabulary(
    {
        "station": Role("station stationid"),
        "name": Role("name stationname"),
        "site": Role("site"),
        "code": Role("code id"),
        **{axis: Role(axis, LENGTH) for axis in "xyz"},
        "latitude": Role("latitude lat", ANGLE),
        "longitude": Role("longitude lon long", ANGLE),
        "height": Role("height altitude alt h", LENGTH),
        "range_bias": Role("rangebias", LENGTH),
        "range_rate_bias": Role("rangeratebias", SPEED),
    }
)
_NAME_ROLES = ("station", "name", "site", "code")
_CARTESIAN, _GEODETIC = ("x", "y", "z"), ("latitude", "longitude", "height")
_FACTORS = {**LENGTH, **SPEED, **ANGLE}


def read_station_table(
    path: FilePath,
    lines: list[str],
    *,
    names: list[str] | None,
    shape: Ellipsoid | None,
    columns: Sequence[str] | None,
    decimal: str | None,
) -> Stations:
    """Stations that do not move. Where both sets of coordinates are given, the Cartesian are read."""
    expected = "a station, and x, y, z or latitude_deg, longitude_deg, height_m"
    table = read_table(path, lines, is_header=_is_header, expected=expected, columns=columns, decimal=decimal)
    found, _ = _VOCABULARY.locate(table, all_known=columns is not None)
    if not _is_header(table.names):
        raise InputError(f"{path}: the columns must include {expected}.")
    name_column = next(found[role] for role in _NAME_ROLES if role in found)
    index_of: dict[str, int] = {}
    for index, row in enumerate(table.rows):
        name = table.label(row, name_column.position)
        if not name or name in index_of:
            problem = f"station {name!r} is listed twice" if name else "the station has no name"
            raise InputError(f"{path}:{row.line}: {problem}.")
        index_of[name] = index
    for name in names or ():
        if name not in index_of:
            raise InputError(f"{path} has no station {name!r}. {suggest(name, index_of)}")
    names = names or list(index_of)
    chosen = [index_of[name] for name in names]

    shape = WGS84 if shape is None else shape
    is_cartesian = found.keys() >= {*_CARTESIAN}
    position = (_cartesian if is_cartesian else _geodetic)(table, found, shape)
    range_bias, range_rate_bias = (
        _values(table, found[role], blank=0.0)[chosen] if role in found else 0.0
        for role in ("range_bias", "range_rate_bias")
    )
    return Stations(
        names, position[chosen], range_bias=range_bias, range_rate_bias=range_rate_bias, shape=shape
    )


def _is_header(names: list[str]) -> bool:
    roles = _VOCABULARY.roles_in(names)
    return bool(roles & {*_NAME_ROLES}) and (roles >= {*_CARTESIAN} or roles >= {*_GEODETIC})


def _values(table: Table, column: Column, blank: float | None = None) -> Float[np.ndarray, " rows"]:
    position, factor = column.position, _FACTORS.get(column.unit, 1.0)
    return np.array(
        [
            table.number(row, position) * factor if blank is None or row.cells[position] else blank
            for row in table.rows
        ]
    )


def _cartesian(table: Table, found: dict[str, Column], shape: Ellipsoid) -> Float[np.ndarray, "rows 3"]:
    position = np.transpose([_values(table, found[axis]) for axis in _CARTESIAN])
    for row, point in zip(table.rows, position, strict=True):
        # The centre itself is a fair place for an idealised observer.
        if 0 < (radius := math.hypot(*point)) < 0.01 * float(shape.radius):
            raise InputError(
                f"{table.path}:{row.line}: the station is {radius:.0f} m from the centre. If the "
                "coordinates are in kilometres, name the columns x_km, y_km and z_km."
            )
    return position


def _geodetic(table: Table, found: dict[str, Column], shape: Ellipsoid) -> Float[np.ndarray, "rows 3"]:
    latitude, longitude, height = (_values(table, found[role]) for role in _GEODETIC)
    angles = {"latitude": latitude, "longitude": longitude}
    # Without a unit, angles too large for radians are degrees.
    bare = [(role, values) for role, values in angles.items() if not found[role].unit]
    limits = {"latitude": math.pi / 2, "longitude": 2 * math.pi}
    if bare and all(np.abs(values).max() <= limits[role] + 1e-3 for role, values in bare):
        role = bare[0][0]
        raise InputError(f"{table.path}: name the column {role}_deg or {role}_rad; it could be either.")
    for _, values in bare:
        values *= math.pi / 180
    for role, values in angles.items():
        if len(beyond := np.flatnonzero(np.abs(values) > limits[role] + 1e-9)):
            where = table.where(table.rows[beyond[0]], found[role].position)
            raise InputError(f"{where}: {math.degrees(values[beyond[0]]):g} degrees is not a {role}.")
    return np.asarray(shape.cartesian(latitude, longitude, height))
