"""Second derivatives of an ensemble across the edges of shadows, which take minutes to compile."""

import jax
import jax.numpy as jnp
import numpy as np

import jaxod as jx
from jaxod.numerics._jax.executables import compiler_options
from tests.propagation.problems import MU, R, V, central_differences, environment


def test_the_hessian_has_the_shift_of_each_samples_shadow():
    forces = {"gravity": jx.forces.PointMass(MU), "srp": jx.forces.SolarPressure(100.0, 1.5)}
    model = jx.Model(environment(), jx.State(R, V), forces, mass=100.0)
    velocities = V + np.random.default_rng(0).normal(size=(16, 3))

    def mean(x):
        varied, values = jx.replace(model, {"forces.srp.cr": x[0]}), {"state.v": velocities + x[1:]}
        ensemble = jx.propagate_ensemble(varied, 9000.0, values, integrator=jx.Integrator(max_steps=48))
        return jnp.mean(ensemble.states.r[:, 1])

    def by_cr(x):
        return jax.jvp(mean, (x,), (jnp.eye(4)[0],))[1]

    x, both = (
        np.array([1.5, 0, 0, 0]),
        jax.jit(jax.value_and_grad(by_cr), compiler_options=compiler_options(True)),
    )
    expected = central_differences(lambda x: both(x)[0], x, np.full(4, 0.5))
    print(both(x)[1], expected)
    np.testing.assert_allclose(both(x)[1][1:], expected[1:], rtol=1e-4)
