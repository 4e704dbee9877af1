"""The cost of a transfer by its dates of departure and arrival."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from jaxod.bodies import gm
from jaxod.environment import body_state
from jaxod.numerics import InputError
from jaxod.orbits import lambert
from jaxod.plot._axes import legend, one, plain
from jaxod.time import DAY, Epoch


def porkchop(origin: str, destination: str, departures: Any, arrivals: Any, ax: Any = None) -> Axes:
    """Launch C3 and the excess speed on arrival, for prograde transfers about the Sun of under one turn.

    `departures` and `arrivals` are arrays of epochs, such as `Epoch(date) + DAY * np.arange(100)`.
    """
    leave, arrive = Epoch(departures), Epoch(arrivals)
    if any(len(dates.shape) != 1 or len(dates) < 2 for dates in (leave, arrive)):
        raise InputError("departures and arrivals must each list two or more epochs.")
    start, end = body_state(origin, leave, center="sun"), body_state(destination, arrive, center="sun")
    x, y = np.asarray(leave - leave[0]), np.asarray(arrive - arrive[0])
    flight = float(arrive[0] - leave[0]) + y[:, None] - x
    if not (flight > 0).any():
        raise InputError("No arrival comes after a departure.")
    first, last = lambert(start.r, end.r[:, None], np.abs(flight) + (flight == 0), gm("sun"), throw=False)
    c3 = np.where(flight > 0, np.sum((first - start.v) ** 2, axis=-1) / 1e6, np.nan)
    speed = np.where(flight > 0, np.linalg.norm(last - end.v[:, None], axis=-1) / 1e3, np.nan)
    ax, best = one(ax, (7.5, 5.2)), np.unravel_index(np.nanargmin(c3), c3.shape)
    filled = ax.contourf(x / DAY, y / DAY, c3, np.linspace(c3[best], 3 * c3[best], 17), cmap="viridis_r")
    ax.figure.colorbar(
        filled, ax=ax, label="Launch C3 (km²/s²)", format="%.3g", location="bottom", shrink=0.7
    )
    lines = ax.contour(
        x / DAY, y / DAY, speed, np.nanmin(speed) * np.array([1.1, 1.3, 1.6, 2]), colors="C3", linewidths=0.7
    )
    ax.clabel(lines, fmt="%.2g", fontsize="small")
    (least,) = ax.plot(x[best[1]] / DAY, y[best[0]] / DAY, "k*")
    legend(ax, {f"least C3, {c3[best]:.3g}": least, "arrival (km/s)": lines.legend_elements()[0][0]})
    ax.set_xlabel(plain(f"Leaves {origin} (d after {leave[0].iso()[:10]})"))
    ax.set_ylabel(plain(f"Reaches {destination} (d after {arrive[0].iso()[:10]})"))
    return ax
