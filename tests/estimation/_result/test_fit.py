"""What a `Fit` says of its estimator, its prior and the size of its residuals."""

import jax
import numpy as np
import pytest

import jaxod as jx
from jaxod.estimation import TimeCorrelation
from tests.estimation._result.test_diagnostics import PRIORS, SIGMAS, tracked
from tests.estimation.spring import TIMES, spring

ROW = np.arange(30)
GUESS = spring((1.05, 0.0, 0.2))


def with_outlier():
    rows = tracked()
    return rows.replace(value=rows.value + 1.0 * (ROW == 20))


def rms(values):
    return pytest.approx(np.sqrt(np.mean(values**2)))


def test_a_batch_keeps_its_prior_and_tells_excluded_rows_from_rejected_ones():
    fit = jx.batch(GUESS, with_outlier(), {"state": [0.1, np.inf, 0.05], "omega": 0.0}, exclude=[4], reject=4)
    assert (fit.method, ROW[fit.excluded].tolist(), ROW[fit.rejected].tolist()) == ("batch", [4], [4, 20])
    assert (fit.prior.tolist(), fit.prior_sigma.tolist()) == ([1.05, 0, 0.2, 1], [0.1, np.inf, 0.05, 0])
    assert fit.normalized_rms == rms(fit.residuals[~fit.rejected] / 0.01)


def test_a_filter_counts_innovations_and_keeps_its_prior_at_the_epoch():
    noise = {"state": np.zeros(3)}
    fit = jx.ekf(GUESS, with_outlier(), PRIORS, process_noise=noise, smooth=True, exclude=[4], gate=5.0)
    assert (fit.method, ROW[fit.excluded].tolist(), ROW[fit.rejected].tolist()) == ("ekf", [4], [4, 20])
    assert (fit.prior.tolist(), fit.prior_sigma.tolist()) == ([1.05, 0, 0.2, 1], [*SIGMAS, 0])
    whitened = fit.track.innovation / np.sqrt(fit.track.innovation_variance)
    assert fit.normalized_rms == rms(whitened[~fit.rejected])


def test_with_a_loss_the_normalized_rms_comes_from_the_median():
    fit = jx.batch(GUESS, with_outlier(), PRIORS, loss="huber", exclude=[4])
    assert fit.normalized_rms == pytest.approx(1.4826 * np.median(np.abs(fit.residuals[ROW != 4])) / 0.01)


def test_correlated_residuals_are_whitened_and_a_considered_parameter_adds_nothing():
    options = {"correlation": TimeCorrelation(2.0), "consider": {"decay": 0.1}}
    fit = jx.batch(GUESS, tracked().replace(station="a"), PRIORS, **options)
    noise = 0.01**2 * np.exp(-np.abs(TIMES[:, None] - TIMES) / 2.0)
    assert fit.normalized_rms == rms(np.linalg.solve(np.linalg.cholesky(noise), fit.residuals))
    assert fit.prior_sigma.tolist() == [*SIGMAS, 0]


def test_a_covariance_analysis_is_a_batch_with_no_residuals_and_vmap_adds_an_axis():
    def analyze(state, exclude):
        return jx.covariance_analysis(jx.replace(GUESS, {"state": state}), tracked(), PRIORS, exclude=exclude)

    states, masks = np.array([[1.0, 0.0, 0.2], [2.0, 0.5, 0.1]]), np.array([ROW == 4, ROW > 27])
    fits = jax.jit(jax.vmap(analyze))(states, masks)
    assert (fits.method, fits.normalized_rms.tolist()) == ("batch", [0, 0])
    np.testing.assert_array_equal(fits.excluded, masks)
    np.testing.assert_array_equal(fits.prior, np.column_stack([states, [1, 1]]))
    np.testing.assert_array_equal(fits.prior_sigma, [[*SIGMAS, 0]] * 2)
