"""The ranges' derivatives against the specification with light time frozen, and differences with it live."""

from functools import cache, partial
from unittest import mock

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxod as jx
from jaxod.bodies import SPEED_OF_LIGHT, UniformRotation
from jaxod.measurements import GeometricRange, GeometricRangeRate, OneWayRange, TwoWayRange
from jaxod.measurements._internal import Context, built_in_measurements, solve_light_path
from validation.analytic import ranges
from validation.analytic._problems import random_states
from validation.analytic.test_angles import ANGLE, SPIN, TOLERANCE, TURN, worst

NAMES = ("spacecraft", "relay", "station")  # each point holds their states at the tag, in this order
SWING = 1e-3  # rad/s; spacecraft move as harmonic oscillators, whose transition matrix is known exactly
HOLD = 1e-4
RELAYED = ("station", "relay", "spacecraft", "relay", "station")
LINKS = {
    "one-way": OneWayRange(),
    "crosslink, tagged when sent": OneWayRange(path=("spacecraft", "relay")),
    "two-way": TwoWayRange(transponder_delay=HOLD),
    "TDRSS": TwoWayRange(path=built_in_measurements()["relay_range"].path, transponder_delay=HOLD),
    "barycentric": OneWayRange(shapiro=False),
}


@cache
def environment(center):
    epoch = f"2000-01-01T12:00:00 {'TT' if center == 'earth' else 'TDB'}"
    return jx.Environment(epoch, (-2000, 60), center=center, earth_rotation=UniformRotation(SPIN, ANGLE))


@cache
def points(center):
    rng = np.random.default_rng(72)
    own, relay, site = (random_states(rng, 100) for _ in NAMES)
    site = np.pad(6378e3 * site[:, :3] / np.linalg.norm(site[:, :3], axis=1, keepdims=True), ((0, 0), (0, 3)))
    own = own if center == "earth" else own * np.repeat([3e4, 3.0], 3)
    return np.hstack([own, relay * np.repeat([6.0, 0.4], 3), site])


def center_of(link):
    return "sun" if link == "barycentric" else "earth"


def swing_about(center):
    return SWING if center == "earth" else 2e-7


class Swinging:
    """A spacecraft's trajectory, with the relay's beside it as in a fleet."""

    def __init__(self, state, rate, **members):
        self.state, self.rate, self.members = state, rate, members

    def __call__(self, t):
        r, v, cos, sin = self.state[:3], self.state[3:], jnp.cos(self.rate * t), jnp.sin(self.rate * t)
        return jx.State(cos * r + sin / self.rate * v, cos * v - sin * self.rate * r)


def measured(measurement, center, data, x):
    env, rate = environment(center), swing_about(center)
    stations = jx.Stations("site", [6378e3, 0, 0], velocity=np.zeros(3), epoch=env.epoch)
    stations = eqx.tree_at(lambda s: (s.position, s.velocity), stations, (x[None, 12:15], x[None, 15:]))
    trajectory = Swinging(x[:6], rate, relay=Swinging(x[6:12], rate))
    return measurement(trajectory, jnp.zeros(()), Context(env, stations, {"station": 0, **data}))


def observable(link):
    environment(center_of(link))  # built outside any trace
    return partial(measured, LINKS[link], center_of(link), {"time_tag": 2} if "sent" in link else {})


def solve_frozen(route, t, tagged):
    """jaxod's own solver and derivative rule, for participants that seem to stand still."""
    still = {one: lambda time, one=one: one(jax.lax.stop_gradient(time)) for one in route}
    return solve_light_path([still[one] for one in route], t, tagged)


@cache
def frozen(link):
    with mock.patch("jaxod.measurements._signal.path.solve_light_path", solve_frozen):
        return np.asarray(jax.jit(jax.vmap(jax.jacfwd(observable(link))))(points(center_of(link))))


@cache
def values(link):
    return jax.jit(jax.vmap(observable(link)))


