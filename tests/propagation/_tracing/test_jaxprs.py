"""What jaxod assumes of JAX's jaxprs. Some of it would fail in silence, so each assumption has a test."""

import functools

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxod as jx
from jaxod.numerics._internal import reasons_to_trace
from jaxod.propagation._tracing import dynamics
from jaxod.propagation._tracing.dynamics import TracedDynamics
from tests.propagation.problems import R, V, environment

THRESHOLDS = np.array([3.0, 5.0])


class Driven(eqx.Module):
    state: jax.Array
    start: jax.Array
    rate: object = eqx.field(static=True)

    def derivative(self, t, state):
        return self.rate(t, state, self.start)


def traced(rate):
    return TracedDynamics(Driven(jnp.ones(()), jnp.array(7.0), rate))


def is_late(t, start):
    return 2 * t >= start


@pytest.mark.parametrize(
    ("condition", "times"),
    [
        (is_late, [3.5]),
        (jax.jit(is_late), [3.5]),
        (jax.jit(lambda t, start: jax.jit(is_late)(t - 1, start)), [4.5]),
        (jax.jit(lambda t, start: jnp.all(t < THRESHOLDS)), [3.0, 5.0]),
        (lambda t, start: jnp.less(start, t) & jnp.less_equal(t, 8.0) & jnp.greater(t, 1.0), [1.0, 7.0, 8.0]),
    ],
    ids=["plain", "in a jit", "in two jits", "with the jit's own constants", "each comparison"],
)
def test_a_comparison_of_the_time_is_found(condition, times):
    """If this fails, JAX has changed the primitive behind `jit` or a comparison: see `time_switches.py`."""
    switches = traced(lambda t, y, start: jnp.where(condition(t, start), 1.0, 0.0)).switches
    assert switches is not None
    assert switches.times.tolist() == times


def test_each_operation_goes_to_the_part_that_it_depends_on():
    split = traced(lambda t, y, start: jax.lax.exp(start) * jax.lax.sin(t) * jax.lax.cos(y))
    of_time, of_state = ({e.primitive.name for e in part.eqns} for part in (split.of_time, split.of_state))
    assert [names & {"exp", "sin", "cos"} for names in (of_time, of_state)] == [{"sin"}, {"cos"}]
    np.testing.assert_allclose(split.derivative(2.0, jnp.ones(1)), np.exp(7) * np.sin(2) * np.cos(1))


@pytest.fixture
def unwarned(monkeypatch):
    monkeypatch.setattr(dynamics, "_warn_of_unsplit", functools.cache(dynamics._warn_of_unsplit.__wrapped__))


@pytest.mark.parametrize(
    ("lost", "solver"),
    [("jax.extend.core.Var", None), ("jaxod.numerics._jax.compat._HAS_TWO_CLASSES", diffrax.Tsit5())],
    ids=["splitting fails, collocation", "no jaxpr can be opened or run, Runge-Kutta"],
)
def test_forces_that_cannot_be_split_are_evaluated_whole_with_one_warning(
    monkeypatch, unwarned, lost, solver
):
    """The burn is a millionth of the arc, so only a step that ends on it can see it.

    Runge-Kutta stages lie on the very ends of a step, where the burn must still count as that step's own.
    """
    monkeypatch.delattr(lost)
    push, start, duration, end, mass = 1e-6, 400.0, 1e-3, 1000.0, 2.0
    model = jx.Model(
        environment(),
        jx.State(R, V),
        {"growing": lambda t, state, env: jnp.array([0.0, 0.0, push * t])},
        mass=mass,
        maneuvers={
            "burn": jx.Burn(start, duration, [500.0, 0, 0], axes="inertial"),
            "kick": jx.Impulse(600.0, [0, 0.5, 0], axes="inertial"),
        },
    )
    varied = ["maneuvers.burn.start", "maneuvers.burn.duration"]
    with pytest.warns(RuntimeWarning, match="evaluates them whole") as caught:
        flown = jx.propagate(model, end, sensitivities=varied, integrator=jx.Integrator(solver))
        assert TracedDynamics(model).whole is not None
    assert len(caught) == 1
    assert any(holds() for holds in reasons_to_trace)  # so a later process warns too
    gain = 500.0 / mass * duration
    expected = R + V * end + [gain * (end - start - duration / 2), 0.5 * (end - 600.0), push * end**3 / 6]
    np.testing.assert_allclose(flown.states.r, expected, rtol=0, atol=1e-6)
    np.testing.assert_allclose(flown.sensitivity[:, 0], [-gain, 0, 0, 0, 0, 0], rtol=0, atol=1e-9)
    longer = 500.0 / mass * np.array([end - start - duration, 0, 0, 1, 0, 0])
    np.testing.assert_allclose(flown.sensitivity[:, 1], longer, rtol=1e-10, atol=1e-9)


@pytest.mark.filterwarnings("error")
def test_an_error_in_a_force_is_not_taken_for_a_change_in_jax():
    with pytest.raises(ZeroDivisionError):
        traced(lambda t, y, start: 1 // 0)
