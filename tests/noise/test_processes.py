import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.linalg import solve_continuous_lyapunov

import jaxod as jx
from jaxod import noise

STEADY = [
    noise.GaussMarkov(2.0, 30.0),
    noise.SecondOrderGaussMarkov(2.0, 0.1, 0.3),
    noise.CoupledGaussMarkov([1.0, 0.2], 50.0, 0.1, 0.4),
]
OTHERS = [
    noise.RandomConstant(2.0),
    noise.RandomRamp(0.1),
    noise.RandomWalk(2.0),
    noise.RandomRun(2.0),
    noise.IntegratedGaussMarkov(2.0, 30.0),
    noise.Clock([1.0, 0.0]),
]


@pytest.mark.parametrize("process", STEADY + OTHERS, ids=lambda process: type(process).__name__)
def test_no_time_changes_nothing(process):
    transition, factor = process.transition(0.0)
    assert np.array_equal(transition, np.eye(process.size))
    assert np.array_equal(factor, np.zeros((process.size, process.size)))


@pytest.mark.parametrize("process", STEADY, ids=lambda process: type(process).__name__)
def test_stable_processes_start_in_their_steady_state(process):
    start, matrix, inputs = jax.device_get(jax.jit(lambda p: (p.initial_sqrt(), p.matrix, p.inputs))(process))
    np.testing.assert_allclose(
        start @ start.T, solve_continuous_lyapunov(matrix, -inputs @ inputs.T), rtol=1e-12, atol=1e-14
    )


def test_derivatives_in_both_modes_at_critical_damping_and_over_no_time():
    def step(numbers):
        return jnp.ravel(jnp.stack(noise.SecondOrderGaussMarkov(*numbers[:3]).transition(numbers[3])))

    forward, reverse, value = jax.jit(jax.jacfwd(step)), jax.jit(jax.jacrev(step)), jax.jit(step)
    for point in np.array([[2.0, 0.5, 1.0, 7.0], [2.0, 0.5, 0.2, 0.1], [2.0, 0.5, 3.0, 40.0]]):
        differences = [np.subtract(value(point + h), value(point - h)) / 2e-6 for h in 1e-6 * np.eye(4)]
        np.testing.assert_allclose(forward(point), np.transpose(differences), atol=2e-8)
        np.testing.assert_allclose(reverse(point), forward(point), atol=1e-12)
    for jacobian in (forward, reverse):
        at_zero = np.asarray(jacobian(np.array([2.0, 0.5, 1.0, 0.0])))
        assert np.isfinite(at_zero).all() and not at_zero[:, :3].any()


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: noise.GaussMarkov(-1.0, 1.0), "sigma must not be negative"),
        (lambda: noise.GaussMarkov(1.0, 0.0), "tau must be positive"),
        (lambda: noise.RandomWalk(np.nan), "spectral_density must be finite"),
        (lambda: noise.Clock(1.0), r"one number for each state \(2 or 3\)"),
        (
            lambda: noise.RandomRun(1.0, initial_sigma=1.0),
            r"initial_sigma needs one number for each state \(2\)",
        ),
        (lambda: noise.RandomWalk(1.0).transition(-1.0), "dt must not be negative"),
    ],
)
def test_bad_arguments_are_named(make, message):
    with pytest.raises(jx.InputError, match=message):
        make()
