import erfa
import jax
import numpy as np
import pytest

import jaxod as jx
from jaxod.bodies import UniformRotation
from jaxod.measurements._stations.station import Station

YEAR = 365.25 * jx.DAY
POSITIONS = np.array([[-2389008.0, 5043330.0, -3078524.0], [4641978.0, 1393067.0, 4133249.0]])
VELOCITIES = np.array([[-0.047, 0.008, 0.050], [-0.019, 0.019, 0.015]]) / YEAR


@pytest.fixture(scope="module")
def moving():
    epochs = jx.Epoch(["2010-01-01T00:00:00", "2015-01-01T00:00:00"], scale="TT")
    return jx.Stations([7090, 7941], POSITIONS, velocity=VELOCITIES, epoch=epochs, range_bias=[1.0, 2.0])


def test_numbers_are_named_by_station(moving):
    assert jx.get({"stations": moving}, "stations.7941.range_bias") == 2.0


def test_subset_keeps_every_column(moving):
    for taken, whole in zip(jax.tree.leaves(moving.subset(["7941"])), jax.tree.leaves(moving), strict=True):
        np.testing.assert_array_equal(taken, np.asarray(whole)[1:] if whole.ndim else whole)
    with pytest.raises(jx.InputError, match="no station '7091'"):
        moving.subset(["7091"])


def test_geodetic_coordinates_match_erfa():
    lat, lon, height = np.array([[0.6, -np.pi / 2], [-2.0, 0.3], [2000.0, -30.0]])
    stations = jx.Stations.from_geodetic(["a", "pole"], lat, lon, height)
    np.testing.assert_allclose(stations.position, erfa.gd2gc(1, lon, lat, height), rtol=0, atol=1e-8)


def test_a_station_drifts_with_its_plate_and_turns_with_the_earth(moving):
    environment = jx.Environment("2020-01-01T00:00:00 TT", span=(0.0, 3600.0))

    @jax.jit
    def look(station, t):
        return station.fixed_position(t), station.state(t), station.environment.itrf_from_gcrf(t)

    station = Station(moving, np.int64(1), environment)
    fixed, state, rotation = jax.device_get(look(station, 100.0))
    elapsed = 1826 * jx.DAY + 100.0
    np.testing.assert_allclose(fixed, POSITIONS[1] + elapsed * VELOCITIES[1], rtol=0, atol=1e-8)
    np.testing.assert_allclose(rotation @ state.r, fixed, rtol=0, atol=1e-8)
    later, earlier = (np.asarray(look(station, t)[1].r) for t in (101.0, 99.0))
    np.testing.assert_allclose(state.v, (later - earlier) / 2, rtol=0, atol=1e-6)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: jx.Stations(["a", "a"], POSITIONS), "Two stations are named 'a'"),
        (lambda: jx.Stations(["a", "b"], POSITIONS[0]), r"shape \(2, 3\)"),
        (lambda: jx.Stations(["a", "b"], POSITIONS * np.nan), "position must be finite"),
        (lambda: jx.Stations(["a", "b"], POSITIONS, range_bias=[1.0, 2.0, 3.0]), "range_bias must have"),
        (lambda: jx.Stations(["a", "b"], POSITIONS, velocity=VELOCITIES), "need epoch="),
        (lambda: jx.Stations("a", POSITIONS[0], velocity=[0.02, 0, 0], epoch="2010-01-01"), "not m/year"),
        (lambda: jx.Stations.from_geodetic("a", 40.0, 10.0, 0.0), "radians, not degrees"),
        (lambda: jx.Stations([], np.empty((0, 3))), "at least one name"),
    ],
)
def test_bad_stations(make, message):
    with pytest.raises(jx.InputError, match=message):
        make()


def test_a_whole_catalog_prints_on_one_line():
    assert repr(jx.Stations(["a", "b"], POSITIONS)) == "Stations(a, b)"
    catalog = jx.Stations([str(number) for number in range(200)], np.tile(POSITIONS, (100, 1)))
    assert repr(catalog).endswith("10, 11 and 188 more)")


@pytest.mark.parametrize("outer", [jax.jacfwd, jax.jacrev])
def test_a_station_has_its_derivatives_by_time_and_by_the_rate_of_the_spin(outer):
    environment = jx.Environment("2020-01-01T00:00:00 TT", span=(0, 1e4), rotation=UniformRotation(1e-3))
    stations = jx.Stations(["a"], np.array([[6.378e6, 0.0, 0.0]]))

    def sideways(x):
        turning = jx.replace(environment, {"rotation.rate": 1e-3 * x[1]})
        return Station(stations, 0, turning).position(1e3 * x[0])[1] / 6.378e6

    x = np.array([0.7, 1.2])
    for derivative in (outer, lambda function: outer(jax.jacfwd(function))):
        exact = derivative(lambda x: jax.numpy.sin(x[0] * x[1]))(x)
        np.testing.assert_allclose(jax.jit(derivative(sideways))(x), exact, atol=1e-13)
