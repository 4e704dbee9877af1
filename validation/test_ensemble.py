"""Ensembles on shared steps against single runs, for each kind of force and manoeuvre."""

import re

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxod as jx
from jaxod.environment import LayeredAtmosphere, Nrlmsise00, SpaceWeather
from jaxod.forces import J2, Drag, Harmonics, PointMass, SolarPressure, ThirdBody
from jaxod.numerics._internal import bytes_of
from jaxod.spacecraft import BlowdownTank, PerformanceCurve, Propellant, Thruster
from tests.propagation._ensemble.flights import flat, flown, scattered, singly, while_predicates
from tests.propagation._ensemble.test_propagate_ensemble import Cart, carts, exact
from tests.propagation.problems import MU, R, V, environment
from validation.benchmarks import leo

STATE = {"state.r": 100.0, "state.v": 0.1}
TIGHT = jx.Integrator(rtol=1e-13)
ROOMY = jx.Integrator(max_steps=144)
GEO = 4.2164e7
OBLATE = J2(mu=MU, j2=1.08263e-3, radius=6378136.3)


def compare(model, times, sigmas, count=48, share=0.9, within=1e-4, **options):
    """Each sample is `within` so many metres of its own tight run, and that share followed a leader."""
    values = scattered(model, sigmas, count)
    ensemble, rounds = flown(model, times, values, **options)
    found, expected = flat(ensemble.states, 2), singly(model, times, values, TIGHT)
    print(np.unique(rounds, return_counts=True), np.abs(found - expected).max(axis=(0, 1)))
    np.testing.assert_allclose(found[..., :3], expected[..., :3], rtol=0, atol=within)
    np.testing.assert_allclose(found[..., 3:6], expected[..., 3:6], rtol=0, atol=1e-3 * within)
    np.testing.assert_allclose(found[..., 6:], expected[..., 6:], rtol=1e-9, atol=1e-10)
    assert np.mean(rounds >= 0) >= share
    return ensemble, rounds


def sail():
    """A light spacecraft with eclipses, a burn and an impulse, and a mass that falls."""
    maneuvers = {
        "burn": jx.Burn(1000.0, 400.0, [2.0, 0.0, 0.5], axes="VNB", isp=220.0),
        "trim": jx.Impulse(7000.0, [1.0, 0.3, 0.0], axes="VNB", isp=300.0),
        "before": jx.Impulse(-900.0, [0.0, 0.5, 0.0]),
    }
    forces = {"gravity": OBLATE, "srp": SolarPressure(100.0, 1.5)}
    return jx.Model(environment(), jx.State(R, V, {"mass": 100.0}), forces, maneuvers=maneuvers)


SAIL = STATE | {"maneuvers.burn.start": 5.0, "maneuvers.burn.duration": 2.0, "maneuvers.trim.start": 5.0}
SAIL |= {"maneuvers.trim.delta_v": 0.01, "forces.srp.cr": 0.1}
SAIL_TIMES = np.array([12000.0, -3000.0, -900.0, 0.0, 1001.0, 7000.0, *np.linspace(100, 6000, 60)])


@pytest.mark.parametrize("wide", [False, True])
def test_shadows_and_manoeuvres_at_each_samples_own_times(wide):
    compare(sail(), SAIL_TIMES, SAIL, count=150, wide=wide)


def test_a_cloud_of_which_only_a_part_meets_the_shadow():
    env = environment()
    sun = np.asarray(env.position("sun", 0.0))
    sun, across = sun / np.linalg.norm(sun), np.cross(sun, [0, 0, 1]) / np.linalg.norm(sun[:2])
    grazing = np.arcsin(6378137.0 / 7e6)
    behind = -np.cos(grazing) * sun + np.sin(grazing) * np.cross(sun, across)
    state = jx.State(7e6 * across, np.sqrt(MU / 7e6) * behind)
    model = jx.Model(env, state, {"gravity": PointMass(MU), "srp": SolarPressure(100.0, 1.5)}, mass=100.0)
    _, rounds = compare(model, [5000.0], {"state.v": 15.0}, count=256, share=0.5)
    assert rounds.max() >= 1


