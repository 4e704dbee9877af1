"""Monte Carlo studies against single runs, and against the covariances that estimators claim."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import scipy.linalg
import scipy.stats

import jaxod as jx
from jaxod.bodies import UniformRotation
from jaxod.environment import ExponentialAtmosphere
from jaxod.forces import Drag, PointMass
from jaxod.studies import monte_carlo
from tests.estimation import spring
from tests.studies._monte_carlo.test_monte_carlo import cuda_calls, study_of
from validation.benchmarks import ensemble_fits
from validation.test_statod import TIGHT_SIGMAS, model, observations, priors, reference  # noqa: F401


def assert_scatters_as_claimed(error):
    """Each bound is one that chance breaks once in a thousand times."""
    count, size = error.count, len(error.labels)
    print(count, error.sigma_ratio.min(), error.sigma_ratio.max(), error.nees)
    low, high = np.array(scipy.stats.chi2.interval(1 - 1e-3 / size, count - 1)) / (count - 1)
    assert np.all((low < error.sigma_ratio**2) & (error.sigma_ratio**2 < high))
    assert np.abs(error.mean / error.linear_sigma).max() < scipy.stats.norm.isf(5e-4 / size) / np.sqrt(count)
    low, high = np.array(scipy.stats.chi2.interval(1 - 1e-3, count * size)) / (count * size)
    assert low < error.nees < high


def test_a_thousand_statod_fits_scatter_as_the_formal_covariance_says(model, observations, reference):  # noqa: F811
    solve_for = priors(reference["apriori_sigma"])
    result = monte_carlo(model, priors(TIGHT_SIGMAS), 1000, observations=observations, solve_for=solve_for)
    print(result)
    assert result.failed.size == 0
    assert result["iterations"].minimum >= 2
    np.testing.assert_allclose(result["error"].linear_sigma, reference["recomputed_sigma"], rtol=0.01)
    assert_scatters_as_claimed(result["error"])


def test_one_of_64_drag_samples_reenters_and_harms_no_other():
    mu, radius = 3.986004415e14, 6378137.0
    leo = jx.Model(
        jx.Environment("2020-01-01T00:00:00 UTC", span=(0, 2e4), rotation=UniformRotation(7.292115e-5)),
        jx.State([7e6, 0, 0], [0, 4690, 5912]),
        {"gravity": PointMass(mu), "drag": Drag(10.0, 2.2, ExponentialAtmosphere(1.225, radius, 8500.0))},
        mass=100.0,
    )
    speed = np.sqrt(2 * mu * (1 / 7e6 - 1 / (7e6 + radius + 50e3)))
    diving = np.array([0, 4690, 5912]) * speed / np.hypot(4690, 5912)

    def velocity(key, nominal):
        normal = jax.random.normal(key, (4,))
        return jnp.where(normal[3] > 2.15, diving, nominal + normal[:3])

    spreads = {"state.v": velocity, "forces.drag.cd": 0.2}
    result = monte_carlo(leo, spreads, 64, times=2e4, linear=False, seed=0)
    inputs, states = result["inputs"].samples, result["state"].samples
    (lost,) = np.flatnonzero((inputs[:, :3] == diving).all(axis=1))
    assert result.failed.tolist() == [lost]
    assert np.isnan(states[lost]).all()
    assert "exclude 1 of 64" in repr(result)
    others = np.delete(np.arange(64), lost)
    alone = [jx.replace(leo, {"state.v": row[:3], "forces.drag.cd": row[3]}) for row in inputs[others]]
    positions = np.array([jx.propagate(one, 2e4).states.r for one in alone])
    np.testing.assert_allclose(states[others, :3], positions, rtol=0, atol=1e-4)
    np.testing.assert_allclose(result["state"].sigma[:3], positions.std(axis=0, ddof=1), rtol=1e-7)


def test_fits_of_a_pass_get_little_room_and_more_if_one_needs_it():
    leo, plan = ensemble_fits.problem()
    options = {"observations": plan[::4], "solve_for": ensemble_fits.PRIORS}
    study = study_of(leo, ensemble_fits.PRIORS, 16, **options)
    assert study.first_try.integrator.max_steps <= 12
    roomy = dataclasses.replace(study, first_try=None).run_block(0)
    assert not roomy["status"].any()
    np.testing.assert_allclose(study.run_block(0)["samples/0"], roomy["samples/0"], rtol=0, atol=1e-6)
    crawling = dataclasses.replace(study.first_try, integrator=jx.Integrator(max_steps=6, max_step=10.0))
    again = dataclasses.replace(study, first_try=crawling).run_block(0)
    np.testing.assert_array_equal(again["samples/0"], roomy["samples/0"])


def test_filter_errors_with_process_noise_scatter_as_it_claims():
    system, solve_for = spring.spring(), {"state": [0.1, 0.1, 0.05], "omega": 1e-3}
    options = {"observations": spring.observe(system, np.linspace(0.5, 8, 12)), "solve_for": solve_for}
    noise = {"state": [0.0, 1e-4, 1e-4]}
    result = monte_carlo(system, solve_for, 400, estimator=jx.ekf, process_noise=noise, **options)
    assert result["error"].labels == ("state[0]", "state[1]", "state[2]", "omega")
    assert_scatters_as_claimed(result["error"])


def test_samples_of_a_filter_start_from_its_last_time_tag():
    system = spring.spring()
    fit = jx.ekf(system, spring.observe(system, np.linspace(0.5, 8, 12)), {"state": 0.1})
    result = monte_carlo(fit.model, fit, 500, times=10.0, linear=False)
    assert np.abs((result["inputs"].mean - fit.estimate) / fit.sigma).max() < 4 / np.sqrt(500)
    np.testing.assert_allclose(np.corrcoef(result["inputs"].samples.T), fit.correlation, atol=0.15)
    np.testing.assert_allclose(result["inputs"].sigma, fit.sigma, rtol=0.12)
    stm = scipy.linalg.expm(spring.a_matrix(system) * 2.0)
    np.testing.assert_allclose(result["state"].samples, result["inputs"].samples @ stm.T, atol=1e-9)


def test_block_of_fits_lowers_for_cuda_with_no_callbacks():
    system = spring.spring()
    options = {"observations": spring.observe(system, [1.0, 2.0, 3.0]), "solve_for": ["state"]}
    calls, _ = cuda_calls(
        study_of(system, {"state": 0.1}, 8, integrator=jx.Integrator(max_steps=72), **options)
    )
    assert any(target.startswith("cusolver") for target in calls)
    assert not any("callback" in target or "lapack" in target for target in calls)
