"""What a force must be, and what else it may offer."""

from collections.abc import Callable
from typing import Protocol

from jaxtyping import Array, ArrayLike, Float

from jaxod.environment import Environment
from jaxod.frames import State
from jaxod.numerics._internal import Capabilities, optional


class Force(Protocol):
    """An acceleration (m/s^2, ICRF axes) at `t` seconds from the epoch. A plain function will do.

    `ForceCapabilities` has the optional members.
    """

    def __call__(self, t: Float[Array, ""], state: State, env: Environment, /) -> Float[Array, "3"]: ...


Boundaries = Callable[[Float[Array, ""], State, Environment], Float[Array, "..."]]


class ForceCapabilities(Capabilities):
    """The optional members of a `Force`."""

    boundaries = optional[Boundaries | None](None)
    """`boundaries(t, state, env)`: smooth functions that cross zero where the force has a kink."""
    is_central_gravity = optional[bool](False)
    """Whether it is the central body's whole gravity, point mass included. A model may have only one such."""
    degree = optional[object](None)
    """If an `int`, the degree of a field. It sizes the guess of the number of steps, and reports show it."""

    cd = optional[ArrayLike | None](None)
    """A drag coefficient. An OPM states it with `area`, if no other force of the model has one."""
    cr = optional[ArrayLike | None](None)
    """A coefficient of solar pressure. An OPM states it in the same way."""
    area = optional[ArrayLike | None](None)
    """The cross-section (m^2) that goes with `cd` or `cr`."""

    # Only a scenario reads these two, and it builds no force of a user's.
    mu = optional[ArrayLike | None](None)
    """The gravitational parameter (m^3/s^2) of a central gravity. None stands for the environment's."""
    tide_system = optional[str]("unknown")
    """How a central gravity treats the permanent tide. A scenario's solid tides follow it."""
