"""What the ephemeris of a body must be, and what else it may offer.

An `Environment` takes these. They are declared here because a frame must recognise one too, to explain that
it cannot be an origin.
"""

from collections.abc import Sequence
from typing import Protocol

from jaxod.frames._state import State
from jaxod.numerics import InputError
from jaxod.numerics._internal import Capabilities, optional
from jaxod.time import Epoch


class BodyEphemeris(Protocol):
    """Where one body is. It is only sampled, outside `jit`, so it need not be written in JAX.

    `EphemerisCapabilities` has the optional member.
    """

    @property
    def center(self) -> str:
        """The name of a body of DE440, or of another of the environment's ephemerides."""

    def state(self, epochs: Epoch, /) -> State:
        """The state (m, m/s, ICRF axes) about that centre at an array of epochs. Only `r` is read."""


class EphemerisCapabilities(Capabilities):
    """The optional member of a `BodyEphemeris`."""

    span = optional[Sequence[Epoch | str] | None](None)
    """The first and last epoch that it covers. It is not asked for any beyond them."""


def resembles_ephemeris(value: object) -> bool:
    return hasattr(value, "state") and hasattr(value, "center")


def check_ephemeris(name: str, value: BodyEphemeris) -> None:
    if not (resembles_ephemeris(value) and isinstance(value.center, str) and callable(value.state)):
        raise InputError(f"The ephemeris of {name!r} needs a center and a state(epochs), but is {value!r}.")
