"""The scenario as a file: where its paths lead, and how a message points into it."""

import contextlib
import dataclasses
import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from jaxod.numerics import InputError


@dataclasses.dataclass(frozen=True)
class Source:
    """A scenario's path, and every file that has been looked up through it."""

    path: Path
    inputs: list[Path] = dataclasses.field(default_factory=list)
    text: str | None = None
    """The scenario itself, if it was written for the file at `path` and not read from it."""

    def locate(self, text: str) -> Path:
        """The file that `text` names: `${VARIABLES}` and `~` expanded, relative to the scenario."""
        expanded = os.path.expanduser(re.sub(r"\$\{([^}]*)\}", _variable, text.strip()))  # noqa: PTH111
        self.inputs.append(self.path.parent / expanded)
        return self.inputs[-1]

    def error(self, keys: Sequence[str | int], message: str) -> InputError:
        return InputError(f"{self._place(keys)}: {message}")

    def at(self, *keys: str | int) -> contextlib.AbstractContextManager[None]:
        """Blame this file and key for any InputError raised inside."""
        return blaming(self._place(keys))

    def _place(self, keys: Sequence[str | int]) -> str:
        dotted = "".join(f"[{key}]" if isinstance(key, int) else f".{key}" for key in keys)
        return f"{self.path}: {dotted[1:]}" if keys else str(self.path)


@contextlib.contextmanager
def blaming(place: str) -> Iterator[None]:
    """Put `place` before the message of any InputError raised inside, unless it is there already."""
    try:
        yield
    except InputError as error:
        if str(error).startswith(f"{place}: "):
            raise
        raise type(error)(f"{place}: {error}") from None


def _variable(found: re.Match[str]) -> str:
    value = os.environ.get(found[1])
    if not value:
        raise InputError(f"the environment variable {found[1]} is not set.")
    return value
