"""How a body turns, in the forms that compiled code evaluates."""

import abc
from typing import Any, Protocol

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxod.bodies._arc import ArcDays, DayRange
from jaxod.numerics import InputError
from jaxod.numerics._internal import (
    PolynomialTable,
    as_checked,
    as_float,
    computed_once,
    gated,
    rotation_z,
    slopes_at_nodes,
)
from jaxod.time import Epoch

Matrices = Float[np.ndarray, "*batch 3 3"]

_DEGREE = 4  # over a day, it follows nutation to under a microarcsecond

# rotation_z(angle) is the sum of these, times 1, cos(angle) and sin(angle).
_SPIN_TERMS = np.array([np.diag([0.0, 0, 1]), np.diag([1.0, 1, 0]), [[0, 1, 0], [-1, 0, 0], [0, 0, 0]]])


class Rotation(Protocol):
    """How a body turns, at `t` seconds from the epoch: a pytree whose methods can be traced.

    It has no optional members. A model that cannot be traced is a `RotationSeries`, which tabulates one.
    """

    def fixed_from_inertial(self, t: Float[ArrayLike, ""], /) -> Float[Array, "3 3"]:
        """Body-fixed components from inertial (ICRF) ones."""

    def angular_velocity(self, t: Float[ArrayLike, ""], /) -> Float[Array, "3"]:
        """The angular velocity (rad/s) in inertial axes."""


def checked_rotation(rotation: Any) -> "Rotation | RotationSeries | None":
    usable = hasattr(rotation, "fixed_from_inertial") and hasattr(rotation, "angular_velocity")
    if isinstance(rotation, type) or not (usable or rotation is None or isinstance(rotation, RotationSeries)):
        raise InputError(
            f"rotation must be a model such as Fk5() or UniformRotation(rate), not {rotation!r}."
        )
    return rotation


class UniformRotation(eqx.Module):
    """An idealised body that turns about the inertial z axis at `rate` (rad/s).

    `angle` (rad) is from the inertial x axis to the prime meridian at the model's epoch.
    """

    rate: Float[Array, ""]
    angle: Float[Array, ""]

    def __init__(self, rate: ArrayLike, angle: ArrayLike = 0.0) -> None:
        self.rate = as_checked(rate, "rate")
        self.angle = as_checked(angle, "angle")

    def fixed_from_inertial(self, t: Float[ArrayLike, ""]) -> Float[Array, "3 3"]:
        """Body-fixed components from inertial ones, `t` seconds from the epoch."""
        turning = rotation_z(self.angle + self.rate * as_float(t, "t"))[..., :2, :]
        # With the pole as a row apart, a force that reads only that is compiled with no sine or cosine.
        pole = jnp.broadcast_to(np.array([0.0, 0.0, 1.0]), (*turning.shape[:-2], 1, 3))
        return jnp.concatenate([turning, pole], axis=-2)

    @gated("t")
    def angular_velocity(self, t: Float[ArrayLike, ""]) -> Float[Array, "3"]:
        """The angular velocity (rad/s) in inertial axes."""
        return jnp.broadcast_to(self.rate * np.array([0.0, 0.0, 1.0]), (*np.shape(t), 3))


class TabulatedRotation(eqx.Module):
    """A precise rotation over one arc, as C + A cos(rate t) + B sin(rate t) with slowly varying A, B, C.

    That is exact for any product of slow rotations and one spin, and leaves no matrix product to do.
    """

    rate: Float[Array, ""]
    matrix_terms: PolynomialTable
    angular_velocity_terms: PolynomialTable

    def fixed_from_inertial(self, t: Float[ArrayLike, ""]) -> Float[Array, "3 3"]:
        return self._sum(self.matrix_terms, as_float(t, "t"))

    def angular_velocity(self, t: Float[ArrayLike, ""]) -> Float[Array, "3"]:
        return self._sum(self.angular_velocity_terms, as_float(t, "t"))

    def _sum(self, table: PolynomialTable, t: Float[Array, "*batch"]) -> Float[Array, "..."]:
        constant, cosine, sine = jnp.unstack(table(t), axis=t.ndim)
        # Or XLA would find the cosine and the sine again for each element of whatever reads the rotation.
        cos, sin = (
            jnp.expand_dims(computed_once(function(self.rate * t)), range(t.ndim, constant.ndim))
            for function in (jnp.cos, jnp.sin)
        )
        return constant + cosine * cos + sine * sin