def test_nrlmsise00_in_a_field_through_its_layers_and_its_changes_of_weather():
    day = np.arange(6.0)
    flux, ap = 120 + 10 * day, np.arange(48.0).reshape(6, 8)
    weather = SpaceWeather(flux, 160 + day, 10 + 5 * day, flux, flux, ap, ap / 10, 60001)
    env = jx.Environment("2023-03-01T23:00:00 UTC", span=(0, jx.DAY))
    forces = {
        "gravity": Harmonics.egm2008(8),
        "moon": ThirdBody("moon"),
        "drag": Drag(1.0, 2.2, Nrlmsise00(env, weather, ap_history=True)),
        "srp": SolarPressure(1.0, 1.3),
    }
    model = jx.Model(env, jx.State(R, 0.9823 * V), forces, mass=1000.0)
    lowest = jx.propagate(model, 3000.0).find(jx.Event.altitude(160e3))
    assert len(lowest.times)
    # Single runs of these samples at the same tolerance are off by up to 0.15 mm.
    compare(model, [5000.0, 16000.0], STATE | {"forces.drag.cd": 0.2}, within=3e-4)


def test_layers_of_air():
    forces = {"gravity": OBLATE, "drag": Drag(1.0, 2.2, LayeredAtmosphere())}
    model = jx.Model(environment(), jx.State(R, 0.987 * V), forces, mass=100.0)
    compare(model, [3000.0, 11000.0], STATE | {"forces.drag.cd": 0.2})


def test_cheap_forces_on_the_real_earth():
    env = jx.Environment("2020-01-01T00:00:00 UTC", span=(0, jx.DAY))
    model = jx.Model(
        env, jx.State(R, V), {"gravity": OBLATE}, maneuvers={"a": jx.Impulse(500.0, [1.0, 0, 0])}
    )
    compare(model, [400.0, 40000.0], STATE | {"maneuvers.a.delta_v": 0.01}, share=1.0)


class Northern(eqx.Module):
    """A push that is on only north of a plane, and whose size is read off a table in time."""

    level: jax.Array
    sizes: jax.Array

    def __call__(self, t, state, env):
        size = jnp.interp(t, jnp.array([0.0, 1500.0, 4000.0, 9000.0]), self.sizes) * (1 + jnp.floor(t / 3500))
        return jnp.where(state.r[2] > self.level, size, 0.0) * state.v / jnp.linalg.norm(state.v)


def northern():
    push = Northern(jnp.array(1e6), 1e-4 * jnp.array([1.0, 3.0, 2.0, 0.5]))
    return jx.Model(environment(), jx.State(R, V), {"gravity": PointMass(MU), "push": push})


NORTHERN = STATE | {"forces.push.level": 1e4, "forces.push.sizes": 1e-5}


def test_a_users_force_with_jumps_and_a_table():
    compare(northern(), [2000.0, 8000.0], NORTHERN)


@pytest.mark.parametrize("phase", [0.6, 1.3, 2.1])
def test_brief_eclipses_that_the_leader_misses(phase):
    """They last some minutes at the geostationary height, and a step many hours."""
    env, radius = environment(), GEO
    sun = np.asarray(env.position("sun", 0.0))
    toward, across = (one / np.linalg.norm(one) for one in (sun, np.cross(sun, [0, 0, 1])))
    miss = (np.arcsin(6378137 / radius) + 0.0047) * np.linspace(0.92, 1.12, 48)[:, None]
    nearest = np.sin(miss) * np.cross(toward, across) - np.cos(miss) * toward
    values = {
        "state.r": radius * (np.cos(phase) * nearest + np.sin(phase) * across),
        "state.v": np.sqrt(MU / radius) * (np.sin(phase) * nearest - np.cos(phase) * across),
    }
    forces = {"gravity": PointMass(MU), "srp": SolarPressure(100.0, 1.5)}
    model, times = jx.Model(env, jx.State(R, V), forces, mass=100.0), [6e4]
    ensemble, rounds = flown(model, times, values)
    expected = singly(model, times, values, TIGHT)
    np.testing.assert_allclose(ensemble.states.r, expected[..., :3], rtol=0, atol=1e-3)
    assert np.mean(rounds >= 0) > 0.5


