"""Whether a fit can be trusted, and why."""

import enum
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jaxod.estimation import Fit
from jaxod.estimation._internal import POORLY_CONDITIONED, Diagnostics, warning_line

_MOST_REJECTED = 0.1  # of the rows that were not excluded


class Grade(enum.IntEnum):
    GOOD = 0
    CARE = 1
    BAD = 2


class Reason(NamedTuple):
    grade: Grade
    text: str


HEADLINES = {
    Grade.GOOD: "This fit passes every check",
    Grade.CARE: "Use this fit with care",
    Grade.BAD: "Do not use this fit",
}


def reasons(fit: Fit, found: Diagnostics | None) -> list[Reason]:
    """The worst first. A failed fit has no diagnostics."""
    if found is None:
        return [Reason(Grade.BAD, fit.message)]
    return sorted(_judged(fit, found), key=lambda reason: -reason.grade)


def _judged(fit: Fit, found: Diagnostics) -> Iterator[Reason]:
    yield Reason(Grade.GOOD, fit.message)
    if alarm := warning_line(fit):
        yield Reason(Grade.BAD, alarm.removeprefix("WARNING: "))
    elif found.nis is None:
        yield Reason(Grade.CARE, "There are no spare observations, so nothing checks the answer.")
    else:
        size = f"The residuals are {np.sqrt(found.nis.value):.3g} times their sigmas"
        if found.nis.passed:
            yield Reason(Grade.GOOD, f"{size}, as chance allows.")
        elif found.nis.value > 1:
            yield Reason(
                Grade.CARE,
                f"{size}. The model lacks something, or the sigmas are too small, and the covariance "
                "is too hopeful.",
            )
        else:
            yield Reason(Grade.CARE, f"{size}. The sigmas look too large, and the covariance with them.")
    if found.whiteness is not None and found.whiteness.passed:
        yield Reason(Grade.GOOD, "The residuals show no pattern in time.")
    elif found.whiteness is not None:
        yield Reason(
            Grade.CARE,
            "The residuals have a pattern in time, so some force or bias is not modelled. "
            "True errors may well exceed the sigmas.",
        )
    if found.filter_smoother is not None and not found.filter_smoother.passed:
        yield Reason(Grade.CARE, "The filter and the smoother disagree by more than their sigmas allow.")
    rejected, offered = np.sum(fit.rejected & ~fit.excluded), np.sum(~fit.excluded)
    if rejected > _MOST_REJECTED * offered:
        yield Reason(Grade.CARE, f"It rejected {rejected} of {offered} observations, too many for outliers.")
    if found.condition_number * POORLY_CONDITIONED > 1:
        yield Reason(
            Grade.CARE,
            f"Some combination of the unknowns is barely determined: the condition number is "
            f"{found.condition_number:.2g}.",
        )
