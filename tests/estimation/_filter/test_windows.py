"""The filter by windows is the extended filter, which linearises at every time tag."""

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxod as jx
from jaxod.estimation import StateNoise
from jaxod.estimation._filter import curvature, stops, window, windows
from tests.estimation import forced, orbit
from tests.estimation.spring import TIMES, kalman, observe, spring

AGREEMENT = 1e-3  # sigmas, as the manual says


def distance(track, exact):
    sigma = np.where(exact.sigma > 0, exact.sigma, 1.0)
    return max(
        np.abs(error / sigma).max() for error in (track.estimate - exact.estimate, track.sigma - exact.sigma)
    )


@pytest.fixture
def arcs(monkeypatch):
    """Lists the start of each reference arc."""
    starts, arc = [], window.WindowFilter.arc
    monkeypatch.setattr(
        window.WindowFilter, "arc", lambda self, *given: starts.append(given[1]) or arc(self, *given)
    )
    return starts


def run_orbit(data, width=1.0, density=0.0, **options):
    priors = orbit.PRIORS | {"state": width * np.array(orbit.PRIORS["state"])}
    noise = [StateNoise(np.full(3, density), frame="RTN"), {"state.extras.push": 0.0}]
    return jx.ekf(orbit.model(), data, priors, process_noise=noise, smooth=True, **options)


@pytest.mark.parametrize(("width", "density"), [(1.0, 0.0), (1.0, 1e-8), (100.0, 1e-10)])
def test_an_orbit_agrees_with_the_filter_by_tags(width, density, arcs, monkeypatch):
    fit = run_orbit(orbit.observations(), width, density, gate=4.0)
    assert len(arcs) < 40
    monkeypatch.setattr(curvature, "TOLERANCE", 0.0)
    exact = run_orbit(orbit.observations(), width, density, gate=4.0)
    assert len(set(map(float, arcs))) >= 100
    np.testing.assert_array_equal(fit.rejected, exact.rejected)
    assert max(distance(fit.track, exact.track), distance(fit.smoothed, exact.smoothed)) < AGREEMENT


def test_a_loose_tolerance_does_not_show_between_the_steps():
    fit, loose = (run_orbit(orbit.observations(), integrator=one) for one in (None, jx.Integrator(rtol=1e-6)))
    assert distance(loose.track, fit.track) < AGREEMENT


def test_a_resumed_run_agrees_with_the_unbroken_one():
    data = orbit.observations()
    whole, first = run_orbit(data), run_orbit(data[:71])
    copies = np.tile(np.arange(71, 101), 3)  # excluded, they bring the 30 rows to the compiled size
    second = run_orbit(data[copies], resume=first, exclude=np.arange(30, 90))
    assert np.abs((second.estimate - whole.estimate) / whole.sigma).max() < AGREEMENT


def test_every_option_agrees_with_the_one_program_of_jit():
    data = forced.observe(forced.TAGS - 12.0)
    data = data.replace(data={"mix": data.data["mix"], "curve": 0.02})
    options = forced.Tuning(tilt=0.04, offset=0.03).options() | {"gate": 2.0, "update_iterations": 2}

    def run(model):
        fit = jx.ekf(model, data, forced.SOLVE_FOR, smooth=True, **options)
        return fit.track, fit.smoothed, fit.rejected, fit.prefit_residuals, fit.residuals

    found, exact = run(forced.MODEL), eqx.filter_jit(run)(forced.MODEL)
    assert max(distance(found[0], exact[0]), distance(found[1], exact[1])) < AGREEMENT
    np.testing.assert_array_equal(found[2], exact[2])
    np.testing.assert_allclose(found[3:], exact[3:], atol=0.02 * AGREEMENT)


class Still(eqx.Module):
    """A constant, seen through a curve, a kink or a jump at zero."""

    state: jax.Array

    def derivative(self, t, state):
        return 0 * state

    def measure(self, kind, trajectory, t, data):
        x = trajectory(t)[0]
        return x + data["curve"] * x**3 + data["kink"] * jnp.abs(x) + data["jump"] * (x > 0)


@pytest.mark.parametrize("shape", [(2.0, 0, 0), (0, 0.5, 0), (0, 0, 0.3)], ids=["curve", "kink", "jump"])
def test_a_rough_measurement_gives_the_textbook_filter(shape):
    curve, kink, jump = shape
    values = np.linspace(0.6, -0.6, 60)
    columns = dict(zip(("curve", "kink", "jump"), map(float, shape), strict=True))
    data = jx.Observations(np.arange(1.0, 61), "y", values, 0.3, data=columns)
    fit = jx.ekf(Still(np.array([0.5])), data, {"state": 0.2}, process_noise={"state": 0.01})

    x, variance, expected = 0.5, 0.04, []
    for value in values:
        variance += 0.01
        slope = 1 + 3 * curve * x**2 + kink * np.sign(x)
        gain = variance * slope / (slope**2 * variance + 0.09)
        x += gain * (value - x - curve * x**3 - kink * abs(x) - jump * (x > 0))
        variance *= 1 - gain * slope
        expected.append((x, variance**0.5))
    mean, sigma = np.transpose(expected)
    assert mean[0] > 0 > mean[-1]
    assert np.abs((fit.track.estimate[:, 0] - mean) / sigma).max() < AGREEMENT
    np.testing.assert_allclose(fit.track.sigma[:, 0], sigma, rtol=AGREEMENT)


