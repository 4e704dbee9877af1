"""What a troposphere, an ionosphere or a model of refraction must be, and what else it may offer."""

from collections.abc import Collection
from types import EllipsisType
from typing import Any, Protocol

from jaxtyping import Array, ArrayLike, Float

from jaxod.measurements._context import Context
from jaxod.numerics import InputError
from jaxod.numerics._internal import Capabilities, optional


class Medium(Protocol):
    """What the atmosphere above `context.station` adds to each leg of a signal. A plain function will do.

    A troposphere or an ionosphere is given the sine of the geometric elevation, and returns the one-way group
    delay (m). Refraction is given the elevation in a vacuum, and returns the angle to add to it (rad).
    `MediumCapabilities` has the optional members.
    """

    def __call__(
        self, slope: Float[Array, "*leg"], t: Float[Array, ""], context: Context, /
    ) -> Float[Array, "*leg"]: ...


class MediumCapabilities(Capabilities):
    """The optional members of a `Medium`. For None, which is no medium, all have their defaults."""

    requires = optional[Collection[str]](())
    """The columns of data that each row must have."""
    optional_data = optional[Collection[str]](())
    """The columns that it reads where a row has them. They are NaN in other rows and at other stations."""
    frequency = optional[ArrayLike | EllipsisType | None](...)
    """Of an ionosphere: the frequency (Hz) of legs whose own is unknown, or None if it must be known.

    Without this member an ionosphere is given the frequency where that is known, and asks for nothing.
    """

    @property
    def needs_frequency(self) -> bool:
        return self.frequency is None

    @property
    def own_frequency(self) -> ArrayLike | None:
        return None if isinstance(frequency := self.frequency, EllipsisType) else frequency


def checked_medium(medium: Any, name: str, example: str) -> Medium | None:
    if medium is not None and (isinstance(medium, type) or not callable(medium)):
        raise InputError(f"{name} must be a model such as {example}, not {medium!r}.")
    return medium