class Pulse(eqx.Module):
    at: jax.Array

    def __call__(self, t, state, env):
        return 1e-5 * jnp.exp(-((t - self.at) ** 2)) * state.v


def test_a_smooth_pulse_that_comes_too_late_for_the_leader():
    model = jx.Model(
        environment(), jx.State(R, V), {"gravity": PointMass(MU), "pulse": Pulse(jnp.array(1e4))}
    )
    compare(model, [9000.0], {"forces.pulse.at": 3000.0}, share=0.5)


class Zone(eqx.Module):
    """A push for two seconds, within 3 km of where a geostationary orbit is at the time `at`."""

    at: jax.Array
    is_inverse: bool = eqx.field(static=True)

    def __call__(self, t, state, env):
        angle = self.at * np.sqrt(MU / GEO**3)
        distance = jnp.linalg.norm(state.r - GEO * jnp.stack([jnp.cos(angle), jnp.sin(angle), 0.0]))
        is_inside = 1 / (distance**2 + 1e6) > 1e-7 if self.is_inverse else distance < 3e3
        return jnp.where(is_inside, 1e-3, 0.0) * state.v / jnp.linalg.norm(state.v)


@pytest.mark.parametrize("is_inverse", [False, True], ids=["a corner", "a spike"])
def test_no_sample_steps_over_a_zone_that_each_meets_at_its_own_time(is_inverse):
    start, gravity = jx.State([GEO, 0, 0], [0, np.sqrt(MU / GEO), 0]), {"gravity": PointMass(MU)}
    model = jx.Model(environment(), start, gravity | {"zone": Zone(jnp.array(3e4), is_inverse)})
    ensemble, _ = compare(model, [8e4], {"forces.zone.at": 1000.0}, count=100, share=0, within=1e-3)
    coasting = jx.orbits.propagate_two_body(start, 8e4, MU).r
    assert np.linalg.norm(ensemble.states.r - coasting, axis=-1).min() > 300


def test_a_zone_just_after_the_epoch_is_not_stepped_over():
    """It lies between the first sample of the search and the neighbour that gives its slope."""
    start, gravity = jx.State([GEO, 0, 0], [0, np.sqrt(MU / GEO), 0]), {"gravity": PointMass(MU)}
    model = jx.Model(environment(), start, gravity | {"zone": Zone(jnp.array(1.0), False)})
    ends = singly(model, [8e4], {"forces.zone.at": np.geomspace(1.0, 30.0, 20)})[:, 0, :3]
    assert np.linalg.norm(ends - jx.orbits.propagate_two_body(start, 8e4, MU).r, axis=-1).min() > 300


def test_the_gradient_across_a_shallow_crossing_of_a_height():
    """The perigees are only kilometres below it, so the samples cross at very different rates."""
    maneuvers = {"a": jx.Impulse(jx.Event.altitude(379100.0, direction=-1), [1.0, 0, 0], axes="VNB")}
    model = jx.Model(
        environment(), jx.State(R, [-30, 7475, 0]), {"gravity": PointMass(MU)}, maneuvers=maneuvers
    )
    v = scattered(model, {"state.v": np.array([0.0, 1.5, 0.0])}, 20)["state.v"]

    def together(v):
        return jx.propagate_ensemble(model, 6000.0, {"state.v": v}, integrator=ROOMY).states.r.sum()

    alone = jax.grad(lambda v: jx.propagate(jx.replace(model, {"state.v": v}), 6000.0).states.r.sum())
    assert np.mean(flown(model, 6000.0, {"state.v": v}, integrator=ROOMY)[1] == 0) > 0.5
    np.testing.assert_allclose(jax.grad(together)(v), [alone(one) for one in v], rtol=1e-6, atol=1e-4)


def test_a_manoeuvre_at_no_time_fails_its_sample():
    values = scattered(sail(), SAIL, 48)
    values["maneuvers.burn.duration"][5] = np.nan
    with pytest.raises(jx.PropagationError, match=r"1 of 48.*Sample 5: One of its values is NaN"):
        jx.propagate_ensemble(sail(), SAIL_TIMES, values)


