import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.polynomial import Polynomial

from jaxod.propagation._collocation.interpolation import state_in_step
from jaxod.propagation._collocation.weights import weights

NODES = weights(16).nodes
PUSH = Polynomial(np.random.default_rng(0).normal(size=16))  # by the fraction of the step
H = 7.0


def position(x):
    """After `x[0]` seconds of a step of length `x[1]`, under `x[2]` times the push."""
    return state_in_step(jnp.array([1.0, 2.0]), x[0], x[1], x[2] * PUSH(NODES)[:, None], 1)[0]


def exact_position(x):
    return 1 + 2 * x[0] + x[2] * x[1] ** 2 * jnp.polyval(PUSH.integ(2).coef[::-1], x[0] / x[1])


@pytest.mark.parametrize("modes", [(), (jax.jacfwd,), (jax.jacrev,), (jax.jacrev, jax.jacfwd, jax.jacfwd)])
def test_a_polynomial_push_is_exact_with_its_derivatives(modes):
    found, exact = position, exact_position
    for mode in modes:
        found, exact = mode(found), mode(exact)
    points = np.array([[elapsed, H, 0.8] for elapsed in (0.0, H * NODES[3], 4.0, H)])
    np.testing.assert_allclose(*(jax.jit(jax.vmap(one))(points) for one in (found, exact)), atol=1e-9)
