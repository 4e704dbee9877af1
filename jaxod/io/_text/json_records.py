"""A JSON array of records, or one record to a line, as the names and cells of a table."""

import json
import re
from typing import Any

from jaxod.io._text.files import FilePath
from jaxod.numerics._errors import InputError

_START = re.compile(r'\s*(\[?)\s*(?=\{\s*")')
_GAP = re.compile(r"\s*,?\s*")


def is_json(lines: list[str]) -> bool:
    return bool(_START.match(_uncommented(lines[:200])))


def json_cells(path: FilePath, lines: list[str]) -> tuple[list[str], list[tuple[int, list[str]]]]:
    """The keys in order of appearance, and each record's line and cells. Null or absent is blank."""
    text = _uncommented(lines).rstrip()
    # Numbers stay text, so that a Julian date keeps its digits.
    decoder = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str)
    start = _START.match(text)
    assert start is not None
    records, at, line, counted = [], start.end(), 1, 0
    while text.startswith("{", at):
        line, counted = line + text.count("\n", counted, at), at
        try:
            record, at = decoder.raw_decode(text, at)
        except json.JSONDecodeError as error:
            raise InputError(f"{path}:{error.lineno}: the JSON is damaged or cut off: {error.msg}.") from None
        except RecursionError:
            raise InputError(f"{path}:{line}: the JSON is nested too deeply for a table.") from None
        records.append((line, record))
        at = _GAP.match(text, at).end()  # type: ignore[union-attr]
    if text[at:] != ("]" if start[1] else ""):
        line += text.count("\n", counted, at)
        raise InputError(f"{path}:{line}: expected another JSON record or the end. Is the file cut off?")
    names = list(dict.fromkeys(name for _, record in records for name in record))
    return names, [(line, [_cell(record.get(name)) for name in names]) for line, record in records]


def _uncommented(lines: list[str]) -> str:
    return "\n".join("" if line.lstrip().startswith(("#", "//", "```")) else line for line in lines)


def _cell(value: Any) -> str:
    return "" if value is None else value.strip() if isinstance(value, str) else json.dumps(value)
