"""Sigma editing and exclusion. The shapes are those of the other tests, whose programs they share."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxod as jx
from jaxod.estimation._batch import gauss_newton
from jaxod.estimation._batch.editing import edit
from jaxod.estimation._batch.information import Linearized
from jaxod.estimation._problem.rows import observation_index
from jaxod.measurements._internal import INERTIAL_KINDS
from jaxod.numerics._internal import compiled
from tests.estimation.spring import TIMES, design, kalman, observe, spring

LINEAR = {"state": None, "omega": 0.0}


def spoiled(data, errors):
    values = data.value.copy()
    values[list(errors)] += list(errors.values())
    return data.replace(value=values)


def rows(mask):
    return np.flatnonzero(mask).tolist()


def test_rejected_and_excluded_rows_get_residuals_but_no_weight():
    data = spoiled(observe(spring(), TIMES), {3: 500.0, 11: -0.2, 12: 0.1, 20: 0.1, 25: 0.1})
    plain = jx.batch(spring(), data, LINEAR)
    with jax.no_tracing():
        fit = jx.batch(spring(), data, LINEAR, reject=4.0, exclude=[0, -1])
    assert (rows(plain.rejected), rows(fit.rejected)) == ([], [0, 3, 11, 12, 20, 25, 29])
    partials, kept = design(spring(), TIMES), ~fit.rejected
    expected = np.linalg.lstsq(partials[kept], data.value[kept])[0]
    np.testing.assert_allclose(fit.state, expected, atol=1e-9)
    np.testing.assert_allclose(fit.residuals, data.value - partials @ expected, atol=1e-8)
    covariance = 0.01**2 * np.linalg.inv(partials[kept].T @ partials[kept])
    np.testing.assert_allclose(fit.state_covariance, covariance, rtol=1e-7)
    rms = pytest.approx(np.sqrt(np.mean(fit.residuals[kept] ** 2)))
    assert fit.residual_statistics()["x"] == {"count": 30, "rejected": 7, "rms": rms}
    assert fit.history[-1]["x"] == rms
    assert fit.message.endswith("Of 30 rows, 23 are used, 5 rejected and 2 excluded.")


def test_the_limit_follows_the_scatter_but_not_below_the_sigmas():
    data = spoiled(observe(spring(), TIMES), {7: 0.1})
    for sigma, expected in (1e-5, [7]), (0.01, [7]), (0.1, []):
        assert rows(jx.batch(spring(), data.replace(sigma=sigma), LINEAR, reject=4.0).rejected) == expected


def test_rows_rejected_at_a_poor_guess_return():
    data, solve_for = spoiled(observe(spring(), TIMES, 1e-4), {7: 0.002}), {"state": None, "omega": None}
    early = jx.batch(spring(omega=1.1), data, solve_for, reject=2.0, max_iterations=1, throw=False)
    fit = jx.batch(spring(omega=1.1), data, solve_for, reject=2.0)
    assert early.status == jx.Status.NOT_CONVERGED
    assert f"{early.rejected.sum()} rejected" in early.message
    assert np.any(early.rejected & ~fit.rejected)
    assert rows(fit.rejected) == rows(np.abs(fit.residuals) > 2e-4)
    assert fit.rejected[7]


def test_an_excluded_row_may_be_impossible_to_model():
    data = observe(spring(), TIMES).replace(data={"gain": np.where(np.arange(30) == 4, -1.0, 1.0)})
    with pytest.raises(jx.EstimationError, match="row 4"):
        jx.batch(spring(), data, LINEAR, reject=3.0)
    assert rows(np.isnan(jx.batch(spring(), data, LINEAR, reject=3.0, exclude=4).residuals)) == [4]


def test_the_filter_makes_no_update_at_excluded_rows():
    data, sigmas = spoiled(observe(spring(), TIMES), dict.fromkeys(range(15, 25), 9.0)), [0.1, 0.1, 0.1]
    mask = np.isin(np.arange(30), range(15, 25))
    run = jx.ekf(spring(), data, {"state": sigmas}, exclude=mask)
    mean, covariance, likelihood = kalman(spring(), data[~mask], sigmas, np.zeros(3))
    np.testing.assert_allclose(run.state, mean, atol=1e-9)
    np.testing.assert_allclose(run.covariance, covariance, rtol=1e-7)
    assert run.log_likelihood == pytest.approx(likelihood)
    np.testing.assert_array_equal(run.rejected, mask)
    np.testing.assert_allclose(run.residuals[mask], 9.0, atol=0.05)


class Beacon(eqx.Module):
    """A point that stands still, seen by fixes, by its bearing, and by its range from three sites."""

    state: jax.Array

    def derivative(self, t, state):
        return 0 * state

    def measure(self, kind, trajectory, t, data):
        r = trajectory(t)
        if kind == "range":
            return jnp.linalg.norm(r - 1e5 * jnp.array([jnp.cos(t), jnp.sin(t), jnp.cos(2 * t)]))
        return jnp.arctan2(r[1], r[0]) if kind == "azimuth" else r["xyz".index(kind[-1])]

    def residual(self, kind, observed, computed):
        change = observed - computed
        return (change + np.pi) % (2 * np.pi) - np.pi if kind == "azimuth" else change


def test_a_far_guess_wrapped_angles_and_fixes_under_vmap():
    truth, t, random = np.array([2e5, 0.0, 1e4]), np.arange(1.0, 13), np.random.default_rng(3)
    ranges = np.linalg.norm(truth - 1e5 * np.column_stack([np.cos(t), np.sin(t), np.cos(2 * t)]), axis=1)
    kinds, sigma = np.repeat(["range", "azimuth", *INERTIAL_KINDS], 12), np.repeat([1, 1e-5, 5, 5, 5], 12)
    values = np.concatenate([ranges, 0 * t, np.repeat(truth, 12)]) + sigma * random.uniform(-1.5, 1.5, 60)
    values[[2, 13, 41]] += [30.0, 1e-3, 200.0]
    values[12:24] %= 2 * np.pi
    order = random.permutation(60)
    data = jx.Observations(np.tile(t, 5), kinds, values, sigma)[order]

    def fit(reject, exclude):
        return jx.batch(Beacon(truth + 1e4 / 3**0.5), data, ["state"], reject=reject, exclude=exclude)

    fits = jax.jit(jax.vmap(fit))(np.array([3.0, 3.0, np.inf]), order == np.array([[-1], [24], [-1]]))
    assert fits.converged.all()
    found = [sorted(order[mask]) for mask in np.asarray(fits.rejected)]
    assert found == [[2, 13, 29, 41, 53], [2, 13, 24, 29, 36, 41, 48, 53], []]
    assert (np.abs(fits.state - truth) < 3 * fits.sigma)[:2].all()


def test_a_failure_gives_the_counts():
    # Only two rows see the push apart from the position and velocity, and they disagree.
    data = observe(spring(), np.repeat([0.0, 1.0, 2.0], [14, 14, 2]))
    with pytest.raises(
        jx.EstimationError, match=r"unobservable.*28 are used, 2 rejected and 0.*raise reject"
    ):
        jx.batch(spring(), spoiled(data, {29: 1.0}), LINEAR, reject=3.0)


def test_a_gross_outlier_does_not_take_its_pass_along():
    passes = np.repeat(np.eye(4), 8, axis=0)
    residuals = np.random.default_rng(0).normal(size=32) + 1e9 * (np.arange(32) == 5)
    linear = Linearized(passes, residuals, np.full(4, np.inf), np.zeros(4))
    kept, is_singular = jax.jit(edit)(linear, np.ones(32, bool), np.arange(32), 4.0)
    assert (rows(~kept), is_singular) == ([5], False)


def test_a_choice_of_rows_that_never_settles_is_frozen(monkeypatch):
    def fickle(linear, usable, observation, threshold):
        # Row 0 is refused wherever it was used, and wanted wherever it was not.
        is_wanted = jnp.abs(linear.residuals[1]) < 1
        return usable.at[0].set(is_wanted), jnp.array(False)

    monkeypatch.setattr(gauss_newton, "edit", fickle)
    monkeypatch.setattr(gauss_newton, "_judge", compiled(gauss_newton._judge.__wrapped__))  # traced anew
    data = jx.Observations(np.ones(4), "position_x", [40.0, 0, 0, 0], 1.0)
    fit = jx.batch(Beacon(np.zeros(1)), data, ["state"], reject=3.0)
    assert fit.iterations <= 4
    assert fit.state[0] == pytest.approx(data.value[~fit.rejected].mean())


def test_fixes_are_matched_by_time():
    x, y, z = INERTIAL_KINDS
    data = jx.Observations([1.0, 2, 2, 1, 2, 2, 2, 2], [x, x, y, y, z, x, y, "range"], 0.0, 1.0)
    assert observation_index(data).tolist() == [0, 1, 1, 0, 1, 5, 5, 7]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"reject": 0.0}, "reject must be positive"),
        ({"reject": True}, "number of sigmas"),
        ({"exclude": [30]}, "row 30, but the rows are 0 to 29"),
        ({"exclude": [True, False]}, "30 booleans"),
        ({"exclude": [1.5]}, "row numbers"),
        ({"exclude": "range"}, "row numbers"),
        ({"exclude": [0, 1] * 15}, "give it as booleans"),
        ({"exclude": range(30)}, "leaves none"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(jx.InputError, match=message):
        jx.batch(spring(), observe(spring(), TIMES), LINEAR, **options)
