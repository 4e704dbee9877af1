"""Simulate the demo's tracking file: python -m validation.make_demo"""

import jax
import numpy as np

import jaxod as jx
from jaxod.cli._demo import FOLDER, SCENARIO
from jaxod.io._internal import csv_text
from jaxod.measurements._internal import Station
from jaxod.numerics._internal import write_atomically
from jaxod.scenario._internal import load_for_ephemeris

TRUTH = {
    "state.r": [4863600.0, 4863500.0, 0.0],
    "state.v": [693.3, -693.3, 7549.2],
    "forces.drag.cd": 2.3,
    "stations.Hawaii.range_bias": 4.0,
}
SIGMA = {"two_way_range": 1.0, "range_rate": 0.005}
LOWEST_ELEVATION = np.radians(10.0)
SEED = 2024


def true_model():
    """The scenario's model at the truth, with its stations, and the times at which to look for passes."""
    scenario, times = load_for_ephemeris(FOLDER / SCENARIO, step="30s")
    return jx.replace(scenario.model, TRUTH), times


def passes(model, times):
    """The time and station of each sighting, in time order."""
    positions = jx.propagate(model, times).states.r

    @jax.jit
    @jax.vmap
    def sines_of_elevation(t, r):
        def seen_from(row):
            station = Station(model.stations, row, model.environment)
            line = station.enu_from_inertial(t) @ (r - station.position(t))
            return line[2] / jax.numpy.linalg.norm(line)

        return jax.vmap(seen_from)(np.arange(len(model.stations)))

    at, row = np.nonzero(np.asarray(sines_of_elevation(times, positions)) > np.sin(LOWEST_ELEVATION))
    return times[at], np.array(model.stations.names)[row]


def tracking_text():
    model, times = true_model()
    times, stations = passes(model, times)
    plan = jx.Observations.concatenate(
        jx.Observations(times, kind, 0.0, sigma, station=stations) for kind, sigma in SIGMA.items()
    )
    ranges, rates = np.asarray(jx.simulate(model, plan, seed=SEED).value).reshape(2, -1)
    epochs = model.environment.epoch_at(times).iso(digits=0)
    rows = zip(epochs, stations.tolist(), ranges.round(3), rates.round(5), strict=True)
    table = csv_text(["time_utc", "station", "two_way_range_m", "range_rate_m_s"], rows)
    return f"# Simulated tracking for jaxod's demo. These are not real observations.\n{table}"


if __name__ == "__main__":
    write_atomically(FOLDER / "tracking.csv", tracking_text())
