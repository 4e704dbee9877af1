"""Finding the header, delimiter, cells and numbers of a table as people and spreadsheets save it.

JSON is read as a table too, whether it is an array of records or has one record to a line.
"""

import csv
import dataclasses
import functools
import json
import re
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from jaxod.io._text.csv_output import unguarded
from jaxod.io._text.files import FilePath, as_number, quoted
from jaxod.numerics import InputError

_SPACES = " "
_DELIMITERS = ("\t", ";", ",", "|", _SPACES)
_COMMENT_MARKS = ("#", "%", "//")
_GAPS = ("", "nan", "na", "n/a", "null", "none")
_TITLE_LINES = 200
_LONGEST_LINE = 20_000
_CLOCK = r"\d\d?:\d\d[\d:.,+Z-]*(?: +[AP]M\b)?(?: +(?:UTC|TAI|TT|TDB|TCB|UT1|GPS|A\.?1)\b)?"
_DATE = r"(?:\d+[-/.][\w/.-]+|\d\d? [A-Z]{3,9} \d{4})"
# Between spaces, a quoted text, a date with its time and a name with its unit are one cell each.
_SPACED_CELL = re.compile(rf'"[^"]*"|{_DATE} +{_CLOCK}(?!\S)|\S+(?: +[(\[][^()\[\]]*[)\]])?', re.IGNORECASE)
_OPEN_QUOTE = re.compile(r'(?:^|[,;\t])"(?:[^"]|"")*$')
_GROUPED = {
    decimal: re.compile(rf"[+\-−]?[1-9]\d{{0,2}}([{group} '’\u202f])\d{{3}}(?:\1\d{{3}})*(?:[{decimal}]\d*)?")
    for decimal, group in (".,", ",.")
}

_JSON_START = re.compile(r'\s*(\[?)\s*(?=\{\s*")')
_JSON_SEPARATOR = re.compile(r"\s*,?\s*")


class Row(NamedTuple):
    line: int
    cells: list[str]


@dataclasses.dataclass
class Table:
    """Cells as trimmed text; every row is as long as `names`."""

    path: FilePath
    names: list[str]
    rows: list[Row]
    delimiter: str
    decimal: str | None
    notes: list[str]

    def where(self, row: Row, column: int) -> str:
        return f"{self.path}:{row.line}, column {quoted(self.names[column])}"

    def number(self, row: Row, column: int) -> float:
        text = row.cells[column]
        readings = {mark: _read_as(text, mark) for mark in self.decimal or ".,"}
        values = {value for value in readings.values() if value is not None}
        if len(values) == 1:
            return values.pop()
        if not values:
            found = quoted(text) if text else "a blank"
            raise InputError(f"{self.where(row, column)}: expected a finite number, found {found}.")
        # "1,234" and "1.234" are decimals or thousands. Only the rest of the file can tell which.
        mark = "," if "," in text else "."
        is_customary = mark == "." or self.delimiter == ";"
        if self._decimal_marks == {mark} or (is_customary and not self._decimal_marks):
            return float(text.replace(",", ".").replace("−", "-"))
        raise InputError(
            f"{self.where(row, column)}: {quoted(text)} could be {readings['.']:g} or {readings[',']:g}. "
            'Set `decimal` to "." or ",".'
        )

    def label(self, row: Row, column: int) -> str:
        return as_label(row.cells[column])

    @functools.cached_property
    def _decimal_marks(self) -> set[str]:
        """The marks that some cell of the file can only be using as its decimal mark."""
        return {
            mark
            for row in self.rows
            for cell in row.cells
            for mark, other in (".,", ",.")
            if mark in cell and _read_as(cell, mark) is not None and _read_as(cell, other) is None
        }


def is_number(cell: str) -> bool:
    return _read_as(cell, ".") is not None or _read_as(cell, ",") is not None


def as_label(cell: str) -> str:
    """A name. NumPy, MATLAB and pandas save station 337 as 3.37e+02 or 337.0."""
    if re.fullmatch(r"\d+[.,](0+|\d+[eEdD]\+\d\d)", cell):
        number = as_number(cell.replace(",", "."))
        if number is not None and number.is_integer():
            return str(int(number))
    return unguarded(cell)


