import equinox as eqx
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import jaxod as jx
from jaxod.estimation import StateNoise
from tests.estimation import orbit
from tests.estimation.spring import TIMES, design, kalman, observe, spring

SIGMAS = np.array([0.5, 0.5, 0.1])
DENSITY = np.array([0.0, 1e-4, 1e-3])
QUIET = np.zeros(3)


def run(system, data, sigmas=SIGMAS, density=DENSITY, omega=0.0, **options):
    """All these runs share one compiled program."""
    return jx.ekf(
        system, data, {"state": sigmas, "omega": omega}, process_noise={"state": density}, **options
    )


def run_orbit(data, priors=orbit.PRIORS, density=QUIET, push=0.0, model=None, **options):
    noise = [StateNoise(density, frame="RTN"), {"state.extras.push": push}]
    return jx.ekf(model or orbit.model(), data, priors, process_noise=noise, smooth=True, **options)


def correlation_error(covariance, expected):
    scale = np.sqrt(np.diag(expected))
    return np.abs((covariance - expected) / np.outer(scale, scale)).max()


@pytest.mark.parametrize("linearized", [False, True])
@pytest.mark.parametrize(
    ("times", "sigmas", "decay"),
    [
        (TIMES, SIGMAS, 0.1),
        (TIMES - 25, SIGMAS, 0.1),
        (np.append(TIMES[:-1], 300.0), SIGMAS, 0.1),
        (np.append(TIMES[4:], 40.0), SIGMAS, 10.0),
        (TIMES, np.array([0.5, 0.0, 0.0]), 0.1),
    ],
    ids=[
        "both sides",
        "all before the epoch",
        "gap of 45 periods",
        "gap of 200 decay times",
        "zero variance",
    ],
)
def test_linear_system_gives_the_textbook_filter(times, sigmas, decay, linearized):
    guess, data = spring((0.8, 0.0, 0.2), decay=decay), observe(spring(decay=decay), times)
    fit = run(guess, data, sigmas, linearized=linearized)
    mean, covariance, likelihood = kalman(guess, data, sigmas, DENSITY)
    assert fit.time == times.max()
    np.testing.assert_allclose(fit.state, mean, atol=1e-7)
    assert correlation_error(fit.state_covariance, covariance) < 1e-6
    assert fit.log_likelihood == pytest.approx(likelihood, abs=1e-5)


@pytest.mark.parametrize("shift", [0.0, -25.0, 5.0])
def test_without_noise_the_state_at_the_epoch_is_the_least_squares_one(shift):
    guess, data = spring((0.8, 0.1, 0.0)), observe(spring(), TIMES + shift)
    partials = np.vstack([design(guess, data.time) / 0.01, np.diag(1 / SIGMAS)])
    expected = np.linalg.lstsq(partials, np.append(data.value / 0.01, guess.state / SIGMAS))[0]
    np.testing.assert_allclose(run(guess, data, density=QUIET).model.state, expected, atol=1e-8)


def test_residuals_are_those_before_and_after_the_update():
    guess, data = spring((0.8, 0.1, 0.0)), observe(spring(), TIMES[::-1])
    fit = run(guess, data)
    before = kalman(guess, data.replace(sigma=np.where(data.time == 20, 1e9, 0.01)), SIGMAS, DENSITY)[0]
    assert fit.prefit_residuals[0] == pytest.approx(data.value[0] - before[0], abs=1e-8)
    assert fit.residuals[0] == pytest.approx(data.value[0] - fit.estimate[0], abs=1e-12)


def test_no_noise_is_added_over_zero_time():
    fit = run(spring(), observe(spring(), np.zeros(20)), density=np.full(3, 1e6))
    np.testing.assert_allclose(fit.sigma, [(0.5**-2 + 20 / 0.01**2) ** -0.5, 0.5, 0.1, 0.0], rtol=1e-12)


def test_divergence_is_said_and_repeated_passes_cure_it():
    guess, data = spring(omega=1.1), observe(spring(), np.append(TIMES[4:7], TIMES[10:]), sigma=1e-5)
    wide = {"sigmas": np.full(3, 100.0), "density": QUIET, "omega": 100.0}
    with pytest.raises(jx.EstimationError, match=r"diverged.*linearized=True") as caught:
        run(guess, data, **wide)
    assert caught.value.result.status == jx.Status.DIVERGED
    with pytest.raises(jx.EstimationError, match=r"Not converged in 2 passes.*max_passes"):
        run(guess, data, **wide, linearized=True, max_passes=2)

    heard = []
    fit = run(guess, data, **wide, linearized=True, max_passes=20, progress=lambda *a: heard.append(a))
    value, sigma = fit.parameters["omega"]
    assert abs(value - 1) < 3 * sigma < 1e-5
    assert heard == list(enumerate(fit.history, 1))


