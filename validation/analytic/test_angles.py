"""The angles' derivatives against the documents with light time frozen, and differences with it live."""

from functools import cache, partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxod as jx
from jaxod.bodies import SPEED_OF_LIGHT, WGS84, UniformRotation
from jaxod.measurements import Azimuth, Declination, Elevation, RightAscension
from jaxod.measurements._internal import FIXED_OFFSET, Context
from validation.analytic import angles
from validation.analytic._problems import random_states

TOLERANCE = 1e-9
SPIN, ANGLE, LAT, LON = 7.292115e-5, 0.7, 0.6, -1.9
TURN = np.array([[np.cos(ANGLE), np.sin(ANGLE), 0], [-np.sin(ANGLE), np.cos(ANGLE), 0], [0, 0, 1]])
HORIZON = angles.south_east_zenith(LAT, LON) @ TURN
STATIONS = jx.Stations.from_geodetic("site", LAT, LON, 2000.0)
OBSERVER = np.asarray(WGS84.cartesian(LAT, LON, 2000.0)) @ TURN
# The state at reception, then a shift of the observer (Earth-fixed) that leaves its horizon as it is.
POINTS = np.pad(random_states(np.random.default_rng(7), 200), ((0, 0), (0, 3)))
OPTIONS = {
    "geometric": {},
    "light time": {"light_time": True, "aberration": "annual"},
    "full": {"light_time": True, "aberration": "full"},
    "astrometric": {"light_time": True, "aberration": "none"},
}


@cache
def environment():
    return jx.Environment("2020-01-01T00:00:00 TT", (-60, 60), rotation=UniformRotation(SPIN, ANGLE))


def measured(option, is_frozen, x):
    """Azimuth, elevation, right ascension and declination of a spacecraft on a straight line."""

    def trajectory(t):
        return jx.State(x[:3] + (jax.lax.stop_gradient(t) if is_frozen else t) * x[3:6], x[3:6])

    context = Context(environment(), STATIONS, {"station": 0, **dict(zip(FIXED_OFFSET, x[6:], strict=True))})
    kinds = (Azimuth, Elevation, RightAscension, Declination)
    return jnp.stack([kind(**OPTIONS[option])(trajectory, jnp.zeros(()), context) for kind in kinds])


@cache
def frozen_partials(option):
    return np.asarray(jax.jit(jax.vmap(jax.jacfwd(partial(measured, option, True))))(POINTS))


@cache
def values(option):
    return jax.jit(jax.vmap(partial(measured, option, False)))


def light_time(x):
    delay = 0.0
    for _ in range(6):
        delay = np.linalg.norm(x[:3] - delay * x[3:6] - OBSERVER) / SPEED_OF_LIGHT
    return delay


def specification(option, printed=None):
    """Shape (point, angle, 9). `printed` names the one equation that is taken as it is printed."""
    result = []
    for x in POINTS:
        delay = 0.0 if option == "geometric" else light_time(x)
        rho = x[:3] - delay * x[3:6] - OBSERVER
        local = (-1 if printed == "7.84" else 1) * HORIZON @ rho
        azimuth = angles.geometric_azimuth if option == "geometric" else angles.optical_azimuth
        rows = np.array(
            [
                azimuth(local, as_printed=printed in ("7.94", "7.124")) @ HORIZON,
                angles.latitude(local) @ HORIZON,
                angles.right_ascension(rho, as_printed=printed == "7.138"),
                angles.latitude(rho),
            ]
        )
        result.append(np.hstack([rows, rows * (0.0 if printed == "7.89" else -delay), -rows @ TURN.T]))
    return np.array(result)


def memo(as_printed=False):
    return np.array(
        [
            angles.memo_h_tilde(x[:3] - delay * x[3:6] - OBSERVER, delay, as_printed=as_printed)
            for x, delay in zip(POINTS, map(light_time, POINTS), strict=True)
        ]
    )


def worst(found, expected):
    """The largest error of a gradient by one 3-vector, relative to its length. A zero must be exact."""
    found, expected = (np.reshape(array, (-1, 3)) for array in (found, expected))
    error, size = np.linalg.norm(found - expected, axis=1), np.linalg.norm(found, axis=1)
    result = np.max(error / np.maximum(size, 1e-300))
    print(f"{result:.1e}")
    return result


@pytest.mark.parametrize("option", ["geometric", "light time"])
def test_the_specification(option):
    assert worst(frozen_partials(option), specification(option)) < TOLERANCE


def test_the_memo():
    assert worst(frozen_partials("light time")[:, 2:, :6], memo()) < TOLERANCE


def test_the_memo_as_printed_fails():
    assert worst(frozen_partials("light time")[:, 2:, :6], memo(as_printed=True)) > 1


@pytest.mark.parametrize("equation", ["7.84", "7.89", "7.94", "7.124", "7.138"])
def test_the_specification_as_printed_fails(equation):
    option = "geometric" if equation in ("7.124", "7.138") else "light time"
    assert worst(frozen_partials(option), specification(option, equation)) > 0.5


def test_full_aberration_is_the_memo_apparent_direction():
    velocity = np.cross([0, 0, SPIN], OBSERVER)
    for x, (_, _, ra, dec) in zip(POINTS, np.asarray(values("full")(POINTS)), strict=True):
        a = angles.memo_apparent(x[:3] - light_time(x) * x[3:6], OBSERVER, velocity, light_time(x))
        direction = [np.cos(dec) * np.cos(ra), np.cos(dec) * np.sin(ra), np.sin(dec)]
        np.testing.assert_allclose(direction, a / np.linalg.norm(a), rtol=0, atol=1e-11)


@pytest.mark.parametrize(("option", "mode"), [("full", jax.jacfwd), ("astrometric", jax.jacrev)])
def test_live_light_time_against_central_differences(option, mode):
    found = np.asarray(jax.jit(jax.vmap(mode(partial(measured, option, False))))(POINTS))
    steps = np.repeat([100.0, 3000.0, 100.0], 3)

    def slope(step):
        change = np.asarray(values(option)(POINTS + step)) - np.asarray(values(option)(POINTS - step))
        return (change - 2 * np.pi * np.round(change / (2 * np.pi))) / (2 * step.sum())

    differences = np.stack([(4 * slope(step) - slope(2 * step)) / 3 for step in np.diag(steps)], axis=-1)
    # Freezing the light time would be wrong by v/c, 2e-5.
    assert worst(found, differences) < 1e-8
