"""196 days of simulated tracking before an Earth flyby, against the instructor's truth and B-plane."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxod as jx
from jaxod.orbits import Conic
from jaxod.propagation import Event
from jaxod.scenario._internal import load_for_ephemeris
from validation.peers import flyby
from validation.test_cases import CASES, absolute_data_folder  # noqa: F401

CASE = CASES / "deepspace_flyby_asen6080.toml"
NOISE = {"range": 5.0, "range_rate": 5e-4}
TARGET, DISTANCE = [9796.737e3, 14970.824e3], 2.775e9  # B.T and B.R, and where they are taken


@pytest.fixture(scope="module")
def fit():
    return jx.scenario.load(CASE).fit()


def test_residuals_are_at_the_noise(fit):
    statistics = fit.residual_statistics()
    print(f"{fit.iterations} iterations, {statistics}")
    for quantity, noise in NOISE.items():
        assert statistics[quantity]["count"] >= 11064 and statistics[quantity]["rejected"] == 0
        assert statistics[quantity]["rms"] == pytest.approx(noise, rel=0.02)  # 3 sigma of so many samples


def test_the_truth_is_recovered(fit):
    error, sigma = np.asarray(fit.estimate) - flyby.TRUTH, np.asarray(fit.sigma)
    print(f"error {error}, sigma {sigma}, in sigmas {(error / sigma).round(2)}")
    assert (np.abs(error[:6]) < 3 * sigma[:6]).all()
    assert abs(error[6]) < 1e-4


def test_a_separate_solution_agrees(fit, data):
    """CR is 36 sigma from the truth in that one too, so the cause lies in the observations."""
    estimate, sigma = flyby.solve(data / "deepspace_flyby_asen6080" / "Project2a_Obs.txt")
    apart = (np.asarray(fit.estimate) - estimate) / sigma
    print(f"{np.abs(apart).max():.2g} sigma from NumPy's solution")
    assert np.abs(apart).max() < 0.05
    np.testing.assert_allclose(fit.sigma, sigma, rtol=1e-3)


def test_the_b_plane_target(fit):
    """With S along the velocity, as the exercise takes it. The covariance is mapped by autodiff."""
    longer = load_for_ephemeris(CASE, stop="280d")[0].model
    arrival = Event.altitude(DISTANCE - longer.environment.shape.radius)

    def aim_point(x):
        solved = jx.State.from_vector(x[:6]), x[6]
        model = eqx.tree_at(lambda model: (model.state, model.forces["sunlight"].cr), longer, solved)
        flight = jx.propagate(model, 280 * jx.DAY, stop=arrival, integrator=jx.Integrator(max_steps=288))
        conic = Conic(flight(flight.stop_time), model.forces["gravity"].mu)
        found = jnp.stack(conic.b_plane(along="velocity")[:2])
        return found, found

    partials, found = jax.jit(jax.jacfwd(aim_point, has_aux=True))(fit.estimate)
    error, sigma = np.asarray(found) - TARGET, np.linalg.norm(partials @ fit.covariance_sqrt, axis=1)
    print(f"B.T and B.R: error {error} m, sigma {sigma} m, in sigmas {error / sigma}")
    assert (np.abs(error) < 3 * sigma).all()
