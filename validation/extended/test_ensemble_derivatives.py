"""Those derivatives of an ensemble that take minutes to compile."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxod as jx
from jaxod.numerics._jax.executables import compiler_options
from tests.propagation._ensemble.flights import scattered
from tests.propagation.problems import MU, R, V, central_differences, environment
from validation.test_ensemble import (
    NORTHERN,
    ROOMY,
    SAIL,
    STATE,
    X,
    cart_outcome,
    exact_outcome,
    northern,
    sail,
    transfer,
)


def in_field():
    return jx.Model(environment(), jx.State(R, V), {"gravity": jx.forces.Harmonics.egm2008(6)})


CASES = {
    "field": (in_field, STATE, ["forces.gravity.c[3,1]", "state.v[1]"]),
    "sail": (sail, SAIL, ["maneuvers.burn.start", "maneuvers.trim.start", "forces.srp.cr", "state.v[1]"]),
    "northern": (northern, NORTHERN, ["forces.push.level", "forces.push.sizes[1]", "state.v[1]"]),
    "transfer": (transfer, STATE, ["maneuvers.raise.duration", "maneuvers.round.delta_v[0]", "state.v[1]"]),
}
STEPS = {"c[3,1]": 1e-7, "start": 0.5, "duration": 0.5, "cr": 0.1, "level": 300.0, "sizes[1]": 1e-5}


@pytest.mark.parametrize("case", CASES)
def test_derivatives_in_both_modes_match_differences(case):
    make, sigmas, names = CASES[case]
    model = make()
    offsets = {name: one - jx.get(model, name) for name, one in scattered(model, sigmas, 24).items()}
    steps = np.array([STEPS.get(name.rpartition(".")[2], 0.02) for name in names] + [0.1])

    @jax.jit
    def outcome(x):
        changes = zip(names, x[:-1] * steps[:-1], strict=True)
        moved = jx.replace(model, {name: jx.get(model, name) + change for name, change in changes})
        values = {name: jx.get(moved, name) + offset for name, offset in offsets.items()}
        r = jx.propagate_ensemble(moved, 11000.0 + x[-1] * steps[-1], values, integrator=ROOMY).states.r
        return jnp.mean(r[:, 1]) + jnp.quantile(r[:, 0], 0.9)

    zero = np.zeros(steps.size)
    expected = np.array([(outcome(step) - outcome(-step)) / 2 for step in np.eye(steps.size)])
    forward, reverse = jax.jit(jax.jacfwd(outcome))(zero), jax.jit(jax.grad(outcome))(zero)
    print(expected, forward / expected - 1, reverse / forward - 1)
    np.testing.assert_allclose(forward, expected, rtol=1e-5)
    np.testing.assert_allclose(reverse, forward, rtol=1e-8)


@pytest.mark.parametrize("outer", [jax.jacfwd, jax.jacrev])
def test_second_derivatives_across_a_jump_and_a_switch(outer):
    found = jax.jit(outer(jax.grad(cart_outcome)), compiler_options=compiler_options(is_light=True))(X)
    np.testing.assert_allclose(found, jax.hessian(exact_outcome)(X), rtol=1e-7)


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
