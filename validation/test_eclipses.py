"""Whole orbits through shadows and across the edges of empirical pieces. `pytest -s` prints the figures."""

import itertools

import jax
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.interpolate import CubicSpline
from scipy.optimize import brentq

import jaxod as jx
from jaxod.bodies import AU, SPEED_OF_LIGHT
from validation.analytic import radiation

MU, EARTH, SUN, AREA, CR, MASS = 3.986004415e14, 6378137.0, 695700e3, 40.0, 1.5, 1000.0
GEO, END = 42164e3, jx.DAY
# Radius, and how far the orbit passes from the shadow's axis. At GEO the cones have radii 6183 and 6576 km.
ORBITS = {
    "low": (7000e3, 2000e3),
    "GEO, central": (GEO, 0.0),
    "GEO, grazing the umbra": (GEO, 6175e3),
    "GEO, penumbra only": (GEO, 6400e3),
    "GEO, grazing the penumbra": (GEO, 6570e3),
}


@pytest.fixture(scope="module")
def env():
    return jx.Environment("2020-03-20T00:00:00 UTC", (-END, END))


@pytest.fixture(scope="module")
def sun(env):
    times = np.linspace(-END, END, 49)
    return CubicSpline(times, jax.jit(lambda e: jax.vmap(lambda t: e.position("sun", t))(times))(env))


def start(name, sun):
    """A circular orbit that is nearest the shadow's axis a quarter of a revolution on."""
    radius, miss = ORBITS[name]
    speed = np.sqrt(MU / radius)
    away = -sun(np.pi / 2 * radius / speed)
    away /= np.linalg.norm(away)
    east = np.cross([0, 0, 1], away) / np.linalg.norm(away[:2])
    midnight = np.sqrt(1 - (miss / radius) ** 2) * away + miss / radius * np.cross(away, east)
    return np.concatenate([-radius * east, speed * midnight])


def fly(env, x, end=END, rtol=1e-11):
    forces = {"gravity": jx.forces.PointMass(MU), "srp": jx.forces.SolarPressure(AREA, CR)}
    model = jx.Model(env, jx.State(x[:3], x[3:]), forces, mass=MASS)
    return jx.propagate(model, end, stm=True, integrator=jx.Integrator(rtol=rtol))


def final(trajectory):
    return np.concatenate([trajectory.states.r, trajectory.states.v])


def cone_angles(r, sun):
    """The angles by which the discs are clear of touching outside, and inside."""
    distance, sun_distance = np.linalg.norm(r, axis=-1), np.linalg.norm(sun - r, axis=-1)
    gap = np.arctan2(np.linalg.norm(np.cross(r, sun), axis=-1), np.sum(r * (r - sun), axis=-1))
    earth, disc = np.arcsin(EARTH / distance), np.arcsin(SUN / sun_distance)
    return gap - earth - disc, gap - earth + disc


def crossings(position, sun, end):
    """The times on each cone, by SciPy's root finder between samples a second apart."""
    times = np.arange(0.0, end)
    return [
        [
            brentq(lambda t, k=k: cone_angles(position(t), sun(t))[k], times[i], times[i + 1], xtol=1e-9)
            for i in np.flatnonzero(np.diff(np.sign(angles)))
        ]
        for k, angles in enumerate(cone_angles(position(times), sun(times)))
    ]


def reference(x, sun, end):
    """SciPy on the specification's formulas, restarted on each cone. Gives the final state and the times."""
    strength, still = 1361 / SPEED_OF_LIGHT * AU**2 * CR * AREA / MASS, np.zeros(3)

    def rates(t, y):
        r, source = y[:3], (sun(t), still)
        is_lit = r @ source[0] > 0
        shadow = (0.0, np.zeros(4)) if is_lit else radiation.hidden(r, source, (still, still), SUN, EARTH)
        return [*y[3:], *(radiation.pressure(r, source, strength, shadow)[0] - MU * r / (r @ r) ** 1.5)]

    options = {"method": "DOP853", "rtol": 3e-14, "atol": 1e-12}
    rough = solve_ivp(rates, (0, end), x, dense_output=True, **options).sol
    cones = crossings(lambda t: rough(t)[:3].T, sun, end)
    edges = sorted([0.0, *cones[0], *cones[1], end])
    for first, last in itertools.pairwise(edges):
        x = solve_ivp(rates, (first, last), x, max_step=(last - first) / 20, **options).y[:, -1]
    return x, cones