def test_one_outlier_is_not_divergence():
    data = observe(spring(), TIMES)
    fit = run(spring(), data.replace(value=data.value + (data.time == 20)), density=QUIET)
    assert fit.converged
    assert "covariance is too small" in fit.message


def test_a_row_that_cannot_be_modelled_is_named_and_ends_the_run():
    data = observe(spring(), TIMES[::-1]).replace(data={"gain": np.where(np.arange(30) == 7, -1.0, 1.0)})
    fit = run(spring(), data, throw=False)
    assert fit.status == jx.Status.NOT_FINITE
    assert "row 7 " in fit.message
    assert np.isnan(fit.residuals).tolist() == [True] * 8 + [False] * 22
    assert fit.time == data.time[8]


@pytest.fixture(scope="module")
def passes():
    return run_orbit(orbit.observations()[:100], linearized=True, max_passes=10)


def test_repeated_passes_and_their_smoother_give_the_batch_solution(passes):
    fit = jx.batch(orbit.model(), orbit.observations()[:100], orbit.PRIORS)
    assert passes.labels == fit.labels
    assert np.abs((jx.get(passes.model, "state") - fit.estimate[:7]) / fit.sigma[:7]).max() < 1e-3
    assert np.abs((passes.estimate - fit.estimate) / fit.sigma)[7:].max() < 1e-3
    assert correlation_error(passes.covariance[7:, 7:], fit.covariance[7:, 7:]) < 1e-6
    assert passes.residuals[-1] == pytest.approx(fit.residuals[-1], abs=1e-5)
    (at_epoch,) = np.flatnonzero(passes.smoothed.time == 0)
    assert np.abs((passes.smoothed.estimate[at_epoch] - fit.estimate) / fit.sigma).max() < 1e-3
    assert correlation_error(passes.smoothed.covariance[at_epoch], fit.covariance) < 1e-5


def test_extended_filter_ends_near_the_linearised_one(passes):
    fit = run_orbit(orbit.observations()[:100])
    assert np.abs((fit.estimate - passes.estimate) / passes.sigma).max() < 0.1


def test_rows_sharing_a_time_tag_all_count_in_any_order():
    data = orbit.observations()
    tag, value = data.time[0], data.value[0]
    other_station = jx.simulate(orbit.truth(), data.replace(station="b")).value[0]
    shared = jx.Observations(
        tag, "two_way_range", [value + 1, value - 8, other_station], [1.0, 10.0, 1.0], station=["a", "a", "b"]
    )
    # Next to no weight on the other rows, so that these three decide the result.
    data = jx.Observations.concatenate([shared, data[1:].replace(sigma=1e5)])
    order = np.random.default_rng(3).permutation(len(data))
    order = np.concatenate([order[order > 2], [2, 1, 0]])
    fit, shuffled = (run_orbit(rows, density=np.full(3, 1e-9)) for rows in (data, data[order]))
    assert np.abs((shuffled.estimate - fit.estimate) / fit.sigma).max() < 1e-7
    assert correlation_error(shuffled.covariance, fit.covariance) < 1e-7
    np.testing.assert_allclose(shuffled.residuals[-3:], fit.residuals[order][-3:], atol=1e-9)
    np.testing.assert_allclose(shuffled.prefit_residuals[-3:], fit.prefit_residuals[order][-3:], atol=1e-9)
    np.testing.assert_array_equal(fit.track.estimate[:3], fit.track.estimate[[1, 2, 0]])
    apart = shuffled.smoothed.estimate - fit.smoothed.estimate[order]
    assert np.abs(apart / shuffled.smoothed.sigma).max() < 1e-7
    # The estimate sits at the weighted mean of the two from one station, which lie 9 m apart.
    np.testing.assert_allclose(fit.residuals[:3], [9 / 101, -900 / 101, 0], atol=0.02)


