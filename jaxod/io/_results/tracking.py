"""What every tracking reader returns, before the user's sigmas are applied, and what the readers share."""

import dataclasses
from collections import Counter
from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

from jaxod.io._text.files import FilePath
from jaxod.numerics import InputError
from jaxod.numerics._internal import suggest
from jaxod.time import Epoch


@dataclasses.dataclass(frozen=True)
class TrackingRows:
    """The columns of `Observations`, with NaN where the file gives no sigma."""

    time: Epoch | Float[np.ndarray, " rows"]
    kind: list[str]
    value: Float[np.ndarray, " rows"]
    sigma: Float[np.ndarray, " rows"]
    station: list[str] | None
    data: dict[str, Float[np.ndarray, " rows"]]
    source: list[str]
    notes: tuple[str, ...]
    transmitter: list[str] | None = None
    objects: tuple[str, ...] = ()
    """The names of what was observed: several only if the reader was asked for `every_target`."""


class NothingToModelError(InputError):
    """The file is sound, but none of its records is of a sort that jaxod models."""


class Tally:
    """Counts records by what is to be said of them, and remembers the first line of each sort."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._counts: Counter[str] = Counter()
        self._first_line: dict[str, int] = {}

    def add(self, remark: str, line: int, count: int = 1) -> None:
        self._counts[remark] += count
        self._first_line.setdefault(remark, line)

    def notes(self) -> tuple[str, ...]:
        return tuple(
            f"{self._name}: {remark}: {count} (first at line {self._first_line[remark]})."
            for remark, count in self._counts.items()
        )


def chosen_target(targets: Sequence[str], target: str | int | None, path: FilePath) -> str | None:
    """The ID that `target` names, after checking that there is a choice to make and that it is made."""
    known = list(dict.fromkeys(targets))
    if target is None and len(known) > 1:
        raise InputError(f"{path} holds several targets: {', '.join(known)}. Choose one with `target`.")
    if target is not None and str(target) not in known:
        raise InputError(f"{path} has no target {target!r}. {suggest(str(target), known)}")
    return None if target is None else str(target)
