"""Points that serve as origins, or that axes point at: barycentres, libration points and spacecraft."""

import abc
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxod.bodies._internal import BODIES
from jaxod.frames._body_ephemeris import resembles_ephemeris
from jaxod.frames._instant import Instant
from jaxod.frames._local import unit
from jaxod.frames._state import State
from jaxod.numerics import InputError
from jaxod.numerics._internal import Printable, as_float, cross, dot
from jaxod.time import Epoch


class Point(Printable):
    """Something with a position. Its velocity comes from differentiating that."""

    @abc.abstractmethod
    def _anchored(self, at: Instant) -> tuple[str, Float[Array, "3"]]:
        """A nearby body, and the position (m, ICRF) from it."""


class Body(Point):
    """A body by name. The name is static, so that a frame can be an argument of `jax.jit`."""

    name: str = eqx.field(static=True)

    def _anchored(self, at: Instant) -> tuple[str, Float[Array, "3"]]:
        return self.name, jnp.zeros(3)

    def _mass(self, at: Instant) -> Any:
        # DE440's own values place its barycentres; the Earth's for TT would move one by 7 cm.
        return BODIES[self.name].gm if self.name in BODIES else at._gm(self.name)


def _body_name(name: Any, argument: str) -> str:
    # Which names exist depends on the environment, so they are looked up when they are used.
    if not isinstance(name, str) or not name.strip() or "/" in name:
        raise InputError(f"{argument} must be the name of a body, such as 'earth', not {name!r}.")
    return name.lower()


class Barycenter(Point):
    """The centre of mass of the named bodies, as in `Barycenter("earth", "moon")`."""

    bodies: tuple[Body, ...]

    def __init__(self, *bodies: str) -> None:
        names = [_body_name(name, "Each argument of Barycenter") for name in bodies]
        if not names or len(set(names)) < len(names):
            raise InputError(f"A Barycenter needs one or more bodies, each named once, not {names}.")
        self.bodies = tuple(map(Body, names))

    def _anchored(self, at: Instant) -> tuple[str, Float[Array, "3"]]:
        first = self.bodies[0]
        moment = sum(body._mass(at) * at.position(body, first) for body in self.bodies)
        return first.name, moment / self._mass(at)

    def _mass(self, at: Instant) -> Any:
        return sum(body._mass(at) for body in self.bodies)


def collinear_point(number: int, mu: Any) -> Any:
    """Where L1, L2 or L3 is from the primary, in units of the secondary's distance.

    `mu` is the secondary's share of the mass. GMAT Mathematical Specifications, equations 3.214 to 3.220.
    """
    sign, rest = (-1 if number == 1 else 1), 1 - mu
    if number == 3:
        quintic, gamma = (2 + mu, 1 + 2 * mu, -rest, -2 * rest, -rest), 1.0
    else:
        quintic, gamma = (sign * (3 - mu), 3 - 2 * mu, -mu, -2 * sign * mu, -mu), (mu / 3) ** (1 / 3)
    for _ in range(8):  # twice more than rounding needs, which lets the derivatives settle too
        value, slope = 1.0, 0.0
        for coefficient in quintic:
            value, slope = value * gamma + coefficient, slope * gamma + value
        gamma = gamma - value / slope
    return -gamma if number == 3 else 1 + sign * gamma


