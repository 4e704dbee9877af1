"""The filter's track, smoother, processes, considered parameters, gate, iterations and resumption."""

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

import jaxod as jx
from tests.estimation import forced, orbit
from tests.estimation.forced import MODEL, SOLVE_FOR, TAGS, Tuning, observe

PLAIN, CONSIDERING = Tuning(), Tuning(tilt=0.04, offset=0.03)


def run(data, tuning=CONSIDERING, solve_for=SOLVE_FOR, **options):
    """All these runs share one compiled program, but for those with `update_iterations`."""
    return jx.ekf(MODEL, data, solve_for, **(tuning.options() | {"smooth": True} | options))


def assert_moments(track, means, covariances, tolerance=1e-6):
    sigma = np.sqrt(np.diagonal(covariances, axis1=1, axis2=2))
    sigma = np.where(sigma > 1e-7, sigma, 1e-3)
    assert np.abs((track.estimate - means) / sigma).max() < tolerance
    assert np.abs((track.covariance - covariances) / sigma[:, None] / sigma[..., None]).max() < tolerance


def filtered(data, tuning):
    return forced.by_row(data, [(stage.mean, stage.covariance) for stage in forced.schmidt(data, tuning)])


@pytest.mark.parametrize("linearized", [False, True])
@pytest.mark.parametrize(
    "tuning",
    [PLAIN, Tuning(frequency=5.0, damping=1.0), Tuning(tau=1e-4), Tuning(density=0.0, damping=0.0)],
    ids=["plain", "a gap of 100 decay times", "a bias that forgets at once", "a force with no noise"],
)
def test_processes_give_the_textbook_filter_and_smoother(tuning, linearized):
    data = observe()
    fit = run(data, tuning, linearized=linearized)
    assert fit.labels == forced.LABELS
    np.testing.assert_array_equal(fit.track.time, data.time)
    assert_moments(fit.track, *filtered(data, tuning))
    assert_moments(fit.smoothed, *forced.by_row(data, forced.rts(forced.schmidt(data, tuning))))
    np.testing.assert_array_equal(fit.estimate, fit.track.estimate[np.argmax(data.time)])


def test_considered_parameters_give_schmidts_filter_and_its_fixed_point_smoother():
    data = observe()
    fit = run(data)
    assert_moments(fit.track, *filtered(data, CONSIDERING))
    assert_moments(fit.smoothed, *forced.by_row(data, forced.fixed_point(data, CONSIDERING)))

    cross = forced.REPORT @ forced.schmidt(data, CONSIDERING)[-1].covariance[:13, :13]
    budget = fit.error_budget()
    np.testing.assert_allclose(budget["tilt"], np.abs(cross[:, forced.TILT]) / 0.04, atol=1e-8)
    np.testing.assert_allclose(budget["offset"], np.abs(cross[:, forced.OFFSET]) / 0.03, atol=1e-8)
    np.testing.assert_allclose(sum(share**2 for share in budget.values()), fit.sigma**2, atol=1e-15)


def test_innovations_are_those_of_the_joint_density_at_each_time():
    data = observe()
    track, rows = run(data).track, data.time == TAGS[5]
    stage, h = forced.schmidt(data, CONSIDERING)[5], np.zeros((2, 26))
    h[:, [forced.X, forced.BIAS, forced.WANDER]] = 1
    h[:, [forced.V, forced.OFFSET]] = data.data["mix"][rows, None]
    root = np.linalg.cholesky(h @ stage.predicted @ h.T + 0.02**2 * np.eye(2))
    whitened = np.linalg.solve(root, data.value[rows] - h @ stage.predicted_mean)
    np.testing.assert_allclose(track.innovation_variance[rows], np.diag(root) ** 2, rtol=1e-6)
    np.testing.assert_allclose(track.innovation[rows], whitened * np.diag(root), atol=1e-7)


def test_the_gate_rejects_single_rows_as_if_they_were_excluded():
    data = observe()
    bad = (data.time == TAGS[7]) & (data.data["mix"] == 1) | (data.time == TAGS[9]) & (data.data["mix"] == 0)
    data = data.replace(value=data.value + 2.0 * bad)
    fit, excluded = run(data, gate=5.0), run(data, exclude=bad)
    np.testing.assert_array_equal(fit.rejected, bad)
    assert "2 rejected and 0 excluded" in fit.message
    assert "too small" not in fit.message
    assert fit.log_likelihood == pytest.approx(excluded.log_likelihood, abs=1e-10)
    assert_moments(fit.smoothed, excluded.smoothed.estimate, excluded.smoothed.covariance, 1e-10)
    np.testing.assert_allclose(fit.track.innovation[bad], 2.0, atol=0.3)


def test_the_gate_does_not_depend_on_the_order_of_rows_at_one_time():
    data = observe()
    # Either row fits the wide prior, but neither fits the other.
    data = data.replace(data={"mix": 0.0, "curve": 0.0}, value=np.cos(data.time))
    first = np.flatnonzero(data.time == TAGS[0])
    data = data.replace(value=data.value + 0.5 * (np.arange(30) == first[0]))
    fit, turned = run(data, gate=5.0), run(data[::-1], gate=5.0)
    assert not fit.rejected[first].any()
    np.testing.assert_array_equal(turned.rejected[::-1], fit.rejected)
    assert_moments(fit.smoothed, turned.smoothed.estimate[::-1], turned.smoothed.covariance[::-1], 1e-9)