def read_table(
    path: FilePath,
    lines: list[str],
    *,
    is_header: Callable[[list[str]], bool],
    expected: str,
    columns: Sequence[str] | None,
    decimal: str | None,
    spare: int = 0,
) -> Table:
    """Split a file, whose last line is "" if it ends in a line break. `expected` describes a header.

    Rows may go on for `spare` cells past the named columns. These get the name "_".
    """
    if decimal not in (None, ".", ","):
        raise InputError(f'`decimal` must be "." or ",", got {decimal!r}.')
    if columns is not None and not (
        isinstance(columns, list | tuple) and all(isinstance(name, str) for name in columns)
    ):
        raise InputError(f"`columns` must be a list of names, got {columns!r}.")
    if _is_json(lines):
        return _json_table(path, lines, columns, decimal)
    numbered = _filled_lines(path, lines)
    notes = []
    if columns is None:
        first, delimiter, names = _find_header(path, numbered, is_header, expected)
    else:
        names = list(columns)
        first, delimiter = _find_first_row(path, numbered, len(names))
        if skipped := sum(not _is_comment(line) for _, line in numbered[:first]):
            notes.append(f"lines above the first row, taken as a title: {skipped}.")
    rows = _rows(path, numbered[first:], delimiter, names, spare)
    names = names + ["_"] * spare
    if columns is None and rows and _is_unit_row(rows[0].cells):
        units = [cell.strip("()[]-") for cell in rows.pop(0).cells]
        names = [f"{name} ({unit})" if unit else name for name, unit in zip(names, units, strict=True)]
    if not rows:
        raise InputError(f"{path} has a header but no rows.")
    if len(rows) > 1 and rows[-1].line == len(lines) and _ends_short(rows):
        notes.append(f"line {len(lines)} ends in a short number and no line break. Is the file cut off?")
    return Table(path, names, rows, delimiter, decimal, notes)


def table_shape(path: FilePath, lines: list[str]) -> tuple[int, int]:
    """The rows and columns of a table whose header is absent or unknown; no rows if it is not a table."""
    filled = [line for _, line in _filled_lines(path, lines) if not _is_comment(line)]
    delimiter = max(_DELIMITERS, key=lambda mark: sum(_count_numeric(_split(x, mark)) for x in filled[-20:]))
    rows = [_split(line.rstrip(f" {delimiter}"), delimiter) for line in filled]
    widths = [
        len(cells)
        for cells in rows
        if 2 * _count_numeric(cells) >= sum(c.lower() not in _GAPS for c in cells) > 1
    ]
    return (len(widths), max(widths)) if 3 * len(widths) >= 2 * len(rows) > 0 else (0, 0)


def _is_json(lines: list[str]) -> bool:
    return bool(_JSON_START.match(_uncommented(lines[:200])))


def _json_table(
    path: FilePath, lines: list[str], columns: Sequence[str] | None, decimal: str | None
) -> Table:
    keys, records = _json_cells(path, lines)
    if columns is not None and len(columns) != len(keys):
        raise InputError(f"{path}: `columns` needs a name for each key, in order: {', '.join(keys[:20])}.")
    return Table(path, list(columns or keys), [Row(*record) for record in records], ",", decimal or ".", [])


def _json_cells(path: FilePath, lines: list[str]) -> tuple[list[str], list[tuple[int, list[str]]]]:
    """The keys in order of appearance, and each record's line and cells. Null or absent is blank."""
    text = _uncommented(lines).rstrip()
    # Numbers stay text, so that a Julian date keeps its digits.
    decoder = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str)
    start = _JSON_START.match(text)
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
        at = _JSON_SEPARATOR.match(text, at).end()  # type: ignore[union-attr]
    if text[at:] != ("]" if start[1] else ""):
        line += text.count("\n", counted, at)
        raise InputError(f"{path}:{line}: expected another JSON record or the end. Is the file cut off?")
    names = list(dict.fromkeys(name for _, record in records for name in record))
    return names, [(line, [_json_cell(record.get(name)) for name in names]) for line, record in records]


def _uncommented(lines: list[str]) -> str:
    return "\n".join("" if line.lstrip().startswith(("#", "//", "```")) else line for line in lines)


def _json_cell(value: Any) -> str:
    return "" if value is None else value.strip() if isinstance(value, str) else json.dumps(value)


def _filled_lines(path: FilePath, lines: list[str]) -> list[tuple[int, str]]:
    """Numbered lines without blank rows and rules. A line break inside quotes becomes a space."""
    numbered: list[tuple[int, str]] = []
    is_open = False
    for number, line in enumerate(lines, start=1):
        if is_open:
            number, start = numbered.pop()
            line = f"{start} {line}"
        if len(line) > _LONGEST_LINE:
            raise InputError(f"{path}:{number}: a row has over {_LONGEST_LINE} characters, or an open quote.")
        is_open = line.count('"') % 2 == 1 and bool(_OPEN_QUOTE.search(line)) and not _is_comment(line)
        if is_open or line.strip(' \t,;|"-=+:`'):
            numbered.append((number, line))
    if is_open:
        raise InputError(f"{path}:{numbered[-1][0]}: a quote is never closed. Is the file cut off?")
    return numbered


