"""Radiation and empirical accelerations at single points. Orekit's values come from validation/peers."""

import functools
import json
from pathlib import Path

import equinox as eqx
import jax
import numpy as np
import pytest

import jaxod as jx
from jaxod.bodies import AU, SPEED_OF_LIGHT
from jaxod.environment._eclipse import shadow_geometry
from jaxod.forces import EarthRadiation, Ecom, Empirical, SolarPressure
from jaxod.numerics._internal import select
from jaxod.scenario import load

OREKIT = json.loads((Path(__file__).parent / "orekit_radiation.json").read_text())
POINTS, T = OREKIT["points"], OREKIT["t"]
NEAR = [name for name, point in POINTS.items() if "knocke" in point]
MASS, AREA, CR = OREKIT["spacecraft"].values()
EARTH, SUN = 6378137.0, 695700e3
BALL = SolarPressure(AREA, CR, shadows=("earth", "moon"))
ECOM2 = Ecom("ECOM2-9", **OREKIT["ecom"])
GLOW = EarthRadiation(AREA, CR)


class Frozen(eqx.Module):
    """An environment whose bodies stand still, so that tracing a force does not trace the tables."""

    places: dict
    earth_shape: object
    shape: object
    fixed: np.ndarray
    _origin: jx.Epoch
    center: str = eqx.field(static=True, default="earth")
    time_scale = "TT"

    def position(self, body, t):
        return self.places[body]

    def fixed_from_inertial(self, t):
        return self.fixed

    itrf_from_gcrf = fixed_from_inertial


@pytest.fixture(scope="module")
def env():
    real = jx.Environment(OREKIT["epoch"], (0, 1000))
    look_up = jax.jit(
        lambda e: ({b: e.position(b, T) for b in ("sun", "moon", "earth")}, e.itrf_from_gcrf(T))
    )
    places, fixed = jax.tree.map(np.asarray, look_up(real))
    return Frozen(places, real.shape, real.shape, fixed, real.epoch.to("TT"))


def with_sun(env, sun):
    return eqx.tree_at(lambda e: e.places["sun"], env, np.array(sun, float))


def six(name):
    return np.array(POINTS[name]["r"] + POINTS[name]["v"])


def _acceleration(force, x, env, t):
    return force(t, jx.State(x[:3], x[3:], {"mass": MASS}), env)


quick = functools.partial(jax.jit, compiler_options={"xla_backend_optimization_level": 0})
_value = quick(_acceleration)
_jacobians = quick(lambda *given: [mode(_acceleration, 1)(*given) for mode in (jax.jacfwd, jax.jacrev)])
_margins = quick(lambda force, x, env: force.boundaries(T, jx.State(x[:3], x[3:]), env))


def value(force, x, env, t=T):
    return np.asarray(_value(force, np.array(x, float), env, t))


def assert_close(actual, expected, tolerance):
    assert np.linalg.norm(actual - np.asarray(expected)) <= tolerance * np.linalg.norm(expected)


def assert_derivatives(force, x, env, step, tolerance=1e-6):
    forward, reverse = map(np.asarray, _jacobians(force, x, env, T))
    steps = np.diag(np.repeat([step, 1e-4 * step], 3))
    changes = np.array([value(force, x + h, env) - value(force, x - h, env) for h in steps]).T / 2
    assert_close(forward @ steps, changes, tolerance)
    assert_close(reverse, forward, tolerance)


@pytest.mark.parametrize("name", POINTS)
def test_a_cannonball_matches_orekit(env, name):
    assert_close(value(BALL, six(name), env), POINTS[name]["sphere"], 1e-8)


def test_the_flattened_shadow_matches_orekit_within_the_flattening(env):
    oblate = SolarPressure(AREA, CR, shadows=("earth", "moon"), oblate=True)
    for name, point in POINTS.items():
        assert_close(value(oblate, six(name), env), point["oblate"], 1 / 298)
    assert np.linalg.norm(POINTS["low penumbra"]["oblate"]) > 1.5 * np.linalg.norm(
        POINTS["low penumbra"]["sphere"]
    )


