"""Designed tracking against its starting layout, by covariance analysis and by Monte Carlo."""

import functools

import numpy as np
import pytest

import jaxod as jx
from jaxod.bodies import UniformRotation
from jaxod.studies import _tracking_design, design_tracking, monte_carlo
from jaxod.studies._minimize import evaluator

NAMES, MASK, LATER = ["a", "b", "c"], np.radians(10.0), 12 * jx.HOUR
PRIORS, CONSIDER = {"state": [1e3] * 3 + [1.0] * 3}, {"forces.gravity.mu": 1e5, "stations.a.range_bias": 0.2}
TIMES = np.arange(42) * 600.0


@functools.cache
def model():
    """A medium orbit, and three stations too close to each other."""
    return jx.Model(
        jx.Environment("2020-01-01T00:00:00 UTC", span=(0, jx.DAY), rotation=UniformRotation(7.292115e-5)),
        jx.State([26560e3, 0, 0], [0, 2222.0, 3173.0]),
        {"gravity": jx.forces.PointMass(3.986004415e14)},
        stations=jx.Stations.from_geodetic(NAMES, [0.6, 0.65, 0.7], [0.1, 0.2, 0.1], 100.0),
    )


def candidates():
    return jx.Observations(np.tile(TIMES, 3), "range", 0.0, 1.0, station=np.repeat(NAMES, TIMES.size))


def design(plan, **options):
    return design_tracking(model(), plan, PRIORS, time=LATER, consider=CONSIDER, **options)


@functools.cache
def sites(steps=100):
    return design(candidates(), move=["b", "c"], min_elevation=MASK, max_iterations=steps)


def visible(moved):
    limits = jx.measurements.Visibility(min_elevation=MASK)
    return jx.plan_tracking(moved, {"range": 1.0}, 600.0, span=(0, TIMES[-1]), visibility=limits)


def predicted(moved, plan):
    fit = jx.covariance_analysis(moved, plan, PRIORS, consider=CONSIDER)
    return np.sqrt(np.trace(fit.predict(LATER, check=False).covariance[:3, :3]))


def test_sites_beat_the_starting_layout():
    result = sites()
    print(result)
    assert result.uncertainty < 0.5 * result.start_uncertainty
    assert len(result.plan) == len(visible(result.model))
    assert result.start_uncertainty == pytest.approx(predicted(model(), visible(model())), rel=1e-6)
    assert result.uncertainty == pytest.approx(predicted(result.model, result.plan), rel=1e-6)
    np.testing.assert_allclose(jx.get(result.model, "stations.*.height"), 100.0, atol=1e-6)
    np.testing.assert_allclose(
        jx.get(result.model, "stations.*.lat"), [0.6, *np.array([*result.sites.values()])[:, 0]]
    )


def scatter(moved, plan):
    """Of the predicted position, with every candidate row padded in so that one program serves."""
    seen = set(
        zip(plan.station.tolist(), np.round(moved.environment.seconds(plan.time)).tolist(), strict=True)
    )
    rows = candidates()
    unseen = [pair not in seen for pair in zip(rows.station.tolist(), rows.time.tolist(), strict=True)]
    rows = rows.replace(sigma=np.where(unseen, 1e9, 1.0))
    errors = monte_carlo(moved, PRIORS | CONSIDER, 300, observations=rows, solve_for=PRIORS, linear=False)
    assert errors.failed.size == 0
    run = jx.propagate(moved, LATER, stm=True, sensitivities="forces.gravity.mu")
    by_mu = errors["inputs"].samples[:, 6:7] - jx.get(moved, "forces.gravity.mu")
    missed = errors["error"].samples @ run.stm[:3].T - by_mu @ run.sensitivity[:3].T
    return np.sqrt(np.mean(np.sum(missed**2, axis=1)))


def test_monte_carlo_confirms_the_gain():
    result = sites()
    before, after = scatter(model(), visible(model())), scatter(result.model, result.plan)
    print(before, after)
    np.testing.assert_allclose([before, after], [result.start_uncertainty, result.uncertainty], rtol=0.15)


def test_weights_keep_the_total_effort_and_beat_equal_ones():
    plan = candidates()
    result = design(plan, weigh_passes=True)
    print(result)
    assert result.uncertainty < 0.95 * result.start_uncertainty
    assert result.weights.sum() == pytest.approx(len(plan))
    assert np.unique(result.weights).size == 3


def test_gradient_by_the_sites_matches_differences(monkeypatch):
    def spy(loss, start, *arguments, **options):
        evaluate, at = evaluator(loss, start, *arguments), np.array([0.5, -1.0, 2.0, 0.3])
        differences = [(evaluate(at + h).loss - evaluate(at - h).loss) / 2e-4 for h in 1e-4 * np.eye(4)]
        np.testing.assert_allclose(evaluate(at).gradient, differences, rtol=1e-5)
        raise StopIteration

    monkeypatch.setattr(_tracking_design, "minimize", spy)
    with pytest.raises(StopIteration):
        sites(1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "Give either"),
        ({"move": "z"}, "stations of the plan"),
        ({"move": "a", "min_elevation": 10}, "Give radians"),
        ({"move": "a", "target": "r"}, "target must be a function"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(jx.InputError, match=message):
        design(candidates(), **options)
