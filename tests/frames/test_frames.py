import json
from pathlib import Path

import equinox as eqx
import erfa
import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from jaxod import DAY, CoverageError, Environment, Epoch, InputError, State
from jaxod.bodies import WGS84, gm
from jaxod.frames import (
    Axes,
    Barycenter,
    Frame,
    LibrationPoint,
    ObjectReferenced,
    Spacecraft,
    Topocentric,
    transform,
    transform_covariance,
)
from jaxod.frames._local import lvlh_from_inertial, rtn_from_inertial, vnb_from_inertial
from jaxod.frames._named import SunPointing
from jaxod.frames._points import collinear_point
from jaxod.numerics._internal import rotation_z

PEERS = json.loads(Path(__file__).with_name("peer_frames.json").read_text())
EPOCH = Epoch("2016-02-13T16:00:00 TT")
R, V = np.array([-1033479.0, 7901295.0, 6380356.0]), np.array([-3225.0, -2872.0, 5531.0])
STATE, ZERO = State(R, V), State(np.zeros(3), np.zeros(3))
SITE = Topocentric(-0.5, 2.0, 244.0)
L4 = LibrationPoint("earth", "moon", 4)
CHIEF = State([7e6, 1e5, -2e5], [100.0, 4690.0, 5912.0])


def vector(state):
    return np.concatenate([state.r, state.v], axis=-1)


def matrix_and_rate(frame, epoch):
    moved = transform(State(np.eye(3), np.zeros((3, 3))), "GCRF", frame, epoch)
    return np.asarray(moved.r).T, np.asarray(moved.v).T


def place(point, center="earth"):
    return vector(transform(ZERO, Frame("GCRF", point), Frame("GCRF", center), EPOCH))


def peer_errors(peer, name):
    """The largest differences in the matrix and in its rate (1/s)."""
    differences = []
    for text, expected in zip(PEERS["epochs"], PEERS[peer]["frames"][name], strict=True):
        if name == "TEME" and text < "1997-02-27":
            # Orekit switches on the last two terms of the equation of the equinoxes at that date.
            date = (erfa.DJM0, sum(Epoch(text).mjd()))
            small_terms = erfa.eqeq94(*date) - erfa.nut80(*date)[0] * np.cos(erfa.obl80(*date))
            expected = erfa.rz(small_terms, np.array(expected))
        differences.append(np.abs(np.array(matrix_and_rate(name, Epoch(text))) - expected).max(axis=(1, 2)))
    return np.max(differences, axis=0)


@pytest.mark.parametrize(
    ("peer", "name", "angle", "rate"),
    [
        *(("orekit", name, 1e-10, 1e-15) for name in ("EME2000", "MOD", "TOD", "TEME", "MOD_ECLIPTIC")),
        ("spice", "EMO2000", 1e-15, 1e-30),
        ("spice", "GSE", 1e-13, 1e-14),
        *(("spice", name, 1e-10, 1e-14) for name in ("IAU_VENUS", "IAU_SATURN", "SATURN_EQUATOR")),
    ],
)
def test_axes_and_rates_match_the_peers(peer, name, angle, rate):
    assert (peer_errors(peer, name) < [angle, rate]).all()


def test_the_true_ecliptic_matches_erfa():
    date = (erfa.DJM0, sum(EPOCH.mjd()))
    true = erfa.pnm80(*date) @ erfa.bp06(*date)[0]
    expected = erfa.rx(erfa.obl80(*date) + erfa.nut80(*date)[1], true)
    np.testing.assert_allclose(matrix_and_rate("TOD_ECLIPTIC", EPOCH)[0], expected, rtol=0, atol=1e-14)


def test_frozen_and_pseudo_rotating_axes_have_no_rate():
    matrix, rate = matrix_and_rate("TOD", EPOCH)
    assert 1e-12 < np.abs(rate).max() < 3e-11
    frozen = Frame("TOD", of_epoch=EPOCH)
    for frame, epoch in ((frozen, None), (frozen, EPOCH + 1e8), (Frame("TOD", pseudo=True), EPOCH)):
        np.testing.assert_array_equal(matrix_and_rate(frame, epoch), [matrix, 0 * rate])
    at_j2000 = matrix_and_rate("SATURN_EQUATOR", "2000-01-01T12:00:00 TDB")[0]
    np.testing.assert_allclose(matrix_and_rate("SATURN_INERTIAL", None), [at_j2000, 0 * rate], atol=1e-15)