@cache
def barycentric_frame():
    """The Sun's and the Earth's place near the tag, and what relativity does to a station's vector."""
    env, times = environment("sun"), np.linspace(-2000, 0, 9)
    sun = -np.asarray(env.position("solar_system_barycenter", times))
    sun_series = np.polynomial.polynomial.polyfit(times, sun, 3)
    earth = np.asarray(env.position("earth", 0.0))
    speed = np.asarray(env.velocity("earth", 0.0) - env.velocity("solar_system_barycenter", 0.0))
    # IERS Conventions (2010), equation 11.19. The specification leaves this 2.5e-8 out.
    scale = 1 - 1.48082686741e-8 - float(env.gm("sun")) / np.linalg.norm(earth) / SPEED_OF_LIGHT**2
    shrink = scale * np.eye(3) - np.outer(speed, speed) / (2 * SPEED_OF_LIGHT**2)
    return partial(np.polynomial.polynomial.polyval, c=sun_series), sun[-1] + earth, shrink


def participants(x, center):
    rate = swing_about(center)
    origin, earth, shrink = (lambda t: 0.0, 0.0, np.eye(3)) if center == "earth" else barycentric_frame()

    def in_flight(state, t):
        partials = np.kron([np.cos(rate * t), np.sin(rate * t) / rate], np.eye(3))
        return origin(t) + partials @ state, partials

    def on_ground(t):
        cos, sin = np.cos(ANGLE + SPIN * t), np.sin(ANGLE + SPIN * t)
        partials = np.kron([1, t], shrink @ [[cos, -sin, 0], [sin, cos, 0], [0, 0, 1]])
        return earth + partials @ x[12:], partials

    return dict(zip(NAMES, (partial(in_flight, x[:6]), partial(in_flight, x[6:12]), on_ground), strict=True))


@cache
def specification(link):
    """The value and its 18 partials at each point."""
    rows = []
    for x in points(center_of(link)):
        who = participants(x, center_of(link))
        if link in ("two-way", "TDRSS"):
            value, by = ranges.round_trip(who, RELAYED if link == "TDRSS" else RELAYED[::2], HOLD)
        else:
            ends = ("spacecraft", "relay" if "sent" in link else "station")
            value, *both = ranges.one_way(*map(who.get, ends), 0.0, tag_at_reception="sent" not in link)
            by = dict(zip(ends, both, strict=True))
        rows.append([value, *np.concatenate([by.get(name, np.zeros(6)) for name in NAMES])])
    return np.array(rows)


@pytest.mark.parametrize("link", LINKS)
def test_the_light_time_solution(link):
    error = np.abs(np.asarray(values(link)(points(center_of(link)))) - specification(link)[:, 0]).max()
    print(f"{error:.1e} m")
    assert error < (1e-3 if link == "barycentric" else 1e-6)


@pytest.mark.parametrize("link", LINKS)
def test_frozen_light_time_against_the_specification(link):
    assert worst(frozen(link), specification(link)[:, 1:]) < TOLERANCE


@pytest.mark.parametrize("link", LINKS)
def test_live_light_time_against_central_differences(link):
    x, mode = points(center_of(link)), jax.jacrev if link in ("one-way", "TDRSS") else jax.jacfwd
    found = np.asarray(jax.jit(jax.vmap(mode(observable(link))))(x))
    steps = np.tile(np.repeat([1e7, 1e4] if link == "barycentric" else [1e3, 3e4], 3), 3)

    def slope(step):
        return (np.asarray(values(link)(x + step)) - np.asarray(values(link)(x - step))) / (2 * step.sum())

    differences = np.stack([(4 * slope(step) - slope(2 * step)) / 3 for step in np.diag(steps)], axis=-1)
    assert worst(found, differences) < 1e-8
    # The specification's partials are too coarse to pass this, by about v/c.
    assert 1e-6 < worst(frozen(link), differences) < 1e-2


def test_geometric_range_and_range_rate():
    def both(x):
        return jnp.stack([measured(kind(), "earth", {}, x) for kind in (GeometricRange, GeometricRangeRate)])

    def expected(as_printed):
        return [ranges.geometric(p[:6], p[12:], TURN, SPIN, as_printed=as_printed) for p in points("earth")]

    environment("earth")
    found = np.delete(np.asarray(jax.jit(jax.vmap(jax.jacfwd(both)))(points("earth"))), np.s_[6:12], axis=-1)
    assert worst(found, expected(as_printed=False)) < TOLERANCE
    assert worst(found, expected(as_printed=True)) > 1
