import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import jaxod as jx
from tests.propagation.problems import MU, STEPS_64, R, V, central_differences, environment, relative_error

G0, MASS, END = 9.80665, 500.0, 6000.0
DOPRI = jx.Integrator(diffrax.Dopri8(), rtol=1e-13, max_steps=256)
NAMES = [
    "maneuvers.burn.start",
    "maneuvers.burn.duration",
    "maneuvers.burn.thrust[0]",
    "maneuvers.kick.start",
    "maneuvers.kick.delta_v[1]",
]
POINT, STEPS = np.array([1000.0, 60.0, 40.0, 3000.0, -7.0]), np.array([1e-2, 1e-2, 1e-2, 1e-1, 1e-2])


def orbit(maneuvers, forces=None, extras=None):
    forces = {"gravity": jx.forces.PointMass(MU), **(forces or {})}
    return jx.Model(environment(), jx.State(R, V, extras), forces, maneuvers=maneuvers)


@pytest.fixture(scope="module")
def model():
    burn = jx.Burn(1000.0, 60.0, [40.0, 0.0, 5.0], axes="VNB", isp=220.0)
    return orbit(
        {"burn": burn, "kick": jx.Impulse(3000.0, [20.0, -7.0, 3.0], axes="LVLH", isp=300.0)},
        None,
        {"mass": MASS},
    )


def fly(model, x, times=(END, END), integrator=STEPS_64):
    varied = jx.replace(model, dict(zip(NAMES, x, strict=True)))
    return jx.propagate(varied, np.array(times), stm=True, sensitivities=NAMES, integrator=integrator)


def flat(trajectory):
    return np.append(
        np.asarray(trajectory.states.vector), np.asarray(trajectory.states.mass)[:, None], axis=1
    )


def reference(start, duration, along, kick_time, normal):
    """The same flight in NumPy, one smooth piece at a time."""

    def unit(a):
        return a / np.linalg.norm(a)

    def rates(t, y, thrust):
        r, v = y[:3], y[3:6]
        axes = np.array([unit(v), unit(np.cross(r, v)), np.cross(unit(v), unit(np.cross(r, v)))])
        a = -MU * r / np.linalg.norm(r) ** 3 + thrust @ axes / y[6]
        return [*v, *a, -np.linalg.norm(thrust) / (220.0 * G0)]

    def coast(y, t0, t1, thrust=(0.0, 0.0, 0.0)):
        return solve_ivp(rates, (t0, t1), y, "DOP853", args=(np.array(thrust),), rtol=3e-14, atol=1e-12).y[
            :, -1
        ]

    y = coast(coast([*R, *V, MASS], 0, start), start, start + duration, (along, 0.0, 5.0))
    y = coast(y, start + duration, kick_time)
    down, south = -unit(y[:3]), -unit(np.cross(y[:3], y[3:6]))
    change = np.array([20.0, normal, 3.0])
    y[3:6] += change @ np.array([np.cross(south, down), south, down])
    y[6] *= np.exp(-np.linalg.norm(change) / (300.0 * G0))
    return coast(y, kick_time, END)


@pytest.fixture(scope="module")
def differences():
    return central_differences(lambda x: reference(*x), POINT, STEPS * 10)


@pytest.mark.parametrize("integrator", [STEPS_64, DOPRI], ids=["default", "Dopri8"])
def test_a_burn_and_an_impulse_match_a_piecewise_integration(model, differences, integrator):
    trajectory = fly(model, POINT, integrator=integrator)
    np.testing.assert_allclose(flat(trajectory)[0], reference(*POINT), atol=2e-5, rtol=0)
    assert relative_error(trajectory.sensitivity[0], differences, axis=0) < 1e-6


def test_reverse_mode_by_start_length_and_size(model, differences):
    def end(x):
        varied = jx.replace(model, dict(zip(NAMES, x, strict=True)))
        return jx.propagate(varied, END, integrator=STEPS_64).states.r[0]

    np.testing.assert_allclose(jax.jit(jax.grad(end))(POINT), differences[0], rtol=1e-5)


@pytest.mark.parametrize(
    "point",
    [[0.0, 60.0, 40.0, 3000.0, -7.0], [1000.0, 0.0, 40.0, 3000.0, -7.0], [1000.0, 60.0, 40.0, 1060.0, -7.0]],
    ids=["burn at the epoch", "burn of no length", "impulse as the burn ends"],
)
def test_switches_that_coincide_keep_their_own_derivatives(model, point):
    point = np.array(point)
    trajectory = fly(model, point)
    for column in (0, 1):
        # One-sided, in the direction that keeps the order of the switches.
        step = np.eye(5)[column] * (-1e-3 if point[3] == 1060 else 1e-3)
        slope = (flat(fly(model, point + step)) - flat(trajectory))[0] / step.sum()
        np.testing.assert_allclose(trajectory.sensitivity[0, :, column], slope, rtol=1e-4, atol=1e-4)


def test_the_state_at_an_impulse_is_the_one_before_it(model):
    trajectory = fly(model, POINT, (3000.0, 3000.0 + 1e-9))
    assert np.linalg.norm(np.diff(trajectory.states.v, axis=0)) == pytest.approx(np.linalg.norm([20, 7, 3]))
    np.testing.assert_allclose(flat(fly(model, POINT, (3000.0, 3000.0)))[0], flat(trajectory)[0], rtol=1e-14)


