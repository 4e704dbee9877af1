"""The filter by windows beside commit ef50cd7's, which linearises at every time tag. `-s` prints figures.

The cases use only what both have, since that commit runs this file too.
"""

import os
from pathlib import Path

import numpy as np
import pytest

import jaxod as jx
from tests.estimation import orbit
from validation.benchmarks import ekf as dense
from validation.benchmarks.released import released

AGREEMENT = 0.01  # sigmas
CASES = Path(__file__).parents[1] / "cases"
NOISE = jx.estimation.StateNoise(np.array([1e-9, 1e-8, 1e-9]), frame="RTN")


def low_orbit(rows=None, priors=orbit.PRIORS, **options):
    rows = orbit.observations() if rows is None else rows
    return jx.ekf(orbit.model(), rows, priors, process_noise=NOISE, smooth=True, **options)


def gating():
    rows = orbit.observations()
    fit = low_orbit(rows.replace(value=rows.value + 30.0 * (np.arange(len(rows)) % 17 == 16)), gate=4.0)
    assert np.sum(fit.rejected) == 5
    return fit


def considered():
    priors = {"state": orbit.PRIORS["state"]}
    return low_orbit(priors=priors, consider={"forces.drag.cd": 0.3, "stations.b.range_bias": 3.0})


def wide_prior():
    return low_orbit(priors=orbit.PRIORS | {"state": 1000 * np.array(orbit.PRIORS["state"])})


def iterated():
    return low_orbit(update_iterations=3)


def resumed():
    rows = orbit.observations()
    return low_orbit(rows[50:], resume=low_orbit(rows[:50]))


def manoeuvres():
    base, kick = orbit.model(), jx.Impulse(1200.0, [5.0, 0.0, 1.0], axes="VNB")
    burn = jx.Burn(2500.0, 730.0, [2.0, 0.0, 0.0], axes="VNB")
    parts = {"mass": 500.0, "stations": base.stations, "maneuvers": {"kick": kick, "burn": burn}}
    state, forces = jx.State(base.state.r, base.state.v), {"gravity": base.forces["gravity"]}
    model = jx.Model(base.environment, state, forces, **parts)
    truth = jx.replace(model, {"maneuvers.kick.delta_v[0]": 5.05, "maneuvers.burn.thrust[0]": 2.01})
    rows = jx.simulate(truth, orbit.plan(np.arange(1, 600) * 10.0), seed=2)
    priors = {"state.r": 100.0, "state.v": 0.1, "maneuvers.kick.delta_v": 0.1}
    noise = {"maneuvers.burn.thrust[0]": jx.measurements.GaussMarkov(0.02, 200.0)}
    return jx.ekf(model, rows, priors, process_noise=noise, smooth=True)


def dense_tracking():
    guess, rows, _ = dense.problem(2000)
    return jx.ekf(guess, rows, {"state": dense.PRIOR}, smooth=True)


def w3b():
    scenario, sigmas = jx.scenario.load(CASES / "w3b_gto.toml"), [[1e5] * 3 + [10.0] * 3, 2.0, 1e-5, 1e-9]
    priors = dict(zip(scenario.solve_for, [*sigmas, 3e4, 2e-3, 2e-3], strict=True))
    noise = {"forces.leak.constant": jx.measurements.GaussMarkov(5e-7, jx.HOUR)}
    return jx.ekf(scenario.model, scenario.observations, priors, process_noise=noise, smooth=True, gate=5.0)


def lageos2():
    scenario = jx.scenario.load(CASES / "slr_lageos2_2016.toml")
    state = scenario.fit().state
    moved = {"state.r": np.round(state.r) + 3.0, "state.v": np.round(state.v, 3) + 1e-3}
    priors = {"state.r": 10.0, "state.v": 0.01, "stations.*.range_bias": 100.0}
    return jx.ekf(jx.replace(scenario.model, moved), scenario.observations, priors, smooth=True)


def results(name):
    def run():
        fit = globals()[name]()
        tracks = [np.array([one.estimate, one.sigma]) for one in (fit.track, fit.smoothed)]
        return np.asarray(fit.rejected), *tracks

    return run


def check(name):
    rejected, *tracks = results(name)()
    with released(results) as prepare:
        old_rejected, *old_tracks = prepare(name)()
    apart = [
        np.abs((new - old) / np.where(old[1] > 0, old[1], 1.0)).max()
        for new, old in zip(tracks, old_tracks, strict=True)
    ]
    print(f"{name}: the track is within {apart[0]:.2g} sigma, and the smoothed one within {apart[1]:.2g}")
    np.testing.assert_array_equal(rejected, old_rejected)
    assert max(apart) < AGREEMENT


@pytest.mark.parametrize(
    "case", [low_orbit, gating, considered, wide_prior, iterated, resumed, manoeuvres, dense_tracking]
)
def test_simulated_tracking(case):
    check(case.__name__)


@pytest.mark.parametrize("case", [w3b, lageos2])
def test_real_tracking(case, data, monkeypatch):
    monkeypatch.setenv("JAXOD_DATA", os.fspath(data))
    check(case.__name__)
