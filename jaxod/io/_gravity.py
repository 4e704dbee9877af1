"""Gravity fields, in whichever format."""

from jaxod.forces._harmonics import Harmonics, checked_truncation
from jaxod.io._detect import COF, ICGEM, identify_holding
from jaxod.io._fields.cof import read_cof
from jaxod.io._fields.icgem import day_of, read_icgem
from jaxod.io._text.files import FilePath, read_lines
from jaxod.time import Epoch


def read_gravity(
    path: FilePath, *, degree: int, order: int | None = None, epoch: Epoch | str | None = None
) -> Harmonics:
    """The field in an ICGEM (`.gfc`) or GMAT (`.cof`) file, cut at `degree` and `order` (by default, equal).

    Time-variable terms are evaluated once, at `epoch`, which such a field requires. Unnormalised
    coefficients are normalised, and those that the file leaves out are zero.
    """
    degree, order = checked_truncation(degree, order)
    day = None if epoch is None else day_of(epoch)
    lines = read_lines(path)
    if identify_holding("gravity", lines, path, otherwise=ICGEM) is COF:
        return read_cof(lines, path, degree, order)
    return read_icgem(lines, path, degree, order, day)
