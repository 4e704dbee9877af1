"""The layered and Jacchia-Roberts atmospheres, and wind."""

import equinox as eqx
import jax
import numpy as np
import pytest

import jaxod as jx
from jaxod.bodies import WGS84, UniformRotation
from jaxod.environment import ConstantWind, JacchiaRoberts, LayeredAtmosphere, SpaceWeather
from jaxod.environment._atmosphere.jacchia_roberts import KINKS
from jaxod.numerics import InputError

EPOCH = "2017-01-01T00:00:00 UTC"

# GMAT R2018a at the epoch, 45° N, 0° E, with both fluxes 100, as published in the tests of
# SatelliteToolboxAtmosphericModels.jl. Heights in km; g/cm^3 for Kp = 1, 4 and 9.
GMAT = {
    100.1: (6.28941e-10, 6.83540e-10, 9.75634e-10),
    110.5: (1.11456e-10, 1.21240e-10, 1.73699e-10),
    125.0: (1.46126e-11, 1.60849e-11, 2.41828e-11),
    125.1: (1.44428e-11, 1.58997e-11, 2.39097e-11),
    300.0: (9.08858e-15, 1.30609e-14, 3.52129e-14),
    700.0: (8.51674e-18, 1.34785e-17, 1.28622e-16),
    1500.0: (2.86915e-19, 4.00464e-19, 1.97775e-18),
}
# Vallado's scale heights (km), by the base of the layer.
SCALE_HEIGHTS = {
    0: 7.249, 25: 6.349, 30: 6.682, 40: 7.554, 50: 8.382, 60: 7.714, 70: 6.549, 80: 5.799, 90: 5.382,
    100: 5.877, 110: 7.263, 120: 9.473, 130: 12.636, 140: 16.149, 150: 22.523, 180: 29.740, 200: 37.105,
    250: 45.546, 300: 53.628, 350: 53.298, 400: 58.515, 450: 60.828, 500: 63.822, 600: 71.835, 700: 88.667,
    800: 124.64, 900: 181.05, 1000: 268.0,
}  # fmt: skip

call = eqx.filter_jit(lambda part, r, env: part(np.float64(0), r, env))
boundaries = eqx.filter_jit(lambda part, r, env: part.boundaries(np.float64(0), r, env))


@pytest.fixture(scope="module")
def env():
    return jx.Environment(EPOCH, (0, jx.DAY))


@pytest.fixture(scope="module")
def place(env):
    inertial_from_fixed = np.asarray(jax.jit(lambda env: env.fixed_from_inertial(0.0))(env)).T
    return lambda km, lat=45, lon=0: inertial_from_fixed @ WGS84.cartesian(*np.radians([lat, lon]), 1e3 * km)


def jacchia(env, kp=4.0):
    return JacchiaRoberts(env, SpaceWeather.constant(f107=100, kp=kp))


@pytest.mark.parametrize(("column", "kp"), [(0, 1.0), (1, 4.0), (2, 9.0)])
def test_jacchia_roberts_matches_gmat(env, place, column, kp):
    atmosphere = jacchia(env, kp)
    errors = [float(call(atmosphere, place(km), env)) / (1e3 * row[column]) - 1 for km, row in GMAT.items()]
    assert np.abs(errors).max() < 5e-4


def test_the_layers_are_vallados(env, place):
    air, errors = LayeredAtmosphere(), []
    tops = [*list(SCALE_HEIGHTS)[1:], 2000]
    for (base, scale), top, density in zip(
        SCALE_HEIGHTS.items(), tops, np.asarray(air.densities), strict=True
    ):
        for km in base, (base + top) / 2, top - 1e-6:
            errors.append(float(call(air, place(km), env)) / (density * np.exp((base - km) / scale)) - 1)
    assert np.abs(errors).max() < 2e-3
    # Vallado's example 8-4.
    assert float(call(air, place(747.2119), env)) == pytest.approx(2.1219854e-14, rel=1e-4, abs=0)


def test_own_layers_go_on_beyond_both_ends(env, place):
    air = LayeredAtmosphere([200e3, 300e3], [1e-10, 1e-11])
    densities = [call(air, place(km), env) for km in (100, 250, 500)]
    np.testing.assert_allclose(densities, [1e-9, 10**-10.5, 1e-13], rtol=1e-12)