class LibrationPoint(Point):
    """L1 to L5 of two bodies or barycentres, the heavier first: `LibrationPoint("earth", "moon", 2)`.

    It is the point of the circular restricted problem, scaled by the pair's present distance and lying in
    their present plane of motion. L4 leads the secondary.
    """

    primary: Body | Barycenter
    secondary: Body | Barycenter
    number: int = eqx.field(static=True)

    def __init__(self, primary: str | Barycenter, secondary: str | Barycenter, number: int) -> None:
        if isinstance(number, bool) or not isinstance(number, (int, np.integer)) or not 1 <= number <= 5:
            raise InputError(f"number must be 1, 2, 3, 4 or 5, not {number!r}.")
        pair = [
            one if isinstance(one, Barycenter) else Body(_body_name(one, argument))
            for one, argument in ((primary, "primary"), (secondary, "secondary"))
        ]
        members = (one.bodies if isinstance(one, Barycenter) else (one,) for one in pair)
        heavy, light = ({body.name for body in bodies} for bodies in members)
        if heavy & light:
            raise InputError(f"{min(heavy & light)!r} cannot be in both the primary and the secondary.")
        known = heavy | light <= BODIES.keys()
        if known and sum(BODIES[name].gm for name in heavy) < sum(BODIES[name].gm for name in light):
            raise InputError("The primary of a libration point is the heavier of the two, so swap them.")
        self.primary, self.secondary = pair
        self.number = int(number)

    def _anchored(self, at: Instant) -> tuple[str, Float[Array, "3"]]:
        body, start = self.primary._anchored(at)
        r = at.position(self.secondary, self.primary)
        if self.number <= 3:
            light = self.secondary._mass(at)
            return body, start + collinear_point(self.number, light / (light + self.primary._mass(at))) * r
        ahead = cross(unit(cross(r, at.velocity(self.secondary, self.primary))), r)
        return body, start + r / 2 + (1 if self.number == 4 else -1) * np.sqrt(0.75) * ahead


class Spacecraft(Point):
    """A spacecraft, in ICRF axes about `center`, which is by default the central body.

    `motion` is its `State` at the epochs of the transformation, or a function from epochs to states, such
    as a `Trajectory`. Axes that follow its velocity or its orbit's plane turn at a rate that depends on its
    `acceleration` (m/s^2, relative to `center`). If that is not given, a function is differentiated for it,
    and a `State` is taken to feel the point mass of `center` alone.
    """

    motion: State | Callable[[Epoch], State]
    acceleration: Float[Array, "*batch 3"] | None
    center: str | None = eqx.field(static=True)

    def __init__(
        self,
        motion: State | Callable[[Epoch], State],
        *,
        center: str | None = None,
        acceleration: ArrayLike | None = None,
    ) -> None:
        if not isinstance(motion, State) and not callable(motion):
            raise InputError(f"motion must be a State, or a function from epochs to states, not {motion!r}.")
        self.motion = State(motion.r, motion.v) if isinstance(motion, State) else motion
        self.center = None if center is None else _body_name(center, "center")
        self.acceleration = None if acceleration is None else as_float(acceleration, "acceleration")
        if self.acceleration is not None and self.acceleration.shape[-1:] != (3,):
            raise InputError(f"acceleration must have shape (..., 3), not {self.acceleration.shape}.")

    def _anchored(self, at: Instant) -> tuple[str, Float[Array, "3"]]:
        assert isinstance(self.motion, State)  # `evaluated` has seen to it
        body, r, v, acceleration = self.center or at.center, self.motion.r, self.motion.v, self.acceleration
        if acceleration is None:
            acceleration = -at._gm(body) * unit(r) / dot(r, r)
        return body, r + at._offset * (v + at._offset * acceleration / 2)


def evaluated(craft: Spacecraft, epochs: Callable[[], Epoch], *, accelerating: bool) -> Spacecraft:
    """`craft` with a `State` for its motion. Only if it is `accelerating` does its acceleration matter."""
    motion, acceleration = craft.motion, craft.acceleration if accelerating else np.zeros(3)
    if not isinstance(motion, State):
        function, then = motion, epochs()
        motion = function(then)
        if not isinstance(motion, State):
            raise InputError(f"A spacecraft's function must return a State, not {type(motion).__name__}.")
        if acceleration is None:
            acceleration = jax.jvp(lambda dt: function(then + dt).v, (np.float64(0),), (np.float64(1),))[1]
    return Spacecraft(motion, center=craft.center, acceleration=acceleration)


def as_point(value: Any, argument: str) -> Point:
    """A point from a body's name, a `State` or a function from epochs to states."""
    if isinstance(value, Point):
        return value
    if isinstance(value, str):
        return Body(_body_name(value, argument))
    if isinstance(value, State) or callable(value):
        return Spacecraft(value)
    if resembles_ephemeris(value):
        raise InputError(
            f"{argument} cannot be an ephemeris itself. Add it with Environment(ephemerides={{name: ...}}), "
            "give that name here, and pass environment= to the transformation."
        )
    raise InputError(
        f"{argument} must be a body's name, a Barycenter, a LibrationPoint, a Spacecraft, a State or a "
        f"trajectory, not {value!r}."
    )
