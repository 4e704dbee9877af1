"""The choice of the next trial: the Gauss-Newton step, damped only after one has failed."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxod.estimation._batch.bounds import Limits
from jaxod.estimation._batch.equinoctial_steps import ElementSteps
from jaxod.estimation._batch.information import Point
from jaxod.numerics._internal import solve, stage

_MAX_FAILED_STEPS = 16  # in a row, each a quarter as long as the last


class Damping(NamedTuple):
    radius: Float[Array, ""]
    """The longest scaled step that is trusted."""
    step_length: Float[Array, ""]
    """The scaled length of the step to the trial."""
    is_damped: Bool[Array, ""]
    failed_steps: Int[Array, ""]
    """Since the last accepted one."""

    @classmethod
    def none(cls) -> "Damping":
        fields: Any = (np.float64(np.inf), np.float64(np.inf), np.False_, np.int64(0))
        return cls(*fields)

    @property
    def is_stuck(self) -> Bool[Array, ""]:
        return self.failed_steps >= _MAX_FAILED_STEPS

    def after(self, is_accepted: Bool[Array, ""]) -> "Damping":
        """The radius starts infinite. It is a quarter of a refused step, and an acceptance triples it."""
        return self._replace(
            radius=jnp.where(is_accepted, 3 * self.radius, self.step_length / 4),
            failed_steps=jnp.where(is_accepted, 0, self.failed_steps + 1),
        )


@stage("the choice of a step", is_light=True)
def next_trial(
    best: Point,
    damping: Damping,
    prior: Float[Array, "size"],
    room: Limits | None,
    elements: ElementSteps | None,
    may_damp: bool,
) -> tuple[Float[Array, "size"], Damping]:
    """The offset to try. Until a step has failed, the host need not compile the damping."""
    information, step, vector = best.information, best.correction, prior + best.offset
    if elements is not None:
        jacobian = elements.jacobian(vector)
        information, step = information.in_coordinates(jacobian), solve(jacobian, step)
    is_damped = jnp.linalg.norm(step * information.scale) > damping.radius
    if may_damp:
        step = jnp.where(is_damped, information.damped_correction(damping.radius), step)
    step_length = jnp.linalg.norm(jax.lax.stop_gradient(step) * information.scale)
    if elements is not None:
        step = elements.change(vector, step) * information.free
    trial = best.offset + step
    if room is not None:
        assert information.side is not None
        trial = room.snap(trial, jnp.where(is_damped, 0, information.side))
    return trial, damping._replace(step_length=step_length, is_damped=is_damped)