FRAMES = [
    *("GCRF", "EMO2000", "ITRF", "TEME", "TOD_ECLIPTIC", "GSE", "GSM", "IAU_SATURN", "MARS_INERTIAL"),
    *(SITE, Frame("ITRF", pseudo=True), Frame("RTN", CHIEF), Frame("VNB", CHIEF), Frame("EME2000", L4)),
]


@given(st.sampled_from(FRAMES), st.sampled_from(FRAMES), st.floats(-9e8, 2e8))
def test_round_trips(source, target, seconds):
    there = transform(STATE, source, target, EPOCH + seconds)
    back = vector(transform(there, target, source, EPOCH + seconds))
    for part in (slice(0, 3), slice(3, 6)):
        size = max(np.linalg.norm(vector(state)[part]) for state in (STATE, there))
        assert np.linalg.norm((back - vector(STATE))[part]) < 1e-12 * size


@given(st.lists(st.floats(-1, 1), min_size=6, max_size=6))
def test_local_axes_stay_orthonormal_for_any_orbit(numbers):
    r, v = 1e7 * np.array(numbers[:3]), 1e4 * np.array(numbers[3:])
    assume(np.linalg.norm(r) > 1e6 and np.linalg.norm(np.cross(r, v)) > 1.0)
    matrix, _ = matrix_and_rate(Frame(Frame("RTN", State(r, v)).axes), None)
    np.testing.assert_allclose(matrix @ matrix.T, np.eye(3), rtol=0, atol=1e-14)


@pytest.mark.parametrize(
    ("name", "function", "expected"),
    [
        ("RTN", rtn_from_inertial, np.eye(3)),
        ("VNB", vnb_from_inertial, [[0, 1, 0], [0, 0, 1], [1, 0, 0]]),
        ("LVLH", lvlh_from_inertial, [[0, 1, 0], [0, 0, -1], [-1, 0, 0]]),
    ],
)
def test_local_axes(name, function, expected):
    function = jax.jit(function)
    np.testing.assert_allclose(function(np.array([7e6, 0, 0]), np.array([0, 7e3, 0])), expected, atol=1e-15)
    found = matrix_and_rate(Frame(name, STATE).axes, None)[0]
    np.testing.assert_allclose(found, function(R, V), rtol=0, atol=1e-15)


class Circle(eqx.Module):
    """A circular orbit lifted off the equator, so that its acceleration is not central."""

    lift: float
    rate = np.sqrt(gm("earth") / 7e6**3)

    @eqx.filter_jit
    def __call__(self, epoch):
        x, y, z = jnp.unstack(rotation_z(self.rate * (epoch - EPOCH)), axis=-2)
        return State(7e6 * x + self.lift * z, 7e6 * self.rate * y)


def test_a_follower_on_the_same_circular_orbit_is_at_rest():
    epochs, orbit = EPOCH + np.array([0.0, 900, 1800]), Circle(0.0)
    for chief in (orbit, orbit(epochs)):
        found = transform(orbit(epochs - 10.0), "GCRF", Frame("VNB", chief), epochs)
        behind = 10 * orbit.rate
        np.testing.assert_allclose(
            found.r[1], 7e6 * np.array([-np.sin(behind), 0, np.cos(behind) - 1]), atol=1e-7
        )
        np.testing.assert_allclose(found.v, 0, atol=1e-10)


def test_a_function_is_differentiated_for_its_acceleration():
    epochs, orbit = EPOCH + np.array([-0.01, 0, 0.01]), Circle(2e6)
    found = transform(ZERO, Frame("GCRF", STATE), Frame("RTN", orbit), epochs)
    given_a = Spacecraft(orbit(epochs), acceleration=-np.asarray(orbit(epochs).r) * [1, 1, 0] * orbit.rate**2)
    same = transform(ZERO, Frame("GCRF", STATE), Frame("RTN", given_a), epochs)
    np.testing.assert_allclose(vector(found), vector(same), rtol=1e-12)
    moving = State(R + np.array([[-0.01], [0], [0.01]]) * V, np.tile(V, (3, 1)))
    seen = vector(transform(moving, "GCRF", Frame("RTN", orbit), epochs))
    np.testing.assert_allclose((seen[2, :3] - seen[0, :3]) / 0.02, seen[1, 3:], rtol=0, atol=1e-4)