def test_a_filter_that_gates_everything_has_diverged():
    data = observe()
    fit = run(data.replace(value=data.value + 50 * (data.time > 5)), gate=5.0, throw=False)
    assert fit.status == jx.Status.DIVERGED


def test_a_failed_run_is_smoothed_as_far_as_it_got():
    data = observe()
    early = data.time < TAGS[10]
    fit = run(data.replace(data={"mix": data.data["mix"], "curve": np.where(early, 0, -1.0)}), throw=False)
    assert fit.status == jx.Status.NOT_FINITE
    assert np.isnan(fit.smoothed.estimate[~early]).all()
    np.testing.assert_allclose(fit.smoothed.estimate[early], run(data[early]).smoothed.estimate, atol=1e-12)


@pytest.mark.parametrize("linearized", [False, True])
@pytest.mark.parametrize("shift", [0.0, -12.0], ids=["after the epoch", "before it"])
def test_a_resumed_run_is_the_unbroken_one(shift, linearized, tag_by_tag):
    data = observe(TAGS + shift)
    data = data.replace(data={"mix": data.data["mix"], "curve": 0.02})
    early = data.time <= TAGS[10] + shift
    options = {"linearized": linearized}
    whole, first = run(data, **options), run(data[early], **options)
    late = np.tile(np.flatnonzero(~early), 3)  # excluded copies bring the 8 rows to the compiled size
    second = run(data[late], resume=first, exclude=np.arange(8, 24), **options)
    assert_moments(second.smoothed, whole.smoothed.estimate[late], whole.smoothed.covariance[late], 1e-8)
    assert_moments(second.track, whole.track.estimate[late], whole.track.covariance[late], 1e-8)
    np.testing.assert_allclose(second.model.state, whole.model.state, atol=1e-9)
    assert first.log_likelihood + second.log_likelihood == pytest.approx(whole.log_likelihood, abs=1e-7)


def test_resume_refuses_what_is_not_a_continuation():
    first, later = run(observe()), observe(TAGS + 31)
    for data, options, message in [
        (observe(TAGS + 30.5), {}, r"reached t = 31 s.*row \d+.* is not later"),
        (later, {"solve_for": {"state": 1.0, "bias": 1.0}}, "lacks held"),
        (later, {"solve_for": dict(reversed(SOLVE_FOR.items()))}, "another order"),
        (later, {"consider": {"tilt": 0.04}}, "lacks the considered offset"),
        (later, {"tuning": PLAIN}, "same sigmas in consider"),
        (later, {"process_noise": None, "solve_for": SOLVE_FOR | {"force": 0.0}}, "lacks state 0 of the"),
        (later, {"linearized": True, "max_passes": 2}, "one pass"),
        (later, {"resume": "fit.npz"}, "must be the Fit of a filter, not str"),
    ]:
        with pytest.raises(jx.InputError, match=message):
            run(data, **({"resume": first} | options))


def test_the_iterated_update_finds_the_most_probable_state():
    times = np.repeat([0.0, 1.0], [2, 28])
    data = jx.Observations(times, "y", 6.0, 0.05, data={"mix": 0.0, "curve": 2.0})
    data = data.replace(sigma=np.where(times == 0, 0.05, 1e8))
    fit = jx.ekf(MODEL, data, {"state": [0.5, 0.4]}, update_iterations=8, smooth=True)

    def residual(x):
        return 6.0 - MODEL.bias - x - 2 * x**2

    best = minimize_scalar(
        lambda x: 2 * (residual(x) / 0.05) ** 2 + ((x - 0.8) / 0.5) ** 2, (1, 2), tol=1e-12
    )
    sigma = (2 * ((1 + 4 * best.x) / 0.05) ** 2 + 0.5**-2) ** -0.5
    for track in (fit.track, fit.smoothed):
        np.testing.assert_allclose(track.estimate[0], [best.x, 0.1], atol=1e-8)
        np.testing.assert_allclose(track.sigma[0], [sigma, 0.4], rtol=1e-7)
    assert fit.prefit_residuals[0] == pytest.approx(residual(0.8), abs=1e-12)
    assert fit.residuals[0] == pytest.approx(residual(best.x), abs=1e-7)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"gate": 0.0}, "gate must be positive"),
        ({"update_iterations": 0}, "iterations must be a whole number"),
        ({"update_iterations": 2, "linearized": True}, "raise max_passes"),
        ({"process_noise": {"state.r": jx.measurements.RandomWalk(1.0)}}, "part of the state"),
        ({"consider": {"state.r": 1.0}}, "cannot be Shared or considered"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(jx.InputError, match=message):
        jx.ekf(orbit.model(), orbit.plan(np.arange(3.0)), {"forces.drag.cd": 1.0}, **options)
