"""Ground stations: their table, and one of them moving with the Earth."""

from collections import Counter
from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from jaxod.bodies import WGS84, Ellipsoid
from jaxod.environment import Environment
from jaxod.frames import State
from jaxod.measurements._stations.tides import tidal_displacement
from jaxod.numerics import InputError
from jaxod.numerics._internal import (
    Stacked,
    as_checked,
    as_float,
    enu_from_fixed,
    is_traced,
    promote_floats,
    suggest,
)
from jaxod.time import Epoch

_FASTEST_PLATE = 1e-6  # m/s, or 32 m a year: faster than any plate or ice sheet that carries a station
BIASES = ("range_bias", "range_rate_bias", "azimuth_bias", "elevation_bias")
_TIDE_STEP = 60.0  # s between the three points of a parabola that follows the tide to 0.2 mm for 1000 s
_TIDE_REACH = 3600.0  # s from the time tag, beyond which the parabola is held


def j2000(scale: str = "TT") -> Epoch:
    return Epoch.from_mjd(51544, 0.5, scale=scale)


def as_names(names: str | Iterable[str]) -> tuple[str, ...]:
    return (str(names),) if isinstance(names, (str, int)) else tuple(map(str, names))


def name_list(names: tuple[str, ...], most: int = 12) -> str:
    """The names for display, cut short for a whole catalog."""
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")


def one_row_each(value: Any, name: str, shape: tuple[int, ...]) -> Array:
    """One row per station, from as many rows or from one that serves all."""
    array = as_checked(value, name, None)
    if array.shape not in (shape, shape[1:]):
        raise InputError(f"{name} must have shape {shape}, one row per name, not {array.shape}.")
    return jnp.broadcast_to(array, shape) if is_traced(array) else as_float(np.broadcast_to(array, shape))


