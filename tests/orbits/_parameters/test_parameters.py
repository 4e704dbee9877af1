import json
from pathlib import Path

import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jaxod import InputError, State
from jaxod.orbits import Conic, shadow

PEERS = json.loads((Path(__file__).parents[1] / "parameters.json").read_text())
GM, SUN = PEERS["gm"], np.array(PEERS["sun"])
ELLIPSE, HYPERBOLA = (np.array(PEERS["conics"][name]["state"]) for name in ("ellipse", "hyperbola"))
POLE = np.array([0.1, -0.4, 0.9])
ELLIPTIC = {"period", "apoapsis_speed"}
HYPERBOLIC = {"incoming_asymptote", "outgoing_asymptote", "b_plane"}
GENERAL = {"c3", "energy", "angular_momentum", "eccentricity_vector", "semilatus_rectum", "mean_motion"}
GENERAL |= {"periapsis_radius", "periapsis_speed"}


def conic_of(x, gm=GM):
    return Conic(State(x[..., :3], x[..., 3:]), gm)


def quantity(x, name):
    conic = conic_of(x)
    if name == "beta_angle":
        return conic.beta_angle(SUN)
    if name in ("b_plane", "straight"):
        return jnp.stack(
            conic.b_plane(pole=POLE, along="velocity" if name == "straight" else "asymptote")[:4]
        )
    return jnp.stack(getattr(conic, name)[1:]) if name in HYPERBOLIC else getattr(conic, name)


NAMES = sorted(GENERAL | ELLIPTIC | HYPERBOLIC | {"beta_angle", "straight"})
values_of = jax.jit(lambda x: {name: quantity(x, name) for name in NAMES})
along = jax.jit(lambda x, step: jax.jvp(values_of, (x,), (step,))[1])


def forward(x):
    return jax.tree.map(lambda *columns: np.stack(columns, -1), *(along(x, step) for step in np.eye(6)))


@pytest.fixture
def jacobian():
    """Forward mode. `validation/` repeats the tests that use this in reverse mode, which compiles slowly."""
    return forward


def missing(x):
    return HYPERBOLIC if x[3:] @ x[3:] < 2 * GM / np.linalg.norm(x[:3]) else ELLIPTIC


@pytest.mark.parametrize("case", PEERS["conics"].values(), ids=PEERS["conics"])
def test_against_orekit_and_spice(case):
    values = values_of(np.array(case["state"]))
    for name, expected in case["values"].items():
        assert np.linalg.norm(values[name] - np.array(expected)) < 1e-13 * np.linalg.norm(expected), name


def test_shadow_against_orekit():
    r, expected = (np.array([case[key] for case in PEERS["shadows"]]) for key in ("r", "values"))
    fraction, *margins = shadow(r, SUN, PEERS["radius"])
    assert np.abs(fraction - expected[:, 0]).max() < 5e-9  # Orekit is 3e-9 from a 50-digit evaluation
    assert np.abs(np.transpose(margins) - expected[:, 1:]).max() < 1e-13
    assert ((fraction > 0) & (fraction < 1)).sum() >= 12


def printed_b_plane(x):
    """Section 3.2.7 as printed, through the orbit's own axes."""
    r, v = x[:3], x[3:]
    e = ((v @ v - GM / np.linalg.norm(r)) * r - (r @ v) * v) / GM
    h, size = np.cross(r, v), np.linalg.norm(e)
    n, sine = np.cross(h / np.linalg.norm(h), e / size), np.sqrt(1 - size**-2)
    s = e / size**2 + sine * n
    b = h @ h / (GM * np.sqrt(size**2 - 1)) * (sine * e / size - n / size)
    t = np.array([s[1], -s[0], 0]) / np.hypot(s[0], s[1])
    return b @ t, b @ np.cross(s, t), np.array([s, t, np.cross(s, t)])