SIGMAS, DENSITY = np.array([0.5, 0.5, 0.1]), np.array([0.0, 1e-4, 1e-3])


def run_spring(data, density=DENSITY, **options):
    return jx.ekf(
        spring(), data, {"state": SIGMAS, "omega": 0.0}, process_noise={"state": density}, **options
    )


@pytest.mark.parametrize(
    "times",
    [np.repeat([1.0, 2.0], [300, 10]), np.linspace(0, 40, 700), np.append(TIMES[4:], 2000.0)],
    ids=["a large tag", "many windows", "a gap of several buffers"],
)
def test_a_linear_system_is_exact_across_windows(times):
    data = observe(spring(), times)
    fit, (mean, covariance, likelihood) = run_spring(data), kalman(spring(), data, SIGMAS, DENSITY)
    np.testing.assert_allclose(fit.state, mean, atol=1e-7)
    np.testing.assert_allclose(fit.sigma[:3], np.sqrt(np.diag(covariance)), rtol=1e-6)
    assert fit.log_likelihood == pytest.approx(likelihood, abs=1e-5)


def test_a_users_solver_ends_its_steps_at_the_tags():
    data = observe(spring(), np.linspace(0.02, 0.6, 30))
    fit = run_spring(data, integrator=jx.Integrator(diffrax.Tsit5(), rtol=1e-2, atol=1e-2))
    np.testing.assert_allclose(fit.state, kalman(spring(), data, SIGMAS, DENSITY)[0], atol=1e-7)


def test_a_large_tag_is_taken_in_parts(monkeypatch, arcs):
    data = forced.observe(np.repeat([1.0, 2.0, 3.0], [2, 90, 2]))
    options = forced.Tuning(tilt=0.04, offset=0.03).options() | {"gate": 2.0, "smooth": True}
    whole = jx.ekf(forced.MODEL, data, forced.SOLVE_FOR, **options)
    monkeypatch.setattr(window, "_MOST_NUMBERS", 0)
    arcs.clear()
    parts = jx.ekf(forced.MODEL, data, forced.SOLVE_FOR, **options)
    assert list(map(float, arcs)).count(2.0) > 3
    np.testing.assert_array_equal(parts.rejected, whole.rejected)
    assert max(distance(parts.track, whole.track), distance(parts.smoothed, whole.smoothed)) < 1e-6


def test_windows_that_stay_short_give_way_to_one_program(tag_by_tag, monkeypatch, arcs):
    monkeypatch.setattr(windows, "_COMPILING", 8)
    data = observe(spring(), TIMES)
    fit = run_spring(data)
    assert 0 < len(arcs) < 16
    np.testing.assert_allclose(fit.state, kalman(spring(), data, SIGMAS, DENSITY)[0], atol=1e-7)


def test_steps_are_not_split_where_that_cannot_help():
    duration = np.array([0.0, 8.0, 4.0, 4.0, 4.0, 4.0, 9.0, 9.0])
    assert stops._worth_splitting(duration, np.isin(range(8), [2, 6, 7])) == 8
    assert stops._worth_splitting(duration, np.isin(range(8), [2, 4, 5])) == 4
    assert stops._worth_splitting(duration, np.arange(8) > 0) == 8


def test_an_excluded_row_needs_no_value():
    is_bad = np.arange(30) == 17
    data = observe(spring(), TIMES).replace(data={"gain": np.where(is_bad, -1.0, 1.0)})
    fit = run_spring(data, exclude=is_bad)
    np.testing.assert_allclose(fit.state, kalman(spring(), data[~is_bad], SIGMAS, DENSITY)[0], atol=1e-7)


def test_too_few_steps_are_said():
    data = observe(spring(), np.append(TIMES[4:], 5000.0))
    with pytest.raises(jx.EstimationError, match="max_steps") as caught:
        run_spring(data, integrator=jx.Integrator(max_steps=2))
    assert caught.value.result.status == jx.Status.MAX_STEPS
    assert np.isnan(caught.value.result.residuals).tolist() == [False] * 26 + [True]


class Explosion(Still):
    def derivative(self, t, state):
        return state**2


def test_rows_before_a_failed_integration_are_kept():
    """x = 1 / (1 - t), so no arc passes t = 1."""
    times = np.array([0.1, 0.2, 0.3, 0.4, 0.5, 1.5])
    data = jx.Observations(
        times, "y", 1 / (1 - times), 0.1, data=dict.fromkeys(("curve", "kink", "jump"), 0.0)
    )
    fit = jx.ekf(Explosion(np.ones(1)), data, {"state": 1e-3}, throw=False)
    assert fit.status == jx.Status.INTEGRATION_FAILED
    assert fit.time == 0.5
    assert fit.estimate[0] == pytest.approx(2.0, rel=1e-9)