def test_scale_and_flux_multiply(env):
    other = SolarPressure(AREA, CR, scale=3.0, flux=1361 / 2, shadows=("earth", "moon"))
    assert_close(value(other, six("low, day"), env), 1.5 * value(BALL, six("low, day"), env), 1e-14)


def test_about_the_sun_there_is_no_shadow():
    env, force = jx.Environment(OREKIT["epoch"], (0, 1000), center="sun"), SolarPressure(AREA, CR)
    x = np.array([0, 2 * AU, 0, 2e4, 0, 0])
    assert_close(value(force, x, env), [0, CR * AREA / MASS * 1361 / SPEED_OF_LIGHT / 4, 0], 1e-14)
    assert _margins(force, x, env).size == 0
    with pytest.raises(jx.InputError, match="about the Sun"):
        value(ECOM2, x, env)


def test_another_centre_changes_nothing(env):
    moon = env.places["moon"]
    places = {body: place - moon for body, place in env.places.items()}
    lunar = Frozen(places, env.shape, jx.bodies.Ellipsoid(1737400.0), env.fixed, env._origin, "moon")
    for force, name in (BALL, "high penumbra"), (GLOW, "high, day"):
        assert_close(value(force, six(name) - [*moon, 0, 0, 0], lunar), value(force, six(name), env), 1e-9)
    shrunk = eqx.tree_at(lambda e: e.earth_shape, lunar, jx.bodies.Ellipsoid(6e6))
    assert shadow_geometry(T, moon, shrunk, "earth")[3] == 6e6


def test_boundaries_tell_the_kinds_of_shadow(env):
    inside = {"low, day": [], "umbra": [0, 1], "annular": [0, 1], "low penumbra": [0], "lunar penumbra": [2]}
    for name, expected in inside.items():
        assert np.flatnonzero(np.asarray(_margins(BALL, six(name), env)) < 0).tolist() == expected


def test_derivatives_of_a_cannonball_in_and_on_the_edge_of_shadow(env):
    for name in "low penumbra", "high penumbra", "lunar penumbra":
        assert_derivatives(BALL, six(name), env, 5.0)
    env = with_sun(env, [AU, 0, 0])
    sines = (SUN + EARTH) / AU, (EARTH - SUN) / AU
    cones = [[-4e7, (EARTH + 4e7 * sine) / np.sqrt(1 - sine**2), 0] for sine in sines]
    on_line = [[x, 0, 0] for x in (7e6, -7e6, -3e9)]
    for r, light in zip(cones + on_line, [1, 0, 1, 0, 0.7826], strict=True):
        x = np.array([*r, 0, 3e3, 0])
        full = CR * AREA / MASS * 1361 / SPEED_OF_LIGHT / (1 - r[0] / AU) ** 2
        assert -value(BALL, x, env)[0] / full == pytest.approx(light, abs=1e-4)
        assert np.isfinite(_jacobians(BALL, x, env, T)).all()


@pytest.mark.parametrize("name", [name for name in POINTS if "lunar" not in name])
def test_ecom2_is_orekits_times_the_sunlight(env, name):
    # Orekit's has neither the shadow nor the inverse square, and its cannonball has both.
    sunlight = np.linalg.norm(POINTS[name]["sphere"]) / (CR * AREA / MASS * 1361 / SPEED_OF_LIGHT)
    assert_close(value(ECOM2, six(name), env), sunlight * np.array(POINTS[name]["ecom"]), 1e-8)


@pytest.mark.parametrize("name", ["low, day", "high, day"])
def test_ecom1_turns_with_the_argument_of_latitude(env, name):
    force = Ecom("ecom1-9", d0=1, dc1=2, ds1=3, y0=4, yc1=5, ys1=6, b0=7, bc1=8, bs1=9, shadows=())
    u, x = POINTS[name]["argument_of_latitude"], six(name)
    d = env.places["sun"] - x[:3]
    axes = np.array([d, np.cross(d, x[:3]), np.cross(d, np.cross(d, x[:3]))])
    axes /= np.linalg.norm(axes, axis=1, keepdims=True)
    expected = np.arange(1, 10).reshape(3, 3) @ [1, np.cos(u), np.sin(u)] @ axes * AU**2 / (d @ d)
    assert_close(value(force, x, env), expected, 1e-12)


