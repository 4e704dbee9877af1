"""Reading the ramps of transmitters' frequencies in any supported format."""

from collections.abc import Callable

from jaxod.io import _detect as _formats
from jaxod.io._ccsds.tdm_ramps import read_tdm_ramps
from jaxod.io._tables.ramp_table import read_ramp_table
from jaxod.io._text.files import FilePath, read_lines
from jaxod.measurements import Ramps

_READERS: dict[_formats.Format, Callable[..., Ramps]] = {
    _formats.RAMP_TABLE: read_ramp_table,
    _formats.TDM: read_tdm_ramps,
}


def read_ramps(path: FilePath, *, target: str | int | None = None, encoding: str | None = None) -> Ramps:
    """Read each station's transmit frequency (Hz) and its rate (Hz/s) from a TDM or a GMAT ramp table.

    Args:
        path: The file, plain or packed by gzip, bzip2 or xz.
        target: The spacecraft's ID, if the file has uplinks to several.
        encoding: The code page, if the file is neither Unicode nor Windows-1252.
    """
    lines = read_lines(path, encoding=encoding)
    found = _formats.identify_holding("ramps", lines, path, otherwise=_formats.RAMP_TABLE)
    return _READERS[found](path, lines, target=target)