def test_millimetre_ranges_from_a_100_km_prior_keep_the_covariance_positive_definite():
    data = jx.simulate(orbit.truth(), orbit.observations().replace(sigma=1e-3), seed=2)
    priors = orbit.PRIORS | {"state": [1e5] * 3 + [100.0] * 3 + [1e-6]}
    fit = run_orbit(data, priors, linearized=True, max_passes=10)
    assert np.linalg.eigvalsh(fit.covariance / np.outer(fit.sigma, fit.sigma)).min() > 0
    expected = jx.batch(orbit.model(), data, priors)
    np.testing.assert_allclose(fit.sigma[7:], expected.sigma[7:], rtol=1e-5)
    # At the first range the smoother takes sigmas from 100 km down to millimetres.
    sigma = fit.smoothed.sigma
    assert np.linalg.eigvalsh(fit.smoothed.covariance / sigma[:, None] / sigma[..., None]).min() > 0
    np.testing.assert_allclose(sigma[data.time == 0][0], expected.sigma, rtol=1e-5)
    np.testing.assert_allclose(sigma[0, 7:], expected.sigma[7:], rtol=1e-5)


def test_state_noise_over_revolutions_of_an_ellipse_solves_the_lyapunov_equation():
    density, push, end = np.array([1e-9, 4e-10, 2e-9]), 1e-16, 30000.0
    start = orbit.STATE * [1, 1, 1, 1, 1.1, 1.1]

    def rates(t, y):
        r, v, covariance = y[:3], y[3:6], y[6:].reshape(7, 7)
        radial, normal = r / np.linalg.norm(r), np.cross(r, v) / np.linalg.norm(np.cross(r, v))
        axes = np.column_stack([radial, np.cross(normal, radial), normal])
        a, noise = np.zeros((2, 7, 7))
        a[:3, 3:6], a[5, 6], a[6, 6] = np.eye(3), 1, -orbit.PUSH_DECAY
        a[3:6, :3] = orbit.MU / np.linalg.norm(r) ** 3 * (3 * np.outer(radial, radial) - np.eye(3))
        noise[3:6, 3:6], noise[6, 6] = axes * density @ axes.T, push
        change = a @ covariance + covariance @ a.T + noise
        return np.concatenate([v, -orbit.MU * radial / (r @ r), change.ravel()])

    solution = solve_ivp(rates, (0, end), np.append(start, np.zeros(49)), "DOP853", rtol=1e-10, atol=1e-16)
    model = jx.replace(orbit.model(), {"forces.drag.cd": 0.0, "state.v": start[3:]})
    unweighted = orbit.plan(np.full(100, end), sigma=1e15)
    fit = run_orbit(unweighted, dict.fromkeys(orbit.PRIORS, 0.0), density, push, model)
    assert correlation_error(fit.state_covariance, solution.y[6:, -1].reshape(7, 7)) < 1e-6


def test_a_resumed_run_keeps_the_stations_that_its_wildcard_has_matched(tag_by_tag):
    data, density = orbit.observations(), np.full(3, 1e-10)
    late = (np.arange(101) > 70) & (data.station == "a")
    whole = run_orbit(data[(np.arange(101) <= 70) | late], density=density)
    first = run_orbit(data[:71], density=density)
    copies = np.tile(np.flatnonzero(late), 7)  # excluded, they bring the 10 rows to the compiled size
    second = run_orbit(data[copies], density=density, resume=first, exclude=np.arange(10, 70))
    assert second.labels == whole.labels
    assert np.abs((second.estimate - whole.estimate) / whole.sigma).max() < 1e-8
    assert correlation_error(second.covariance, whole.covariance) < 1e-8
    with pytest.raises(jx.InputError, match=r"adds stations\.idle\.range_bias"):
        run_orbit(data[copies].replace(station="idle"), resume=first)
    moved = eqx.tree_at(lambda model: model.environment.epoch, orbit.model(), replace_fn=lambda t: t + 1.0)
    with pytest.raises(jx.InputError, match="same epoch"):
        run_orbit(data[copies], model=moved, resume=first)


def test_a_second_run_compiles_nothing(passes, count_compilations):
    guess = jx.replace(orbit.model(), {"forces.drag.cd": 2.5, "state.r[1]": 40.0})
    data = orbit.observations()
    with count_compilations() as compiled:
        fit = run_orbit(data, density=np.full(3, 1e-12), model=guess)
        assert len(fit.residuals) == 101
        assert repr(fit) != repr(passes)
    assert compiled == []
