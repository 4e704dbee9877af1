import diffrax
import jax
import numpy as np
import pytest

import jaxod as jx
from jaxod.propagation._driver.integrate import integrate
from tests.propagation.problems import MU, STEPS_64, R, TwoBody, V, central_differences, leo, relative_error

# Initial velocity, CD, J2, the end time and a time of dense output.
POINT = np.array([*V, 2.2, 1.08263e-3, 9000.0, -2500.0])
STEPS = np.array([1e-2, 1e-2, 1e-2, 1e-1, 1e-6, 1e-2, 1e-2])


def outputs(x, integrator=STEPS_64):
    model = jx.replace(leo(), {"state.v": x[:3], "forces.drag.cd": x[3], "forces.gravity.j2": x[4]})
    trajectory = jx.propagate(model, jax.numpy.stack([x[5], -3000.0]), integrator=integrator)
    return trajectory.states.r[0] + trajectory(x[6]).r


def scalar(x):
    return outputs(x) @ np.array([1.0, 2.0, 3.0])


@pytest.fixture(scope="module")
def differences():
    return central_differences(jax.jit(outputs), POINT, STEPS)


@pytest.fixture(scope="module")
def gradient():
    return jax.jit(jax.grad(scalar))


def test_forward_mode_matches_differences(differences):
    assert relative_error(jax.jit(jax.jacfwd(outputs))(POINT), differences, axis=0) < 1e-6


def test_reverse_mode_matches_differences(differences, gradient):
    np.testing.assert_allclose(gradient(POINT), np.array([1.0, 2.0, 3.0]) @ differences, rtol=1e-6)


def test_the_hessian_matches_differences_of_the_gradient(gradient):
    expected = central_differences(gradient, POINT, STEPS) * np.outer(STEPS, STEPS)
    hessian = jax.jit(jax.hessian(scalar))(POINT) * np.outer(STEPS, STEPS)
    np.testing.assert_allclose(hessian, expected, rtol=1e-6, atol=1e-13)


def test_vmap_of_grad(gradient):
    points = POINT * np.array([[1.0], [1.01], [0.995]])
    np.testing.assert_allclose(
        jax.jit(jax.vmap(jax.grad(scalar)))(points), [*map(gradient, points)], rtol=1e-8
    )


def test_reverse_mode_through_a_diffrax_solver(differences):
    integrator = jx.Integrator(diffrax.Tsit5(), rtol=1e-12, max_steps=2048)
    found = jax.jit(jax.grad(lambda x: outputs(x, integrator)[0]))(POINT)
    np.testing.assert_allclose(found, differences[0], rtol=1e-5)


def test_derivatives_by_a_closure_and_by_the_start_time():
    def end(x):
        class Pushed(TwoBody):
            def derivative(self, t, state):
                return jx.State(state.v, super().derivative(t, state).v + x[0] * t * state.v)

        return integrate(Pushed(jx.State(R, V), MU), (x[1], 3000.0), STEPS_64, start=x[1])(3000.0).r

    point = np.array([1e-10, 100.0])
    expected = central_differences(jax.jit(end), point, [1e-13, 1e-2])
    assert relative_error(jax.jit(jax.jacfwd(end))(point), expected, axis=0) < 1e-7
