"""The optional members of the things that a user can supply: a system, a force, a measurement.

A `Protocol` can state only what a thing must have. What it may have is declared beside the protocol, as a
subclass of `Capabilities` with one typed `optional` for each member, so no other code probes with `getattr`.
"""

from types import FunctionType
from typing import Any, ClassVar, Generic, TypeVar

import equinox as eqx

Value = TypeVar("Value")


class Capabilities:
    """A record of what `part` offers, with a default for each member that it lacks.

    A member is read when it is asked for, not when the record is made: some are properties that compute, and
    binding every method of an Equinox module would show in the time of a short propagation.
    """

    __slots__ = ("part",)
    needs_pytrees: ClassVar[bool] = True
    """Whether a method may be passed into a program. If so it is bound by Equinox, which flattens `part`."""

    def __init__(self, part: Any) -> None:
        self.part = part


class optional(Generic[Value]):
    """One member of a `Capabilities` record. A `private` one is `_name` on the part, and only for jaxod."""

    def __init__(self, default: Value, *, private: bool = False) -> None:
        self._default, self._prefix = default, "_" if private else ""

    def __set_name__(self, record: type, name: str) -> None:
        self._name = self._prefix + name

    def __get__(self, record: Capabilities, owner: type | None = None) -> Value:
        part = record.part
        is_direct = not record.needs_pytrees and isinstance(part, eqx.Module)
        if is_direct and isinstance(getattr(type(part), self._name, None), FunctionType):
            return object.__getattribute__(part, self._name)
        return getattr(part, self._name, self._default)
