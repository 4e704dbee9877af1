"""Derivatives through a batch fit, against central differences of whole fits."""

import jax
import jax.numpy as jnp
import numpy as np

import jaxod as jx
from tests.estimation.bent import TIMES, VALUES, decay, rows

TIGHT = {"tolerance": 1e-11, "max_iterations": 60}
SHAPE = np.cos(5 * TIMES)


def results(fit):
    parts = (fit.estimate, fit.model.rate, fit.model.floor, fit.covariance, fit.residuals)
    return jnp.concatenate([jnp.ravel(part) for part in parts])


def plain(p, **options):
    """By values, sigmas, a prior's mean and sigma, a held value and a constant."""
    model = decay(rate=0.7 + p[2], ripple=0.3 + p[4], floor=0.05 + p[5])
    priors = {"state": None, "rate": 1.0 + p[3], "ripple": 0.0}
    return jx.batch(model, rows(VALUES + p[0] * SHAPE, 0.2 + 0.1 * p[1] * SHAPE), priors, **TIGHT | options)


def differences(function, point, step=1e-4):
    steps = step * np.eye(len(point))
    return np.stack([(function(point + h) - function(point - h)) / (2 * step) for h in steps], axis=-1)


def assert_close(found, expected):
    error = np.abs(found - expected).max(axis=0) / np.abs(expected).max(axis=0)
    print(f"relative error {error.max():.1e}")
    assert error.max() < 1e-5


def test_forward_mode_uses_the_true_hessian():
    point = np.zeros(6)
    found = jax.jacfwd(lambda p: results(plain(p)))(point)
    expected = differences(lambda p: results(plain(p)), point)
    for part in (slice(0, 5), slice(5, 14), slice(14, None)):
        assert_close(found[part], expected[part])

    fit = plain(point)
    size, rate, _ = fit.estimate
    partials = np.exp(-rate * TIMES) * np.array([np.ones(14), -size * TIMES]) + np.array([[0.0], [0.05]])
    gauss_newton = fit.covariance[:2, :2] @ partials @ SHAPE / 0.2**2
    assert np.abs(gauss_newton / expected[:2, 0] - 1).max() > 0.05


def test_a_fit_that_did_not_converge_has_nan_derivatives():
    found = jax.jacfwd(lambda p: results(plain(p, max_iterations=1)))(np.zeros(6))
    assert np.isnan(found[:2]).all()
    assert np.isnan(found[5:]).all()


def test_reverse_mode_with_a_loss_editing_a_bound_and_consider():
    spoiled = VALUES + 30.0 * (np.arange(14) == 5)

    def output(p):
        fit = jx.batch(
            decay(floor=0.05 + p[1]),
            rows(spoiled + p[0] * SHAPE),
            {"state": None, "rate": 1.0, "ripple": 1.0},
            loss=jx.estimation.Cauchy(6.0 + p[2]),
            bounds={"ripple": (0.95 + p[3], None)},
            consider={"floor": 0.1 + p[4]},
            reject=4.0,
            **TIGHT,
        )
        return results(fit) @ np.cos(np.arange(28.0)), fit

    found, fit = jax.grad(output, has_aux=True)(np.zeros(5))
    assert np.flatnonzero(fit.rejected).tolist() == [5]
    assert fit.active_bounds == {"ripple": "low"}
    assert_close(found[None], differences(lambda p: output(p)[0], np.zeros(5))[None])
