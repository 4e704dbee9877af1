"""What a file holds, in brief."""

import dataclasses
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from jaxod.time import Epoch

Instant = Epoch | float | str
"""An epoch; seconds from one that the file does not give; or text, for a date that no `Epoch` can hold."""


@dataclasses.dataclass(frozen=True, kw_only=True)
class Contents:
    """The counts and names in one file. `details` are what only its format has, in SI units."""

    records: int
    format: str = ""
    holds: str = ""
    span: tuple[Instant, Instant] | None = None
    kinds: Mapping[str, int] = dataclasses.field(default_factory=dict)
    stations: Sequence[str] = ()
    objects: Sequence[str] = ()
    details: Mapping[str, Any] = dataclasses.field(default_factory=dict)
    notes: Sequence[str] = ()


def span_of(times: Any) -> tuple[Instant, Instant]:
    """The first and last of some epochs or seconds, which may be in any order."""
    if not isinstance(times, Epoch):
        return float(np.min(times)), float(np.max(times))
    seconds = np.asarray(times - times[0])
    return times[int(seconds.argmin())], times[int(seconds.argmax())]


def distinct(names: Iterable[Any]) -> list[str]:
    """The names that are not blank, once each, in order."""
    return [str(name) for name in dict.fromkeys(names) if name]


def counted(names: Iterable[Any]) -> dict[str, int]:
    return dict(Counter(map(str, names)))
