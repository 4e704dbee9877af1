"""Reading an ephemeris in any supported format, and choosing one of its objects."""

from collections.abc import Callable

from jaxod.io import _detect as _formats
from jaxod.io._ccsds.oem import read_oem
from jaxod.io._geodesy.cpf import read_cpf
from jaxod.io._geodesy.sp3 import read_sp3
from jaxod.io._results.ephemeris import Ephemeris
from jaxod.io._text.files import FilePath, read_text
from jaxod.numerics._errors import InputError

# A reader takes the path and the lines, and gives one ephemeris for each object that has records.
READERS: dict[_formats.Format, Callable[[FilePath, list[str]], list[Ephemeris]]] = {
    _formats.SP3: read_sp3,
    _formats.CPF: read_cpf,
    _formats.OEM: read_oem,
}


def read_ephemeris(path: FilePath, *, target: str | int | None = None) -> Ephemeris:
    """Read an SP3, CPF or OEM file, recognised by content, into SI units in the file's own frame.

    Whatever could not be used is counted in the result's `notes`.

    Args:
        path: The file, plain or packed by gzip, bzip2 or xz.
        target: The object's name or identifier, such as "G05", if the file has several.
    """
    return choose(read_objects(path, read_text(path).split("\n")), target, path)


def read_objects(path: FilePath, lines: list[str]) -> list[Ephemeris]:
    found = _formats.identify(lines)
    if found is _formats.TABLE:
        raise InputError(f"{path} is not an ephemeris: it has no SP3, CPF or OEM header.")
    return READERS[_formats.identify_holding("ephemeris", lines, path)](path, lines)


def choose(
    objects: list[Ephemeris], target: str | int | None, path: FilePath, *, option: str = "`target`"
) -> Ephemeris:
    """The object named `target`, or the only one. `option` is how the user names it."""
    names = ", ".join(one.name for one in objects)
    if target is None:
        if len(objects) > 1:
            raise InputError(f"{path} holds {len(objects)} objects. Choose one with {option}: {names}.")
        return objects[0]
    wanted = _comparable(target)
    matches = [one for one in objects if wanted == _comparable(one.name)]
    matches = matches or [one for one in objects if wanted in map(_comparable, one.aliases)]
    if len(matches) != 1:
        fault = "several objects named" if matches else "no positions of"
        raise InputError(f"{path} holds {fault} {target!r}. Choose with {option} from: {names}.")
    return matches[0]


def _comparable(name: str | int) -> str:
    return str(name).strip().casefold().lstrip("0")
