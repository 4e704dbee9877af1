"""NRLMSISE-00 at points given as pymsis takes them."""

import jax
import numpy as np

from jaxod.environment._atmosphere.msis_profile import density
from jaxod.environment._atmosphere.msis_series import annual_wave, variations


def densities(points, *, ap_history):
    def one(point):
        day, second, f107, mean, ap, vertical, height = point
        series = variations(day, second, f107, mean, ap, vertical)
        return density(height, vertical[2], series, annual_wave(day), mean)

    names = "day", "second", "f107", "f107_mean", "ap", "lat", "lon", "height"
    *inputs, ap, lat, lon, height = (np.array(points[name], dtype=float) for name in names)
    lat, lon = np.radians([lat, lon])
    vertical = np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
    batch = (*inputs, ap if ap_history else ap[:, 0], vertical, height)
    return np.asarray(jax.jit(lambda batch: jax.lax.map(one, batch))(batch))
