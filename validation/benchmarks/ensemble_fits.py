"""A thousand simulated passes of a low orbit over one station, each fitted, against commit ef50cd7."""

import functools

import numpy as np

import jaxod as jx
from validation.benchmarks import harness, leo
from validation.benchmarks.released import PEER, released

COUNT = 1000
SIGMAS = {"two_way_range": 1.0, "two_way_range_rate": 1e-3, "azimuth": 1e-4, "elevation": 1e-4}
PRIORS = {"state.r": 100.0, "state.v": 0.1, "stations.a.range_bias": 10.0}


@functools.cache
def problem():
    """The model, and a plan of ten minutes with each kind every ten seconds. It rises to 41 degrees."""
    base = leo.model()
    stations = jx.Stations.from_geodetic(["a"], [0.43], [1.2], [0.0])
    model = jx.Model(base.environment, base.state, dict(base.forces), mass=leo.MASS, stations=stations)
    times = np.repeat(np.linspace(10, 600, 60), len(SIGMAS))
    return model, jx.Observations(times, np.resize(list(SIGMAS), times.size), 0.0, SIGMAS, station="a")


def fitted(tolerance):
    (model, plan), integrator = problem(), jx.Integrator(rtol=tolerance)

    def run():
        options = {"observations": plan, "solve_for": PRIORS, "integrator": integrator}
        result = jx.studies.monte_carlo(model, PRIORS, COUNT, linear=False, **options)
        return result["error"].samples[:, :3], result["sigma"].samples, float(result["iterations"].mean)

    return run


def run():
    """Both keep the default tolerance, since a pass is one step. The error is between the estimates."""
    ours = fitted(harness.DEFAULT)
    first = harness.first_call(ours)
    with released(fitted) as prepare:
        theirs = prepare(harness.DEFAULT)
        first["peer_compile_seconds"] = harness.seconds(theirs)
        (errors, sigmas, iterations), (peer_errors, peer_sigmas, peer_iterations) = ours(), theirs()
        error, setting = (
            float(np.linalg.norm(errors - peer_errors, axis=1).max()),
            f"rtol {harness.DEFAULT:g}",
        )
        yield {
            "peer": PEER,
            **harness.race(harness.Entry(ours, error, setting), harness.Entry(theirs, 0.0, setting), 3),
            "matrix_difference": float(np.abs(sigmas / peer_sigmas - 1).max()),
            "iterations": iterations,
            "peer_iterations": peer_iterations,
            **first,
        }
