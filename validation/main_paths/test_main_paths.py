"""The main paths, compiled exactly as users get them.

`make main-paths` runs this with no conftest.py, since those change XLA's settings for speed. CI runs it at
both ends of the version range.
"""

import json
import os
import subprocess
import sys

import jax
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import jaxod as jx
from validation.make_demo import TRUTH

MU, J2, RADIUS = 3.986004415e14, 1.08263e-3, 6378136.3
START, END = np.array([7000e3, 0, 0, 0, 4690, 5912]), 3 * jx.HOUR


@pytest.fixture(scope="module", autouse=True)
def as_users_have_it(tmp_path_factory):
    os.environ["JAXOD_CACHE_DIR"] = str(tmp_path_factory.mktemp("cache"))  # on, but not the user's own
    assert "XLA_FLAGS" not in os.environ, "Run this by `make main-paths`, with no XLA_FLAGS."
    assert not jax.config.read("jax_disable_most_optimizations")


def orbit(forces, **parts):
    environment = jx.Environment("2020-01-01T00:00:00 UTC", span=(0, END), **parts.pop("world", {}))
    return jx.Model(environment, jx.State(START[:3], START[3:]), forces, **parts)


def by_scipy(start, burn_start=1000.0):
    """J2, and a minute of thrust along x, one smooth piece at a time."""

    def rates(t, y, push):
        r, squared = y[:3], y[:3] @ y[:3]
        flattening = 1.5 * J2 * RADIUS**2 / squared * (np.array([1, 1, 3]) - 5 * r[2] ** 2 / squared)
        return np.append(y[3:], -MU * r / squared**1.5 * (1 + flattening) + [push, 0, 0])

    for *span, push in [(0, burn_start, 0), (burn_start, burn_start + 60, 0.1), (burn_start + 60, END, 0)]:
        start = solve_ivp(rates, span, start, "DOP853", args=(push,), rtol=3e-14, atol=1e-12).y[:, -1]
    return start


def test_a_propagation_and_its_derivatives_in_both_modes_are_scipys():
    model = orbit(
        {"gravity": jx.forces.J2(mu=MU, j2=J2, radius=RADIUS)},
        world={"rotation": jx.bodies.UniformRotation(7.292115e-5)},
        mass=100.0,
        maneuvers={"burn": jx.Burn(1000.0, 60.0, [10.0, 0, 0], axes="inertial")},
    )
    flown = jx.propagate(model, END, stm=True)
    np.testing.assert_allclose(flown.states.r, by_scipy(START)[:3], rtol=0, atol=1e-4)
    steps = np.diag([10.0] * 3 + [0.01] * 3)
    stm = np.column_stack([(by_scipy(START + s) - by_scipy(START - s)) / (2 * s.sum()) for s in steps])
    assert (np.abs(flown.stm - stm) < 1e-6 * np.abs(stm).max(axis=0)).all()

    gradient = jax.jit(jax.grad(lambda model: jx.propagate(model, END).states.r[0]))(model)
    np.testing.assert_allclose(gradient.state.vector, flown.stm[0], rtol=1e-8)
    by_start = (by_scipy(START, 1000.1) - by_scipy(START, 999.9))[0] / 0.2
    assert jx.get(gradient, "maneuvers.burn.start") == pytest.approx(by_start, rel=1e-5)


def test_the_batch_recovers_the_truth_and_the_filter_agrees():
    model = orbit(
        {"gravity": jx.forces.Harmonics.egm2008(degree=8), "moon": jx.forces.ThirdBody("moon")},
        stations=jx.Stations.from_geodetic(["a", "b", "c"], [0.6, -0.5, 0.1], [0, 2, 4], [0, 0, 0]),
    )
    plan = jx.Observations(np.arange(90) * 120.0, "range", 0.0, sigma=1.0, station=["a", "b", "c"] * 30)
    observations = jx.simulate(model, plan, seed=0)
    guess = jx.replace(model, {"state.r[0]": START[0] + 10})
    solve_for = {"state.r": 100.0, "state.v": 0.1}
    fit, run = (estimator(guess, observations, solve_for) for estimator in (jx.batch, jx.ekf))
    assert (np.abs(fit.estimate - START) < 3 * fit.sigma).all()
    assert fit.normalized_rms == pytest.approx(1, abs=0.2)
    predicted = fit.predict(run.time, check=False)
    assert (np.abs(run.estimate - predicted.mean) < 0.01 * run.sigma).all()
    np.testing.assert_allclose(run.sigma, predicted.sigma, rtol=1e-3)


def test_an_ensemble_follows_keplers_equation():
    model = orbit({"gravity": jx.forces.PointMass(MU)})
    study = jx.studies.monte_carlo(model, {"state.v": 0.1}, 200, times=END, linear=False)
    starts = jx.State(np.broadcast_to(START[:3], (200, 3)), study["inputs"].samples)
    exact = jx.orbits.propagate_two_body(starts, END, MU)
    np.testing.assert_allclose(study["state"].samples[:, :3], exact.r, rtol=0, atol=1e-3)


def test_the_demo_gives_the_same_from_its_stored_programs(tmp_path):
    def demo():
        command = [sys.executable, "-m", "jaxod", "demo", "--json"]
        settings = os.environ | {"JAXOD_CACHE_DIR": str(tmp_path)}
        done = subprocess.run(command, capture_output=True, text=True, env=settings)
        assert done.returncode == 0, done.stderr
        assert all(line.startswith("Iteration") for line in done.stderr.splitlines()), done.stderr
        return json.loads(done.stdout)

    fit = demo()
    assert any(tmp_path.glob("compiled/*-cache"))
    assert demo() == fit
    error = np.array(fit["state"]) - [*TRUTH["state.r"], *TRUTH["state.v"]]
    assert (np.abs(error) < 3 * np.sqrt(np.diag(fit["covariance"]))).all()
