import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxod as jx
from jaxod.estimation._batch import gauss_newton
from jaxod.estimation._batch.growing_arcs import nested_arcs
from tests.estimation.spring import TIMES, observe, spring

FREE = {"state": None, "omega": None}


def test_widening_leaves_a_false_minimum_with_the_same_program(monkeypatch):
    data, guess = observe(spring(), TIMES), spring(omega=1.6)
    expected = jx.batch(spring(), data, FREE)
    assert jx.batch(guess, data, FREE, throw=False).residual_statistics()["x"]["rms"] > 0.3
    monkeypatch.setattr(gauss_newton, "_evaluate", None)  # tracing again would call it
    fit = jx.batch(guess, data, FREE, widen=True)
    assert (np.abs(fit.estimate - expected.estimate) < 0.01 * fit.sigma).all()
    assert not fit.rejected.any()


def test_the_prior_stays_at_the_first_guess_and_excluded_rows_stay_out():
    data, sigma = observe(spring(), TIMES), 0.05
    data = data.replace(value=data.value + 100 * (np.arange(len(data)) == 4))
    free = jx.batch(spring(), data, FREE, exclude=[4])
    fit = jx.batch(spring(omega=1.6), data, {"state": None, "omega": sigma}, exclude=[4], widen=True)
    omega, error = free.parameters["omega"]
    pull = (1.6 - omega) * error**2 / (error**2 + sigma**2)
    assert fit.parameters["omega"].value - omega == pytest.approx(pull, rel=0.02)
    assert np.flatnonzero(fit.rejected).tolist() == [4]


class Runaway(eqx.Module):
    """x = 1 / (1 / x0 - t), which is infinite at t = 1 / x0."""

    state: jax.Array

    def derivative(self, t, state):
        return state**2

    def measure(self, kind, trajectory, t, data):
        return jnp.sum(trajectory(t))


def test_a_guess_that_cannot_be_integrated_over_the_whole_arc_recovers():
    times = np.linspace(0.1, 9, 20)
    problem = Runaway(np.array([0.5])), jx.Observations(times, "x", 1 / (10 - times), 1e-3), ["state"]
    integrator = jx.Integrator(max_steps=72)
    assert not jx.batch(*problem, integrator=integrator, throw=False).converged
    assert jx.batch(*problem, integrator=integrator, widen=True).estimate[0] == pytest.approx(0.1, rel=1e-6)


def test_arcs_double_and_step_over_gaps():
    distance = np.array([100.0, 101, 102, 103, 104, 108, 500, 501, 5000])
    assert [arc.sum() for arc in nested_arcs(distance, 2)] == [2, 3, 5, 6, 7, 8, 9]
    assert [arc.sum() for arc in nested_arcs(np.zeros(4), 12)] == [4]


def test_widening_is_refused_under_tracing():
    data = observe(spring(), TIMES)
    with pytest.raises(jx.InputError, match="cannot run under jit"):
        jax.eval_shape(lambda omega: jx.batch(spring(omega=omega), data, FREE, widen=True).estimate, 1.0)
