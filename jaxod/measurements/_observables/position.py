"""Position fixes, as from a navigation receiver or another program's ephemeris."""

from typing import ClassVar

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxod.measurements._context import Context, StateAt
from jaxod.measurements._measurement import Measurement

INERTIAL_KINDS = ("position_x", "position_y", "position_z")
FIXED_KINDS = ("fixed_position_x", "fixed_position_y", "fixed_position_z")


class PositionComponent(eqx.Module):
    """One coordinate (m) about the central body, in ICRF axes or in that body's fixed ones."""

    axis: int = eqx.field(static=True)
    is_fixed: bool = eqx.field(static=True)

    quantity: ClassVar[str] = "position"

    def __call__(self, trajectory: StateAt, t: Array, context: Context) -> Float[Array, ""]:
        position = trajectory(t).r
        if not self.is_fixed:
            return position[self.axis]
        return jnp.sum(context.environment.fixed_from_inertial(t)[self.axis] * position)


def position_measurements() -> dict[str, Measurement]:
    return {
        kind: PositionComponent(axis, kinds is FIXED_KINDS)
        for kinds in (INERTIAL_KINDS, FIXED_KINDS)
        for axis, kind in enumerate(kinds)
    }
