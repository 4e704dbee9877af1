import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxod as jx
from tests.propagation.problems import MU, STEPS_64, Oscillator, TwoBody, ellipse, environment

E, PERIGEE = 0.3, 7000e3
A = PERIGEE / (1 - E)
PERIOD = 2 * np.pi * np.sqrt(A**3 / MU)


class Distance(eqx.Module):
    radius: float

    def __call__(self, t, state, env):
        return jnp.linalg.norm(state.r) - self.radius


def time_at(radius):
    anomaly = jnp.arccos((1 - radius / A) / E)
    return (anomaly - E * jnp.sin(anomaly)) * PERIOD / (2 * np.pi)


@pytest.fixture(scope="module")
def model():
    return jx.Model(environment(), jx.State(*ellipse(E, 0.0)), {"gravity": jx.forces.PointMass(MU)})


@pytest.fixture(scope="module")
def trajectory(model):
    return jx.propagate(model, np.array([-0.7, 2.2]) * PERIOD, integrator=STEPS_64)


def test_apsides_on_both_sides_of_the_epoch(trajectory):
    apogees = trajectory.find(jx.Event.apoapsis())
    np.testing.assert_allclose(apogees.times, np.array([-0.5, 0.5, 1.5]) * PERIOD, atol=1e-7)
    np.testing.assert_allclose(np.linalg.norm(apogees.states.r, axis=1), A * (1 + E), atol=1e-5)
    np.testing.assert_allclose(
        trajectory.find(jx.Event.periapsis(after=1.0)).times, [PERIOD, 2 * PERIOD], atol=1e-7
    )


@pytest.mark.parametrize("depth", [1e6, 0.01], ids=["far apart", "a fraction of a second apart"])
def test_both_roots_about_an_extremum_are_found(trajectory, depth):
    radius = A * (1 + E) - depth
    found = trajectory.find(jx.Event(Distance(radius)))
    expected = np.array([time_at(radius), PERIOD - time_at(radius)])
    np.testing.assert_allclose(found.times[2:4], expected, atol=1e-4, rtol=0)
    assert found.rising.tolist() == [True, False] * 3


class Passing(eqx.Module):
    """The distance from a thing that passes at 10 km/s and misses by 10 m, less 20 m; or minus that."""

    when: float
    sign: float

    def __call__(self, t, state, env):
        return self.sign * (jnp.hypot(1e4 * (t - self.when), 10.0) - 20.0)


@pytest.mark.parametrize("sign", [1.0, -1.0])
def test_both_roots_about_a_sharp_corner_are_found(model, trajectory, sign):
    half = np.sqrt(300.0) / 1e4
    for when in np.random.default_rng(0).uniform(-0.7, 2.2, 12) * PERIOD:
        found = trajectory.find(jx.Event(Passing(when, sign)))
        np.testing.assert_allclose(found.times, [when - half, when + half], atol=1e-9, rtol=0)
    # Going backward, the search meets each interval from its later end.
    stopped = jx.propagate(model, -PERIOD, stop=jx.Event(Passing(-1234.5, sign)), integrator=STEPS_64)
    np.testing.assert_allclose(stopped.stop_time, -1234.5 + half, atol=1e-9, rtol=0)


class Spike(eqx.Module):
    when: float

    def __call__(self, t, state, env):
        return 1 / (1 + (t - self.when) ** 2) - 0.5


def test_both_roots_about_a_spike_are_found_from_its_flanks(trajectory):
    for when in np.random.default_rng(0).uniform(-0.7, 2.2, 12) * PERIOD:
        found = trajectory.find(jx.Event(Spike(when)))
        np.testing.assert_allclose(found.times, [when - 1, when + 1], atol=1e-9, rtol=0)


def test_intervals_are_cut_at_the_ends_of_the_span(trajectory):
    out = float(time_at(12000e3))
    spells = trajectory.intervals(jx.Event(Distance(12000e3)))
    edges = [[-0.7 * PERIOD, out - PERIOD], *([k * PERIOD - out, k * PERIOD + out] for k in range(3))]
    edges[-1][1] = 2.2 * PERIOD
    np.testing.assert_allclose(spells, edges, atol=1e-6)
    assert trajectory.intervals(jx.Event(Distance(1.0))).shape == (0, 2)


