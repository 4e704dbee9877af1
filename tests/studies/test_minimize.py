import jax.numpy as jnp
import numpy as np
import optax
import pytest

import jaxod as jx
from jaxod.studies._minimize import minimize


def rosenbrock(point, steepness):
    return (1 - point["x"]) ** 2 + steepness * (point["y"] - point["x"] ** 2) ** 2


def barrier(x):
    return 10 * x - jnp.log(x)


def test_lbfgs_follows_a_curved_valley():
    best, history = minimize(rosenbrock, {"x": -1.2, "y": 1.0, "name": "kept"}, 100.0)
    assert history.converged and history.evaluations < 100 and best["name"] == "kept"
    assert (np.diff(history.loss) < 0).all()
    np.testing.assert_allclose([best["x"], best["y"]], 1, atol=1e-5)


@pytest.mark.parametrize("optimizer", [None, optax.adam(0.7)])
def test_a_step_to_where_the_loss_is_not_finite_is_shortened(optimizer):
    best, history = minimize(barrier, 0.5, optimizer=optimizer, steps=60, forward=True)
    assert np.isfinite(history.loss).all() and history.evaluations > len(history.loss)
    assert best == pytest.approx(0.1, abs=0.02)


def test_limits_and_a_bad_start():
    _, history = minimize(barrier, 5.0, steps=3, max_step=0.25, forward=True)
    assert not history.converged
    np.testing.assert_allclose(history.position[:, 0], [5, 4.75, 4.5, 4.25])
    with pytest.raises(jx.EstimationError, match="not finite at the start"):
        minimize(barrier, -1.0, forward=True)
    with pytest.raises(jx.InputError, match="optimizer"):
        minimize(barrier, 1.0, optimizer="adam")
