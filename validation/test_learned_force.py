"""A force learned from ranges that SciPy's integrator made, judged on a later arc that it never saw."""

import functools
from unittest import mock

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import jaxod as jx
from jaxod.bodies import UniformRotation
from jaxod.studies import NeuralForce, _learned_force, learn_force
from jaxod.studies._minimize import evaluator

MU, RADIUS, J3, DRAG = 3.986004415e14, 6378136.3, -2.53e-6, 1e-6
START, TRACKED, LATER = (
    np.array([7e6, 0, 0, 0, 4690, 5912]),
    np.arange(128) * 170.0,
    np.arange(22e3, 43e3, 300),
)
STATIONS = RADIUS * np.eye(3)


def true_rates(t, y):
    """The model lacks J3 and the drag."""
    r, v, distance = y[:3], y[3:], np.linalg.norm(y[:3])
    s = r[2] / distance
    pear = (7 * s**3 - 3 * s) * r / distance - (3 * s**2 - 0.6) * np.array([0, 0, 1])
    a = -MU * r / distance**3 + 2.5 * J3 * MU * RADIUS**3 / distance**5 * pear - DRAG * v / np.linalg.norm(v)
    return np.concatenate([v, a])


@functools.cache
def learned():
    truth = solve_ivp(
        true_rates, (0, LATER[-1]), START, "DOP853", dense_output=True, rtol=1e-12, atol=1e-9
    ).sol
    which = np.arange(TRACKED.size) % 3
    ranges = np.linalg.norm(truth(TRACKED)[:3].T - STATIONS[which], axis=1)
    ranges += 0.1 * np.random.default_rng(0).normal(size=ranges.size)
    model = jx.Model(
        jx.Environment("2020-01-01T00:00:00 UTC", span=(0, jx.DAY), rotation=UniformRotation(0.0)),
        jx.State(START[:3], START[3:]),
        {"gravity": jx.forces.PointMass(MU)},
        stations=jx.Stations(["x", "y", "z"], STATIONS),
    )
    rows = jx.Observations(TRACKED, "range", ranges, 0.1, station=np.array(["x", "y", "z"])[which])
    with mock.patch.object(_learned_force, "minimize", wraps=_learned_force.minimize) as spy:
        return learn_force(model, rows, ["state"], NeuralForce(1e-5)), truth(LATER)[:3].T, spy.call_args.args


def test_the_prediction_error_is_at_least_halved():
    result, truth, _ = learned()
    before, after = (
        np.sqrt(np.mean(np.sum((jx.propagate(fit.model, LATER).states.r - truth) ** 2, axis=1)))
        for fit in (result.start_fit, result.fit)
    )
    print(result, before, after, sep="\n")
    assert after < before / 2


def test_gradient_by_the_weights_matches_differences():
    result, _, arguments = learned()
    evaluate = evaluator(*arguments)
    at, *directions = np.random.default_rng(1).normal(size=(3, 7 * 16 + 17 * 3))
    for direction in directions:
        difference = (evaluate(at + 1e-4 * direction).loss - evaluate(at - 1e-4 * direction).loss) / 2e-4
        assert evaluate(at).gradient @ direction == pytest.approx(difference, rel=1e-5)
    assert result.history[-1] < result.history[0]


def test_bad_input():
    fit = learned()[0].fit
    with pytest.raises(jx.InputError, match="names none of the model's forces"):
        learn_force(fit.model, fit.observations, ["state"], NeuralForce(1e-5))
    with pytest.raises(jx.InputError, match="Pass inputs=3"):
        NeuralForce(1e-5, features=lambda t, state, env: state.r)(0.0, fit.state, None)