def test_more_events_than_the_first_buffer_holds():
    swing = jx.propagate(Oscillator(np.array([0.0, 1.0]), 1.0), 100 * np.pi + 1)
    zeros = jx.Event(lambda t, state, env: state[0])
    np.testing.assert_allclose(swing.find(zeros).times, np.pi * np.arange(1, 101), atol=1e-9)


def test_stopping_at_an_event_in_each_direction(model):
    def run(radius, times):
        stop = jx.Event(Distance(radius), direction=1, occurrence=2)
        return jx.propagate(model, np.array(times), stop=stop, integrator=STEPS_64)

    out = float(time_at(9000e3))
    stopped = run(9000e3, [100.0, 8 * PERIOD, -8 * PERIOD])
    np.testing.assert_allclose(stopped.span, [out - 2 * PERIOD, out + PERIOD], atol=1e-7)
    assert np.isnan(stopped.states.r[:, 0]).tolist() == [False, True, True]
    assert np.linalg.norm(stopped(stopped.stop_time).r) == pytest.approx(9000e3, abs=1e-5)
    assert np.isnan(run(9000e3, [100.0, 200.0, 300.0]).stop_time)


def test_derivatives_through_a_stop_in_both_modes():
    system = TwoBody(jx.State(*ellipse(E, 0.0)))

    def outputs(radius):
        stopped = jx.propagate(system, PERIOD, stop=jx.Event(Distance(radius)), integrator=STEPS_64)
        return stopped.stop_time + stopped(stopped.stop_time).r[0] / 1000

    def exact(radius):
        return time_at(radius) + (A * (1 - E**2) - radius) / E / 1000

    modes = jax.jit(lambda radius: (jax.jacfwd(outputs)(radius), jax.grad(outputs)(radius)))
    np.testing.assert_allclose(modes(9000e3), jax.jit(jax.grad(exact))(9000e3), rtol=1e-9)


def test_a_stop_comes_before_the_failure_that_would_follow(model):
    falling = jx.replace(model, {"state.v": np.zeros(3)})
    landed = jx.propagate(falling, jx.DAY, stop=jx.Event.altitude(0.0), integrator=STEPS_64)
    x = 6378137.0 / PERIGEE
    fall = np.sqrt(PERIGEE**3 / (2 * MU)) * (np.sqrt(x * (1 - x)) + np.arccos(np.sqrt(x)))
    assert landed.stop_time == pytest.approx(fall, abs=1e-7)


def test_closest_approach_to_the_moon_is_the_least_distance(model, trajectory):
    first = trajectory.find(jx.Event.closest_approach("moon")).times[0]
    times = float(first) + np.array([-1.0, 0.0, 1.0])
    distances = np.linalg.norm(trajectory(times).r - model.environment.position("moon", times), axis=1)
    assert distances[1] < distances[0] == pytest.approx(distances[2], abs=1e-2)


def test_steps_end_at_a_boundary():
    class Ramp(eqx.Module):
        """A clock, and the integral of something that is zero but for a short spell."""

        state: jax.Array

        def boundaries(self, t, state):
            return 0.01**2 - (state[0] - 3.3) ** 2

        def derivative(self, t, state):
            return jnp.array([1.0, jnp.maximum(self.boundaries(t, state), 0.0)])

    assert jx.propagate(Ramp(np.zeros(2)), 10.0).states[1] == pytest.approx(4 / 3 * 0.01**3, rel=1e-9)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda t: jx.Event(3.0), "must be callable"),
        (lambda t: jx.Event.node(direction=2), "direction must be"),
        (lambda t: jx.Event.node(occurrence=0), "occurrence must be"),
        (lambda t: t.find("perigee"), "must be a jaxod.Event"),
        (lambda t: t.find(jx.Event(lambda t, state, env: state.r[0] > 0)), "one number that crosses zero"),
        (lambda t: t.find(jx.Event.node(spacecraft="a")), "Only a Fleet"),
        (lambda t: t.stop_time, "no stop"),
    ],
)
def test_bad_arguments_are_named(trajectory, call, message):
    with pytest.raises(jx.InputError, match=message):
        call(trajectory)
