"""Axes as rotations from ICRF: those that take arguments, and the base for a user's own."""

import abc
from typing import Any, ClassVar

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxod.bodies import Ellipsoid, default_shape
from jaxod.bodies._internal import checked_body
from jaxod.frames._instant import Instant
from jaxod.frames._local import unit
from jaxod.frames._points import Point, as_point
from jaxod.numerics import InputError
from jaxod.numerics._internal import Printable, as_checked, cross, dot, enu_from_fixed, is_traced, suggest


class Axes(Printable):
    """Three right-handed orthonormal axes. Subclass it and write `from_icrf`; autodiff gives the rate."""

    _undefined: ClassVar[str] = "from_icrf, or its derivative by time, is not finite"

    @abc.abstractmethod
    def from_icrf(self, at: Instant) -> Float[Array, "3 3"]:
        """The matrix that takes ICRF components to these axes' at one instant. Its rows are the axes."""


def unit_normal(a: Float[Array, "3"], b: Float[Array, "3"]) -> Float[Array, "3"]:
    """The direction of a x b. It is NaN where the two are so nearly parallel that rounding would set it."""
    normal = cross(a, b)
    normal = unit(normal) * jnp.where(dot(normal, normal) > 1e-28 * dot(a, a) * dot(b, b), 1.0, np.nan)
    along = unit(a)
    return unit(normal - along * dot(along, normal))  # cancellation in a x b leaves it slightly skew


class ObjectReferenced(Axes):
    """Axes set by the motion of `secondary` about `primary`, which is by default the central body.

    Give two of `x`, `y` and `z` as "r" (position), "v" (velocity) or "n" (r x v), with a minus sign if
    wanted. One of them must be "n" or "-n". With none given, x is "r" and z is "n".
    """

    secondary: Point
    primary: Point | None
    directions: tuple[str | None, ...] = eqx.field(static=True)

    _undefined: ClassVar[str] = (
        "the relative position and velocity are parallel, zero or not finite, so there is no angular "
        "momentum to give the orbit's plane"
    )

    def __init__(
        self,
        secondary: Any,
        *,
        primary: Any = None,
        x: str | None = None,
        y: str | None = None,
        z: str | None = None,
    ) -> None:
        self.secondary = as_point(secondary, "secondary")
        self.primary = None if primary is None else as_point(primary, "primary")
        given = ("r", None, "n") if x is y is z is None else (x, y, z)
        self.directions = tuple(None if one is None else str(one).lower() for one in given)
        chosen = sorted(one.removeprefix("-") for one in self.directions if one is not None)
        if chosen not in (["n", "r"], ["n", "v"]):
            raise InputError(
                "Give exactly two of x, y and z: one as 'n' or '-n', and the other as 'r', '-r', 'v' or "
                f"'-v', not x={x!r}, y={y!r}, z={z!r}."
            )

    def from_icrf(self, at: Instant) -> Float[Array, "3 3"]:
        r, v = at.position(self.secondary, self.primary), at.velocity(self.secondary, self.primary)
        uses_r = "r" in self.directions or "-r" in self.directions
        along, normal = (unit(r), unit_normal(r, v)) if uses_r else (unit(v), -unit_normal(v, r))
        rows: list[Any] = [
            one and (-1 if one[0] == "-" else 1) * (normal if one[-1] == "n" else along)
            for one in self.directions
        ]
        free = self.directions.index(None)
        rows[free] = cross(rows[(free + 1) % 3], rows[(free + 2) % 3])
        return jnp.stack(rows)


_FROM_ENU = {
    "SEZ": np.array([[0.0, -1, 0], [1, 0, 0], [0, 0, 1]]),
    "ENU": np.eye(3),
    "NED": np.array([[0.0, 1, 0], [1, 0, 0], [0, 0, -1]]),
}


class Topocentric(Axes, Point):
    """The horizon at a geodetic `lat`, east `lon` (rad) and `height` (m) on a body, and that site as a point.

    `order` is "SEZ" (south, east, zenith), "ENU" or "NED". `shape` is by default the body's ellipsoid, the
    environment's for its centre. At a pole, `lon` says which way is south.
    """

    lat: Float[Array, ""]
    lon: Float[Array, ""]
    height: Float[Array, ""]
    shape: Ellipsoid | None
    body: str = eqx.field(static=True)
    order: str = eqx.field(static=True)

    def __init__(
        self,
        lat: ArrayLike,
        lon: ArrayLike,
        height: ArrayLike = 0.0,
        *,
        body: str = "earth",
        order: str = "SEZ",
        shape: Ellipsoid | None = None,
    ) -> None:
        self.lat, self.lon = as_checked(lat, "lat"), as_checked(lon, "lon")
        self.height = as_checked(height, "height")
        if not is_traced(self.lat) and abs(float(self.lat)) > np.pi / 2:
            raise InputError(f"lat must be in radians, from -pi/2 to pi/2, not {lat}.")
        if not isinstance(order, str) or order.upper() not in _FROM_ENU:
            raise InputError(f"Unknown order {order!r}. {suggest(str(order), _FROM_ENU)}")
        if shape is not None and not isinstance(shape, Ellipsoid):
            raise InputError(f"shape must be an Ellipsoid(radius, flattening), not {shape!r}.")
        self.shape, self.body, self.order = shape, str(body).lower(), order.upper()

    @classmethod
    def from_position(
        cls, r: ArrayLike, *, body: str = "earth", order: str = "SEZ", shape: Ellipsoid | None = None
    ) -> "Topocentric":
        """The site at the body-fixed position `r` (m), on `shape` or else the body's standard ellipsoid."""
        position = as_checked(r, "r", (3,))
        if not is_traced(position) and not np.asarray(position)[:2].any():
            raise InputError(
                "r is on the polar axis, where east is undefined. Give Topocentric a latitude and a "
                "longitude, which says which way is south."
            )
        shape = default_shape(checked_body(body)) if shape is None else shape
        return cls(*shape.geodetic(position), body=body, order=order, shape=shape)

    def from_icrf(self, at: Instant) -> Float[Array, "3 3"]:
        return _FROM_ENU[self.order] @ enu_from_fixed(self.lat, self.lon) @ at.fixed_from_inertial(self.body)

    def _anchored(self, at: Instant) -> tuple[str, Float[Array, "3"]]:
        shape = at._shape(self.body) if self.shape is None else self.shape
        site = shape.cartesian(self.lat, self.lon, self.height)
        return self.body, dot(at.fixed_from_inertial(self.body), site)
