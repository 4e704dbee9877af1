"""Derivatives through batch fits and the influence of rows, against whole fits."""

import jax
import jax.numpy as jnp
import numpy as np

import jaxod as jx
from tests.estimation._batch.test_derivatives import SHAPE, TIGHT, assert_close, differences, plain
from tests.estimation.bent import VALUES, decay, rows
from tests.studies.test_influence import refits


def test_second_derivatives_inside_a_scan():
    """In reverse mode JAX hoists the fit out of the loop, which must not lose its rule."""

    def output(p):
        fit = plain(np.array([1.0, 0.5, 0, 0, 0, 0]) * p[0] + np.array([0, 0, 0.5, 1.0, 0.5, 1.0]) * p[1])
        return fit.estimate[1] + fit.sigma[0] + fit.residuals[3]

    def looped(p):
        return jax.lax.scan(lambda total, share: (total + share * output(p), None), 0.0, jnp.full(2, 0.5))[0]

    expected = differences(lambda p: differences(output, p), np.zeros(2))
    assert_close(jax.jit(jax.hessian(looped))(np.zeros(2)), expected)


def test_correlated_arcs_in_reverse_mode():
    def output(p):
        models = {"a": decay(floor=0.05 + p[0]), "b": decay(size=3.0)}
        seen = {"a": rows(), "b": rows(VALUES * 1.5 + p[1] * SHAPE)}
        priors = {"*.state": None, "*.rate": jx.Shared(0.05 + 0.1 * p[2])}
        correlation = jx.estimation.TimeCorrelation(0.3 + p[3], share=0.5)
        fit = jx.batch(models, seen, priors, correlation=correlation, **TIGHT)
        return fit.model["b"].rate + fit.state["a"][0] + fit.covariance[0, 1] + fit.residuals[20]

    assert_close(jax.grad(output)(np.zeros(4))[None], differences(output, np.zeros(4))[None])


def test_influence_of_correlated_rows_in_a_linear_problem_matches_refits_exactly():
    priors = {"state": None, "rate": 0.0, "ripple": 0.5}
    correlation = jx.estimation.TimeCorrelation(0.5, share=0.8)
    found = jx.studies.influence(decay(), rows(), priors, exclude=[3], correlation=correlation, **TIGHT)
    derivative, leverage, shift = refits(VALUES, priors, correlation=correlation)
    np.testing.assert_allclose(found.derivative, derivative, atol=1e-9)
    np.testing.assert_allclose(found.leverage, leverage, atol=1e-9)
    np.testing.assert_allclose(found.shift, shift, atol=1e-10)
    distance = np.sqrt(np.sum(shift @ np.linalg.pinv(found.fit.covariance) * shift, axis=1))
    np.testing.assert_allclose(found.distance, distance, atol=1e-9)
    assert repr(found).splitlines()[2].split()[0] == str(np.argmax(distance))