def test_a_leader_that_meets_the_moon_is_warned_of():
    env = environment()
    moon, velocity = np.asarray(env.position("moon", 0.0)), np.asarray(env.velocity("moon", 0.0))
    out = moon / np.linalg.norm(moon)
    state = jx.State(moon - 1e7 * out + [0, 0, 1.5e6], velocity + 2000 * out)
    model = jx.Model(env, state, {"gravity": PointMass(MU), "moon": ThirdBody("moon")})
    with pytest.warns(Warning, match=r"surface of the Moon.*nearest the median"):
        jx.propagate_ensemble(model, 5000.0, scattered(model, {"state.r": 100.0}, 16))


def transfer(fuel=60.0):
    thruster = Thruster(thrust=PerformanceCurve([2.0, 0.01]), isp=220.0)
    maneuvers = {
        "raise": jx.Firing(jx.Event.node(direction=-1), 600.0, [1, 0, 0], thruster, "fuel", axes="VNB"),
        "round": jx.Impulse(jx.Event.apoapsis(occurrence=2, after=500.0), [5.0, 0.0, 0.0], axes="VNB"),
        "never": jx.Impulse(jx.Event.altitude(5e6), [5.0, 0.0, 0.0]),
    }
    tanks = {"fuel": BlowdownTank(0.1, 2e6, Propellant.hydrazine(), mass=fuel)}
    state = jx.State(R, 1.01 * V, {"mass": 500.0})
    return jx.Model(environment(), state, {"gravity": PointMass(MU)}, tanks=tanks, maneuvers=maneuvers)


@pytest.mark.parametrize("fuel", [60.0, 3.0])
def test_manoeuvres_at_events_and_a_tank_that_may_run_empty(fuel, recwarn):
    model, times, sigmas = transfer(fuel), [-500.0, 3300.0, 12000.0], STATE | {"state.extras.fuel.mass": 0.01}
    count = len(compare(model, times, sigmas)[0].status)
    jx.propagate_ensemble(model, times, scattered(model, sigmas, count))
    said = [str(one.message) for one in recwarn if "A tank" in str(one.message)]
    assert bool(said) == (fuel == 3.0)
    assert all(f"in {count} of the samples" in one for one in said)


def test_an_event_at_the_start_is_met_at_once_by_only_half_of_the_samples():
    maneuvers = {"a": jx.Impulse(jx.Event.periapsis(), [5.0, 0.0, 0.0], axes="VNB")}
    model = jx.Model(environment(), jx.State(R, 1.01 * V), {"gravity": PointMass(MU)}, maneuvers=maneuvers)
    ensemble, _ = compare(model, [3000.0, 8000.0], STATE, count=128, share=0.4)
    assert np.ptp(np.linalg.norm(ensemble.states.r[:, 0], axis=1)) > 1e4


class Near(eqx.Module):
    point: jax.Array

    def __call__(self, t, state, env):
        return jnp.linalg.norm(state.r - self.point) - 2e4


@pytest.mark.parametrize("when", [1500.0, 1630.0, 3900.0])
def test_an_event_of_a_few_seconds_that_the_leader_misses(when):
    """A quarter of the samples pass within 20 km of a point, which lies between the nodes of a long step."""
    passing, normal = jx.orbits.propagate_two_body(jx.State(R, V), when, MU), np.cross(R, V)
    point = passing.r + 2.1e4 * normal / np.linalg.norm(normal)
    maneuvers = {"dodge": jx.Impulse(jx.Event(Near(point), direction=-1), [1.0, 0.0, 0.0], axes="VNB")}
    model = jx.Model(environment(), jx.State(R, V), {"gravity": PointMass(MU)}, maneuvers=maneuvers)
    ensemble, _ = compare(model, [5000.0], {"maneuvers.dodge.start.function.point": 1500.0}, share=0)
    misses = np.linalg.norm(ensemble.states.r[:, 0] - jx.propagate(model, 5000.0).states.r, axis=1)
    assert 5 <= np.sum(misses > 100) <= 20


