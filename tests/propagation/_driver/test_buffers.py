"""Outside `jit` an integration goes on from one buffer of steps to the next."""

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxod as jx
from jaxod.propagation._driver import buffers

TURNS = 2 * np.pi * 900


class Spring(eqx.Module):
    """x'' = -x, with a push of 1 that starts at `start`."""

    state: jax.Array
    start: jax.Array

    def derivative(self, t, state):
        return jnp.stack([state[1], jnp.where(t >= self.start, 1.0, 0.0) - state[0]])


def spring(x=1.0, start=1000.0):
    return Spring(jnp.stack([jnp.float64(x), 0.0]), jnp.float64(start))


def exact(t, x=1.0, start=1000.0):
    return x * jnp.cos(t) + jnp.where(t >= start, 1 - jnp.cos(t - start), 0.0)


@pytest.fixture
def attempts(monkeypatch):
    """The steps that each call of the integrator tried."""
    counts, fill = [], buffers._fill_buffers

    def counting(*arguments):
        steps, progress, status = fill(*arguments)
        counts.append(np.asarray(progress.bookmark.attempts) - np.asarray(arguments[-1].bookmark.attempts))
        return steps, progress, status

    monkeypatch.setattr(buffers, "_fill_buffers", counting)
    return counts


@pytest.mark.parametrize("solver", [None, diffrax.Tsit5()])
def test_a_sound_run_passes_jaxs_search_for_nans(solver):
    with jax.debug_nans(True):
        flown = jx.propagate(spring(), 1.0, integrator=jx.Integrator(solver=solver))
    np.testing.assert_allclose(flown.states[0], exact(1.0), rtol=1e-8)


def test_no_step_is_taken_twice_and_the_steps_are_those_of_one_buffer(attempts):
    times = np.linspace(-300.0, TURNS, 200)
    flown = jx.propagate(spring(), times)
    whole = jax.jit(lambda s: jx.propagate(s, times, integrator=jx.Integrator(max_steps=4000)))(spring())
    assert flown.steps == whole.steps > 1152
    np.testing.assert_array_equal(np.sum(attempts, axis=0), whole._dense.solution.attempts)
    np.testing.assert_allclose(flown.states, whole.states, rtol=0, atol=1e-11)
    np.testing.assert_allclose(flown.states[:, 0], exact(times), rtol=0, atol=1e-9)


@pytest.mark.parametrize("transform", [jax.jacfwd, jax.jacrev])
def test_derivatives_need_no_max_steps(transform):
    times = np.array([-700.0, 999.0, 1001.0, TURNS])
    found = transform(lambda v: jx.propagate(spring(*v), times).states[:, 0])(jnp.array([1.0, 1000.0]))
    expected = jax.jacfwd(lambda v: exact(times, *v))(jnp.array([1.0, 1000.0]))
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-8)


def test_a_second_derivative_crosses_windows():
    found = jax.jacfwd(jax.jacfwd(lambda start: jx.propagate(spring(1.0, start), 1500.0).states[0]))(1000.0)
    np.testing.assert_allclose(found, np.cos(500.0), rtol=0, atol=1e-7)


@pytest.mark.parametrize("solver", [None, diffrax.Dopri8()], ids=["collocation", "Runge-Kutta"])
def test_partials_cross_windows(solver):
    times = np.array([-600.0, 500.0, 1500.0])
    flown = jx.propagate(spring(), times, stm=True, sensitivities="start", integrator=jx.Integrator(solver))
    assert flown.steps > (96 if solver is None else 1536)
    np.testing.assert_allclose(flown.stm[:, 0, 0], np.cos(times), rtol=0, atol=1e-7)
    np.testing.assert_allclose(flown.sensitivity[:, 0, 0], [0, 0, -np.sin(500.0)], rtol=0, atol=1e-7)


def test_each_member_of_a_batch_takes_the_steps_that_it_needs():
    starts, ends = np.array([1.0, np.nan, 2.0]), np.array([3.0, 50.0, TURNS])
    flown = jax.vmap(lambda x, end: jx.propagate(spring(x), end))(starts, ends)
    assert flown.status.tolist() == [jx.Status.OK, jx.Status.NOT_FINITE, jx.Status.OK]
    np.testing.assert_allclose(flown.states[:, 0], exact(ends, starts), rtol=0, atol=1e-9)


def test_a_limit_of_the_users_still_holds_beyond_one_buffer(attempts):
    flown = jx.propagate(spring(), TURNS, integrator=jx.Integrator(max_steps=150), throw=False)
    assert (flown.status, np.sum(attempts)) == (jx.Status.MAX_STEPS, 150)


def test_a_stop_counts_its_occurrences_across_buffers():
    stop = jx.Event(lambda t, state, env: state[1], direction=1, occurrence=120)
    flown = jx.propagate(spring(), 990.0, stop=stop)
    assert flown.steps > 96
    np.testing.assert_allclose(flown.stop_time, np.pi * 239, rtol=1e-12)


class Chirp(eqx.Module):
    """It turns ever faster, and infinitely often before t = 1."""

    state: jax.Array

    def derivative(self, t, state):
        return jnp.stack([state[1], -state[0]]) / (1 - t) ** 2


def test_a_run_that_stalls_is_given_up():
    with pytest.raises(jx.PropagationError, match=r"reached only t = 0 s to 0\.99") as caught:
        jx.propagate(Chirp(jnp.array([1.0, 0.0])), 2.0)
    assert caught.value.result.steps < 20_000


def test_a_hard_member_of_a_large_batch_cannot_exhaust_the_memory(monkeypatch):
    monkeypatch.setattr("jaxod.propagation._integrator._MOST_STEPS_OF_A_BATCH", 3 * 1200)
    flown = jax.vmap(lambda x, end: jx.propagate(spring(x), end))(
        np.ones(3), np.array([3.0, 50.0, 5 * TURNS])
    )
    assert flown.status.tolist() == [jx.Status.OK, jx.Status.OK, jx.Status.MAX_STEPS]
    assert flown._dense.solution.attempts.max() == 1200
    assert "1 of 3 ran out of steps" in repr(flown)


def test_a_program_with_its_own_integrator_starts_again_under_vmap():
    flown = jax.vmap(lambda x: jx.propagate(spring(x), TURNS, stm=True))(np.array([1.0, 2.0]))
    np.testing.assert_allclose(flown.stm[:, 0, 0], np.cos(TURNS), rtol=0, atol=1e-8)