def test_b_plane_against_the_printed_algorithm():
    plane, (b_dot_t, b_dot_r, axes) = conic_of(HYPERBOLA).b_plane(), printed_b_plane(HYPERBOLA)
    expected = [b_dot_t, b_dot_r, np.hypot(b_dot_t, b_dot_r), np.arctan2(b_dot_r, b_dot_t)]
    np.testing.assert_allclose(plane[:4], expected, rtol=1e-13)
    np.testing.assert_allclose(plane.axes, axes, atol=1e-14)


@given(st.floats(-3, 3), st.floats(1e5, 1e8), st.floats(0.01, 2))
def test_b_plane_recovers_the_aim_point_from_any_point_of_the_approach(angle, miss, anomaly):
    s, speed = np.array([2.0, -1.0, 2.0]) / 3, 4000.0
    t = np.cross(s, POLE) / np.linalg.norm(np.cross(s, POLE))
    aim, a = np.cos(angle) * t + np.sin(angle) * np.cross(s, t), GM / speed**2
    e = np.hypot(1, miss / a)
    p, q = (s + miss / a * aim) / e, (miss / a * s - aim) / e
    r = a * (e - np.cosh(anomaly)) * p - miss * np.sinh(anomaly) * q
    v = speed / np.linalg.norm(r) * (a * np.sinh(anomaly) * p + miss * np.cosh(anomaly) * q)
    found = values_of(np.concatenate([r, v]))
    np.testing.assert_allclose(
        found["b_plane"][:3], miss * np.array([aim @ t, np.sin(angle), 1]), atol=1e-9 * miss
    )
    nearest = r - (r @ v) / (v @ v) * v
    along_t = np.cross(v, POLE) / np.linalg.norm(np.cross(v, POLE))
    expected = [nearest @ along_t, nearest @ np.cross(v, along_t) / np.linalg.norm(v)]
    np.testing.assert_allclose(found["straight"][:2], expected, atol=1e-9 * miss)


ESCAPE, CIRCULAR = np.sqrt(2 * GM / 7e6), np.sqrt(GM / 42164e3)
SMOOTH = {
    "ellipse": ELLIPSE,
    "hyperbola": HYPERBOLA,
    "equatorial": np.array([7e6, 0, 0, 100, 8500, 0]),
    "retrograde": np.array([7e6, 0, 0, 100, -12000, 0]),
    "polar": np.array([0, 0, 7e6, 9000, 9000, 100]),
}
AWKWARD = {
    "circular": np.array([42164e3, 0, 0, 0, CIRCULAR, 0]),
    "circular retrograde": np.array([42164e3, 0, 0, 0, -CIRCULAR, 0]),
    "exactly circular": np.array([GM / 2**26, 0, 0, 0, 0, 2**13]),
    "barely closed": np.array([7e6, 0, 0, 0, ESCAPE * (1 - 1e-13), 0]),
    "barely open": np.array([7e6, 0, 0, 0, ESCAPE * (1 + 1e-13), 0]),
}


@pytest.mark.parametrize("x", SMOOTH.values(), ids=SMOOTH)
def test_derivatives_against_differences(x, jacobian):
    steps = np.array([10, 10, 10, 0.01, 0.01, 0.01])
    ahead, behind = ([values_of(x + sign * step) for step in np.diag(steps)] for sign in (1, -1))
    jacobians = jacobian(x)
    for name in set(NAMES) - missing(x):
        changes = np.stack(
            [np.subtract(a[name], b[name]) / 2 for a, b in zip(ahead, behind, strict=True)], -1
        )
        error = np.abs(np.asarray(jacobians[name]) * steps - changes)
        assert (error.max(-1) <= 1e-6 * np.abs(changes).max(-1)).all(), name


@pytest.mark.parametrize("x", (SMOOTH | AWKWARD).values(), ids=SMOOTH | AWKWARD)
def test_finite_where_defined_and_nan_elsewhere(x, jacobian):
    for results in (values_of(x), jacobian(x)):
        for name, result in results.items():
            assert np.isnan(result).any() if name in missing(x) else np.isfinite(result).all(), name


