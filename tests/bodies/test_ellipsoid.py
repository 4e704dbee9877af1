import erfa
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jaxod import InputError
from jaxod.bodies import WGS84, Ellipsoid
from jaxod.numerics._internal import enu_from_fixed


@given(
    st.floats(-np.pi / 2, np.pi / 2),
    st.floats(-3.14, 3.14),
    st.floats(-1e6, 1e9),
    st.sampled_from([0.0, 1 / 298.257223563, 0.098]),
)
def test_matches_erfa_and_round_trips(lat, lon, height, flattening):
    shape = Ellipsoid(6378137.0, flattening)
    r = erfa.gd2gce(6378137.0, flattening, lon, lat, height)
    size = np.linalg.norm(r)
    np.testing.assert_allclose(shape.cartesian(lat, lon, height), r, rtol=0, atol=2e-15 * size)
    found = shape.geodetic(r)
    np.testing.assert_allclose(found[:2], (lat, lon), rtol=0, atol=1e-14)
    assert found[2] == pytest.approx(height, abs=2e-15 * size)


def test_derivatives_at_the_poles_and_on_the_equator():
    def derivatives(r):
        def coordinates(position):
            return jnp.stack(WGS84.geodetic(position))

        def height(position):
            return WGS84.geodetic(position)[2]

        return jax.jacfwd(coordinates)(r), jax.jacrev(coordinates)(r), jax.hessian(height)(r)

    points = np.array([[0, 0, 7e6], [0, 0, -7e6], [7e6, 0, 0], [3e6, -4e6, 5e6], [1e-3, 0, 7e6]])
    forward, reverse, curvature = map(np.asarray, jax.jit(jax.vmap(derivatives))(points))
    assert np.isfinite([forward, reverse, curvature]).all()
    np.testing.assert_allclose(forward, reverse, rtol=1e-12, atol=1e-15)
    np.testing.assert_allclose(forward[:, 2], enu_from_fixed(*WGS84.geodetic(points)[:2])[:, 2], atol=1e-14)
    np.testing.assert_allclose(curvature[0], curvature[4], rtol=0, atol=1e-15)
    normal = 6378137.0 / np.sqrt(1 - 0.00669437999014)  # the radius of curvature at a pole
    expected = np.diag([1, 1, 0]) / (normal + WGS84.geodetic(points[0])[2])
    np.testing.assert_allclose(curvature[0], expected, rtol=0, atol=1e-18)
    ahead, behind = (np.array(WGS84.geodetic(points[3] + sign * np.eye(3))) for sign in (1, -1))
    np.testing.assert_allclose(forward[3, :2], (ahead - behind)[:2] / 2, rtol=0, atol=1e-15)


def test_derivatives_by_the_shape():
    def height(shape):
        return Ellipsoid(*shape).geodetic(np.array([3e6, -4e6, 5e6]))[2]

    shape, steps = np.array([6378137.0, 0.0034]), np.diag([1.0, 1e-6])
    differences = [(height(shape + step) - height(shape - step)) / (2 * step.sum()) for step in steps]
    np.testing.assert_allclose(jax.jit(jax.grad(height))(shape), differences, rtol=1e-8)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [((-1.0,), "radius"), ((np.nan,), "radius"), ((6378137, 298.257), "flattening"), (("big",), "radius")],
)
def test_bad_shapes_are_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        Ellipsoid(*arguments)


def test_a_latitude_in_degrees_is_refused():
    with pytest.raises(InputError, match="radians"):
        WGS84.cartesian([0.5, -29.0], 115.0, 0.0)
