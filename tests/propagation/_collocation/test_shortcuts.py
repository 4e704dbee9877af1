"""The default solver's two shortcuts give what the plain way does."""

import jax
import jax.numpy as jnp
import numpy as np

import jaxod as jx
from jaxod.numerics._internal import cos_and_sin
from jaxod.propagation._collocation.solver import iterate, iterate_about_main_gravity
from jaxod.propagation._tracing.dynamics import TracedDynamics
from jaxod.studies import monte_carlo
from jaxod.studies._monte_carlo import tasks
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


def test_samples_on_shared_steps_match_kepler_and_strays_go_alone(monkeypatch):
    kept, original = [], tasks.propagate_ensemble

    def watched(*arguments):
        found, is_kept = original(*arguments)
        jax.debug.callback(lambda flags: kept.append(flags.ravel()), is_kept)
        return found, is_kept

    def velocity(key, nominal):
        normal = jax.random.normal(key, (4,))
        return nominal + normal[:3] * jnp.where(normal[3] > 1.5, 500.0, 0.1)

    monkeypatch.setattr(tasks, "propagate_ensemble", watched)
    model = jx.Model(environment(), jx.State(R, V), {"gravity": jx.forces.PointMass(MU)})
    times, spreads = np.array([9000.0, -2000.0, 0.0, 700.0]), {"state.v": velocity, "forces.gravity.mu": 1e9}
    result = monte_carlo(model, spreads, 150, times=times, linear=False, block_size=150)
    inputs = result["inputs"].samples[:, None]
    starts = jx.State(np.broadcast_to(R, (150, 1, 3)), inputs[..., :3])
    exact = jx.orbits.propagate_two_body(starts, times, inputs[..., 3])
    np.testing.assert_allclose(result["state"].samples[..., :3], exact.r, rtol=0, atol=1e-3)
    assert kept[0][:150][np.abs(inputs[:, 0, :3] - V).max(axis=1) < 1].all()
    assert not kept[0][:150].all()


def test_sines_by_series():
    angles = np.linspace(-40, 40, 1001)
    np.testing.assert_allclose(cos_and_sin(angles), [np.cos(angles), np.sin(angles)], rtol=0, atol=1e-14)