@pytest.fixture(scope="module", params=ORBITS)
def case(request, sun):
    x, end = start(request.param, sun), END / 4 if request.param == "low" else END
    print(f"\n{request.param}")
    return x, end, *reference(x, sun, end)


def test_results_converge_as_the_tolerance_tightens(env, case):
    x, end, expected, cones = case
    assert cones[0]
    for rtol in 1e-7, 1e-9, 1e-11, 1e-13:
        trajectory = fly(env, x, end, rtol)
        error = np.linalg.norm(final(trajectory)[:3] - expected[:3])
        print(f"rtol {rtol:g}: {error:.1e} m in {int(trajectory.steps)} steps")
        assert error < 10 * rtol * np.linalg.norm(x[:3])


def test_steps_end_on_the_cones_and_intervals_match_a_root_search(env, case):
    x, end, _, cones = case
    trajectory = fly(env, x, end)
    ends = np.asarray(trajectory._dense.solution.steps.times[1])
    misses = [abs(ends - root).min() for root in cones[0] + cones[1]]
    found = [np.ravel(trajectory.intervals(jx.Event.eclipse(umbra=umbra))) for umbra in (False, True)]
    assert list(map(len, found)) == list(map(len, cones))
    error = abs(np.concatenate(found) - (cones[0] + cones[1])).max()
    print(f"spell of {cones[0][1] - cones[0][0]:.0f} s: steps {max(misses):.1e} s, events {error:.1e} s")
    assert max(misses) < 0.01
    assert error < 1e-4


def test_going_back_returns_to_the_start(env, sun):
    x = start("low", sun)
    earlier = final(fly(env, x, -END / 4))
    before = jx.Environment(env.epoch + -END / 4, (-END, END))
    assert np.linalg.norm(final(fly(before, earlier, END / 4))[:3] - x[:3]) < 1e-3


def test_the_stm_matches_differences(env, case):
    x, end, *_ = case
    scale = np.repeat([np.linalg.norm(x[:3]), np.linalg.norm(x[3:])], 3)

    def change(h):
        return final(fly(env, x + h, end, 1e-14)) - final(fly(env, x - h, end, 1e-14))

    expected = np.array([(8 * change(h) - change(2 * h)) / 12e-5 for h in np.diag(1e-5 * scale)]).T
    difference = (np.asarray(fly(env, x, end).stm) * scale - expected) / scale[:, None]
    error = np.linalg.norm(difference) / np.linalg.norm(expected / scale[:, None])
    print(f"STM {error:.1e}")
    assert error < 1e-7


def test_pieces_are_integrated_exactly_and_have_derivatives_by_their_edges(env):
    edges, pushes = (
        np.array([100.0, 100.5, 4000.0, 9000.0]),
        np.array([[2.0, 0, 0], [0, 1e-3, 0], [0, 0, 1e-3]]),
    )
    push = jx.forces.Empirical(pushes, edges=edges, axes="inertial")
    model = jx.Model(env, jx.State([7e6, 0, 0], [0, 100.0, 0]), {"push": push})
    flown = jx.propagate(model, 1e4, sensitivities=["forces.push.constant[:,0]", "forces.push.edges"])
    lengths, by = np.diff(edges), np.asarray(flown.sensitivity)[3:]
    np.testing.assert_allclose(flown.states.v, lengths @ pushes + [0, 100, 0], rtol=1e-13)
    np.testing.assert_allclose(by[0, :3], lengths, rtol=1e-12)
    np.testing.assert_allclose(by[:, 3:].T, -np.diff(pushes, axis=0, prepend=0, append=0), atol=1e-13)