def test_ecom_derivatives_and_where_its_axes_fail(env):
    assert_derivatives(ECOM2, six("high penumbra"), env, 5.0)
    x, c = np.array([2.6e7, 0, 0, 0, 3900, 0]), OREKIT["ecom"]
    noon, normal, in_plane = (with_sun(env, sun) for sun in ([AU, 0, 0], [0, 0, AU], [0.6 * AU, 0.8 * AU, 0]))
    assert_close(value(ECOM2, x, noon), [c["d0"] + c["dc2"] + c["dc4"], 0, 0], 1e-3)
    assert_close(value(ECOM2, x, normal), [-c["b0"], c["y0"], c["d0"]], 1e-3)
    assert_derivatives(ECOM2, x, in_plane, 5.0)
    assert np.isfinite([_jacobians(ECOM2, x, one, T) for one in (noon, normal)]).all()


def test_an_ecom_has_just_the_parameters_of_its_variant():
    variants = "ECOM1-5", "ECOM1-9", "ECOM2-7", "ECOM2-9"
    assert [select({"ecom": Ecom(variant)}, "ecom").size for variant in variants] == [5, 9, 7, 9]


@pytest.mark.parametrize("name", NEAR)
def test_earth_radiation_matches_orekit(env, name):
    # Orekit sums cells of 0.1 degrees, which is what limits the agreement.
    force = EarthRadiation(AREA, CR, flux=4.5606e-6 * SPEED_OF_LIGHT)
    assert_close(value(force, six(name), env), POINTS[name]["knocke"], 1e-3)


def test_earth_radiation_has_the_closed_forms_of_a_uniform_sphere(env):
    env, strength = with_sun(env, [AU, 0, 0]), CR * AREA / MASS * 1361 / SPEED_OF_LIGHT
    heat = EarthRadiation(AREA, CR, albedo=np.zeros(5), emissivity=[1, 0, 0, 0, 0])
    for r in np.array([[6.5e6, 0, 0], [0, 0, 7e6], [-3e7, 2e7, 1e7]]):
        expected = strength / 4 * EARTH**2 * r / np.linalg.norm(r) ** 3
        assert_close(value(heat, [*r, 0, 0, 0], env), expected, 1e-13)
    light = EarthRadiation(AREA, CR, albedo=[1, 0, 0, 0, 0], emissivity=np.zeros(5))
    for phase in 0.0, 0.7, 2.0:
        up = np.array([np.cos(phase), np.sin(phase), 0])
        lambert = 2 / 3 * (np.sin(phase) + (np.pi - phase) * np.cos(phase)) / np.pi
        assert_close(value(light, [*(1e5 * EARTH * up), 0, 0, 0], env), strength * lambert * up / 1e10, 1e-3)


def test_derivatives_of_earth_radiation_over_the_pole_and_under_the_sun(env):
    noon = 7e6 * env.places["sun"] / np.linalg.norm(env.places["sun"])
    for r in six("low, dusk")[:3], 7e6 * env.fixed[2], noon, -noon:
        assert_derivatives(GLOW, np.array([*r, 0, 0, 0]), env, 20.0)


@pytest.mark.parametrize("axes", ["inertial", "RTN", "VNB", "LVLH"])
def test_a_polynomial_matches_orekit(axes):
    force = Empirical(OREKIT["polynomial"][0], polynomial=OREKIT["polynomial"][1:], axes=axes)
    for name in NEAR:
        assert_close(value(force, six(name), None), POINTS[name][axes], 1e-13)


