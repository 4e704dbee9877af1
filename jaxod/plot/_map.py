"""Maps in geodetic longitude and latitude, and lines that wrap at their edges."""

import functools
from importlib import resources
from typing import Any

import jax
import numpy as np
from jaxtyping import Float

from jaxod.environment import Environment
from jaxod.numerics._internal import compiled
from jaxod.plot._axes import one

_LONGITUDE = "Longitude (deg)"


@functools.cache
def _coastlines() -> Float[np.ndarray, "2 points"]:
    with (resources.files(__package__) / "coastlines.npz").open("rb") as file, np.load(file) as table:
        return wrapped(*table["lon_lat_deg"].T)


def map_axes(ax: Any, env: Environment) -> Any:
    """Axes that show the central body, with the Earth's coasts. A map stays as it is."""
    ax = one(ax, (8.0, 4.3))
    if ax.get_xlabel() != _LONGITUDE:
        if env.center == "earth":
            ax.plot(*_coastlines(), color="0.6", linewidth=0.5, zorder=0)
        ax.set(
            xlabel=_LONGITUDE, ylabel="Latitude (deg)", xticks=range(-180, 181, 60), yticks=range(-90, 91, 30)
        )
        ax.set(xlim=(-180, 180), ylim=(-90, 90), aspect="equal")
    return ax


@compiled
def _geodetic(shape: Any, points: Any) -> Any:
    return jax.vmap(shape.geodetic)(points)


def lon_lat(env: Environment, points: Float[np.ndarray, "n 3"]) -> Float[np.ndarray, "2 n"]:
    """In degrees, below body-fixed points."""
    lat, lon, _ = _geodetic(env.shape, points)
    return np.degrees([lon, lat])


def wrapped(lon: np.ndarray, lat: np.ndarray) -> Float[np.ndarray, "2 points"]:
    """A line that goes the short way from point to point. At ±180° it runs to the edge, and lifts the pen.

    This is algorithm 1 of section 11.1 of the GMAT Mathematical Specifications, for any direction of motion.
    """
    jumps = np.flatnonzero(np.abs(np.diff(lon)) > 180)
    edge = np.copysign(180.0, lon[jumps])
    width = lon[jumps + 1] + 2 * edge - lon[jumps]
    crossing = lat[jumps] + (lat[jumps + 1] - lat[jumps]) * (edge - lon[jumps]) / np.where(
        width == 0, 1, width
    )
    added = np.array([[edge, np.nan * edge, -edge], [crossing, np.nan * edge, crossing]]).transpose(0, 2, 1)
    return np.insert(np.array([lon, lat], float), np.repeat(jumps + 1, 3), added.reshape(2, -1), axis=1)