def test_a_parabola_and_a_head_on_approach(jacobian):
    parabola = np.array([GM / 2**25, 0, 0, 0, 2**13, 0])
    values = values_of(parabola)
    assert values["c3"] == values["mean_motion"] == 0
    assert values["periapsis_radius"] == pytest.approx(parabola[0], rel=1e-15)
    assert all(np.isnan(values[name]).all() for name in ELLIPTIC | HYPERBOLIC)
    assert all(np.isfinite(slope).all() for name, slope in jacobian(parabola).items() if name in GENERAL)

    head_on = np.array([-1e8, 0, 0, 5000, 0, 0])
    values = values_of(head_on)
    assert values["periapsis_radius"] == 0
    assert not np.any(values["b_plane"])
    assert np.isfinite(jacobian(head_on)["b_plane"]).all()
    assert np.isnan([values["periapsis_speed"], values["beta_angle"]]).all()


def test_periapsis_keeps_its_digits_near_a_parabola():
    x = np.array([3e7, 0, 0, 0.6, 0.8, 0]) * np.repeat([1, np.sqrt(2 * GM / 3e7) * (1 - 1e-12)], 3)
    with mp.workdps(50):
        r, vx, vy = (mp.mpf(x[i]) for i in (0, 3, 4))
        a = 1 / (2 / r - (vx**2 + vy**2) / GM)
        expected = a * (1 - mp.sqrt(1 - (r * vy) ** 2 / (GM * a)))
    assert values_of(x)["periapsis_radius"] == pytest.approx(float(expected), rel=1e-14)


def test_leading_axes_and_vmap():
    both = np.stack([ELLIPSE, HYPERBOLA])
    periods = jax.jit(jax.vmap(lambda x: conic_of(x).period))(both)
    np.testing.assert_allclose(periods, [values_of(ELLIPSE)["period"], np.nan], rtol=1e-14)
    speeds = conic_of(both, np.array([[GM], [2 * GM], [3 * GM]])).periapsis_speed
    assert speeds.shape == (3, 2)
    np.testing.assert_allclose(speeds[0], [values_of(x)["periapsis_speed"] for x in both], rtol=1e-14)
    with pytest.raises(InputError, match=r"period needs an ellipse.*1 of 2, the first at index \[1\]"):
        _ = conic_of(both).period


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: conic_of(ELLIPSE).b_plane(), "b_plane needs a hyperbola"),
        (lambda: conic_of(ELLIPSE).outgoing_asymptote, "outgoing_asymptote needs a hyperbola"),
        (lambda: conic_of(np.array([0, 0, 1e8, 0, 0, -5000])).b_plane(), "another pole="),
        (lambda: conic_of(np.array([1e8, 0, 0, 10, 0, 0])).beta_angle(SUN), "needs an orbit plane"),
        (lambda: conic_of(HYPERBOLA).b_plane(along="velocty"), "Did you mean 'velocity'"),
        (lambda: conic_of(HYPERBOLA).b_plane(pole=[0, 0, 0]), "pole must not be the zero vector"),
        (lambda: conic_of(HYPERBOLA).beta_angle([1, 0]), r"sun must have shape \(..., 3\)"),
        (lambda: conic_of(np.zeros(6)), "state.r must not be the zero vector"),
        (lambda: conic_of(ELLIPSE, -1.0), "gm must be positive"),
        (lambda: Conic(ELLIPSE, GM), "state must be a State"),
        (lambda: shadow(np.ones((2, 3)), np.tile(SUN, (3, 1)), 1.0), "do not broadcast together"),
        (lambda: shadow(ELLIPSE[:3], [1, 0, 0], 6e6), "in metres, not a direction"),
    ],
)
def test_the_host_explains(call, message):
    with pytest.raises(InputError, match=message):
        call()
