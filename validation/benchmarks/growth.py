"""How a warm call's time grows with ten times the arc, samples, observations and parameters."""

import statistics

import numpy as np

import jaxod as jx
from validation.benchmarks import harness, leo

NAMES = [f"s{k}" for k in range(94)]


def _model():
    base, k = leo.model(), np.arange(len(NAMES))
    stations = jx.Stations.from_geodetic(
        NAMES, np.arcsin((2 * k + 1) / k.size - 1), 2.4 * k % (2 * np.pi), 0.0
    )
    environment = jx.Environment(
        base.environment.epoch, span=(0, 10 * jx.DAY), rotation=base.environment.rotation
    )
    return jx.Model(environment, base.state, base.forces, mass=base.mass, stations=stations)


def _fit(model, rows, unknowns):
    plan = jx.Observations(np.linspace(60, jx.DAY, rows), "range", 0.0, 1.0, station=np.resize(NAMES, rows))
    data, guess = jx.simulate(model, plan, seed=0), jx.replace(model, {"state.r[0]": leo.STATE[0] + 10})
    solve_for = {"state": None} | {f"stations.{name}.range_bias": 5.0 for name in NAMES[: unknowns - 6]}
    return lambda: jx.batch(guess, data, solve_for)


def run():
    model = _model()
    works = {
        "1 and 10 days, with the STM": lambda n: (
            lambda: np.asarray(jx.propagate(model, n * jx.DAY, stm=True).stm)
        ),
        "16384 and 163840 samples": lambda n: (
            lambda: jx.studies.monte_carlo(
                model, {"state.r": 100.0, "state.v": 0.1}, n * 16384, times=jx.DAY, linear=False
            )
        ),
        "1000 and 10000 ranges": lambda n: _fit(model, n * 1000, 10),
        "10 and 100 unknowns": lambda n: _fit(model, 1000, n * 10),
    }
    for work, prepare in works.items():
        small, large = (
            statistics.median([harness.seconds(call) for _ in range(4)][1:]) for call in map(prepare, (1, 10))
        )
        yield {
            "peer": None,
            "ratio": None,
            "error": None,
            "work": work,
            "seconds": small,
            "tenfold_seconds": large,
        }
