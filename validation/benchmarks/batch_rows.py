"""A batch fit of 100,000 two-way ranges and range rates, against commit ef50cd7."""

import functools

import numpy as np

import jaxod as jx
from validation.benchmarks import harness, leo
from validation.benchmarks.released import PEER, released

ROWS, SIMULATED_AT_ONCE = 100_000, 25_000
SIGMAS = {"two_way_range": 1.0, "two_way_range_rate": 1e-3}
SOLVE_FOR = {"state": None, "forces.drag.cd": None, "stations.*.range_bias": 10.0}


@functools.cache
def problem(count=ROWS):
    """The first guess, and a day of simulated tracking by three stations, which see through the Earth."""
    base = leo.model()
    stations = jx.Stations.from_geodetic(list("abc"), [0.6, -0.5, 0.1], [0.0, 2.0, 4.0], [0.0] * 3)
    truth = jx.Model(base.environment, base.state, dict(base.forces), mass=leo.MASS, stations=stations)
    times, kinds = np.linspace(60, jx.DAY - 60, count), np.resize(list(SIGMAS), count)
    plan = jx.Observations(times, kinds, 0.0, SIGMAS, station=np.resize(list("abc"), count))
    parts = np.array_split(np.arange(count), -(-count // SIMULATED_AT_ONCE))
    exact = np.concatenate([jx.simulate(truth, plan[rows]).value for rows in parts])
    noise = plan.sigma * np.random.default_rng(0).standard_normal(count)
    return jx.replace(truth, {"state.r[0]": leo.STATE[0] + 10}), plan.replace(value=exact + noise)


def fitted(tolerance):
    guess, rows = problem()
    integrator = jx.Integrator(rtol=tolerance)

    def run():
        fit = jx.batch(guess, rows, SOLVE_FOR, integrator=integrator)
        return np.asarray(fit.state.r), np.asarray(fit.sigma), int(fit.iterations)

    return run


def run():
    """Both sides keep the default tolerance, since the integration takes a small part of the time."""
    ours = fitted(harness.DEFAULT)
    first = harness.first_call(ours)
    with released(fitted) as prepare:
        theirs = prepare(harness.DEFAULT)
        (position, sigma, iterations), (peer_position, peer_sigma, peer_iterations) = ours(), theirs()
        error, setting = float(np.linalg.norm(position - peer_position)), f"rtol {harness.DEFAULT:g}"
        yield {
            "peer": PEER,
            **harness.race(harness.Entry(ours, error, setting), harness.Entry(theirs, 0.0, setting), 3),
            "matrix_difference": float(np.abs(sigma / peer_sigma - 1).max()),
            "iterations": iterations,
            "peer_iterations": peer_iterations,
            **first,
        }