@pytest.mark.parametrize("angle", ["true_longitude", "argument_of_latitude"])
def test_once_per_revolution_follows_orekits_angle_and_survives_the_equator(angle):
    force = Empirical(cos=[1, 0, 0], sin=[0, 1, 0], axes="inertial", angle=angle)
    for name in NEAR:
        expected = POINTS[name][angle]
        assert_close(value(force, six(name), None), [np.cos(expected), np.sin(expected), 0], 1e-13)
    for sense in 1, -1:
        x = np.array([3e7, 4e7, 0, -2400 * sense, 1800 * sense, 0])
        assert_close(value(force, x, None), [0.6, 0.8 * sense, 0], 1e-14)
        assert np.isfinite(_jacobians(force, x, None, T)).all()
        if angle == "true_longitude":
            assert_derivatives(force, x, None, 100.0)


def test_pieces_include_their_start_and_count_time_from_it():
    force = Empirical([[1, 0, 0], [2, 0, 0]], polynomial=[0, 1, 0], edges=[10, 20, 40], axes="inertial")
    values = [value(force, six("umbra"), None, t)[:2].tolist() for t in (9.0, 10.0, 19.0, 20.0, 39.0, 40.0)]
    assert values == [[0, 0], [1, 0], [1, 9], [2, 0], [2, 19], [0, 0]]
    assert select({"push": force}, "push.constant[:,0]").labels == (
        "push.constant[0,0]",
        "push.constant[1,0]",
    )


def test_more_pieces_do_not_grow_the_program():
    forces = [Empirical(np.zeros(3), cos=np.zeros(3), edges=np.arange(count)) for count in (3, 300)]
    few, many = (len(jax.make_jaxpr(_acceleration)(force, six("umbra"), None, T).eqns) for force in forces)
    assert few == many


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: SolarPressure(-1, 1), "area must be positive"),
        (lambda: SolarPressure(1, 1, shadows=False), "shadows must list"),
        (lambda: SolarPressure(1, 1, shadows="Sun"), "casts no shadow"),
        (lambda: SolarPressure(1, 1, shadows=["moon", "Moon"]), "twice"),
        (lambda: Ecom("ECOM2"), "ECOM2-9"),
        (lambda: Ecom("ECOM1-5", dc2=0.0), "no coefficient 'dc2'"),
        (lambda: EarthRadiation(1, 1, albedo=0.3), "albedo must have shape"),
        (Empirical, "at least one"),
        (lambda: Empirical([0, 0, 0], edges=[0, 5, 5]), "must increase"),
        (lambda: Empirical([0, 0, 0], edges=["2020-01-01", "2020-01-02"]), "environment.seconds"),
        (lambda: Empirical(np.zeros((3, 3)), edges=[0, 1, 2]), r"\(2, 3\)"),
        (lambda: Empirical(polynomial=np.zeros((2, 3)), edges=[0, 1, 2]), r"\(2, degree, 3\)"),
        (lambda: Empirical(cos=[0, 0, 0], angle="longitude"), "true_longitude"),
    ],
)
def test_bad_input_is_named(build, message):
    with pytest.raises(jx.InputError, match=message):
        build()


def test_the_frozen_scenario_keeps_its_meaning():
    forces = load(Path(__file__).parents[1] / "scenario/samples/version_1/radiation.toml").model.forces
    assert repr(forces["srp"]) == (
        "SolarPressure(area=20.0, cr=1.3, scale=0.9, flux=1367.0, shadows=('earth', 'moon'), oblate=True)"
    )
    assert (float(forces["old"].ys1), forces["old"].shadows.bodies) == (9e-9, ())
    assert (float(forces["new"].ds4), forces["glow"].albedo.tolist()) == (4e-9, [0.3, 0, 0, 0, 0])
    assert (forces["leak"].polynomial.tolist(), forces["leak"].axes.name) == ([[0, 1e-10, 0]], "inertial")
    assert forces["pieces"].sin.tolist() == [[0, 0, 3e-9]] * 2
    np.testing.assert_allclose(forces["pieces"].edges, [0, 3600, 7200], atol=1e-9)
