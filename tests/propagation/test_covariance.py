"""Covariances and the second-order tensor. Orbits are in `validation/test_covariance.py`."""

import equinox as eqx
import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxod as jx
from jaxod.numerics._internal import semidefinite_factor
from jaxod.propagation import propagate_covariance, state_transition_tensor
from tests.propagation.problems import STEPS_64

TIMES = np.array([1.0, -2.0, 0.0])
PRIOR = np.array([[4.0, 1.0], [1.0, 3.0]]) * 1e-6


class Growth(eqx.Module):
    """y = y0 / (1 - rate y0 t), which ends in a pole."""

    state: np.ndarray
    rate: float

    def derivative(self, t, state):
        return self.rate * state**2


SYSTEM = Growth(np.array([1.0]), 0.5)
U = 1 / (1 - 0.5 * TIMES)
FIRST = np.stack([U**2, TIMES * U**2], -1)
SECOND = np.moveaxis([[TIMES * U**3, 2 * TIMES * U**3], [2 * TIMES * U**3, 2 * TIMES**2 * U**3]], -1, 0)


def carry(covariance, **options):
    return propagate_covariance(SYSTEM, TIMES, covariance, parameters="rate", integrator=STEPS_64, **options)


@given(st.integers(0, 2**32 - 1), st.integers(0, 8))
def test_any_rank_and_units_have_a_factor(seed, rank):
    random = np.random.default_rng(seed)
    root = (
        random.normal(size=(8, rank)) * 10.0 ** random.uniform(-9, 9, (8, 1)) * (random.random((8, 1)) > 0.1)
    )
    factor, sigma = np.asarray(semidefinite_factor(root @ root.T)), np.linalg.norm(root, axis=1)
    assert (abs(factor @ factor.T - root @ root.T) <= 1e-11 * np.outer(sigma, sigma)).all()


@pytest.mark.parametrize("prior", [PRIOR, np.ones((2, 2)), np.diag([0.0, 1.0]), np.zeros((2, 2))])
def test_linear_matches_the_closed_form(prior):
    result = carry(prior)
    mapping = np.stack([FIRST, np.broadcast_to([0.0, 1.0], FIRST.shape)], 1)
    assert result.labels == ("state[0]", "rate")
    np.testing.assert_allclose(result.covariance, mapping @ prior @ mapping.mT, rtol=1e-9, atol=1e-18)
    np.testing.assert_allclose(result.states, U[:, None], rtol=1e-10)


def test_unscented_mean_has_the_second_order_shift():
    result = carry(PRIOR, method="unscented")
    shift = np.asarray(result.mean)[:, 0] - U
    np.testing.assert_allclose(shift, (SECOND * PRIOR).sum((1, 2)) / 2, rtol=1e-3, atol=1e-14)
    np.testing.assert_allclose(result.covariance, carry(PRIOR).covariance, rtol=1e-3)


def test_unscented_gradient_matches_differences():
    run = jax.jit(jax.value_and_grad(lambda scale: carry(scale * PRIOR, method="unscented").sigma[0, 0]))
    assert float(run(1000.0)[1]) == pytest.approx(
        (float(run(1001.0)[0]) - float(run(999.0)[0])) / 2, rel=1e-6
    )


def test_a_failed_sigma_point_is_reported():
    with pytest.raises(
        jx.PropagationError, match="1 of 5 sigma points failed, the first being number 2"
    ) as caught:
        carry(np.diag([1e-6, 2.0]), method="unscented")
    result = jax.device_get(caught.value.result)
    assert result.status != jx.Status.OK and np.flatnonzero(result.point_status).tolist() == [2]
    assert np.isnan(result.mean[0, 0]) and np.isfinite(result.mean[1:]).all()


def test_gradient_by_the_prior_under_jit_and_vmap():
    def variance(prior):
        result = carry(prior)
        return result.covariance[0, 0, 0], result.status

    gradients, status = jax.device_get(
        jax.jit(jax.vmap(jax.grad(variance, has_aux=True)))(np.stack([PRIOR, -PRIOR]))
    )
    np.testing.assert_allclose(gradients[0], np.outer(FIRST[0], FIRST[0]), rtol=1e-9)
    assert status.tolist() == [jx.Status.OK, jx.Status.NOT_FINITE]


@pytest.mark.parametrize(
    ("covariance", "options", "message"),
    [
        (np.eye(3), {}, r"shape \(2, 2\)"),
        ([[1, 2], [2, 1]], {}, "semi-definite"),
        ([[1, 0.5], [0, 1]], {}, "symmetric"),
        ([[1, 0], [0, -1e-30]], {}, "semi-definite"),
        ([[1, 0], [0, np.nan]], {}, "finite"),
        (PRIOR, {"method": "unscent"}, "Did you mean 'unscented'"),
        (PRIOR, {"spread": 0}, "spread must be positive"),
    ],
)
def test_bad_input_is_refused(covariance, options, message):
    with pytest.raises(jx.InputError, match=message):
        carry(covariance, **options)


def test_tensor_matches_the_closed_form_and_fails_loudly():
    tensor = state_transition_tensor(SYSTEM, TIMES, parameters="rate", integrator=STEPS_64)
    np.testing.assert_allclose(tensor, SECOND[:, None], rtol=1e-8, atol=1e-12)
    with pytest.raises(jx.PropagationError, match="reached only") as caught:
        state_transition_tensor(SYSTEM, 3 * TIMES, parameters="rate", integrator=STEPS_64)
    assert np.isnan(caught.value.result[0]).all()
