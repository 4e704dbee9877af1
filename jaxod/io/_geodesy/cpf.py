"""Laser-ranging predictions. ILRS, "Consolidated Laser Ranging Prediction Format", versions 1 and 2."""

import dataclasses
from pathlib import Path

import numpy as np

from jaxod.io._results.ephemeris import Ephemeris, Segment
from jaxod.io._results.tracking import Tally
from jaxod.io._text.files import FilePath, parse_float, parse_int, quoted
from jaxod.numerics import InputError
from jaxod.time import DAY, Epoch

_FRAMES = {0: "ITRF", 1: "TOD", 2: "EME2000"}
_UNUSED = {
    "30": "aberration and relativity corrections",
    "40": "transponder records",
    "50": "offsets from the centre of the main body",
    "60": "rotation angles",
    "70": "Earth orientation records",
}
_SILENT = {"00", "H3", "H4", "H5", "H9", "99"}
_LAST_MJD = 200_000


@dataclasses.dataclass
class _Block:
    """The records under one H1."""

    name: str
    aliases: tuple[str, ...] = ()
    frame: str | None = None
    rows: list[list[float]] = dataclasses.field(default_factory=list)
    """Line, MJD, seconds of the day, position and velocity."""


def read_cpf(path: FilePath, lines: list[str]) -> list[Ephemeris]:
    """Each target's instantaneous geocentric positions; files joined end to end give a segment each."""
    name = Path(path).name
    tally = Tally(name)
    blocks: list[_Block] = []
    kind, awaits_velocity = "", False
    for number, line in enumerate(lines, start=1):
        if not (fields := line.split()) or fields[0].startswith(("00", "#")):
            continue
        where, kind = f"{name}:{number}", fields[0].upper()
        if kind == "H1":
            blocks.append(_Block(_target(fields, line, where)))
            awaits_velocity = False
        elif not blocks:
            raise InputError(f"{where}: expected the H1 header, found {quoted(line)}.")
        elif kind == "H2":
            _read_h2(blocks[-1], fields, where, tally, number)
        elif kind in ("10", "20"):
            if blocks[-1].frame is None:
                raise InputError(f"{where}: a record comes before the H2 header.")
            if len(fields) < (8 if kind == "10" else 5):
                raise InputError(f"{where}: the record is cut off: {quoted(line)}.")
            if parse_int(fields[1], where) != 0:
                tally.add("records of a transmit or receive leg, which hold light time, left out", number)
            elif kind == "10":
                blocks[-1].rows.append([number, *_position(fields, where), *[np.nan] * 3])
                awaits_velocity = True
            elif awaits_velocity:
                blocks[-1].rows[-1][6:] = [parse_float(field, where) for field in fields[2:5]]
                awaits_velocity = False
            else:
                tally.add("velocities with no position, left out", number)
        elif kind in _UNUSED:
            tally.add(f"{_UNUSED[kind]}, not used", number)
        elif kind not in _SILENT:
            raise InputError(f"{where}: unknown record type {quoted(fields[0])}.")
    if kind == "10" and lines[-1].strip():
        raise InputError(f"{name}:{len(lines)}: the file is cut off, perhaps in the middle of a number.")
    unclosed = () if kind == "99" else (f"{name}: there is no closing 99, so the file may be cut off.",)
    return _objects(path, blocks, (*tally.notes(), *unclosed))


def _target(fields: list[str], line: str, where: str) -> str:
    version = parse_int(fields[2], where) if len(fields) > 2 else None
    if version not in (1, 2):
        raise InputError(f"{where}: expected CPF version 1 or 2 in {quoted(line)}.")
    # Version 2 adds a sub-daily sequence number before the name.
    if len(fields) <= 8 + version:
        raise InputError(f"{where}: H1 names no target: {quoted(line)}.")
    return fields[8 + version]


def _read_h2(block: _Block, fields: list[str], where: str, tally: Tally, number: int) -> None:
    if len(fields) < 22:
        raise InputError(f"{where}: H2 needs at least 21 fields, not {len(fields) - 1}.")
    frame = parse_int(fields[19], where)
    if frame not in _FRAMES:
        raise InputError(f"{where}: the reference frame must be 0, 1 or 2, not {frame}.")
    block.frame, block.aliases = _FRAMES[frame], (fields[1], fields[3])
    if parse_int(fields[21], where):
        tally.add("headers whose positions are of the reflectors, not the centre of mass", number)


def _position(fields: list[str], where: str) -> list[float]:
    day, second = parse_int(fields[2], where), parse_float(fields[3], where)
    if not (0 < day < _LAST_MJD and 0 <= second < DAY + 1):
        raise InputError(f"{where}: MJD {day} and {second:g} seconds of the day are not a date.")
    return [day, second, *(parse_float(field, where) for field in fields[5:8])]


def _objects(path: FilePath, blocks: list[_Block], notes: tuple[str, ...]) -> list[Ephemeris]:
    by_name: dict[str, list[_Block]] = {}
    for block in blocks:
        if block.rows:
            by_name.setdefault(block.name, []).append(block)
    if not by_name:
        raise InputError(" ".join((f"{path} holds no instantaneous positions.", *notes)))
    return [
        Ephemeris(name, tuple(map(_segment, parts)), aliases=parts[0].aliases, notes=notes)
        for name, parts in by_name.items()
    ]


def _segment(block: _Block) -> Segment:
    rows = np.array(block.rows)
    return Segment(
        # The records' leap-second flag only warns of what the leap-second table already holds.
        epochs=Epoch.from_mjd(rows[:, 1], scale="UTC") + rows[:, 2],
        positions=rows[:, 3:6],
        velocities=None if np.isnan(rows[:, 6:]).all() else rows[:, 6:],
        frame=str(block.frame),
        lines=tuple(int(number) for number in rows[:, 0]),
    )
