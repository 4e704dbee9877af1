"""Losses, bounds, correlated noise and blocks, against SciPy and generalised least squares in NumPy."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import cholesky, solve_triangular
from scipy.optimize import least_squares, lsq_linear

import jaxod as jx
from jaxod.estimation import Cauchy, Huber, RowCorrelation, TagCorrelation, TimeCorrelation
from jaxod.estimation._batch.correlation import correlated_groups
from jaxod.estimation._batch.equinoctial_steps import ElementSteps
from jaxod.estimation._batch.information import Information, Linearized
from jaxod.estimation._batch.loss import choose_loss, reweighted
from jaxod.estimation._problem.problem import build_problem
from jaxod.numerics._internal import compiled
from jaxod.scenario._tables.fit import BatchSection

TRUTH, NAMES = np.array([2.0, 0.3, 0.5]), ["state", "rate", "bias"]
TIGHT = {"xtol": 1e-15, "ftol": 1e-15, "gtol": 1e-15, "jac": "3-point"}


class Decay(eqx.Module):
    """A decaying amount, seen with a bias (kind "a") and squared (kind "b")."""

    state: jax.Array
    rate: jax.Array
    bias: jax.Array

    def derivative(self, t, state):
        return -self.rate * state

    def measure(self, kind, trajectory, t, data):
        return trajectory(t)[0] + self.bias if kind == "a" else trajectory(t)[0] ** 2


def decay(x=(1.5, 0.4, 0.0)):
    return Decay(np.array(x[:1]), x[1], x[2])


def modelled(x, data):
    amount = x[0] * np.exp(-x[1] * data.time)
    return np.where(data.kind == "a", amount + x[2], amount**2)


def observe(outliers=None):
    """Both kinds at 15 times from each of two stations, shuffled."""
    random = np.random.default_rng(0)
    times, sigma = np.tile(np.sort(random.uniform(-1, 6, 15)), 4), random.uniform(0.01, 0.02, 60)
    plan = jx.Observations(times, np.repeat(list("abab"), 15), 0.0, sigma, station=np.repeat(list("pq"), 30))
    plan = plan[random.permutation(60)]
    values = modelled(TRUTH, plan) + plan.sigma * random.normal(size=60)
    for row, error in (outliers or {}).items():
        values[row] += error
    return plan.replace(value=values)


def whitened(data):
    return lambda x: (data.value - modelled(x, data)) / data.sigma


def assert_at(fit, expected, sigmas=2e-3):
    assert np.abs((fit.estimate - expected) / fit.sigma).max() < sigmas


OUTLIERS = {3: 50.0, 10: -0.5, 11: 0.2, 30: 3.0, 41: 0.1}


@pytest.mark.parametrize(
    ("scale", "bounds", "active"),
    [
        (1.345, {"rate": (None, None)}, {}),
        (1.345, {"rate": (0.31, 0.35), "bias": (None, 9.0)}, {"rate": "low"}),
        (1e9, {"rate": (0.1, 0.29), "bias": (0.6, None), "state": (0, 9)}, {"rate": "high", "bias": "low"}),
    ],
)
def test_huber_and_bounds_match_scipy(scale, bounds, active):
    data = observe(OUTLIERS if scale < 9 else None)
    fit = jx.batch(decay(), data, NAMES, loss=Huber(scale), bounds=bounds)
    box = np.array([bounds.get(name, (None, None)) for name in NAMES], float).T
    box = np.where(np.isnan(box), [[-np.inf], [np.inf]], box)
    peer = least_squares(
        whitened(data), np.clip(TRUTH, *box), loss="huber", f_scale=scale, bounds=box, **TIGHT
    )
    assert_at(fit, peer.x)
    assert fit.active_bounds == active
    assert [name for name, side in zip(NAMES, peer.active_mask, strict=True) if side] == list(active)
    for name, side in active.items():
        assert fit.parameters[name].value == bounds[name][side == "high"]
        assert f"{name} ({side})" in fit.message
    np.testing.assert_allclose(fit.residuals, data.value - modelled(fit.estimate, data), atol=1e-8)
    root = np.minimum(1, scale / np.abs(peer.fun)) ** 0.5
    weighted = root[:, None] * partials(fit.estimate, data)
    np.testing.assert_allclose(fit.covariance, np.linalg.inv(weighted.T @ weighted), rtol=1e-3)


def partials(x, data):
    steps = 1e-20j * np.eye(3)
    return np.array([modelled(x + step, data).imag * 1e20 / data.sigma for step in steps]).T


@pytest.mark.parametrize(
    ("loss", "name", "scale"),
    [("Cauchy", "cauchy", 2.385), (lambda s: 2 * (jnp.sqrt(1 + s) - 1), "soft_l1", 1.0)],
)
def test_other_losses_match_scipy(loss, name, scale):
    data = observe(OUTLIERS)
    design, residuals = partials(TRUTH, data), whitened(data)(TRUTH + 0.01)
    linear = Linearized(design, residuals, np.full(3, np.inf), np.zeros(3))
    step = compiled(lambda *a: reweighted(*a).correction())(linear, np.ones(60, bool), choose_loss(loss))
    peer = least_squares(lambda x: residuals - design @ x, np.zeros(3), loss=name, f_scale=scale, **TIGHT)
    assert np.linalg.norm(design @ (step - peer.x)) < 0.01


@jax.jit
def bounded_step(design, values, low, high):
    return Information.build(design, values, jnp.full(5, np.inf), jnp.zeros(5)).within(low, high).correction()


@settings(max_examples=40, deadline=None)
@given(st.integers(0, 2**32))
def test_a_bounded_step_matches_scipy(seed):
    random = np.random.default_rng(seed)
    design, values = random.normal(size=(8, 5)) + 3 * random.normal(size=(8, 1)), random.normal(size=8)
    low, high = -random.choice([0, 0.1, np.inf], 5), random.choice([0.01, 0.3, np.inf], 5)
    peer = lsq_linear(design, values, (low, high), method="bvls", tol=1e-14)
    np.testing.assert_allclose(bounded_step(design, values, low, high), peer.x, atol=1e-9)


def in_time(data, tau, share, chosen):
    same = (data.kind[:, None] == data.kind) & (data.station[:, None] == data.station) & chosen
    return same * share * np.exp(-np.abs(data.time[:, None] - data.time) / tau) * (1 - np.eye(len(data)))


def at_tag(data, coefficient, chosen):
    same = (data.time[:, None] == data.time) & (data.station[:, None] == data.station) & chosen
    return same * coefficient * (1 - np.eye(len(data)))


def test_blocks_with_correlation_editing_and_exclusion_are_generalised_least_squares(monkeypatch):
    monkeypatch.setattr("jaxod.estimation._batch.row_blocks.BLOCK", 8)
    monkeypatch.setattr("jaxod.estimation._batch.partials.MOST_STORED_ROWS", 0)
    data = observe({3: 50.0, 10: -0.5})
    correlation = [
        TimeCorrelation(0.5, share=0.7, stations="p"),
        TagCorrelation(["b", "a"], -0.6, stations="q"),
    ]
    fit = jx.batch(decay(), data, NAMES, correlation=correlation, reject=5.0, exclude=[0, 20, 21])
    assert np.flatnonzero(fit.rejected).tolist() == [0, 3, 10, 20, 21]
    kept = data[~fit.rejected]
    matrix = (
        np.eye(55) + in_time(kept, 0.5, 0.7, kept.station == "p") + at_tag(kept, -0.6, kept.station == "q")
    )
    factor = cholesky(matrix, lower=True)
    peer = least_squares(lambda x: solve_triangular(factor, whitened(kept)(x), lower=True), TRUTH, **TIGHT)
    assert_at(fit, peer.x)
    np.testing.assert_allclose(fit.covariance, np.linalg.inv(peer.jac.T @ peer.jac), rtol=1e-4)
    np.testing.assert_allclose(fit.residuals, data.value - modelled(fit.estimate, data), atol=1e-8)
    np.testing.assert_allclose(fit.prefit_residuals, data.value - modelled([1.5, 0.4, 0], data), atol=1e-8)
    assert fit._outcome.scatter == pytest.approx(np.sqrt(np.mean(peer.fun**2)), rel=1e-6)


def test_stored_rows_with_given_correlation_and_pure_gauss_markov_noise():
    data, random = observe(), np.random.default_rng(1)
    rows = np.flatnonzero(data.kind == "b")[:9].reshape(3, 3)
    matrices = np.array([np.corrcoef(random.normal(size=(3, 6))) for _ in rows])
    matrix = np.eye(60) + in_time(data, 2.0, 1.0, data.kind == "a")
    matrix[rows[:, :, None], rows[:, None]] = matrices
    problem, row_map = build_problem(decay(), data, NAMES, exclude=[rows[0, 1], 5, 6])
    parts = [RowCorrelation(rows, matrices), TimeCorrelation(2.0, kinds="a")]
    groups, usable = correlated_groups(parts, problem.rows, row_map), np.zeros(64, bool)
    usable[row_map.row_index] = kept = ~np.isin(np.arange(60), [rows[0, 1], 5, 6])
    table = np.full((64, 4), np.nan)
    table[usable] = random.normal(size=(57, 4))
    linear = Linearized(table[:, :3], table[:, 3], np.full(3, np.inf), np.zeros(3), groups)
    reduced, cost = jax.jit(lambda at: (jnp.column_stack(at.reduced(usable)), at.cost(usable)))(linear)
    used = row_map.unpad(table)[kept]
    expected = used.T @ np.linalg.solve(matrix[np.ix_(kept, kept)], used)
    np.testing.assert_allclose(reduced.T @ reduced, expected, rtol=1e-9)
    assert cost == pytest.approx(expected[3, 3], rel=1e-9)


def test_rows_that_share_a_tag_all_count_in_any_order():
    data = observe()
    repeated = jx.Observations.concatenate([data, data[data.kind == "a"][:1].replace(sigma=0.1)])
    design, options = partials(TRUTH, repeated), {"loss": Huber(1e9), "bounds": {"rate": (None, None)}}
    exact = repeated.replace(value=modelled(TRUTH, repeated))
    for rows in (slice(None), slice(None, None, -1)):
        fit = jx.batch(decay(TRUTH), exact[rows], NAMES, **options)
        np.testing.assert_allclose(fit.covariance, np.linalg.inv(design.T @ design), rtol=1e-8)
    with pytest.raises(jx.InputError, match=r"row 60 .*repeats a time tag.*share below 1"):
        jx.batch(decay(), repeated, NAMES, correlation=TimeCorrelation(1.0))


def test_steps_in_elements_follow_the_orbit():
    gm, radius = 4e14, 7e6
    steps, speed = ElementSteps(((0, 1, 2, 3, 4, 5),), np.array([gm])), (gm / radius) ** 0.5
    change, quarter = jax.jit(ElementSteps.change), np.array([0, 0, 0, 0, 0, np.pi / 2, 5.0])
    for sense in (1, -1):  # circular and equatorial, both ways round
        state = np.array([radius, 0, 0, 0, sense * speed, 0, 1.0])
        expected = [0, sense * radius, 0, -speed, 0, 0, 6.0]
        np.testing.assert_allclose(state + change(steps, state, quarter), expected, atol=1e-6)
    hyperbola = np.array([radius, 0, 0, 0, 2 * speed, 0, 1.0])
    np.testing.assert_array_equal(change(steps, hyperbola, quarter), quarter)


def test_scenario_keys_reach_the_solver(monkeypatch):
    monkeypatch.setattr("jaxod.scenario._tables.fit.batch", lambda **options: options)
    table = {
        "loss": {"type": "cauchy", "scale": 3},
        "elements": "Equinoctial",
        "bounds": {"forces": {"drag": {"cd": [1, np.inf]}}},
        "correlation": [
            {"type": "time", "tau": "2min", "kinds": "range", "share": 0.5},
            {"type": "tag", "kinds": ["a", "b"], "coefficient": 0.25, "stations": "p"},
        ],
    }
    options = BatchSection.model_validate(table).run()
    assert eqx.tree_equal(options["loss"], Cauchy(3.0))
    expected = [
        TimeCorrelation(120, share=0.5, kinds="range"),
        TagCorrelation(["a", "b"], 0.25, stations="p"),
    ]
    assert eqx.tree_equal(options["correlation"], expected)
    assert (options["elements"], options["bounds"]) == ("equinoctial", {"forces.drag.cd": [1, np.inf]})
    assert eqx.tree_equal(BatchSection.model_validate({"loss": "huber"}).run()["loss"], Huber())
    with pytest.raises(ValueError, match=r"expected \[low, high\]"):
        BatchSection.model_validate({"bounds": {"mass": 3}})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (lambda: {"loss": "hubber"}, "no loss 'hubber'.*huber"),
        (lambda: {"loss": Huber}, "loss must be"),
        (lambda: {"loss": Cauchy(0)}, "scale must be positive"),
        (lambda: {"loss": lambda r: r**2}, "slope 1"),
        (lambda: {"loss": "huber", "correlation": TimeCorrelation(1)}, "cannot be combined"),
        (lambda: {"correlation": np.eye(60)}, "RowCorrelation"),
        (lambda: {"correlation": TimeCorrelation(1, share=2)}, "between 0 and 1"),
        (lambda: {"correlation": TimeCorrelation(1, kinds="c")}, "kind 'c', which no row has"),
        (lambda: {"correlation": [TimeCorrelation(1), TagCorrelation(["a", "b"], 0.5)]}, "named twice"),
        (lambda: {"correlation": TagCorrelation(["a", "b"], 1.0)}, "positive definite"),
        (lambda: {"correlation": TagCorrelation("a", 0.5)}, "two or more"),
        (lambda: {"correlation": RowCorrelation([0, 60], 0.5)}, "row 60"),
        (lambda: {"correlation": RowCorrelation([0, 1], [[4, 1], [1, 4]])}, "ones on its diagonal"),
        (lambda: {"correlation": RowCorrelation([0, 1], [[1, 0.1], [0.2, 1]])}, "symmetric"),
        (lambda: {"bounds": {"bias": (0, 1)}}, "not in solve_for"),
        (lambda: {"bounds": {"state": 1.0}}, r"\(low, high\)"),
        (lambda: {"bounds": {"state": (2, 1)}}, "low < high"),
        (lambda: {"bounds": {"state": (np.nan, 1)}}, "low < high"),
        (lambda: {"bounds": {"state": ([0, 1], 2)}}, "one for each"),
        (lambda: {"bounds": {"rate": (1, 2)}}, "held at 0.4, outside"),
        (lambda: {"elements": "keplerian"}, "'cartesian' or 'equinoctial'"),
        (lambda: {"elements": "equinoctial"}, "needs a Model"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(jx.InputError, match=message):
        jx.batch(decay(), observe(), {"state": None, "rate": 0.0}, **options())
