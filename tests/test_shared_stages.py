"""Each stage is compiled once, and serves every public function."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxod as jx
from jaxod.numerics._internal import stage
from jaxod.numerics._jax import executables

INTEGRATOR = "_fill_buffers"
TANGENTS = ("_matrices", "_forced", "_chain")
TIMES = np.arange(1, 31) * 200.0


def model_at(epoch="2020-01-01T00:00:00 UTC", days=0.2, **more_forces):
    return jx.Model(
        jx.Environment(epoch, span=(0, days * jx.DAY)),
        jx.State([7000e3, 0, 0], [0, 4690, 5912]),
        {"gravity": jx.forces.Harmonics.egm2008(degree=3), **more_forces},
        stations=jx.Stations.from_geodetic(["a", "b", "c"], [0.6, -0.5, 0.1], [0, 2, 4], [0, 0, 0]),
    )


def tracking(model, count=30):
    times = np.linspace(200.0, 6000.0, count)
    return jx.simulate(
        model, jx.Observations(times, "range", 0.0, 1.0, station=["a", "b", "c"] * (count // 3)), seed=0
    )


def among(compiled, *stages):
    return [name for name in compiled if any(stage in name for stage in stages)]


@pytest.fixture(scope="module")
def fit():
    model = model_at()
    return jx.batch(model, tracking(model), {"state": None, "forces.gravity.c[2,0]": 1e-6})


def test_one_integrator_serves_any_times_epoch_span_and_limit(fit, count_compilations):
    with count_compilations() as compiled:
        for count in (1, 50, 51, 700):
            jx.propagate(fit.model, np.linspace(0, jx.HOUR, count), stm=True)
        jx.propagate(model_at("2011-05-05T10:00:00 UTC"), jx.HOUR, integrator=jx.Integrator(max_steps=40))
        long = jx.propagate(model_at(days=40), 3 * jx.DAY, stm=True)
        alone = jx.Model(fit.model.environment, fit.model.state, fit.model.forces)
        jx.propagate(alone, -60.0)
    assert long.steps > 96
    assert not among(compiled, INTEGRATOR, *TANGENTS[:2])


def test_other_unknowns_and_rows_share_the_tangents(fit, count_compilations):
    rows = tracking(fit.model, 150)
    with count_compilations() as compiled:
        jx.batch(fit.model, rows, {"state": None, "forces.gravity.c[3,0:2]": 1e-6})
        extras = {"stations.*.range_bias": 5.0, "stations.a.position": 1.0}
        again = jx.batch(fit.model, rows, {"state": None, "forces.gravity.c[2,0]": 1e-6, **extras})
        jx.simulate(again.model, rows)
        again.predict(TIMES)
        jx.covariance_analysis(again.model, rows, {"state": None}, consider={"forces.gravity.c[2,2]": 1e-9})
    assert not among(compiled, INTEGRATOR, *TANGENTS)


def test_the_filter_shares_the_integrator_the_tangents_and_the_measurements(fit, count_compilations):
    rows, priors = tracking(fit.model), {"state.r": 10.0, "state.v": 0.01, "forces.gravity.c[2,0]": 1e-8}
    with count_compilations() as compiled:
        run = jx.ekf(fit.model, rows, priors, process_noise=jx.estimation.StateNoise(1e-12), smooth=True)
        run.predict(7000.0)
    assert not among(compiled, INTEGRATOR, *TANGENTS, "_by_trajectory")
    assert "jit(_step)" not in compiled  # which holds an integrator of its own


def test_other_names_compile_nothing_at_all(fit, count_compilations):
    rows = tracking(fit.model)
    with count_compilations() as compiled:
        jx.batch(fit.model, rows, {"state.v": 1.0, "state.r[0]": 10.0, "forces.gravity.c[3,1:3]": 1e-6})
    assert compiled == []


def test_a_gradient_shares_the_integrator_and_the_matrices(fit, count_compilations):
    with count_compilations() as compiled:
        gradient = jax.grad(lambda model: jx.propagate(model, jx.HOUR).states.r[0])(fit.model)
    assert not among(compiled, INTEGRATOR, "_matrices")
    named = jx.propagate(fit.model, jx.HOUR, stm=True, sensitivities="forces.gravity.c[2,0]")
    np.testing.assert_allclose(gradient.state.vector, named.stm[0], rtol=1e-9)
    np.testing.assert_allclose(gradient.forces["gravity"].c[2, 0], named.sensitivity[0, 0], rtol=1e-9)


class Line(eqx.Module):
    state: jax.Array
    rate: object

    def derivative(self, t, state):
        return self.rate(t, state)


def test_an_equal_new_lambda_compiles_nothing(count_compilations):
    def run():
        return jx.propagate(Line(np.ones(1), lambda t, x: -0.5 * x), 2.0).states[0]

    first = run()
    with count_compilations() as compiled:
        second = run()
    assert (first, second) == pytest.approx([np.exp(-1)] * 2, rel=1e-10)
    assert not among(compiled, INTEGRATOR, "_sample")


def test_the_stages_agree_with_one_program(fit):
    """Under `jit` the partials come from forward mode through the whole, and not from two terms."""
    rows = tracking(fit.model)
    names = {
        "state": None,
        "forces.gravity.c[2,0]": 1e-6,
        "stations.b.height": 3.0,
        "stations.*.range_bias": 5.0,
    }
    staged = jx.covariance_analysis(fit.model, rows, names).covariance
    whole = jax.jit(lambda model: jx.covariance_analysis(model, rows, names).covariance)(fit.model)
    sigma = np.sqrt(np.diag(whole))
    np.testing.assert_allclose(staged / np.outer(sigma, sigma), whole / np.outer(sigma, sigma), atol=1e-8)
    assert jnp.isfinite(whole).all()


def test_a_small_stage_is_optimised_only_for_a_large_batch(monkeypatch):
    levels, build = [], executables.build
    monkeypatch.setattr(
        executables,
        "build",
        lambda lowered, key, options: (
            levels.append(options == executables.compiler_options(True)) or build(lowered, key, options)
        ),
    )
    cubed = stage("a cube", is_light=lambda x: x.size == 1)(lambda x: 1.25 * x**3)
    for count in (4, 400):
        np.testing.assert_allclose(jax.vmap(cubed)(np.full(count, 2.0)), 10.0)
    assert levels == [True, False]
