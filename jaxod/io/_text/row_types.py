"""The `kinds` option of a tracking table: what values follow each word of its type column."""

import re
from collections.abc import Callable, Container, Mapping, Sequence

from jaxod.io._text.columns import squeezed
from jaxod.numerics._errors import InputError

Kinds = Mapping[str, str | Sequence[str]]


def row_types(
    kinds: Kinds | None, units: Container[str], as_kind: Callable[[str], str]
) -> dict[str, list[tuple[str, str]]]:
    """For each word, in lower case, the kind and the squeezed unit of each value."""
    if not isinstance(kinds, Mapping | None):
        raise InputError(f"`kinds` must map each type in the file to its kinds, got {kinds!r}.")
    types = {}
    for word, given in (kinds or {}).items():
        names = [given] if isinstance(given, str) else given
        if not isinstance(names, list | tuple) or not all(isinstance(name, str) and name for name in names):
            raise InputError(f"`kinds` must give {word!r} a kind or a list of kinds, not {given!r}.")
        split = (_stem_and_unit(name, units) for name in names)
        types[str(word).casefold()] = [(as_kind(stem), unit) for stem, unit in split]
    return types


def _stem_and_unit(name: str, units: Container[str]) -> tuple[str, str]:
    for gap in re.finditer(r"[\s_(\[]+", name):
        if (unit := squeezed(name[gap.end() :])) in units:
            return name[: gap.start()], unit
    return name, ""
