import erfa
import jax
import numpy as np
import pytest

import jaxod as jx
from jaxod.bodies import Ellipsoid
from jaxod.numerics._internal import select

NAMES, LAT, LON, HEIGHT = ["a", "4"], np.array([0.6, -1.4]), np.array([-2.0, 3.0]), np.array([900.0, -20.0])
GEODETIC = jx.Stations.from_geodetic(NAMES, LAT, LON, HEIGHT)
SPHERICAL = jx.Stations.from_spherical(NAMES, LAT, LON, 6378e3 + HEIGHT)


def on_a_sphere(lon, lat, height):
    return erfa.s2p(lon, lat, 6378e3 + height)


def on_wgs84(lon, lat, height):
    return erfa.gd2gc(1, lon, lat, height)


@pytest.mark.parametrize(
    ("stations", "third", "base", "cartesian"),
    [
        (GEODETIC, "height", 0.0, on_wgs84),
        (SPHERICAL, "radius", 6378e3, on_a_sphere),
        (
            jx.Stations.from_geodetic(NAMES, LAT, LON, HEIGHT, shape=Ellipsoid(6378e3)),
            "height",
            0,
            on_a_sphere,
        ),
    ],
)
def test_coordinates_read_and_move_the_position(stations, third, base, cartesian):
    np.testing.assert_allclose(stations.position, cartesian(LON, LAT, HEIGHT), atol=1e-8, rtol=0)
    selection = select(stations, ["4.lon", "a.range_bias", "4.lat", f"4.{third}"])
    values = jax.jit(lambda table: selection.get(table))(stations)
    np.testing.assert_allclose(values, [3.0, 0.0, -1.4, base - 20], atol=1e-8, rtol=0)
    moved = jax.jit(lambda table: selection.set(table, np.array([-0.3, 7.0, 0.2, base + 50])))(stations)
    np.testing.assert_allclose(moved.position[1], cartesian(-0.3, 0.2, 50.0), atol=1e-8, rtol=0)
    np.testing.assert_array_equal(moved.position[0], stations.position[0])
    assert moved.range_bias.tolist() == [7, 0]


@pytest.mark.parametrize("mode", [jax.jacfwd, jax.jacrev])
def test_derivatives_beside_a_station_on_the_pole(mode):
    stations = jx.Stations(NAMES, [[0, 0, 6356752.0], on_wgs84(3.0, -1.4, -20.0)])
    selection, at = select(stations, ["4.lon", "4.lat", "4.height"]), np.array([3.0, -1.4, -20.0])
    found = jax.jit(mode(lambda values: selection.set(stations, values).position))(at)
    steps = np.diag([1e-5, 1e-5, 10.0])
    expected = [(on_wgs84(*(at + step)) - on_wgs84(*(at - step))) / (2 * step.sum()) for step in steps]
    np.testing.assert_allclose(found[1], np.transpose(expected), rtol=1e-8, atol=1e-9)
    np.testing.assert_array_equal(found[0], 0)


def test_only_an_exact_name_takes_a_coordinate():
    assert select(GEODETIC, "*.lat").labels == ("a.lat", "4.lat")
    assert not {"a.lat", "a.height"} & {*select(GEODETIC, "a").labels, *select(GEODETIC, "a.*").labels}
    assert select(SPHERICAL.subset("4"), "*.radius").labels == ("4.radius",)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: select(GEODETIC, ["4.lat", "4.position[0]"]), "4.lat is 4.position in other coordinates"),
        (lambda: select(GEODETIC, "4.radius"), "No floating-point leaf"),
        (lambda: select(SPHERICAL, "4.height"), "No floating-point leaf"),
        (lambda: jx.Stations.from_spherical("a", 45.0, 0.0, 6.4e6), "radians"),
        (lambda: jx.Stations.from_spherical("a", 0.5, 0.0, -1.0), "radius must be positive"),
        (lambda: jx.Stations("a", [6.4e6, 0, 0], shape=6.4e6), "Ellipsoid"),
        (lambda: jx.Stations("a", [6.4e6, 0, 0], spherical=[True, False]), "for all or for each"),
    ],
)
def test_bad_input(make, message):
    with pytest.raises(jx.InputError, match=message):
        make()
