"""Random paths, against the covariances that theory gives them."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.linalg import expm

import jaxod as jx
from jaxod.model._random_path import plan_scan
from jaxod.noise import GaussMarkov, RandomRun


class Cart(eqx.Module):
    state: jax.Array
    push: jax.Array
    bias: jax.Array
    omega: jax.Array

    def derivative(self, t, state):
        return jnp.stack([state[1], self.push - self.omega**2 * state[0]])

    def measure(self, kind, trajectory, t, data):
        return trajectory(t)[0] + self.bias[0]


CART = Cart(np.array([1.0, 0.0]), 0.0, np.array([5.0, 7.0]), 1.0)
TIMES = np.array([3.0, -1.0, 0.5, 3.0, 0.6])
PLAN = jx.Observations(TIMES, "x", np.zeros(5), 0.1)
RUNS = 1000


def noise(sigma=0.8):
    return {
        "push": GaussMarkov(sigma, 0.3),
        "bias": RandomRun(0.2, initial_sigma=[0.5, 0.1]),
        "state[1]": 0.1,
    }


def draw(seed, sigma=0.8, cart=CART):
    options = {"noise_step": 0.5, "integrator": jx.Integrator(rtol=1e-8, max_steps=8)}
    return jx.model.realize(cart, PLAN, seed=seed, process_noise=noise(sigma), **options)


@pytest.fixture(scope="module")
def many():
    def columns(seed):
        made = draw(seed)
        stochastic = [made.process_states[name] for name in ("push", "bias[0]", "bias[1]")]
        error = made.value - made.state[:, 0] - made.parameters["bias[0]"]
        return jnp.column_stack([made.state, *stochastic, error]), made.parameters

    return jax.device_get(jax.jit(jax.vmap(columns))(np.arange(RUNS)))


def theory():
    """Mean and covariance of x, v, push, both biases and the row's noise at -1, 0.5, 0.6 and 3 s."""
    matrix = np.zeros((7, 7))
    matrix[0, 1] = matrix[1, 2] = matrix[3, 4] = matrix[5, 6] = 1
    matrix[1, 0], matrix[2, 2] = -1, -1 / 0.3
    density = np.diag([0, 0.1, 2 * 0.8**2 / 0.3, 0, 0.2, 0, 0.2])
    times, start = [-1.0, 0.5, 0.6, 3.0], np.diag(np.square([0, 0, 0.8, 0.5, 0.1, 0.5, 0.1]))
    covariance = np.eye(32) * 0.1**2
    for i, t in enumerate(times):
        block = expm(np.block([[-matrix, density], [0 * matrix, matrix.T]]) * (t + 1))
        stm = block[7:, 7:].T
        own = stm @ start @ stm.T + stm @ block[:7, 7:]
        for j in range(i, 4):
            cross = expm(matrix * (times[j] - t)) @ own
            covariance[8 * j : 8 * j + 7, 8 * i : 8 * i + 7] = cross
            covariance[8 * i : 8 * i + 7, 8 * j : 8 * j + 7] = cross.T
    return np.ravel([[np.cos(t), -np.sin(t), *np.zeros(6)] for t in times]), covariance


def test_paths_have_the_joint_distribution_of_the_continuous_model(many):
    rows, parameters = many
    mean, covariance = theory()
    errors = rows[:, [1, 2, 4, 0]].reshape(RUNS, -1) - mean
    assert np.abs(errors[:, :2]).max() < 1e-7  # no noise on the way back to the first tag
    whitened = np.linalg.solve(np.linalg.cholesky(covariance[2:, 2:]), errors[:, 2:].T)
    # 495 statistics, each held to 4.5 of its standard errors.
    assert np.abs(whitened.mean(axis=1)).max() < 4.5 / RUNS**0.5
    excess = (whitened @ whitened.T / RUNS - np.eye(30)) / np.sqrt(1 + np.eye(30))
    assert np.abs(excess).max() < 4.5 / RUNS**0.5
    np.testing.assert_allclose(parameters["bias[1]"], 7 + rows[..., 5], atol=1e-12)
    np.testing.assert_array_equal(rows[:, 0, :7], rows[:, 3, :7])  # one tag, one truth


def test_the_host_draws_the_same_path_and_raises_on_failure(many):
    np.testing.assert_allclose(draw(3).state, many[0][3, :, :2], atol=1e-9)
    with pytest.raises(jx.PropagationError, match="reached only"):
        draw(3, cart=jx.replace(CART, {"omega": 1e4}))


def test_steps_end_at_every_tag_and_are_never_too_long():
    plan = plan_scan(TIMES, -1.0, np.arange(5), 0.5)
    nodes = np.array([0, -1, -1, 0.5, 0.6, 3])
    goals = (nodes[plan.node] - plan.remaining * np.diff(nodes)[plan.node - 1])[plan.is_used]
    rows = plan.row[plan.is_used]
    assert np.abs(np.diff(goals, prepend=0)).max() <= 0.5
    assert rows[rows >= 0].tolist() == [1, 2, 4, 0, 3]
    assert goals[rows >= 0].tolist() == sorted(TIMES)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"seed": None}, "needs a seed"),
        ({"noise_step": 0}, "noise_step must be positive"),
        ({"noise_step": 1e-9}, "Make it longer"),
        ({"process_noise": {"psh": GaussMarkov(1, 1)}}, "push"),
        ({"process_noise": {"state[0]": GaussMarkov(1, 1)}}, "is part of the state"),
        ({"process_noise": {"push": 1.0}}, "Give it a process"),
        ({"process_noise": GaussMarkov(1, 1)}, "{name: process}"),
        ({"process_noise": jx.estimation.StateNoise(1.0)}, "holds no State"),
    ],
)
def test_bad_noise_is_refused(options, message):
    with pytest.raises(jx.InputError, match=message):
        jx.simulate(CART, PLAN, **{"seed": 0, "process_noise": noise()} | options)
