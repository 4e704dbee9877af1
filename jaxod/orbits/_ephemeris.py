"""Bodies that move on conics (GMAT Mathematical Specifications, section 4.4.1)."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxod import bodies
from jaxod.bodies._internal import gm_or_mu
from jaxod.frames import State, transform
from jaxod.numerics import InputError
from jaxod.numerics._internal import array_module, as_checked, as_float, compiled, is_traced
from jaxod.orbits._anomalies import true_from_mean
from jaxod.orbits._convert import convert
from jaxod.orbits._domain import Problems, checked_gm, explained, masked
from jaxod.orbits._elements import Elements
from jaxod.orbits._geometry import Scalar, Vector
from jaxod.orbits._keplerian import Keplerian
from jaxod.orbits._two_body import propagate_two_body
from jaxod.time import DAY, Epoch

_CENTURY = 36525 * DAY
_MEAN_ELEMENTS = ("a", "e", "i", "raan", "periapsis_longitude", "mean_longitude")


def _checked_center(center: Any) -> str:
    if not isinstance(center, str) or not center.strip():
        raise InputError(f"center must be the name of a body, not {center!r}.")
    return center.strip().lower()


def _uniform_epoch(epoch: Epoch | str, center: str) -> Epoch:
    uniform = Epoch(epoch).to("TT" if center == "earth" else "TDB")
    if uniform.shape:
        raise InputError(f"epoch must be a single epoch, not an array of shape {uniform.shape}.")
    return uniform


def _icrf_from(frame: str | ArrayLike, epoch: Epoch) -> Float[Array, "3 3"]:
    if isinstance(frame, str):
        axes = transform(State(np.eye(3), np.zeros((3, 3))), frame, "GCRF", epoch).r
        return as_float(array_module(axes).asarray(axes).T)
    matrix = as_checked(frame, "frame", (3, 3))
    if not is_traced(matrix):
        given = np.asarray(matrix)
        if np.abs(given @ given.T - np.eye(3)).max() > 1e-6 or np.linalg.det(given) < 0:
            raise InputError(f"frame must be a frame's name or a rotation matrix, not {given.tolist()}.")
    return matrix


def _rotated(matrix: Float[Array, "3 3"], state: State) -> State:
    xp = array_module(matrix, state)
    return State(*(xp.asarray(vector) @ xp.asarray(matrix).T for vector in (state.r, state.v)))


class KeplerianEphemeris(eqx.Module):
    """A body in two-body motion about `center`, from its `State` or any element set at `epoch`.

    `frame` names the axes of `orbit`, which are held as they are at `epoch`, or is the matrix that takes its
    components to ICRF. `gm` (m^3/s^2) is by default the centre's alone. Time runs in TT about the Earth and
    in TDB elsewhere.
    """

    initial: State  # in ICRF axes
    epoch: Epoch
    gm: Float[Array, ""]
    center: str = eqx.field(static=True)

    def __init__(
        self,
        orbit: State | Elements,
        epoch: Epoch | str,
        *,
        center: str = "sun",
        frame: str | Float[ArrayLike, "3 3"] = "GCRF",
        gm: Float[ArrayLike, ""] | None = None,
        mu: Float[ArrayLike, ""] | None = None,
    ) -> None:
        gm = gm_or_mu(gm, mu)
        self.center = _checked_center(center)
        self.epoch = _uniform_epoch(epoch, self.center)
        self.gm = checked_gm(bodies.gm(self.center) if gm is None else gm)
        self.initial = _rotated(_icrf_from(frame, self.epoch), convert(orbit, State, self.gm))

    def state(self, epochs: Any) -> State:
        """Position (m) and velocity (m/s) about the centre in ICRF axes, at an `Epoch`, text or array."""
        return propagate_two_body(self.initial, Epoch(epochs).to(self.epoch.scale) - self.epoch, self.gm)


class MeanElementEphemeris(eqx.Module):
    """A body on an ellipse whose elements are polynomials in time, as almanacs give them for the planets.

    Each element is a number or a list of coefficients (m, rad), constant term first, in Julian centuries
    from `epoch`. `periapsis_longitude` is raan + argp, and `mean_longitude` is that plus the mean anomaly.
    `center` and `frame` are as in `KeplerianEphemeris`. The velocity is the derivative of the position.
    """

    coefficients: Float[Array, "6 terms"]
    epoch: Epoch
    icrf_from_axes: Float[Array, "3 3"]
    center: str = eqx.field(static=True)

    def __init__(
        self,
        *,
        a: ArrayLike,
        e: ArrayLike,
        i: ArrayLike,
        raan: ArrayLike,
        periapsis_longitude: ArrayLike,
        mean_longitude: ArrayLike,
        epoch: Epoch | str = "2000-01-01T12:00:00 TDB",
        center: str = "sun",
        frame: str | Float[ArrayLike, "3 3"] = "GCRF",
    ) -> None:
        given = (a, e, i, raan, periapsis_longitude, mean_longitude)
        rows = [as_checked(value, name, None) for name, value in zip(_MEAN_ELEMENTS, given, strict=True)]
        for name, row in zip(_MEAN_ELEMENTS, rows, strict=True):
            if row.ndim > 1 or row.size == 0:
                raise InputError(
                    f"{name} must be a number or a list of coefficients, not of shape {row.shape}."
                )
        if rows[-1].size < 2:
            raise InputError(
                "mean_longitude needs a rate, in radians per century, as its second coefficient."
            )
        xp, terms = array_module(rows), max(row.size for row in rows)
        self.coefficients = as_float(xp.stack([xp.pad(xp.atleast_1d(r), (0, terms - r.size)) for r in rows]))
        self.center = _checked_center(center)
        self.epoch = _uniform_epoch(epoch, self.center)
        self.icrf_from_axes = _icrf_from(frame, self.epoch)

    def state(self, epochs: Any) -> State:
        """Position (m) and velocity (m/s) about the centre in ICRF axes, at an `Epoch`, text or array."""
        t = as_float(Epoch(epochs).to(self.epoch.scale) - self.epoch)
        return _rotated(self.icrf_from_axes, explained(*_mean_state(self.coefficients, t)))


@compiled
def _mean_state(coefficients: Float[Array, "6 terms"], t: Scalar) -> tuple[State, Problems]:
    def position(t: Scalar) -> tuple[Vector, Scalar]:
        a, e, i, raan, periapsis, mean = (jnp.polyval(row[::-1], t / _CENTURY) for row in coefficients)
        elements = Keplerian(a, e, i, raan, periapsis - raan, true_from_mean(mean - periapsis, e))
        return elements._to_cartesian(jnp.ones(()))[0], (a <= 0) | (e < 0) | (e >= 1)

    r, v, is_no_ellipse = jax.jvp(position, (t,), (jnp.ones_like(t),), has_aux=True)
    problems = [("At that epoch the mean elements give no ellipse: a > 0 and 0 <= e < 1.", is_no_ellipse)]
    return masked(State(r, v), problems, trailing=1), problems
