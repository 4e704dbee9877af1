import dataclasses
import html.parser

import jax
import numpy as np
import pytest
from scipy import stats
from scipy.linalg import expm

import jaxod as jx
from jaxod.estimation._result.covariance import ConsiderShare, covariance_in
from jaxod.numerics import InputError
from tests.estimation.spring import TIMES, a_matrix, design, observe, spring

SIGMAS = np.array([0.1, 0.2, 0.05])
PRIORS = {"state": SIGMAS, "omega": 0.0}
STATIONS = np.resize(["<b>a</b>", "=1+1"], 30)


def tracked(truth=None, seed=0, **columns):
    return observe(truth or spring(), TIMES, seed=seed).replace(station=STATIONS, **columns)


def smoothed(data, density=0.0):
    return jx.ekf(spring(), data, PRIORS, process_noise={"state": np.full(3, density)}, smooth=True)


@pytest.fixture(scope="module")
def fit():
    return jx.batch(spring(), tracked(source=[f"päss.csv:{k}" for k in range(30)]), PRIORS, exclude=[4])


def test_a_fit_knows_its_observations(fit):
    rows = fit.observations
    assert (rows.station.tolist(), rows.source[12], rows.kinds) == (STATIONS.tolist(), "päss.csv:12", ("x",))
    np.testing.assert_array_equal([rows.time, rows.value], [TIMES, tracked().value])
    assert (fit.epoch, fit.center) == (None, None)


def test_residuals_by_station_and_kind(fit):
    own = fit.residuals[(STATIONS == "<b>a</b>") & (np.arange(30) != 4)]
    centred, rms = own - own.mean(), np.sqrt(np.mean(own**2))
    lag_one = np.correlate(centred, centred, "full")[14] / (centred @ centred)
    table = fit.diagnose().residuals
    assert list(table) == [("<b>a</b>", "x"), ("=1+1", "x")]
    assert list(table["<b>a</b>", "x"].values()) == pytest.approx(
        [15, 1, own.mean(), rms, rms / 0.01, lag_one]
    )


def test_statistics_are_those_of_the_normal_equations():
    data, truth = tracked(), spring((1.05, 0.1, 0.2))
    fit, partials = jx.batch(spring(), data, PRIORS), design(spring(), TIMES)
    information = partials.T @ partials / 0.01**2 + np.diag(SIGMAS**-2)
    covariance, misfit = np.linalg.inv(information), data.value - partials @ spring().state
    predicted = partials @ np.diag(SIGMAS**2) @ partials.T + 0.01**2 * np.eye(30)
    error, report = fit.estimate[:3] - truth.state, fit.diagnose(truth)
    assert report.nis.value == pytest.approx(misfit @ np.linalg.solve(predicted, misfit) / 30)
    assert report.nis[1:] == pytest.approx(np.array(stats.chi2.interval(0.99, 30)) / 30)
    assert report.nees.value == pytest.approx(error @ information @ error / 3)
    assert (report.nis.passed, report.nees.passed, report.passed) == (True, False, False)
    assert fit.diagnose([*truth.state, 1.0]).nees == report.nees
    sigma, scale = np.sqrt(np.diag(covariance)), np.sqrt(np.diag(information))
    np.testing.assert_allclose(
        fit.correlation, np.pad(covariance / np.outer(sigma, sigma), (0, 1)), atol=1e-7
    )
    assert abs(next(iter(report.correlations.values()))) == pytest.approx(
        np.abs(np.triu(fit.correlation, 1)).max()
    )
    assert report.condition_number == pytest.approx(
        np.linalg.cond(information / np.outer(scale, scale)) ** 0.5
    )
    assert smoothed(data).diagnose().nis.value == pytest.approx(report.nis.value)


def test_an_unmodelled_drift_fails_whiteness_and_the_smoother():
    data = tracked()
    report = smoothed(data.replace(value=data.value + 0.004 * TIMES)).diagnose()
    assert not any(check.passed for check in (report.nis, report.whiteness, report.filter_smoother))
    assert repr(report).startswith("FAILED: nis, whiteness, filter_smoother.")


def test_a_true_model_is_carried_to_the_time_of_a_filter():
    run, final = smoothed(tracked()), expm(a_matrix(spring()) * TIMES[-1]) @ spring().state
    assert run.diagnose(spring()).nees.value == pytest.approx(
        run.diagnose([*final, 1.0]).nees.value, rel=1e-5
    )


def test_diagnostics_and_other_names_compile_nothing(fit, count_compilations):
    with count_compilations() as compiled:
        other = jx.batch(spring(), observe(spring(), TIMES[:25]).replace(station="c", source="other"), PRIORS)
        assert "'c'" not in repr(other.diagnose(spring())) + other._repr_html_()
        assert other.correlation.shape == (4, 4)
    assert compiled == []