def test_flying_backward_undoes_the_manoeuvres(model):
    forward = fly(model, POINT, (END, 3000.0))
    from_the_end = eqx.tree_at(lambda m: m.state, model, jax.tree.map(lambda leaf: leaf[0], forward.states))
    shifted = POINT - np.array([END, 0, 0, END, 0])
    back = fly(from_the_end, shifted, (-END, -END))
    np.testing.assert_allclose(flat(back)[0], [*R, *V, MASS], atol=1e-5, rtol=0)
    np.testing.assert_allclose(back.stm[0] @ forward.stm[0], np.eye(7), atol=1e-5)
    np.testing.assert_allclose(
        flat(fly(from_the_end, shifted, (-3000.0, -3000.0)))[0], flat(forward)[1], atol=1e-5
    )


def test_a_users_own_comparison_of_the_time_is_never_stepped_over_and_has_a_derivative():
    @jax.jit
    def window(t, on, off):
        return jnp.where((t > on) & ((t - off) / 60 <= 0), 1e-3, 0.0)

    def end(x):
        push = {"push": lambda t, state, env: window(t, x[0], x[1]) * state.v / jnp.linalg.norm(state.v)}
        return jx.propagate(orbit(None, push), END, integrator=STEPS_64).states.r

    point, forward = np.array([1000.0, 1060.0]), jax.jit(lambda x: (end(x), jax.jacfwd(end)(x)))
    expected = central_differences(lambda x: forward(x)[0], point, [0.1, 0.1])
    assert np.abs(expected).max(axis=0).min() > 1
    assert relative_error(forward(point)[1], expected, axis=0) < 1e-6
    np.testing.assert_allclose(jax.jit(jax.grad(lambda x: end(x)[1]))(point), expected[1], rtol=1e-6)


def test_the_stm_through_an_impulse_at_the_next_node():
    model = orbit({"kick": jx.Impulse(jx.Event.node(), [1.0, 0.0, 0.0], axes="VNB")})

    def run(y):
        return jx.propagate(jx.replace(model, {"state": y}), END, stm=True, integrator=STEPS_64)

    # The start lies on the node, so its neighbours are taken on the side where the node is behind.
    y0 = np.array([*R, *V]) + np.array([0, 0, 100.0, 0, 0, 0])
    expected = central_differences(lambda y: run(y).states.vector, y0, [20.0] * 3 + [2e-2] * 3)
    assert relative_error(run(y0).stm, expected, axis=0) < 1e-7
    on_the_node = run(np.array([*R, *V]))
    energy = np.sum(on_the_node.states.v**2) / 2 - MU / np.linalg.norm(on_the_node.states.r)
    a = 1 / (2 / R[0] - V @ V / MU)
    far_speed = np.linalg.norm(V) * R[0] / (2 * a - R[0])
    assert energy + MU / (2 * a) == pytest.approx(far_speed + 0.5, rel=1e-9)


def test_a_hohmann_transfer_from_events():
    low, high = 7000e3, 9000e3
    a, speed = (low + high) / 2, np.sqrt(MU / low)
    first, second = speed * (np.sqrt(high / a) - 1), np.sqrt(MU / high) * (1 - np.sqrt(low / a))
    maneuvers = {
        "arrive": jx.Impulse(jx.Event.apoapsis(after=2000.0), [second, 0, 0], axes="VNB"),
        "leave": jx.Impulse(
            jx.Event(lambda t, state, env: state.r[0], direction=-1), [first, 0, 0], axes="VNB"
        ),
    }
    model = jx.replace(orbit(maneuvers), {"state.v": [0, speed, 0]})
    scheduled = model.schedule(9000.0).maneuvers
    assert scheduled["leave"].start == pytest.approx(np.pi / 2 * low / speed, abs=1e-7)
    assert scheduled["arrive"].start - scheduled["leave"].start == pytest.approx(
        np.pi * np.sqrt(a**3 / MU), abs=1e-6
    )
    assert model.schedule(3000.0).maneuvers["arrive"].start == 1e30


def test_a_fleet_flies_each_member_as_it_would_alone(model):
    other = jx.replace(orbit({"kick": jx.Impulse(3000.0, [0, 1.0, 0])}), {"state.v": V + 1})
    fleet = jx.Fleet({"b": other, "a": model})
    states = jx.propagate(fleet, END, integrator=STEPS_64).states
    np.testing.assert_allclose(states["a"].vector, reference(*POINT)[:6], atol=2e-5, rtol=0)
    np.testing.assert_allclose(
        states["b"].vector, jx.propagate(fleet["b"], END).states.vector, atol=1e-5, rtol=0
    )
    assert {"state.b.r", "spacecraft.a.maneuvers.burn.start"} <= set(jx.leaf_names(fleet))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: jx.Impulse(0.0, [1, 2]), "delta_v must have shape"),
        (lambda: jx.Impulse(0.0, [1, 2, 3], axes="VBN"), "Did you mean 'VNB'"),
        (lambda: jx.Impulse("2020-01-01", [1, 2, 3]), "seconds from the epoch"),
        (lambda: jx.Burn(0.0, -1.0, [1, 0, 0]), "duration must not be negative"),
        (lambda: orbit({"b": jx.Burn(0.0, 1.0, [1, 0, 0], isp=300)}), "part of the state"),
        (lambda: orbit({"b": 3}), "must be an Impulse or a Burn"),
        (lambda: jx.Fleet({"a": orbit(None)})["c"], "no spacecraft 'c'"),
        (
            lambda: jx.Fleet(
                {"a": orbit(None), "b": jx.replace(orbit(None), {"environment.rotation.angle": 1})}
            ),
            "different environments",
        ),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(jx.InputError, match=message):
        call()