def test_a_fleet_too_large_for_newtons_matrix():
    one = jx.Model(environment(), jx.State(R, V), {"gravity": PointMass(MU)})
    fleet = jx.Fleet(
        {name: jx.replace(one, {"state.v": (1 + k / 100) * V}) for k, name in enumerate("abcde")}
    )
    values = scattered(fleet, {"state.c.v": 0.1}, 20)
    ensemble, rounds = flown(fleet, 6000.0, values)
    assert (rounds == 0).all()
    np.testing.assert_allclose(
        flat(ensemble.states, 1), singly(fleet, 6000.0, values, TIGHT), rtol=0, atol=1e-4
    )


def cart_outcome(x, integrator=ROOMY, is_hidden=False):
    """Of x = (a change of the start, a factor on the switch's time, the gate)."""
    values = carts(20)
    varied = {"state": values["state"] + x[0], "late": x[1] * values["late"]}

    class Hidden(Cart):
        def derivative(self, t, state):
            return Cart(state, x[2], self.late).derivative(t, state)

    cart = Hidden(jnp.ones(1)) if is_hidden else Cart(jnp.ones(1), x[2])
    return jnp.mean(jx.propagate_ensemble(cart, 3.0, varied, integrator=integrator).states ** 3)


def exact_outcome(x):
    values = carts(20)
    return jnp.mean(exact(values["state"][:, 0] + x[0], x[2], x[1] * values["late"], 3.0) ** 3)


X = np.array([0.0, 1.0, 2.0])


@pytest.mark.parametrize(
    "options", [{"is_hidden": True}, {"integrator": jx.Integrator(diffrax.Dopri8(), max_steps=400)}]
)
def test_the_gradient_by_a_number_in_a_closure_and_with_another_solver(options):
    found = jax.value_and_grad(cart_outcome)(X, **options)
    np.testing.assert_allclose(np.hstack(found), np.hstack(jax.value_and_grad(exact_outcome)(X)), rtol=1e-7)


def test_ensembles_and_their_gradients_under_vmap():
    both = X + np.array([[0.0], [0.05]])
    found, expected = (
        jax.jit(jax.vmap(jax.value_and_grad(one)))(both) for one in (cart_outcome, exact_outcome)
    )
    np.testing.assert_allclose(np.column_stack(found), np.column_stack(expected), rtol=1e-9)


def in_field(count):
    model = leo.in_field(20)
    rows = jax.ShapeDtypeStruct((count, 6), jnp.float64)
    return jax.jit(lambda rows: jx.propagate_ensemble(model, jx.DAY, {"state": rows}, wide=True).states), rows


def test_65536_days_in_a_20x20_field_need_under_4_gb_on_a_large_device(monkeypatch):
    monkeypatch.setattr("jaxod.propagation._ensemble.widths.memory_budget", lambda: 20 * 2**30)
    function, rows = in_field(65536)
    lowered = function.lower(rows)
    assert max(map(int, re.findall(r"<16x3x(\d+)xf64>", lowered.as_text()))) >= 16384
    print(needed := bytes_of(lowered.compile()))
    assert 1e8 < needed < 4e9


def test_on_a_small_device_the_groups_shrink_to_fit(monkeypatch):
    monkeypatch.setattr("jaxod.propagation._ensemble.widths.memory_budget", lambda: 2**28)
    function, rows = in_field(65000)
    print(needed := bytes_of(function.lower(rows).compile()))
    assert 2**26 < needed < 2**28


@pytest.mark.parametrize("make", [sail, transfer, northern])
def test_it_lowers_for_cuda_with_shared_loops_and_no_call_of_the_host(make):
    model, rows = make(), jax.ShapeDtypeStruct((1009, 3), jnp.float64)

    def spread(v):
        return jx.propagate_ensemble(
            model, 9000.0, {"state.v": v}, integrator=ROOMY, wide=True
        ).states.r.std()

    for function in [spread, jax.grad(spread)] if make is sail else [spread]:
        traced = jax.jit(function).trace(rows)
        shapes = list(while_predicates(traced.jaxpr))
        assert len(shapes) > 5
        assert not [shape for shape in shapes if 1009 in shape]
        text = traced.lower(lowering_platforms=("cuda",)).as_text()
        assert "x1009xf64" in text
        assert not [
            call for call in re.findall(r"custom_call @(\w+)", text) if re.search("callback|lapack", call)
        ]
