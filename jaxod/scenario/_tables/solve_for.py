"""The `[solve_for]` and `[consider]` tables: dotted names of the model, each with its a priori sigma."""

import math
from collections.abc import Iterator
from typing import Annotated, Any

from pydantic import PlainValidator

from jaxod.scenario._toml.section import error_at, is_number

Prior = float | list[float] | None


def _read(table: Any) -> dict[str, Prior]:
    if not isinstance(table, dict) or not table:
        raise ValueError('expected a table of names, such as state = "free" or forces.drag.cd = 0.5.')
    priors: dict[str, Prior] = {}
    for name, value in dotted_items(table, ""):
        if name in priors:
            raise error_at(name, "named twice.")
        priors[name] = _prior(name, value)
    return priors


def dotted_items(table: dict[str, Any], prefix: str) -> Iterator[tuple[str, Any]]:
    """TOML nests `a.b = 1` and leaves `"a.b" = 1` flat. Both are the name `a.b`."""
    for key, value in table.items():
        if isinstance(value, dict) and value:
            yield from dotted_items(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value


def _prior(name: str, value: Any) -> Prior:
    if isinstance(value, str) and value.strip().lower() == "free":
        return None
    sigmas = value if isinstance(value, list) else [value]
    if not sigmas or not all(is_number(sigma) and sigma >= 0 for sigma in sigmas):
        raise error_at(name, f'expected "free", an a priori sigma or a list of sigmas, found {value!r}.')
    return [float(sigma) for sigma in value] if isinstance(value, list) else float(value)


def _read_considered(table: Any) -> dict[str, Prior]:
    if not isinstance(table, dict):
        raise ValueError("expected a table of names, such as forces.drag.cd = 0.5.")
    for name, value in dotted_items(table, ""):
        sigmas = value if isinstance(value, list) else [value]
        if not sigmas or not all(is_number(sigma) and 0 <= sigma < math.inf for sigma in sigmas):
            raise error_at(name, f"expected a finite sigma or a list of them, found {value!r}.")
    return _read(table) if table else {}


SolveFor = Annotated[dict[str, Prior], PlainValidator(_read)]
Consider = Annotated[dict[str, Prior], PlainValidator(_read_considered)]