def _rows(
    path: FilePath, numbered: list[tuple[int, str]], delimiter: str, names: list[str], spare: int
) -> list[Row]:
    width = len(names)
    rows = [Row(number, _split(line, delimiter)) for number, line in numbered if not _is_comment(line)]
    rows = [row for row in rows if row.cells[:width] != names]  # Joined files repeat the header.
    narrowest = min((len(row.cells) for row in rows if len(row.cells) >= width), default=width)
    for row in rows:
        if len(row.cells) < width:
            cause = "Is the file cut off?" if row is rows[-1] else "Every column needs a cell."
        # A stray decimal comma shifts the cells, even if only a blank falls off the end.
        elif any(row.cells[width + spare :]) or (delimiter == "," and len(row.cells) > narrowest + spare):
            cause = "Does a cell hold the delimiter?"
        else:
            continue
        raise InputError(f"{path}:{row.line}: found {len(row.cells)} cells for {width} columns. {cause}")
    return [Row(row.line, (row.cells + [""] * spare)[: width + spare]) for row in rows]


def _find_header(
    path: FilePath, numbered: list[tuple[int, str]], is_header: Callable[[list[str]], bool], expected: str
) -> tuple[int, str, list[str]]:
    """The index of the line after the header, the delimiter and the names."""
    found, is_plain = None, False
    for index, (_, line) in enumerate(numbered[:_TITLE_LINES]):
        if found and not _is_comment(line) and _is_row(_split(line, found[1]), len(found[2])):
            break
        # A title may read like a header, so the last one before the rows counts, unless it is a comment.
        if is_plain and _is_comment(line):
            continue
        for delimiter in _DELIMITERS:
            names = _split(re.sub(r"^ *(#|%|//)+", "", line), delimiter)
            while names and not names[-1]:
                names.pop()
            # Between spaces, the words of a header with commas could pass for names.
            if is_header(names) and not (delimiter == _SPACES and line.count(", ") > 1):
                if not (is_plain and found and names == found[2]):
                    found, is_plain = (index + 1, delimiter, names), not _is_comment(line)
                break
    if found is None:
        begins = f" It begins {quoted(numbered[0][1])}." if numbered else ""
        raise InputError(
            f"{path} is in no known format, and has no header line that names {expected}.{begins} "
            "If it is a table, name its columns with `columns`."
        )
    return found


def _find_first_row(path: FilePath, numbered: list[tuple[int, str]], width: int) -> tuple[int, str]:
    for index, (_, line) in enumerate(numbered):
        if _is_comment(line):
            continue
        splits = {delimiter: _split(line, delimiter) for delimiter in _DELIMITERS}
        fitting = [key for key, cells in splits.items() if len(cells) >= width and not any(cells[width:])]
        best = max(fitting or splits, key=lambda delimiter: _count_numeric(splits[delimiter]))
        if _is_row(splits[best], width):
            return index, best
    raise InputError(f"{path} is in no known format, and has no row of numbers.")


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == _SPACES:
        return [cell.strip('"') for cell in _SPACED_CELL.findall(line)]
    if '"' not in line:
        return [cell.strip() for cell in line.split(delimiter)]
    return [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))]


def _is_comment(line: str) -> bool:
    # A spreadsheet's #N/A or #REF! is a bad cell, to be reported.
    return line.lstrip().startswith(_COMMENT_MARKS) and not re.match(r"\s*#(N/A|[A-Z/0]+[!?])", line)


def _count_numeric(cells: list[str]) -> int:
    return sum(bool(re.fullmatch(r"[+\-−]?[.,]?\d[\d.,:/+\-TZeEdD]*( \d\d?:.*)?", cell)) for cell in cells)


def _is_row(cells: list[str], width: int) -> bool:
    numeric = _count_numeric(cells)
    filled = sum(cell.lower() not in _GAPS for cell in cells)
    return 2 * numeric > filled > 1 or (numeric > 0 and len(cells) == width)


def _is_unit_row(cells: list[str]) -> bool:
    bare = [cell.strip("()[]").lower() for cell in cells]
    return not re.search(r"\d", "".join(bare)) and any(cell in ("m", "km", "m/s", "km/s") for cell in bare)


def _ends_short(rows: list[Row]) -> bool:
    def digits(cell: str) -> tuple[bool, int]:
        parts = re.split(r"[.,]", cell)
        return len(parts) > 1, len(parts[-1])

    last = rows[-1].cells[-1]
    others = [digits(row.cells[-1]) for row in rows[:-1] if row.cells[-1]]
    if not last:
        return len(others) == len(rows) - 1
    return bool(others) and _count_numeric([last]) == 1 and digits(last) < min(others)


def _read_as(text: str, decimal: str) -> float | None:
    if _GROUPED[decimal].fullmatch(text):
        text = re.sub(rf"[^\d+\-−{decimal}]", "", text)
    elif decimal == "," and "." in text:
        return None
    return as_number(text.replace(decimal, "."))
