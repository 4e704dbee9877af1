"""Reading stations in any supported format."""

from collections.abc import Iterable, Sequence

from jaxod.bodies import Ellipsoid
from jaxod.io import _detect as _formats
from jaxod.io._catalogs.observatories import read_observatories
from jaxod.io._geodesy.sinex import read_sinex
from jaxod.io._tables.stations import read_station_table
from jaxod.io._text.files import FilePath, read_lines, read_text
from jaxod.measurements import Stations
from jaxod.numerics._errors import InputError
from jaxod.time import Epoch


def read_stations(
    path: FilePath,
    *,
    eccentricities: FilePath | bool | None = None,
    epoch: Epoch | str | None = None,
    names: Iterable[str | int] | None = None,
    shape: Ellipsoid | None = None,
    columns: Sequence[str] | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Stations:
    """Read SINEX, MPC observatory codes or a table, recognised by content, into Earth-fixed m and m/s.

    Args:
        path: The file, plain or packed by gzip, bzip2 or xz.
        eccentricities: SINEX: a second SINEX file with the offsets from marker to instrument. A station
            for which it has no single valid offset is left out, or is an error if in `names`. By default
            the first file's own offsets are added; False gives the markers.
        epoch: SINEX: chooses each station's solution and eccentricity, and is the epoch of the positions.
            By default the latest are taken, at the file's reference epoch.
        names: The stations to keep, in this order. By default, all.
        shape: Table: the ellipsoid of geodetic coordinates. The default is WGS-84.
        columns: Table: a name for each column, in place of a header; "_" skips one.
        decimal: Table: "." or ",", needed only where the file leaves it in doubt.
        encoding: The code page, if the file is neither Unicode nor Windows-1252.
    """
    lines = read_text(path, encoding=encoding).split("\n")
    found = _formats.identify_holding("stations", lines, path)
    wanted = _distinct(names)
    if eccentricities and found is not _formats.SINEX:
        raise InputError(f"`eccentricities` applies only to SINEX, and {path} is not in that format.")
    if found is _formats.TABLE:
        return read_station_table(path, lines, names=wanted, shape=shape, columns=columns, decimal=decimal)
    if columns is not None or decimal is not None:
        raise InputError(f"`columns` and `decimal` do not apply to {path}, which is in {found.name} format.")
    if found is _formats.OBSERVATORIES:
        return read_observatories(path, lines, names=wanted)
    epoch = Epoch(epoch) if isinstance(epoch, str) else epoch
    if epoch is not None and (not isinstance(epoch, Epoch) or epoch.shape):
        raise InputError('`epoch` must be one Epoch, or a text such as "2016-02-13T16:00:00 UTC".')
    return read_sinex(path, lines, eccentricities=_second_file(eccentricities), epoch=epoch, names=wanted)


def _distinct(names: Iterable[str | int] | None) -> list[str] | None:
    if names is None:
        return None
    distinct = list(dict.fromkeys(map(str, [names] if isinstance(names, str | int) else names)))
    if not distinct:
        raise InputError("`names` is empty; leave it out to read every station.")
    return distinct


def _second_file(path: FilePath | bool | None) -> tuple[FilePath, list[str]] | bool:
    if path is None or isinstance(path, bool):
        return path is not False
    lines = read_lines(path)
    if _formats.identify(lines) is not _formats.SINEX:
        raise InputError(f"{path} is not a SINEX file: it has no %=SNX line.")
    return path, lines
