"""NRLMSISE-00 against values recorded from pymsis, and its derivatives against differences."""

import json
from pathlib import Path

import equinox as eqx
import jax
import numpy as np
import pytest

import jaxod as jx
from jaxod.bodies import UniformRotation
from jaxod.environment import Nrlmsise00, SpaceWeather
from jaxod.numerics import CoverageError, InputError
from tests.environment.msis_points import densities

PEER = json.loads((Path(__file__).parents[1] / "pymsis.json").read_text())
STEADY = SpaceWeather.constant(f107=140.0, f107_mean=163.0, ap=25.0)


def made_up_weather():
    """From 26 February to 3 March 2023, with every index different."""
    day = np.arange(6.0)
    flux, mean, ap_3h = 120 + 10 * day, 160 + day, np.arange(48.0).reshape(6, 8)
    return SpaceWeather(flux, mean, 10 + 5 * day, flux - 30, mean - 30, ap_3h, ap_3h / 10, 60001)


def environment(epoch="2023-03-01T12:00:00 UTC", days=1):
    return jx.Environment(epoch, span=(0, days * jx.DAY), rotation=UniformRotation(7.292115e-5, 0.0))


@pytest.fixture(scope="module")
def env():
    return environment()


def place(env, lat, lon, height):
    return env.shape.cartesian(np.radians(lat), np.radians(lon), height)


@jax.jit
def evaluate(air, t, r, env):
    return air(t, r, env)


def log_density(x, air, env):
    weather = eqx.tree_at(lambda w: (w.f107, w.f107_mean, w.ap), air.weather, tuple(x[4:]))
    return jax.numpy.log(eqx.tree_at(lambda a: a.weather, air, weather)(x[3], x[:3], env))


value, forward, reverse = (jax.jit(f) for f in (log_density, jax.jacfwd(log_density), jax.grad(log_density)))


@pytest.mark.parametrize("kind", ["daily", "history"])
def test_seeded_points_match_pymsis(kind):
    np.testing.assert_allclose(densities(PEER, ap_history=kind == "history"), PEER[kind], rtol=1e-3)


@pytest.mark.parametrize("kind", ["daily", "history"])
def test_the_right_indices_are_looked_up_at_fractional_seconds_too(env, kind):
    air = Nrlmsise00(env, made_up_weather(), ap_history=kind == "history")
    at_noon, later = (evaluate(air, t, place(env, 51, 20, 420e3), env) for t in (0.0, 0.5))
    np.testing.assert_allclose([at_noon, later], PEER[f"noon_{kind}"], rtol=1e-4)
    assert at_noon != later


def test_beyond_the_tables_the_density_is_nan(env):
    air, r = Nrlmsise00(env, made_up_weather()), place(env, 51, 20, 420e3)
    assert all(np.isnan(evaluate(air, t, r, env)) for t in (-30.0 * jx.DAY, 30.0 * jx.DAY))


def test_an_arc_past_the_table_is_refused_with_the_covered_span():
    with pytest.raises(CoverageError, match=r"covers 2023-02-26 to 2023-03-03 .* lacks 2023-03-04"):
        Nrlmsise00(environment(days=3), made_up_weather())
    early = environment("2023-02-27T12:00:00 UTC")
    Nrlmsise00(early, made_up_weather())
    with pytest.raises(CoverageError, match="lacks 2023-02-25"):
        Nrlmsise00(early, made_up_weather(), ap_history=True)


def test_another_epoch_has_the_same_shapes(env):
    one, other = (Nrlmsise00(e, made_up_weather()) for e in (env, environment("2023-02-28T00:30:00 UTC")))
    assert jax.tree.map(np.shape, one) == jax.tree.map(np.shape, other)


@pytest.mark.parametrize("height", [0.0, 20e3, 50e3, 68e3, 100e3, 140e3, 300e3, 900e3, 36e6])
def test_derivatives_by_place_time_and_indices(env, height):
    air, x = Nrlmsise00(env, STEADY), np.array([*place(env, -35, 100, height), 0, 140, 163, 25])
    steps = np.diag([1, 1, 1, 0.1, 0.01, 0.01, 0.01])
    expected = [(value(x + h, air, env) - value(x - h, air, env)) / (2 * h.max()) for h in steps]
    for derivative in (forward, reverse):
        np.testing.assert_allclose(derivative(x, air, env), expected, rtol=1e-5, atol=1e-12)


@pytest.mark.parametrize("z", [7000e3, -7000e3])
def test_derivatives_over_the_poles_match_those_a_millimetre_away(env, z):
    air, x = Nrlmsise00(env, STEADY), np.array([0, 0, z, 0, 140, 163, 25])
    nearby = np.asarray(forward(x + 1e-3 * np.eye(7)[0], air, env))
    assert abs(nearby[:2]).min() > 1e-10
    for derivative in (forward, reverse):
        np.testing.assert_allclose(derivative(x, air, env), nearby, rtol=1e-6, equal_nan=False)


def test_density_is_finite_from_under_the_ground_to_the_moon(env):
    air = Nrlmsise00(env, STEADY)
    heights = [-50e3, -1e3, *np.arange(0, 1000e3, 2.5e3), 4e8]
    logs = np.array([value(np.array([*place(env, 10, 0, h), 0, 140, 163, 25]), air, env) for h in heights])
    assert np.isfinite(logs).all()
    assert (np.diff(logs[1:]) < 0).all()


def test_the_program_is_small(env):
    assert len(jax.make_jaxpr(log_density)(np.ones(7), Nrlmsise00(env, STEADY), env).eqns) < 550


def test_wrong_arguments(env):
    with pytest.raises(InputError, match="read_space_weather"):
        Nrlmsise00(env, "SW-All.csv")
    with pytest.raises(InputError, match="about the Earth"):
        Nrlmsise00(STEADY, env)