def test_a_site_sees_the_zenith_and_works_at_the_pole():
    above = State(WGS84.cartesian(-0.5, 2.0, 1244.0), np.zeros(3))
    np.testing.assert_allclose(vector(transform(above, "ITRF", SITE, EPOCH)), [0, 0, 1e3, 0, 0, 0], atol=1e-8)
    found = transform(State([1e3, 0, 0], np.zeros(3)), Topocentric(np.pi / 2, 0.0), "ITRF", EPOCH)
    np.testing.assert_allclose(found.r, [1e3, 0, 6356752.314245], atol=1e-6)


def test_origins_match_spice():
    for name, point in (("mars", "mars"), ("earth_moon", Barycenter("earth", "moon"))):
        difference = np.abs(place(point) - PEERS["spice"]["origins"][name])
        assert difference[:3].max() < 1e-3 and difference[3:].max() < 1e-9


@pytest.mark.parametrize("mu", [1e-10, 3.04e-6, 0.01215, 0.3, 0.5])
@pytest.mark.parametrize("number", [1, 2, 3])
def test_collinear_points_balance_the_forces(number, mu):
    found = collinear_point(number, mu)
    with mpmath.workdps(40):
        share = mpmath.mpf(mu)

        def force(x):
            return x - share - (1 - share) * x / abs(x) ** 3 - share * (x - 1) / abs(x - 1) ** 3

        assert abs(mpmath.findroot(force, (found, found + 1e-9)) - found) < 1e-15
    assert {1: 0 < found < 1, 2: found > 1, 3: found < 0}[number]


def test_libration_points_stand_where_they_should_in_the_rotating_frame():
    rotating, distance = ObjectReferenced("moon"), np.linalg.norm(place("moon")[:3])
    mu = 1 / (1 + 81.3005682)
    for number, expected in (
        (2, [collinear_point(2, mu), 0, 0]),
        (4, [0.5, 0.75**0.5, 0]),
        (5, [0.5, -(0.75**0.5), 0]),
    ):
        found = transform(ZERO, Frame("GCRF", LibrationPoint("earth", "moon", number)), rotating, EPOCH)
        np.testing.assert_allclose(np.asarray(found.r) / distance, expected, atol=1e-9)
        assert abs(found.v[2]) < 1e-9
    pair = Barycenter("earth", "moon")
    ratio = np.linalg.norm(place(LibrationPoint("sun", pair, 2), pair)[:3]) / np.linalg.norm(
        place("sun", pair)[:3]
    )
    assert ratio == pytest.approx(collinear_point(2, 1 / 328901.56) - 1, rel=1e-7)


def test_a_users_axes_get_their_rate_and_other_counts_do_not_compile(count_compilations):
    class Spinning(Axes):
        rate: float

        def from_icrf(self, at):
            return rotation_z(self.rate * (at.epoch - EPOCH))

    found = transform(State([1.0, 0, 0], [0, 0, 0]), Spinning(0.25), "GCRF", EPOCH + np.array([0, 2 * np.pi]))
    np.testing.assert_allclose(found.v, [[0, 0.25, 0], [-0.25, 0, 0]], atol=1e-10)
    with count_compilations() as compiled:
        assert transform(STATE, Spinning(0.5), "GCRF", EPOCH + np.ones((3, 2))).r.shape == (3, 2, 3)
    assert not compiled