class Stations(Stacked):
    """Ground stations, one row each. Their numbers are named like `stations.7090.position`.

    The names `lat`, `lon` (rad, ±π) and `height` (m), or `radius` for a spherical station, read and move
    the same `position` in other coordinates. They are not leaves: to differentiate by one, use `replace`.

    Args:
        names: a distinct name for each station.
        position: ITRF (m), at `epoch` if the stations move.
        velocity: ITRF plate motion (m/s).
        epoch: when `position` holds, for all or for each; needed with `velocity`.
        range_bias: added to every modelled range from the station (m).
        range_rate_bias: added to every modelled range rate (m/s).
        azimuth_bias, elevation_bias: added to those angles (rad).
        tides: whether the solid Earth's tides move the stations, whose positions are then tide-free ones.
        shape: the ellipsoid to which `lat` and `height` refer; by default WGS-84.
        spherical: whether `lat` is geocentric instead, for all or for each.
    """

    names: tuple[str, ...] = eqx.field(static=True)
    position: Float[Array, "station 3"]
    velocity: Float[Array, "station 3"] | None
    seconds_from_j2000: Float[Array, "station"] | None
    """When `position` holds (TT)."""
    range_bias: Float[Array, "station"]
    range_rate_bias: Float[Array, "station"]
    azimuth_bias: Float[Array, "station"]
    elevation_bias: Float[Array, "station"]
    tides: bool = eqx.field(static=True)
    _shape: Ellipsoid
    _spherical: tuple[bool, ...] = eqx.field(static=True)

    def __init__(
        self,
        names: str | Iterable[str],
        position: Any,
        *,
        velocity: Any = None,
        epoch: Epoch | str | None = None,
        range_bias: Any = 0.0,
        range_rate_bias: Any = 0.0,
        azimuth_bias: Any = 0.0,
        elevation_bias: Any = 0.0,
        tides: bool = False,
        shape: Ellipsoid | None = None,
        spherical: bool | Iterable[bool] = False,
    ) -> None:
        self.names = as_names(names)
        count = len(self.names)
        if not count or "" in self.names or "*" in self.names:
            raise InputError(f"Stations need at least one name, none of them empty or '*', not {self.names}.")
        if repeated := [name for name, uses in Counter(self.names).items() if uses > 1]:
            raise InputError(f"Two stations are named {repeated[0]!r}.")
        if count > 1:
            as_checked(position, "position", (count, 3))
        self.position = one_row_each(position, "position", (count, 3))
        self.range_bias = one_row_each(range_bias, "range_bias", (count,))
        self.range_rate_bias = one_row_each(range_rate_bias, "range_rate_bias", (count,))
        self.azimuth_bias = one_row_each(azimuth_bias, "azimuth_bias", (count,))
        self.elevation_bias = one_row_each(elevation_bias, "elevation_bias", (count,))
        if not isinstance(tides, bool):
            raise InputError(f"tides must be True or False, not {tides!r}.")
        self.tides = tides
        self._shape = promote_floats(_checked_shape(shape))
        flags = np.asarray(spherical)
        if flags.dtype != bool or flags.shape not in ((), (count,)):
            raise InputError(f"spherical must be True or False, for all or for each, not {spherical!r}.")
        self._spherical = tuple(np.broadcast_to(flags, count).tolist())
        if velocity is None:
            self.velocity = self.seconds_from_j2000 = None
            return
        if epoch is None:
            raise InputError("Stations with a velocity need epoch=, the time at which their position holds.")
        self.velocity = one_row_each(velocity, "velocity", (count, 3))
        if not is_traced(self.velocity) and np.abs(np.asarray(self.velocity)).max() > _FASTEST_PLATE:
            raise InputError("A station's velocity is far too large for plate motion. Give m/s, not m/year.")
        epoch = epoch if isinstance(epoch, Epoch) else Epoch(epoch)
        self.seconds_from_j2000 = one_row_each(epoch - j2000(), "epoch", (count,))

    @classmethod
    def from_geodetic(
        cls,
        names: str | Iterable[str],
        lat: Any,
        lon: Any,
        height: Any,
        *,
        shape: Ellipsoid | None = None,
        **options: Any,
    ) -> "Stations":
        """Stations at a geodetic latitude and east longitude (rad) and a height (m) above `shape`.

        `shape` defaults to WGS-84. `options` are those of the constructor.
        """
        names = as_names(names)
        coordinates = *_angles(lat, lon, len(names)), one_row_each(height, "height", (len(names),))
        return cls(names, _cartesian(_checked_shape(shape), *coordinates), shape=shape, **options)

    @classmethod
    def from_spherical(
        cls, names: str | Iterable[str], lat: Any, lon: Any, radius: Any, **options: Any
    ) -> "Stations":
        """Stations at a geocentric latitude and east longitude (rad), `radius` metres from the centre.

        Their horizon is still that of the environment's shape. `options` are those of the constructor.
        """
        names = as_names(names)
        radius = one_row_each(as_checked(radius, "radius", None, positive=True), "radius", (len(names),))
        # On a sphere of 1 m, geodetic coordinates are geocentric ones and the height is the radius less 1.
        position = _cartesian(Ellipsoid(1.0), *_angles(lat, lon, len(names)), radius - 1)
        return cls(names, position, spherical=True, **options)

    def with_tides(self, tides: bool = True) -> "Stations":
        """The same stations, moved by the solid Earth's tides or not."""
        return self._taken(self.names, tides)

    def subset(self, names: str | Iterable[str]) -> "Stations":
        """These stations only, in this order."""
        names = as_names(names)
        for name in names:
            if name not in self.names:
                raise InputError(f"There is no station {name!r}. {suggest(name, self.names)}")
        return self._taken(names, self.tides)

    def _taken(self, names: tuple[str, ...], tides: bool) -> "Stations":
        rows = np.array([self.names.index(name) for name in names], dtype=int)

        def take(column: Any) -> Any:
            return None if column is None else (column if is_traced(column) else np.asarray(column))[rows]

        return Stations(
            names,
            take(self.position),
            velocity=take(self.velocity),
            epoch=None if self.velocity is None else j2000() + take(self.seconds_from_j2000),
            tides=tides,
            shape=self._shape,
            spherical=take(self._spherical),
            **{name: take(getattr(self, name)) for name in BIASES},
        )

    def _view_names(self, row: int) -> Mapping[str, str]:
        return dict.fromkeys(("lat", "lon", "radius" if self._spherical[row] else "height"), "position")

    def _view(self) -> Float[Array, "station 3"]:
        return _coordinates(self._shape, np.array(self._spherical), self.position)

    def _with_view(self, view: Float[Array, "station 3"]) -> "Stations":
        # Adding the change leaves the other stations exactly where they are.
        new, old = (_position(self._shape, np.array(self._spherical), one) for one in (view, self._view()))
        return eqx.tree_at(lambda table: table.position, self, self.position + (new - old))

    def __len__(self) -> int:
        return len(self.names)

    def __repr__(self) -> str:
        return f"Stations({name_list(self.names)})"


def _checked_shape(shape: Any) -> Ellipsoid:
    if not isinstance(shape, Ellipsoid | None):
        raise InputError(f"shape must be an Ellipsoid(radius, flattening), not {shape!r}.")
    return WGS84 if shape is None else shape


def _angles(lat: Any, lon: Any, count: int) -> tuple[Array, Array]:
    lat, lon = one_row_each(lat, "lat", (count,)), one_row_each(lon, "lon", (count,))
    if not is_traced(lat) and np.abs(np.asarray(lat)).max(initial=0.0) > np.pi / 2 + 1e-12:
        raise InputError(f"lat must lie within ±π/2, not {np.asarray(lat)}. Give radians, not degrees.")
    return lat, lon


