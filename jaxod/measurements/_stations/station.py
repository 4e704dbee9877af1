"""One station, moving with the body that it stands on."""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from jaxod.environment import Environment
from jaxod.frames import State
from jaxod.measurements._stations.ground import shape_of
from jaxod.measurements._stations.stations import Stations, j2000
from jaxod.measurements._stations.tides import tidal_displacement
from jaxod.numerics._internal import as_float, computed_once, enu_from_fixed

Result = TypeVar("Result")

_TIDE_STEP = 60.0  # s between the three points of a parabola that follows the tide to 0.2 mm for 1000 s
_TIDE_REACH = 3600.0  # s from the time tag, beyond which the parabola is held


def _derivative(environment: Environment, t: Array, body: str, order: int) -> Float[Array, "3 3"]:
    if not order:
        return environment.fixed_from_inertial(t, body=body)
    lower = partial(_derivative, environment, body=body, order=order - 1)
    return jax.jvp(lower, (t,), (jnp.ones_like(t),))[1]


@eqx.filter_custom_jvp
def _rotation(environment: Environment, t: Array, *, body: str, order: int) -> Float[Array, "3 3"]:
    """A body's rotation, or its derivative of some `order` by time.

    Each tangent of a light time is then a multiple of one matrix. Without the rule, XLA takes the sine and
    cosine again for every element of every tangent.
    """
    return computed_once(_derivative(environment, t, body, order))


@_rotation.def_jvp
def _rotation_jvp(primals: tuple, tangents: tuple, *, body: str, order: int) -> tuple[Array, Array]:
    (environment, t), (environment_dot, t_dot) = primals, tangents
    value = _rotation(environment, t, body=body, order=order)
    change = jnp.zeros_like(value)
    if t_dot is not None:
        change = _rotation(environment, t, body=body, order=order + 1) * t_dot[..., None, None]
    if jax.tree.leaves(environment_dot):
        at_t = partial(_derivative, t=t, body=body, order=order)
        moved = eqx.filter_jvp(at_t, (environment,), (environment_dot,))[1]
        change = change if moved is None else change + moved
    return value, change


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

    def _by_body(self, function: Callable[[str], Result]) -> Result:
        """`function` of the name of the station's body.

        The row is traced, so it is evaluated for each body in the table, and the row then chooses. With
        one body there is nothing to choose, and nothing is added to the program.
        """
        bodies = self.stations.bodies
        first, *others = dict.fromkeys(bodies)
        result = function(first)
        for body in others:
            is_on = jnp.asarray(np.array(bodies) == body)[self.row]
            result = jax.tree.map(partial(jnp.where, is_on), function(body), result)
        return result

    def fixed_position(self, t: ArrayLike) -> Float[Array, "3"]:
        """Position (m) in its body's fixed axes, which are ITRF on the Earth, with plate motion and tides."""
        position = self._mean_position(t)
        if not self.stations.tides:
            return position
        return self._by_body(
            lambda body: position + self._earth_tide(position, t) if body == "earth" else position
        )

    def _earth_tide(self, position: Float[Array, "3"], t: ArrayLike) -> Float[Array, "3"]:
        if self._tide is None:
            still, env = jax.lax.stop_gradient((position, self.environment))
            return tidal_displacement(still, t, env)
        # The parabola through three equally spaced values, at `steps` from the middle one.
        near, (before, at, after) = self._tide
        steps = jnp.clip(t - near, -_TIDE_REACH, _TIDE_REACH) / _TIDE_STEP
        return at + steps / 2 * (after - before + steps * (after - 2 * at + before))

    def _mean_position(self, t: ArrayLike) -> Float[Array, "3"]:
        table = self.stations
        if table.velocity is None or table.seconds_from_j2000 is None:
            return table.position[self.row]
        elapsed = t - self.environment.seconds(j2000()) - table.seconds_from_j2000[self.row]
        return table.position[self.row] + elapsed * table.velocity[self.row]

    def geodetic(self, t: ArrayLike) -> tuple[Array, Array, Array]:
        """Geodetic latitude and longitude (rad) and height (m) on its body, without tides."""
        env = self.environment

        def shape(body: str) -> Any:
            return shape_of(body, env) if body in ("earth", env.center) else self.stations._shape_on(body)

        return self._by_body(shape).geodetic(self._mean_position(t))

    def fixed_from_inertial(self, t: ArrayLike) -> Float[Array, "3 3"]:
        """The rotation from ICRF axes to those fixed in its body."""
        t = as_float(t, "t")
        return self._by_body(lambda body: _rotation(self.environment, t, body=body, order=0))

    def position(self, t: ArrayLike) -> Float[Array, "3"]:
        """Position (m) in ICRF axes from the model's central body."""
        center = self._by_body(lambda body: self.environment.position(body, t))
        return center + self.fixed_position(t) @ self.fixed_from_inertial(t)

    def state(self, t: ArrayLike) -> State:
        """Position (m) and velocity (m/s) in ICRF axes from the model's central body."""
        t = jnp.asarray(t, dtype=jnp.float64)
        return State(*jax.jvp(self.position, (t,), (jnp.ones_like(t),)))

    def enu_from_inertial(self, t: ArrayLike) -> Float[Array, "3 3"]:
        """The rotation from ICRF axes to the station's east, north and geodetic up."""
        lat, lon, _ = self.geodetic(t)
        return enu_from_fixed(lat, lon) @ self.fixed_from_inertial(t)

    def bias(self, quantity: str) -> Float[ArrayLike, ""]:
        """What the station adds to a modelled `quantity`: its row of `<quantity>_bias`, if there is one."""
        column = getattr(self.stations, f"{quantity}_bias", None)
        return 0.0 if column is None else column[self.row]
