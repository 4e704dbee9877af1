"""Pytrees for the host's own loops, where the checks of an Equinox module would show in a short fit.

Such a module flattens all that it holds whenever it is made, and whenever one of its methods is looked up.
"""

import copy
import dataclasses
from typing import Any, TypeVar, dataclass_transform

import equinox as eqx
import jax

Class = TypeVar("Class", bound=type)
Module = TypeVar("Module")


@dataclass_transform(frozen_default=True, field_specifiers=(eqx.field,))
def record(kind: Class) -> Class:
    """A frozen dataclass that is a pytree. As in a module, `eqx.field(static=True)` marks what is no leaf."""
    return jax.tree_util.register_dataclass(dataclasses.dataclass(frozen=True, eq=False)(kind))  # type: ignore[return-value]


def with_fields(module: Module, **fields: Any) -> Module:
    """A copy of `module` with other fields, made without the checks of its constructor."""
    changed = copy.copy(module)
    for name, value in fields.items():
        object.__setattr__(changed, name, value)
    return changed
