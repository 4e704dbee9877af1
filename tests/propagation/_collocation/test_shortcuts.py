"""The default solver's two shortcuts give what the plain way does."""

import jax
import jax.numpy as jnp
import numpy as np

import jaxod as jx
from jaxod.numerics._internal import cos_and_sin
from jaxod.propagation._collocation.solver import iterate, iterate_about_main_gravity
from jaxod.propagation._tracing.dynamics import TracedDynamics
from tests.propagation.problems import MU, R, V, environment


def test_iterating_about_the_main_part_needs_few_full_evaluations():
    main, rest = (scale * np.random.default_rng(0).normal(size=(5, 5)) for scale in (0.05, 1e-5))
    calls = []

    def update(x):
        calls.append(1)
        return 1 + (main + rest) @ x

    guess, limit = jnp.ones((5, 3)), lambda x: jnp.full(x.shape, 1e-12)
    with jax.disable_jit():
        found, has_settled = iterate_about_main_gravity(update, lambda x: 1 + main @ x, guess, limit, 3)
        few = len(calls)
        iterate(update, guess, limit)
    assert has_settled
    assert few <= 4 < 10 <= len(calls) - few
    np.testing.assert_allclose(found, np.linalg.solve(np.eye(5) - main - rest, guess), rtol=0, atol=1e-12)


def test_only_costly_forces_get_a_main_gravity():
    def dynamics(gravity):
        return TracedDynamics(jx.Model(environment(), jx.State(R, V), {"gravity": gravity}))

    assert dynamics(jx.forces.PointMass(MU)).main_gravity is None
    assert dynamics(jx.forces.Harmonics.egm2008(4)).main_gravity is not None


def test_sines_by_series():
    angles = np.linspace(-40, 40, 1001)
    np.testing.assert_allclose(cos_and_sin(angles), [np.cos(angles), np.sin(angles)], rtol=0, atol=1e-14)
