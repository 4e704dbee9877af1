import numpy as np
import pytest

import jaxod as jx
from tests.estimation.vortex import Vortex, observe, seen, unscented_filter, wrapped

TRUTH, GUESS = np.array([-1.1, 0.05, 0.55, 0.3]), np.array([-1.0, 0.001, 0.5, 0.3])
SIGMAS, DENSITY = np.array([0.15, 0.15, 0.08, 0.0]), 1e-4
# The first bearing's sigma points lie on both sides of 180 degrees.
TIMES, KINDS = np.repeat(0.7 * np.arange(8), 3), np.tile(["bearing", "distance", "distance"], 8)
ROWS = observe(TRUTH, TIMES, KINDS, 0.01)


def run(rows=ROWS, sigmas=SIGMAS, density=DENSITY, **options):
    """All these runs share one compiled program."""
    return jx.ukf(
        Vortex(GUESS[:2], GUESS[2], GUESS[3]),
        rows,
        {"state": sigmas[:2], "rate": sigmas[2]},
        consider={"site": sigmas[3]},
        process_noise={"state": density},
        smooth=True,
        **options,
    )


def assert_matches(track, expected):
    """Within a millionth of a sigma."""
    tag = np.unique(track.time, return_inverse=True)[1]
    means, covariances = (np.array(part)[tag] for part in zip(*expected, strict=True))
    sigma = track.sigma + 1e-9
    assert np.abs((track.estimate - means[:, :3]) / sigma).max() < 1e-6
    assert (
        np.abs((track.covariance - covariances[:, :3, :3]) / sigma[:, None] / sigma[..., None]).max() < 1e-6
    )


@pytest.mark.parametrize(
    ("shift", "sigmas", "spread"),
    [
        (0.0, SIGMAS, 0.5),
        (0.0, SIGMAS, 3**0.5),
        (0.4, SIGMAS, 0.5),
        (-TIMES[9], SIGMAS, 0.5),
        (0.0, SIGMAS * [0, 1, 1, 1], 0.5),
    ],
    ids=["across 180 degrees", "wide spread", "after the epoch", "both sides", "zero variance"],
)
def test_filter_and_smoother_are_the_textbook_ones(shift, sigmas, spread):
    rows = observe(TRUTH, TIMES + shift, KINDS, 0.01)
    fit = run(rows, sigmas, spread=spread)
    filtered, smoothed, likelihood = unscented_filter(GUESS, sigmas, rows, DENSITY, spread)
    assert_matches(fit.track, filtered)
    assert_matches(fit.smoothed, smoothed)
    assert fit.log_likelihood == pytest.approx(likelihood, abs=1e-5)
    np.testing.assert_allclose(fit.estimate, fit.track.estimate[-1], atol=1e-14)


def test_a_considered_parameter_gives_schmidts_filter():
    sigmas = np.append(SIGMAS[:3], 0.03)
    fit = run(sigmas=sigmas)
    assert_matches(fit.track, unscented_filter(GUESS, sigmas, ROWS, DENSITY, 0.5)[0])
    assert fit.model.site == GUESS[3]


def test_rows_sharing_a_time_tag_count_in_any_order():
    order = np.random.default_rng(1).permutation(len(ROWS))
    fit, shuffled = run(), run(ROWS[order])
    np.testing.assert_allclose(shuffled.covariance, fit.covariance, rtol=1e-7)
    np.testing.assert_allclose(shuffled.residuals, fit.residuals[order], atol=1e-9)
    np.testing.assert_allclose(shuffled.prefit_residuals, fit.prefit_residuals[order], atol=1e-9)


@pytest.mark.parametrize("error", [np.radians(-0.2), np.pi - 0.001], ids=["next to it", "opposite"])
def test_sigma_point_means_of_angles_are_wrapped(error):
    near = run()
    value = np.append(wrapped(seen(GUESS, KINDS[:1]) - error), ROWS.value[1:])
    fit = run(ROWS.replace(value=value), exclude=[0])
    assert fit.prefit_residuals[0] == pytest.approx(-error, abs=1e-4)
    assert fit.track.innovation_variance[0] == pytest.approx(near.track.innovation_variance[0], rel=1e-9)


def test_gated_and_excluded_rows_make_no_update():
    is_bad = np.arange(len(ROWS)) == 13
    spoiled = ROWS.replace(value=ROWS.value + is_bad)
    expected = unscented_filter(GUESS, SIGMAS, ROWS[~is_bad], DENSITY, 0.5)[0]
    for fit in (run(spoiled, gate=5.0), run(spoiled, exclude=is_bad)):
        assert fit.rejected.tolist() == is_bad.tolist()
        assert_matches(fit.track, expected)


def test_a_resumed_run_is_the_unbroken_one():
    whole, resumed = run(), run(ROWS[12:], resume=run(ROWS[:12]))
    np.testing.assert_allclose(resumed.estimate, whole.estimate, atol=1e-12)
    np.testing.assert_allclose(resumed.covariance, whole.covariance, rtol=1e-9)


def test_divergence_is_said_with_this_filters_remedies():
    with pytest.raises(jx.EstimationError, match=r"diverged.*ekf\(") as caught:
        run(sigmas=SIGMAS * 1e-3, density=0.0)
    assert "Fit (ukf)" in repr(caught.value.result)


@pytest.mark.parametrize("spread", [0.0, -1.0, np.nan, [1.0, 2.0]])
def test_a_bad_spread_is_refused(spread):
    with pytest.raises(jx.InputError, match="spread"):
        run(spread=spread)
