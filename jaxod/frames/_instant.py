"""What a frame may ask about the world at one instant, in a form that can be differentiated by time."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxod.bodies import Ellipsoid, Iau2006, default_shape, gm
from jaxod.bodies._internal import checked_body, de440_state, fixed_from_inertial
from jaxod.time import DAY, Epoch
from jaxod.time._internal import reading, require_iers_data

# What a frame asked for: the time, an environment's tables, the Earth's orientation, or "body/center".
TIME, TABLES, ITRF = "time", "tables", "ITRF"


def central_body(environment: Any) -> str:
    return "earth" if environment is None else environment.center


def sample(need: str, epochs: Epoch) -> Float[np.ndarray, "epochs derivatives ..."]:
    """The Earth's orientation or a body's position, and its first time derivatives, on the host."""
    if need == ITRF:
        tai = epochs.to("TAI")
        day, second = reading(tai, "TAI")
        require_iers_data(day + second / DAY)
        return np.stack(Iau2006().matrix_and_rate(tai), axis=-3)
    body, center = need.split("/")
    step, tdb = 30.0, epochs.to("TDB")
    (_, before), (r, v), (_, after) = (
        de440_state(body, tdb + dt, center=center) for dt in (-step, 0.0, step)
    )
    return np.stack([r, v, (after - before) / (2 * step), (after - 2 * v + before) / step**2], axis=-2)


class Instant:
    """One instant, as `Axes.from_icrf` receives it. Vectors are in ICRF axes, in m and m/s.

    The answers come from the environment if the transformation has one, and else from DE440 and the IERS.
    """

    def __init__(
        self, time: Any, environment: Any, samples: dict[str, Array], needs: set[str], offset: ArrayLike = 0.0
    ) -> None:
        self._time = time  # the environment's seconds, or an epoch if there is none
        self._environment = environment
        self._samples = samples
        self._needs = needs
        self._offset = offset  # always zero: it carries the derivative by time

    @property
    def epoch(self) -> Epoch:
        """The instant itself. It is traced, so subtract another epoch from it to get seconds."""
        self._needs.add(TIME)
        time = self._time + self._offset
        return time if self._environment is None else self._environment.epoch_at(time)

    @property
    def center(self) -> str:
        """The environment's central body, or else the Earth."""
        return central_body(self._environment)

    def position(self, point: Any, center: Any = None) -> Float[Array, "3"]:
        """Where `point` is from `center`, by default the central body. Each is a body's name or a point."""
        (body, offset), (other, other_offset) = self._anchored(point), self._anchored(center)
        return self._between(body, other) + (offset - other_offset)

    def velocity(self, point: Any, center: Any = None) -> Float[Array, "3"]:
        """The rate of `position`."""
        return with_rate(lambda at: at.position(point, center), self)[1]

    def fixed_from_inertial(self, body: str) -> Float[Array, "3 3"]:
        """Components fixed in a body from ICRF ones. An environment's own rotation model comes first."""
        body, environment = body.lower(), self._environment
        if body == "earth":
            return self._taylor(ITRF) if environment is None else environment.itrf_from_gcrf(self._seconds())
        if body == self.center and environment.rotation is not None:
            return environment.fixed_from_inertial(self._seconds())
        return fixed_from_inertial(checked_body(body), self.epoch)

    def _gm(self, body: str) -> Any:
        return gm(body) if self._environment is None else self._environment.gm(body)

    def _shape(self, body: str) -> Ellipsoid:
        if self._environment is not None and body == self.center:
            return self._environment.shape
        return default_shape(checked_body(body))

    def _anchored(self, point: Any) -> tuple[str, Any]:
        """A nearby body and the position from it, so that neighbours carry none of the rounding of 1 AU."""
        if point is None or isinstance(point, str):
            return (point or self.center).lower(), np.zeros(3)
        return point._anchored(self)

    def _between(self, body: str, center: str) -> Float[Array, "3"]:
        if body == center:
            return jnp.zeros(3)
        if self._environment is None:
            return self._taylor(f"{body}/{center}")
        t = self._seconds()
        return self._environment.position(body, t) - self._environment.position(center, t)

    def _seconds(self) -> Float[Array, ""]:
        self._needs.update((TIME, TABLES))
        return self._time + self._offset

    def _taylor(self, need: str) -> Float[Array, "..."]:
        self._needs.update((TIME, need))
        if need not in self._samples:  # the dry run that finds out what to sample
            return jnp.zeros((3, 3) if need == ITRF else 3)
        derivatives = self._samples[need]
        value = derivatives[-1]
        for order in range(len(derivatives) - 1, 0, -1):
            value = derivatives[order - 1] + value * (self._offset / order)
        return value


def with_rate(function: Callable[[Instant], Any], at: Instant) -> tuple[Any, Any]:
    """`function(at)` and its derivative by time."""

    def later(offset: Float[Array, ""]) -> Any:
        return function(Instant(at._time, at._environment, at._samples, at._needs, offset))

    return jax.jvp(later, (jnp.asarray(at._offset, dtype=np.float64),), (np.float64(1.0),))