def check_derivatives_by_the_epoch(frame):
    env = Environment(EPOCH, (0, DAY))

    def seen(t, frame, env):
        return transform(State(R + t * V, V), "GCRF", frame, t, environment=env).vector

    def everything(t, frame, env):
        return seen(t, frame, env), *(mode(seen)(t, frame, env)[:3] for mode in (jax.jacfwd, jax.jacrev))

    times = np.array([100.0, 5000.0, 9 * DAY])
    found, forward, reverse = map(
        np.asarray, jax.jit(jax.vmap(everything, (0, None, None)))(times, frame, env)
    )
    np.testing.assert_allclose([forward[:2], reverse[:2]], [found[:2, 3:]] * 2, rtol=1e-11)
    on_host = transform(State(R + 5000 * V, V), "GCRF", frame, EPOCH + 5000.0)
    np.testing.assert_allclose(found[1], vector(on_host), rtol=1e-8)
    assert np.isnan(found[2]).all()
    with pytest.raises(CoverageError, match="wider span"):
        transform(STATE, "GCRF", frame, 9 * DAY, environment=env)


def test_derivatives_by_the_epoch_in_both_modes_and_the_same_values_as_on_the_host():
    check_derivatives_by_the_epoch(Frame("ITRF", "moon"))


def test_a_covariance_follows_the_jacobian_and_the_chief_is_differentiable():
    def relative(six, chief):
        return transform(State.from_vector(six), "GCRF", Frame("RTN", State.from_vector(chief))).vector

    by_state, by_chief = jax.jit(jax.jacrev(relative, (0, 1)))(vector(CHIEF), vector(CHIEF))
    by_state, root = np.asarray(by_state), np.random.default_rng(0).normal(size=(6, 6))
    np.testing.assert_allclose(by_chief, -by_state, atol=1e-14)
    found = transform_covariance(root @ root.T, "GCRF", Frame("RTN", CHIEF))
    np.testing.assert_allclose(found, by_state @ root @ root.T @ by_state.T, atol=1e-13)


class Mirrored(Axes):
    def from_icrf(self, at):
        return -np.eye(3)


def test_the_sun_over_the_pole_is_explained():
    class Aligned(SunPointing):
        def from_icrf(self, at):
            at.fixed_from_inertial = lambda body: np.eye(3)
            return super().from_icrf(at)

    with pytest.raises(InputError, match="Sun is over the pole"):
        transform(STATE, "GCRF", Aligned("earth", place("sun")[:3]), EPOCH)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: transform(STATE, "GCRF", Frame("RTN", State(R, R / 3e3))), "no angular momentum"),
        (lambda: transform(STATE, "GCRF", Frame("RTN", ZERO)), "no angular momentum"),
        (lambda: transform(STATE, "GCRF", Frame("VNB", State([R, R], [V, 0 * V]))), "at index 1"),
        (lambda: transform(STATE, "GCRF", "RTN"), r"Frame\('RTN', state\)"),
        (lambda: transform(STATE, "GCRF", "TEME"), "needs an epoch"),
        (lambda: transform(STATE, "GCRF", Frame("RTN", Circle(0.0))), "needs an epoch"),
        (lambda: transform(STATE, "GCRF", "GSE", 60.0), "Seconds need environment="),
        (lambda: transform(STATE, "GCRF", "GSE", "2700-01-01 TT"), "DE440"),
        (lambda: transform(STATE, "GCRF", Frame("GCRF", "mon"), EPOCH), "Did you mean 'moon'"),
        (lambda: transform(STATE, "GCRF", Frame("GCRF", lambda epoch: R), EPOCH), "must return a State"),
        (lambda: transform(STATE, "GCRF", Frame("RTN", State([R] * 2, [V] * 2)), [EPOCH] * 3), "leading"),
        (lambda: transform(STATE, "GCRF", Mirrored()), "right-handed"),
        (lambda: Frame("GCRF", R), "origin must be"),
        (lambda: Frame("TOD", of_epoch=EPOCH + np.ones(2)), "one instant"),
        (lambda: ObjectReferenced("moon", x="r", y="v"), "exactly two"),
        (lambda: Topocentric(45.0, 0.0), "radians"),
        (lambda: Topocentric.from_position([0, 0, 6.4e6]), "east is undefined"),
        (lambda: LibrationPoint("moon", "earth", 1), "heavier"),
        (lambda: LibrationPoint("earth", "moon", 6), "number"),
        (lambda: LibrationPoint(Barycenter("earth", "moon"), "moon", 1), "both"),
        (lambda: Barycenter("earth", "Earth"), "named once"),
    ],
)
def test_bad_input_and_undefined_frames_are_explained(call, message):
    with pytest.raises(InputError, match=message):
        call()