class RotationSeries(abc.ABC):
    """A rotation model that is evaluated on the host, and sampled into a table for compiled code."""

    rate: float
    """The mean rate of the spin (rad/s)."""

    @abc.abstractmethod
    def factors(self, epochs: Epoch) -> tuple[Matrices, Float[np.ndarray, "*batch"], Matrices]:
        """Slow `outer` and `inner` and a fast angle: fixed from inertial is outer rotation_z(angle) inner."""

    def days(self) -> DayRange | None:
        """Where the model's data end, if it has any. `factors` holds the last values beyond."""
        return None

    def pieces_per_day(self) -> int:
        """How finely the slow factors must be tabulated."""
        return 1

    def _terms(self, epochs: Epoch, t: ArrayLike) -> Float[np.ndarray, "*batch 3 3 3"]:
        """C, A and B of `TabulatedRotation`, where `epochs` lie `t` seconds from the origin of the phase."""
        # outer Rz(angle) inner = outer Rz(rate t) [Rz(angle - rate t) inner]. The bracket is slow, and
        # Rz(rate t) is linear in 1, cos(rate t) and sin(rate t).
        outer, angle, inner = self.factors(epochs)
        inner = np.asarray(rotation_z(angle - self.rate * np.asarray(t))) @ inner
        return outer[..., None, :, :] @ _SPIN_TERMS @ inner[..., None, :, :]

    def _at_phase(self, terms: np.ndarray, slopes: np.ndarray, phase: float) -> tuple[Matrices, Matrices]:
        """The matrix and its time derivative."""
        cos, sin = np.cos(phase), np.sin(phase)
        weights, weight_rates = np.array([1, cos, sin]), self.rate * np.array([0, -sin, cos])
        terms, slopes = np.moveaxis(terms, -3, -1), np.moveaxis(slopes, -3, -1)
        return terms @ weights, slopes @ weights + terms @ weight_rates

    def matrix_and_rate(self, epochs: Epoch) -> tuple[Matrices, Matrices]:
        """Fixed from inertial at `epochs`, and its time derivative (1/s)."""
        epochs = Epoch(epochs)
        step = 60.0  # only the slow terms are differenced, so this is short
        slopes = (self._terms(epochs + step, step) - self._terms(epochs - step, -step)) / (2 * step)
        return self._at_phase(self._terms(epochs, 0.0), slopes, 0.0)

    def tabulate(self, days: ArcDays) -> TabulatedRotation:
        days = days._replace(pieces_per_day=self.pieces_per_day())
        terms = days.by_piece(self._terms(*days.nodes(_DEGREE)))
        slopes = slopes_at_nodes(terms, days.step)

        def angular_velocity(phase: float) -> np.ndarray:
            matrix, rate = self._at_phase(terms, slopes, phase)
            # Each body axis e moves at omega x e, and the sum of e x (omega x e) over the three is 2 omega.
            return 0.5 * np.cross(matrix, rate).sum(axis=-2)

        # The angular velocity has the same three terms, which three phases determine.
        ahead, aside, behind = map(angular_velocity, (0.0, np.pi / 2, np.pi))
        mean = (ahead + behind) / 2
        velocity_terms = np.stack([mean, ahead - mean, aside - mean], axis=-2)
        return TabulatedRotation(
            as_float(self.rate), days.table(terms[:, :, None]), days.table(velocity_terms[:, :, None])
        )
