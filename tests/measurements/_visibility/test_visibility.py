import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxod as jx
from jaxod.bodies import SPEED_OF_LIGHT, WGS84
from jaxod.measurements import Visibility
from jaxod.measurements._visibility.geometry import Sight, limb_clearance
from tests.measurements import circular

MODEL = circular.model()
ENV = MODEL.environment
A, B = 6378137.0, 6378137.0 * (1 - float(WGS84.flattening))
MASK = [[0.5, 0.1], [3.0, 0.4], [-1.0, 0.2]]


def sight(observer, target, velocity=(0.0, 0.0, 0.0), enu=None):
    still = jnp.zeros(3)
    return Sight(0.0, jx.State(observer, still), 0.0, jx.State(target, jnp.asarray(velocity)), enu)


@jax.jit
def clearance(observer, target, height):
    return limb_clearance(sight(observer, target), ENV, "earth", height)


@jax.jit
def margins(visibility, line, velocity):
    """For an observer whose east, north and up are the inertial axes."""
    leg = sight(jnp.zeros(3), line, velocity, jnp.eye(3))
    return visibility._margins(leg, ENV, leg.frequency_ratio)


points = st.tuples(*[st.floats(-2e7, 2e7)] * 3).map(np.array)


@settings(max_examples=200, deadline=None)
@given(points, points, st.floats(0, 1e6))
def test_line_of_sight_is_the_specifications_test(one, other, height):
    stretch = np.array([1, 1, (A + height) / (B + height)])
    ray = (other - one) * stretch
    if min(map(np.linalg.norm, (ray, one, other))) < 1e3:
        return
    share = (other * stretch) @ ray / (ray @ ray)
    miss = np.linalg.norm(other * stretch - share * ray) - A - height
    if min(abs(share), abs(share - 1)) > 1e-9 and abs(miss) > 1e-3:
        assert (clearance(one, other, height) >= 0) == (share**2 - share > 0 or miss >= 0)


@pytest.mark.parametrize(("offset", "height"), [([0, A, 0], 0.0), ([0, 0, B], 0.0), ([0, 0, B + 1e5], 1e5)])
def test_a_ray_grazes_the_equator_and_the_pole_at_their_own_radii(offset, height):
    ends = np.array([[2e7, 0, 0], [-1e7, 0, 0]])
    assert clearance(*(ends + np.multiply(offset, 1 + 1e-9)), height) > 0
    assert clearance(*(ends + np.multiply(offset, 1 - 1e-9)), height) < 0


@pytest.mark.parametrize(
    ("azimuth", "lowest"),
    [
        (0.5, 0.1),
        (1.75, 0.25),
        (0.0, 0.2 - 0.1 / 1.5),
        (-1.0, 0.2),
        (np.pi + 1, 0.3),
        (2 * np.pi - 0.25, 0.15),
    ],
)
def test_the_mask_is_linear_in_azimuth_and_closes_through_north(azimuth, lowest):
    line = 1e6 * np.array([np.sin(azimuth), np.cos(azimuth), np.tan(0.6)])
    assert margins(Visibility(MASK), line, np.zeros(3))["horizon"] == pytest.approx(0.6 - lowest, abs=1e-12)


def test_each_limit_changes_sign_at_its_bound():
    sun = np.asarray(jax.jit(lambda env: env.position("sun", 0.0))(ENV))
    along, across = sun / np.linalg.norm(sun), np.cross(sun, [0, 0, 1]) / np.linalg.norm(sun[:2])
    bounds = {"min_range": 1e6, "max_range": 2e6, "min_range_rate": 10.0, "max_range_rate": 5e3}
    limits = Visibility(**bounds, solar_exclusion=0.3, frequency=2e9, band=(2e9 - 2e4, 2e9 + 1e4))

    def holds(limit, distance=1.5e6, rate=100.0, angle=1.0):
        unit = np.cos(angle) * along + np.sin(angle) * across
        return bool(margins(limits, distance * unit, rate * unit + 7e3 * np.cross(along, across))[limit] >= 0)

    for scale, above in (1 + 1e-6, True), (1 - 1e-6, False):
        assert holds("min_range", distance=1e6 * scale) == above != holds("max_range", distance=2e6 * scale)
        for sign in (1, -1):
            assert holds("min_range_rate", rate=sign * 10 * scale) == above
            assert holds("max_range_rate", rate=sign * 5e3 * scale) != above
        assert holds("solar_exclusion", angle=0.3 * scale) == above
        assert holds("band", rate=1e-5 * SPEED_OF_LIGHT * scale) != above  # receding lowers the frequency
        assert holds("band", rate=-0.5e-5 * SPEED_OF_LIGHT * scale) != above


def test_derivatives_are_finite_at_the_zenith_and_through_the_centre():
    def total(line):
        overhead = margins(Visibility(MASK), line, np.zeros(3))["horizon"]
        return overhead + clearance(line, -line, 0.0) + clearance(line, 0.1 * line, 0.0)

    both = jax.jit(lambda line: (jax.grad(total)(line), jax.jacfwd(total)(line)))
    assert np.isfinite(both(np.array([0, 0, 1e7]))).all()


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"min_elevation": 10}, "radians, not degrees"),
        ({"min_elevation": [[90, 0.1]]}, "azimuth of min_elevation"),
        ({"min_elevation": [0.1, 0.2]}, "rows of"),
        ({"min_elevation": [[0, 0.1], [2 * np.pi, 0.2]]}, "two elevations at the azimuth 0°"),
        ({"min_elevation": np.nan}, "finite"),
        ({"solar_exclusion": 15}, "radians, not degrees"),
        ({"min_range": 2, "max_range": 1}, "must be below max_range"),
        ({"max_range_rate": -1}, "must not be negative"),
        ({"ray_height": -1}, "must not be negative"),
        ({"band": (1, 2)}, "go together"),
        ({"band": (2.2e9, 1e6), "frequency": 2.2e9}, "lowest and then the highest"),
    ],
)
def test_bad_limits(options, expected):
    with pytest.raises(jx.InputError, match=expected):
        Visibility(**options)


def test_bad_observers():
    with pytest.raises(jx.InputError, match=r"no observer 'nrth'.*north"):
        Visibility().event(MODEL, "nrth")
    with pytest.raises(jx.InputError, match="moom"):
        Visibility(bodies="moom").event(MODEL, "north")
    with pytest.raises(jx.InputError, match="spacecraft="):
        Visibility().event(jx.Fleet({"a": MODEL, "b": MODEL}), "a")
    with pytest.raises(jx.InputError, match="Trajectory, not list"):
        Visibility().contacts(MODEL, "north", [0.0, 1.0])
