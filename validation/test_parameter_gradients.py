"""The derivative tests of the orbit parameters, in reverse mode."""

import functools

import jax
import numpy as np
import pytest

from tests.orbits._parameters import test_parameters as forward_tests
from tests.orbits._parameters.test_parameters import ELLIPTIC, HYPERBOLIC, NAMES, quantity, values_of

test_derivatives_against_differences = forward_tests.test_derivatives_against_differences
test_finite_where_defined_and_nan_elsewhere = forward_tests.test_finite_where_defined_and_nan_elsewhere
test_a_parabola_and_a_head_on_approach = forward_tests.test_a_parabola_and_a_head_on_approach


@functools.partial(jax.jit, static_argnums=2)
def pulled_back(x, weights, names):
    return jax.vjp(lambda x: {name: quantity(x, name) for name in names}, x)[1](weights)[0]


def reverse(x):
    # By groups: in reverse mode an undefined quantity spoils the derivatives of those taken with it.
    shapes, jacobians = {name: value.shape for name, value in values_of(x).items()}, {}
    for names in (ELLIPTIC, HYPERBOLIC, set(NAMES) - ELLIPTIC - HYPERBOLIC):
        zeros = {name: np.zeros(shapes[name]) for name in names}
        for name, zero in zeros.items():
            picks = np.eye(zero.size).reshape(-1, *zero.shape)
            rows = [pulled_back(x, zeros | {name: pick}, tuple(sorted(names))) for pick in picks]
            jacobians[name] = np.reshape(rows, (*zero.shape, 6))
    return jacobians


@pytest.fixture
def jacobian():
    return reverse
