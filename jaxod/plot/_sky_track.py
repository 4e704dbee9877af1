"""The spacecraft's path across a station's sky."""

from typing import Any

import jax
import numpy as np
from matplotlib.axes import Axes

from jaxod.measurements._internal import Station
from jaxod.model import Model
from jaxod.numerics import InputError
from jaxod.numerics._internal import compiled
from jaxod.plot._axes import checked, one, plain
from jaxod.propagation import Trajectory


@compiled
def _east_north_up(station: Station, times: Any, positions: Any) -> Any:
    return jax.vmap(lambda t, r: station.enu_from_inertial(t) @ (r - station.position(t)))(times, positions)


def sky_track(model: Model, trajectory: Trajectory, station: str, ax: Any = None) -> Axes:
    """Geometric azimuth and elevation at the trajectory's times, on polar axes. A dot starts each pass."""
    checked(model, Model, "model")
    if model.stations is None:
        raise InputError("The model has no stations.")
    site = Station(model.stations.subset(station), np.array(0), model.environment)
    times, rows = np.unique(checked(trajectory, Trajectory, "trajectory").times, return_index=True)
    east, north, up = np.asarray(
        _east_north_up(site, times, np.reshape(trajectory.states.r, (-1, 3))[rows])
    ).T
    azimuth, from_zenith = (
        np.unwrap(np.nan_to_num(np.arctan2(east, north))),
        np.degrees(np.arctan2(np.hypot(east, north), up)),
    )
    ax = one(ax, (4.8, 4.8), projection="polar")
    if ax.name != "polar":
        raise InputError('ax must be polar: make it with projection="polar".')
    for first, after in np.flatnonzero(np.diff(up > 0, prepend=False, append=False)).reshape(-1, 2):
        ax.plot(azimuth[first:after], from_zenith[first:after], marker="o", markevery=[0], markersize=4)
    ax.set(
        theta_zero_location="N",
        theta_direction=-1,
        ylim=(0, 90),
        title=plain(f"{station}: azimuth and elevation"),
    )
    ax.set_yticks([30, 60], ["60°", "30°"])
    return ax