def _own_shape(shape: Ellipsoid, is_spherical: Array) -> tuple[Ellipsoid, Array]:
    """A station's ellipsoid, and what its third coordinate adds to the height above it."""
    return Ellipsoid(shape.radius, shape.flattening * ~is_spherical), shape.radius * is_spherical


@jax.jit
@partial(jax.vmap, in_axes=(None, 0, 0))
def _coordinates(shape: Ellipsoid, is_spherical: Array, position: Array) -> Array:
    own, base = _own_shape(shape, is_spherical)
    lat, lon, height = own.geodetic(position)
    return jnp.stack([lat, lon, height + base])


@jax.jit
@partial(jax.vmap, in_axes=(None, 0, 0))
def _position(shape: Ellipsoid, is_spherical: Array, coordinates: Array) -> Array:
    own, base = _own_shape(shape, is_spherical)
    return own.cartesian(coordinates[0], coordinates[1], coordinates[2] - base)


@jax.jit
def _cartesian(shape: Ellipsoid, lat: Array, lon: Array, height: Array) -> Float[Array, "station 3"]:
    return jax.vmap(shape.cartesian)(lat, lon, height)


class Station(eqx.Module):
    """One station, as a measurement sees it. Times are scalar seconds from the model's epoch.

    Given the time `near` which it is needed, it evaluates the tide once there, and not in every iteration
    of a light time. About another centre than the Earth, light times are too long for that.
    """

    stations: Stations
    row: Int[Array, ""]
    environment: Environment
    _tide: tuple[Array, Float[Array, "3 3"]] | None

    def __init__(
        self, stations: Stations, row: Any, environment: Environment, near: ArrayLike | None = None
    ) -> None:
        self.stations, self.row, self.environment, self._tide = stations, row, environment, None
        if stations.tides and near is not None and environment.center == "earth":
            # The tide changes by 1e-7 of a change in the station's position, which is left out.
            position, near, env = jax.lax.stop_gradient((stations.position[row], near, environment))
            times = near + _TIDE_STEP * np.array([-1.0, 0.0, 1.0])
            self._tide = (
                jnp.asarray(near),
                jax.vmap(tidal_displacement, (None, 0, None))(position, times, env),
            )

    def fixed_position(self, t: ArrayLike) -> Float[Array, "3"]:
        """ITRF position (m), with plate motion and tides."""
        position = self._mean_position(t)
        if not self.stations.tides:
            return position
        if self._tide is None:
            still, env = jax.lax.stop_gradient((position, self.environment))
            return position + tidal_displacement(still, t, env)
        # The parabola through three equally spaced values, at `steps` from the middle one.
        near, (before, at, after) = self._tide
        steps = jnp.clip(t - near, -_TIDE_REACH, _TIDE_REACH) / _TIDE_STEP
        return position + (at + steps / 2 * (after - before + steps * (after - 2 * at + before)))

    def _mean_position(self, t: ArrayLike) -> Float[Array, "3"]:
        table = self.stations
        if table.velocity is None or table.seconds_from_j2000 is None:
            return table.position[self.row]
        elapsed = t - self.environment.seconds(j2000()) - table.seconds_from_j2000[self.row]
        return table.position[self.row] + elapsed * table.velocity[self.row]

    def geodetic(self, t: ArrayLike) -> tuple[Array, Array, Array]:
        """Geodetic latitude and longitude (rad) and height (m), without tides."""
        return self.environment.earth_shape.geodetic(self._mean_position(t))

    def position(self, t: ArrayLike) -> Float[Array, "3"]:
        """Position (m) in ICRF axes from the model's central body."""
        env = self.environment
        return env.position("earth", t) + self.fixed_position(t) @ env.itrf_from_gcrf(t)

    def state(self, t: ArrayLike) -> State:
        """Position (m) and velocity (m/s) in ICRF axes from the model's central body."""
        t = jnp.asarray(t, dtype=jnp.float64)
        return State(*jax.jvp(self.position, (t,), (jnp.ones_like(t),)))

    def enu_from_inertial(self, t: ArrayLike) -> Float[Array, "3 3"]:
        """The rotation from ICRF axes to the station's east, north and geodetic up."""
        lat, lon, _ = self.geodetic(t)
        return enu_from_fixed(lat, lon) @ self.environment.itrf_from_gcrf(t)

    def bias(self, quantity: str) -> Float[ArrayLike, ""]:
        """What the station adds to a modelled `quantity`: its row of `<quantity>_bias`, if there is one."""
        column = getattr(self.stations, f"{quantity}_bias", None)
        return 0.0 if column is None else column[self.row]
