"""A user's own file of daily Earth orientation: IERS finals2000A, or the 14 or 20 C04 series."""

import os
import re
from pathlib import Path

import erfa
import numpy as np
from jaxtyping import Float

from jaxod.numerics import InputError
from jaxod.time import DAY
from jaxod.time._internal import Numbers, tai_minus_utc

_FINALS = re.compile(r"[ \d]{6} \d{5}\.00( |$)")
_C04 = re.compile(r"\s*\d{4}\s+\d\d?\s+\d\d?\s")


def _row(line: str) -> list[float] | None:
    """MJD, x and y ("), UT1 - UTC (s), dX and dY ("); None for a date that has no values yet."""
    if _FINALS.match(line):
        if not line[15:].strip():
            return None
        if len(line) < 68:
            raise ValueError
        measured = [float(line[first:last]) for first, last in ((7, 15), (18, 27), (37, 46), (58, 68))]
        return measured + [1e-3 * float(line[first : first + 9].strip() or 0) for first in (97, 116)]
    words = [float(word) for word in line.split()]
    has_hour = words[3] < 24
    return [words[column] for column in ((4, 5, 6, 7, 8, 9) if has_hour else (3, 4, 5, 6, 8, 9))]


def _numbered_rows(path: Path) -> dict[int, list[float]]:
    try:
        lines = path.read_text(encoding="utf-8-sig", errors="replace").splitlines()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    rows: dict[int, list[float]] = {}
    for number, line in enumerate(lines, 1):
        is_header = not rows and not (_FINALS.match(line) or _C04.match(line))
        if is_header or not line.strip() or line.startswith("#"):
            continue
        try:
            row = _row(line)
        except (ValueError, IndexError):
            raise InputError(
                f"{path}, line {number}: cannot read {line.strip()[:40]!r} as IERS data."
            ) from None
        if row is not None:
            rows[number] = row
    if len(rows) < 4:
        raise InputError(f"{path} must hold at least 4 days in the IERS's finals2000A or C04 format.")
    return rows


def read_iers_file(file: str | os.PathLike[str]) -> tuple[Numbers, Float[np.ndarray, "days 5"]]:
    """Each UTC midnight as an MJD in TAI, and the fields of `Orientation` there."""
    if not isinstance(file, (str, os.PathLike)):
        raise InputError(f"iers_file must be a path, not {file!r}.")
    rows = _numbered_rows(Path(file))
    table = np.array(list(rows.values()))

    def refuse(is_bad: np.ndarray, reason: str) -> None:
        if is_bad.any():
            raise InputError(f"{file}, line {list(rows)[is_bad.argmax()]}: {reason}")

    mjd, values = table[:, 0], table[:, 1:]
    refuse(~(np.abs(values) < 2).all(axis=1), "a value is not a plausible number of arcseconds or seconds.")
    refuse(~((mjd >= 36934) & (mjd < 1e6) & (mjd == np.floor(mjd))), "the MJD is not a midnight since 1960.")
    refuse(np.diff(mjd, prepend=mjd[0] - 1) != 1, "the date is not the day after the one before.")
    offset = tai_minus_utc(mjd)[0]
    values[:, 2] -= offset
    refuse(
        np.abs(np.diff(values[:, 2], prepend=values[0, 2])) > 0.5,
        "UT1 - UTC disagrees with the known leap seconds. If there is a new one, upgrade astropy-iers-data.",
    )
    # The two kinds of finals file look alike, but offsets from IAU 1980 are tens of milliarcseconds.
    if np.abs(values[:, 3]).mean() > 0.01:
        raise InputError(
            f"{file} has pole offsets from IAU 1980. Use the IAU 2000 file, such as finals2000A."
        )
    return mjd + offset / DAY, values * [erfa.DAS2R, erfa.DAS2R, 1.0, erfa.DAS2R, erfa.DAS2R]
