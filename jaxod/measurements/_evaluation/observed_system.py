"""What a system must have for its observations to be modelled, and what else it may offer."""

from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any, Protocol

from jaxtyping import Array, ArrayLike, Float

from jaxod.measurements._context import StateAt
from jaxod.measurements._observations import Observations
from jaxod.measurements._stations.stations import Stations
from jaxod.numerics import InputError
from jaxod.numerics._internal import Capabilities, optional
from jaxod.propagation._internal import System


class ObservedSystem(System, Protocol):
    """A system that gives the modelled value of one observation, tagged `t` seconds from its epoch.

    `data` holds the row's extra columns, and under `"station"` its station's row in the system's `stations`.
    `ObservedCapabilities` has the optional members, beside those of any system.
    """

    def measure(
        self, kind: str, trajectory: StateAt, t: Float[Array, ""], data: Mapping[str, Array], /
    ) -> Float[ArrayLike, ""]: ...


class ObservedCapabilities(Capabilities):
    """The optional members of an `ObservedSystem`. A `Model` passes most on to the kind's measurement."""

    needs_pytrees = False

    stations = optional[Stations | None](None)
    """The stations that observations may name."""
    reach = optional[Callable[[Sequence[str], ArrayLike], tuple[Any, Any]]](lambda kinds, t: (0.0, 0.0))
    """`reach(kinds, t)`: the seconds of trajectory that these kinds need before and after the tag `t`."""
    residual = optional[Callable[[str, Array, Array], Array]](
        lambda kind, observed, computed: observed - computed
    )
    """`residual(kind, observed, computed)`, for values that wrap as angles do."""
    residual_scale = optional[Callable[[str, StateAt, Array, Mapping[str, Array]], ArrayLike]](
        lambda kind, trajectory, t, data: 1.0
    )
    """`residual_scale(kind, trajectory, t, data)` multiplies the residual, as cos(declination) does."""
    quantity = optional[Callable[[str], str]](lambda kind: kind)
    """`quantity(kind)`: the type under which a kind's residuals are reported."""
    requires = optional[Callable[[str], Collection[str]]](lambda kind: ())
    """`requires(kind)`: what each row must have: `"station"`, or columns of its data."""
    optional_data = optional[Callable[[str], Collection[str]]](lambda kind: ())
    """`optional_data(kind)`: the columns that it reads where a row has them. They are NaN in the others."""

    measuring_only = optional[Callable[[], Any] | None](None, private=True)
    """Makes the system without what `measure`, `residual` and `residual_scale` never read."""
    modulus_column = optional[Callable[[str], str | None]](lambda kind: None, private=True)
    """`modulus_column(kind)`: the column that holds each row's modulus, at which its residual wraps."""
    check_rows = optional[Callable[[str, Observations], None]](lambda kind, observations: None, private=True)
    """`check_rows(kind, observations)` refuses rows of that kind that it could only model as NaN."""


def check_observations(system: Any, observations: Observations) -> None:
    if not isinstance(observations, Observations):
        raise InputError(f"observations must be an Observations table, not {type(observations).__name__}.")
    if not len(observations):
        raise InputError("There are no observations.")
    if not callable(getattr(system, "measure", None)):
        raise InputError(f"{type(system).__name__} needs a method measure(kind, trajectory, t, data).")
