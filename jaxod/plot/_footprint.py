"""What a sensor sees of an ellipsoid: GMAT Mathematical Specifications, section 11.2."""

from typing import Any

import numpy as np
from jaxtyping import Float
from matplotlib.axes import Axes

from jaxod.model import Model
from jaxod.numerics import InputError
from jaxod.numerics._internal import as_checked
from jaxod.plot._axes import checked
from jaxod.plot._map import lon_lat, map_axes, wrapped
from jaxod.propagation import Trajectory

Points = Float[np.ndarray, "n 3"]

_COUNT = 721


def _cone(axis: Float[np.ndarray, "3"], half_angle: float) -> Points:
    """Unit vectors at `half_angle` from `axis`, all the way round."""
    axis = axis / np.linalg.norm(axis)
    _, first, second = np.linalg.svd(axis[None])[2]
    angle = np.linspace(0, 2 * np.pi, _COUNT)[:, None]
    return np.cos(half_angle) * axis + np.sin(half_angle) * (np.cos(angle) * first + np.sin(angle) * second)


def limb_points(position: Float[np.ndarray, "3"], radii: Float[np.ndarray, "3"]) -> Points:
    """Where rays from `position` touch the ellipsoid. Scaled to a unit sphere, that is a circle."""
    scaled = position / radii
    return radii * _cone(scaled, np.arccos(1 / np.linalg.norm(scaled)))


def first_hits(position: Float[np.ndarray, "3"], directions: Points, radii: Float[np.ndarray, "3"]) -> Points:
    """Equations 11.10 to 11.15, with NaN for a ray that misses or points away."""
    # Scaled to a unit sphere, a hit solves `a s**2 + 2 half_b s + c = 0`. The nearer root is taken as
    # `c / (root - half_b)`, in which nothing cancels for a ray that points at the body.
    start, rays = position / radii, directions / radii
    a, half_b, c = np.sum(rays**2, axis=1), rays @ start, start @ start - 1
    discriminant = half_b**2 - a * c
    root = np.sqrt(np.where((discriminant >= 0) & (half_b < 0), discriminant, np.nan))
    return position + (c / (root - half_b))[:, None] * directions


def _view(model: Model, trajectory: Trajectory, time: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The body-fixed position, the rotation to those axes, and the body's three radii."""
    env = checked(model, Model, "model").environment
    t = as_checked(env.seconds(time), "time")
    fixed_from_inertial = np.asarray(env.fixed_from_inertial(t))
    position = fixed_from_inertial @ np.asarray(checked(trajectory, Trajectory, "trajectory")(t).r)
    radii = float(env.shape.radius) * np.array([1, 1, 1 - float(env.shape.flattening)])
    if not np.linalg.norm(position / radii) > 1:
        raise InputError(f"At t = {float(t):g} s the spacecraft is not above the surface.")
    return position, fixed_from_inertial, radii


def limb(model: Model, trajectory: Trajectory, time: Any, ax: Any = None) -> Axes:
    """The edge of all that can be seen from the spacecraft at `time` (seconds or an epoch), on a map."""
    position, _, radii = _view(model, trajectory, time)
    ax = map_axes(ax, model.environment)
    ax.plot(
        *wrapped(*lon_lat(model.environment, limb_points(position, radii))), "--", color="C2", linewidth=1
    )
    return ax


def footprint(
    model: Model,
    trajectory: Trajectory,
    time: Any,
    half_angle: float,
    ax: Any = None,
    *,
    boresight: Any = None,
) -> Axes:
    """The edge of a sensor's cone of `half_angle` (rad) on a map, or the limb where that misses the body.

    `boresight` is the cone's axis in ICRF axes; by default it points at the body's centre.
    """
    if not 0 < float(as_checked(half_angle, "half_angle")) < np.pi:
        raise InputError(f"half_angle must lie between 0 and π, not {half_angle}. Give radians.")
    position, fixed_from_inertial, radii = _view(model, trajectory, time)
    axis = (
        -position
        if boresight is None
        else fixed_from_inertial @ np.asarray(as_checked(boresight, "boresight", (3,)))
    )
    if not axis.any():
        raise InputError("boresight must not be zero.")
    edge = limb_points(position, radii)
    # Where the cone misses the body, the footprint's edge is the part of the limb that lies inside the cone.
    lines = (edge - position) / np.linalg.norm(edge - position, axis=1, keepdims=True)
    edge[lines @ axis < np.cos(half_angle) * np.linalg.norm(axis)] = np.nan
    ax = map_axes(ax, model.environment)
    for points in (first_hits(position, _cone(axis, half_angle), radii), edge):
        ax.plot(*wrapped(*lon_lat(model.environment, points)), color="C3", linewidth=1.2)
    return ax