def test_a_member_of_a_batch_of_fits_can_be_diagnosed(fit):
    fits = jax.tree.map(lambda leaf: np.stack([leaf, leaf]), fit)
    with pytest.raises(InputError, match="needs one concrete fit"):
        fits.diagnose()
    assert jax.tree.map(lambda leaf: leaf[1], fits).diagnose().residuals == fit.diagnose().residuals


def test_html_shows_names_as_text(fit):
    for shown in (fit, fit.diagnose()):
        parser, tags, texts = html.parser.HTMLParser(), set(), []
        parser.handle_starttag, parser.handle_data = lambda tag, _, tags=tags: tags.add(tag), texts.append
        parser.feed(shown._repr_html_())
        assert tags == {"div", "p", "table", "tr", "th", "td"}
        assert "<b>a</b>" in texts


def test_residuals_far_beyond_their_sigmas_come_first(fit):
    bad = jx.batch(spring(), tracked(sigma=1e-4), PRIORS)
    assert repr(bad).startswith("WARNING: the residuals are ")
    assert 'bold">WARNING' in bad._repr_html_()
    assert "WARNING" not in repr(fit)


@pytest.mark.parametrize(
    ("call", "expected"),
    [
        (lambda fit: fit.diagnose([1.0, 2.0]), "truth"),
        (lambda fit: fit.diagnose(confidence=99), "between 0 and 1"),
        (lambda fit: fit.covariance_in("RTN"), "no axes"),
    ],
)
def test_bad_arguments_are_named(fit, call, expected):
    with pytest.raises(InputError, match=expected):
        call(fit)


def considering_omega(fit, sigma):
    """The fit of the state, as if omega had been considered and had moved it by `share`."""
    noise, share = fit.covariance_sqrt[:3], sigma * np.array([[0.5], [-1.0], [0.2]])
    consider = ConsiderShare(("omega",), ("omega",), np.array([sigma]), share, noise)
    changes = {"labels": fit.labels[:3], "estimate": fit.estimate[:3], "_consider": consider}
    return dataclasses.replace(fit, **changes), np.block([[noise, share], [np.zeros((1, 4)), sigma]])


def flow(points, t):
    return np.array([expm(a_matrix(spring(omega=point[3])) * t) @ point[:3] for point in points])


def test_a_prediction_carries_considered_parameters_and_their_correlation(fit):
    considered, factor = considering_omega(fit, 1e-4)
    found = considered.predict([5.0, 30.0])
    mapped = (flow(fit.estimate + 1e-3 * factor.T, 30.0) - flow(fit.estimate - 1e-3 * factor.T, 30.0)) / 2e-3
    np.testing.assert_allclose(found.covariance[1, :3, :3], mapped.T @ mapped, rtol=1e-5)
    assert found.labels == fit.labels
    assert found.nonlinearity.max() < 0.05


def test_local_axes_and_the_joint_factor_of_a_prediction_compile_nothing(fit, count_compilations):
    considered, factor = considering_omega(fit, 1e-4)
    share, states = jax.device_put(considered._consider), jx.State(np.eye(3)[:2], np.eye(3)[1:])
    along_x = np.tile(np.eye(6)[:, :1], (2, 1, 1))
    with count_compilations() as compiled:
        joint, rotated = share.joint_sqrt(np), covariance_in("RTN", along_x, states, 0.0, None)
    assert compiled == []
    np.testing.assert_array_equal(joint, factor)
    # The x axis is radial for the first state, and normal for the second.
    np.testing.assert_array_equal(np.diagonal(rotated, axis1=1, axis2=2), np.eye(6)[[0, 2]])


def test_a_prediction_warns_where_samples_leave_the_linear_covariance(fit):
    considered, factor = considering_omega(fit, 5e-3)
    with pytest.warns(UserWarning, match=r"unfit at 1 of 2 times, the nearest being t = 30 s"):
        found = considered.predict([1.0, 30.0])
    draws = np.random.default_rng(0).normal(size=(2000, 5)) @ factor.T
    centre = flow([fit.estimate], 30.0)
    even = (flow(fit.estimate + draws, 30.0) + flow(fit.estimate - draws, 30.0)) / 2 - centre
    squares = np.sum(even.T * np.linalg.solve(found.covariance[1, :3, :3], even.T), axis=0)
    assert found.nonlinearity[1] == pytest.approx(np.sqrt(squares.mean()), rel=0.1)
    assert considered.predict([1.0, 30.0], check=False).nonlinearity is None