@pytest.mark.parametrize("name", ["layered", "jacchia"])
def test_density_is_continuous_and_falling_where_the_boundary_changes_sign(env, place, name):
    air, edges = (
        (jacchia(env), KINKS) if name == "jacchia" else (LayeredAtmosphere(), list(SCALE_HEIGHTS)[1:])
    )
    for km in edges:
        below, above = place(km - 1e-6), place(km + 1e-6)
        assert 0 < float(call(air, below, env)) / float(call(air, above, env)) - 1 < 1e-6
        assert boundaries(air, below, env)[0] * boundaries(air, above, env)[0] < 0


@pytest.mark.parametrize("mode", [jax.jacfwd, jax.jacrev])
def test_jacchia_roberts_derivatives_by_position_and_indices(env, place, mode):
    air = jacchia(env)

    def log_density(x):
        indices = {"weather.f107": x[3], "weather.f107_mean": x[4], "weather.ap": x[5]}
        return jax.numpy.log(jx.replace(air, indices)(np.float64(0), 1e3 * x[:3], env))

    slope = jax.jit(mode(log_density))

    def difference(x, step):
        pair = [
            eqx.tree_at(
                lambda a: (a.weather.f107, a.weather.f107_mean, a.weather.ap),
                air,
                tuple(map(np.asarray, y[3:])),
            )
            for y in (x + step, x - step)
        ]
        return np.log(
            float(call(pair[0], 1e3 * (x + step)[:3], env)) / float(call(pair[1], 1e3 * (x - step)[:3], env))
        )

    for km, lat in (
        (50, 10),
        (95, -60),
        (115, 30),
        (160, 0),
        (201, 45),
        (400, 23),
        (496, -80),
        (900, 89),
        (4e4, 5),
    ):
        x = np.append(place(km, lat, 3 * km) / 1e3, [120, 140, 20])
        expected = [difference(x, step) / 2e-3 for step in 1e-3 * np.eye(6)]
        np.testing.assert_allclose(slope(x), expected, rtol=1e-6, atol=1e-9)


def test_wind_blows_the_named_way_and_carries_a_craft_without_drag():
    env = jx.Environment(EPOCH, (0, 1), rotation=UniformRotation(1e-4, np.pi / 2))
    wind, r = ConstantWind(east=100, north=20, up=3), np.array([0, 6.7e6, 0])
    np.testing.assert_allclose(call(wind, r, env), [-100, 3, 20], atol=1e-12)
    drag = jx.forces.Drag(1.0, 2.0, lambda t, r, env: 1.0, wind=wind)
    np.testing.assert_allclose(call(drag, jx.State(r, [-770, 3, 20], {"mass": 1.0}), env), 0, atol=1e-20)
    np.testing.assert_allclose(
        call(drag, jx.State(r, [-770, 3, 18], {"mass": 1.0}), env), [0, 0, 4], atol=1e-11
    )


def test_drag_passes_on_the_boundaries_of_its_atmosphere(env, place):
    state, air = jx.State(place(420), [0, 0, 7e3]), LayeredAtmosphere()
    assert boundaries(jx.forces.Drag(1, 2, air), state, env) == boundaries(air, state.r, env)
    assert boundaries(jx.forces.Drag(1, 2, lambda t, r, env: 1.0), state, env).shape == (0,)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda env: LayeredAtmosphere([1e5, 2e5]), "both heights and densities"),
        (lambda env: LayeredAtmosphere([1e5], [1.0]), "at least two"),
        (lambda env: LayeredAtmosphere([2e5, 1e5], [1.0, 2.0]), "heights must rise"),
        (lambda env: LayeredAtmosphere([1e5, 2e5], [1.0, 2.0]), "densities must fall"),
        (lambda env: LayeredAtmosphere([1e5, 2e5], [1.0, 0.0]), "densities must be positive"),
        (
            lambda env: LayeredAtmosphere()(0.0, np.ones(3), jx.Environment(EPOCH, (0, 1), center="mars")),
            "mars",
        ),
        (lambda env: JacchiaRoberts(env, "weather.txt"), "read_space_weather"),
        (lambda env: JacchiaRoberts(None, None), "about the Earth"),
        (lambda env: jx.forces.Drag(1, 2, LayeredAtmosphere(), wind=[1, 2, 3]), "ConstantWind"),
    ],
)
def test_bad_input(env, build, message):
    with pytest.raises(InputError, match=message):
        build(env)
