import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import pytest

from jaxod.bodies._shadow import shadow_margins, sunlit_fraction, uncovered

SUN, EARTH, AU = 695700e3, 6378137.0, 1.495978707e11
LEO, GEO, BEYOND_APEX = 6.7e6, 4.2164e7, 2e9


def outputs(x):
    arguments = (x[:3], x[3:6], x[6], x[7])
    return jnp.stack([sunlit_fraction(*arguments), *shadow_margins(*arguments)])


@jax.jit
def evaluate(x):
    return outputs(x), jax.jacfwd(outputs)(x), jax.jacrev(outputs)(x)


@jax.jit
def curvature(x, step):
    return jax.jvp(jax.grad(lambda x: sunlit_fraction(x[:3], x[3:6], x[6], x[7])), (x,), (step,))[1]


def seen(distance, separation):
    return np.array([AU, 0, 0, distance * np.cos(separation), distance * np.sin(separation), 0, SUN, EARTH])


def cones(distance):
    body, sun = np.arcsin(EARTH / distance), np.arcsin(SUN / AU)
    return abs(body - sun), body + sun


def exact_fraction(x):
    """Equations 3.145 to 3.153 as printed, for a partial eclipse, in many digits."""
    sun, body = mp.matrix(x[:3]), mp.matrix(x[3:6])
    a, b = mp.asin(x[6] / mp.norm(sun)), mp.asin(x[7] / mp.norm(body))
    c = mp.acos(mp.fdot(sun, body) / mp.norm(sun) / mp.norm(body))
    c1 = (c * c + a * a - b * b) / (2 * c)
    area = a * a * mp.acos(c1 / a) + b * b * mp.acos((c - c1) / b) - c * mp.sqrt(a * a - c1 * c1)
    return 1 - area / (mp.pi * a * a)


@pytest.mark.parametrize("distance", [LEO, GEO, BEYOND_APEX])
@pytest.mark.parametrize("across", [1e-6, 0.3, 0.8, 1 - 1e-6])
def test_partial_eclipse_and_its_derivatives_against_many_digits(distance, across):
    inner, outer = cones(distance)
    x = seen(distance, inner + across * (outer - inner))
    x[2], x[5] = 3.0, 1e-3
    values, forward, reverse = evaluate(x)
    with mp.workdps(50):
        point, step = [mp.mpf(value) for value in x], mp.mpf("1e-15")
        fraction = exact_fraction(point)
        moved = [exact_fraction([*point[:i], point[i] + step, *point[i + 1 :]]) for i in range(8)]
        slopes = np.array([float((value - fraction) / step) for value in moved])
    assert abs(values[0] - float(fraction)) < 2e-13
    assert values[1] < 0 < values[2]
    for jacobian in (forward, reverse):
        for part in (slice(0, 3), slice(3, 6), slice(6, 8)):
            assert np.abs(jacobian[0, part] - slopes[part]).max() < 1e-7 * np.abs(slopes[part]).max()


def test_margins_and_curvature_against_differences():
    x = seen(GEO, np.mean(cones(GEO)))
    _, forward, reverse = evaluate(x)
    step = np.array([0, 0, 0, 3.0, 5.0, 1.0, 200.0, 2.0])
    ahead, behind = evaluate(x + step), evaluate(x - step)
    for jacobian in (forward, reverse):
        np.testing.assert_allclose(jacobian @ step, (ahead[0] - behind[0]) / 2, rtol=1e-7)
    np.testing.assert_allclose(curvature(x, step) @ step, (ahead[1] - behind[1])[0] @ step / 2, rtol=1e-5)


ANNULAR = 1 - (np.arcsin(EARTH / BEYOND_APEX) / np.arcsin(SUN / AU)) ** 2
AWKWARD = {
    "behind the Earth": (seen(GEO, 0.0), 0.0),
    "at noon": (np.array([AU, 0, 0, -GEO, 0, 0, SUN, EARTH]), 1.0),
    "on the axis of the antumbra": (seen(BEYOND_APEX, 0.0), ANNULAR),
    "at the apex of the umbra": (np.array([AU, 0, 0, AU / 128, 0, 0, SUN, SUN / 128]), 0.0),
    "on the ground at night": (seen(EARTH, 0.0), 0.0),
    "underground at night": (seen(EARTH / 2, 1.0), 0.0),
    "underground by day": (seen(EARTH / 2, 2.0), 1.0),
    "at the centre": (seen(0.0, 0.0), 0.0),
    "with the body behind the Sun": (seen(2 * AU, 0.0), 1.0),
}


@pytest.mark.parametrize(("x", "expected"), AWKWARD.values(), ids=AWKWARD)
def test_awkward_points(x, expected):
    values, forward, reverse = evaluate(x)
    assert values[0] == (expected if expected in (0, 1) else pytest.approx(expected, abs=1e-14))
    assert (values[1] > 0) == (expected == 1)
    assert (values[2] > 0) == (expected == 1)
    assert np.isfinite([forward, reverse]).all()
    assert np.isfinite(curvature(x, np.ones(8))).all()


@pytest.mark.parametrize("distance", [LEO, GEO, BEYOND_APEX])
def test_each_cone_is_crossed_smoothly(distance):
    inner, outer = cones(distance)
    steepest = 1 / (distance * (outer - inner))
    for cone, margin, expected in ((outer, 1, 1.0), (inner, 2, ANNULAR if distance == BEYOND_APEX else 0.0)):
        for last_bits in range(-6, 7):
            values, forward, reverse = evaluate(seen(distance, cone + last_bits * np.spacing(cone)))
            assert 0 <= values[0] <= 1
            assert abs(values[0] - expected) < 1e-13
            assert abs(values[margin]) < 3e-15
            assert np.isfinite([forward, reverse]).all()
            if expected != ANNULAR:
                assert np.abs(np.array([forward, reverse])[:, 0, 3:6]).max() < 1e-5 * steepest


def test_discs_that_touch_exactly():
    radius, separation = np.array([256.0, 256.0, 0.5, 0.5]), np.array([257.0, 255.0, 1.5, 0.5])
    values, slopes = jax.jit(jax.vmap(jax.value_and_grad(uncovered, (0, 1))))(radius, separation)
    np.testing.assert_allclose(values, [1, 0, 1, 0.75], atol=1e-16)
    np.testing.assert_allclose(slopes, [[0, 0, 0, -1], [0, 0, 0, 0]], atol=1e-16)


@pytest.mark.parametrize("index", [0, 3, 6, 7])
def test_nan_is_not_mistaken_for_light_or_dark(index):
    x = seen(GEO, 2.0)
    x[index] = np.nan
    assert np.isnan(evaluate(x)[0]).all()


def test_lowers_for_cuda():
    assert jax.export.export(evaluate, platforms=["cuda"])(seen(GEO, 0.1)).platforms == ("cuda",)
