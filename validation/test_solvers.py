"""The named solvers in `Integrator`: through a burn and an impulse, both ways, with partials."""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
import pytest

import jaxod as jx
from jaxod import propagation
from tests.propagation._solvers.test_solvers import NAMES
from tests.propagation.problems import MU, R, V, environment, relative_error

TIMES = np.array([6000.0, 1030.0, -3000.0])


def fly(solver, rtol, **partials):
    maneuvers = {
        "burn": jx.Burn(1000.0, 60.0, [40.0, 0.0, 5.0], axes="VNB", isp=220.0),
        "kick": jx.Impulse(-1000.0, [20.0, -7.0, 3.0]),
    }
    state, forces = jx.State(R, V, {"mass": 500.0}), {"gravity": jx.forces.PointMass(MU)}
    model = jx.Model(environment(), state, forces, maneuvers=maneuvers)
    return jx.propagate(model, TIMES, integrator=jx.Integrator(solver, rtol=rtol, max_steps=4096), **partials)


@pytest.fixture(scope="module")
def reference():
    return fly(None, 1e-13, stm=True, sensitivities="maneuvers.burn.start")


@pytest.mark.parametrize("name", NAMES.split())
def test_through_manoeuvres(name, reference):
    # The partials of the others come from diffrax's own Runge-Kutta step.
    has_own_step = name in ("AdamsBashforthMoulton", "BulirschStoer")
    partials = {"stm": True, "sensitivities": "maneuvers.burn.start"} if has_own_step else {}
    flight = fly(getattr(propagation, name)(), 1e-12, **partials)
    error = abs(np.asarray(flight.states.r) - np.asarray(reference.states.r)).max()
    print(f"{name}: {int(flight.steps)} steps, {error:.1e} m")
    # Each step may add the tolerance, and an error in velocity grows along the track.
    assert error < 10 * int(flight.steps) * 1e-12 * 7e6
    np.testing.assert_allclose(flight.states.mass, reference.states.mass, rtol=1e-12)
    if has_own_step:
        assert relative_error(flight.stm, np.asarray(reference.stm), axis=1) < 1e-7
        assert relative_error(flight.sensitivity, np.asarray(reference.sensitivity)) < 1e-7


class Kinked(eqx.Module):
    state: jnp.ndarray

    def derivative(self, t, state):
        return jnp.array([state[1], -state[0], abs(state[0])])

    def boundaries(self, t, state):
        return state[:1]


@pytest.mark.parametrize("name", ["AdamsBashforthMoulton", "BulirschStoer"])
def test_across_a_boundary(name):
    integrator = jx.Integrator(getattr(propagation, name)(), rtol=1e-11, atol=1e-11)
    states = jx.propagate(Kinked(np.array([1.0, 0, 0])), [2 * np.pi, -np.pi], integrator=integrator).states
    np.testing.assert_allclose(states, [[1, 0, 4], [-1, 0, -2]], atol=1e-8)
