import re

import jax
import numpy as np
import pytest
from jax.test_util import check_grads

from jaxod.numerics._jax import linear_algebra as safe

MATRICES = np.random.default_rng(0).normal(size=(2, 5, 3, 3)) + 3 * np.eye(3)
CASES = {
    "solve": (lambda a: safe.solve(a, a[0]), lambda a: np.linalg.solve(a, a[0])),
    "upper": (lambda a: safe.solve_triangular(a, a), lambda a: np.linalg.solve(np.triu(a), a)),
    "lower": (
        lambda a: safe.solve_triangular(a, a[0], lower=True),
        lambda a: np.linalg.solve(np.tril(a), a[0]),
    ),
    "qr": (safe.qr_triangle, lambda a: np.linalg.qr(a, mode="r")),
    "cholesky": (lambda a: safe.cholesky(a @ a.T), lambda a: np.linalg.cholesky(a @ a.T)),
}


@pytest.mark.parametrize("name", CASES)
def test_batches_give_lapack_one_matrix_at_a_time(name):
    function, expected = CASES[name]
    batched = jax.jit(jax.vmap(jax.vmap(function)))
    np.testing.assert_allclose(batched(MATRICES), [list(map(expected, row)) for row in MATRICES], atol=1e-12)
    calls = re.findall(r"custom_call @lapack.*", batched.lower(MATRICES).as_text())
    assert calls
    assert not any("5x3x3" in call for call in calls)


@pytest.mark.parametrize("name", ["solve", "lower"])
def test_derivatives_of_solutions(name):
    check_grads(jax.jit(jax.vmap(CASES[name][0])), (MATRICES[0],), order=2)
