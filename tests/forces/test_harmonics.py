import jax
import numpy as np
import pytest

import jaxod as jx
from jaxod.forces import J2, Harmonics
from jaxod.forces._solid_harmonics import harmonic_acceleration
from tests.forces.reference import (
    MU,
    RADIUS,
    TILT,
    TILTED_WORLD,
    assert_close,
    potential_derivatives,
    random_field,
    spherical_acceleration,
)

C, S = random_field(4, 3)
POINTS = np.array([[0.6, -0.7, 0.55], [0, 0, 1.1], [0, 0, -1.1], [1.2, 0, 0]])
LEO = np.array([4.0e6, -3.1e6, 4.9e6])


def unit_field(r, c=C, s=S):
    return harmonic_acceleration(r, 1.0, 1.0, c, s)


def acceleration(force, r):
    return force(0.0, jx.State(r, np.zeros(3)), TILTED_WORLD)


@pytest.mark.parametrize(
    "modes",
    [(), (jax.jacfwd,), (jax.jacrev,), (jax.jacrev, jax.jacfwd), (jax.jacfwd, jax.jacrev)],
    ids=lambda modes: "-".join(mode.__name__ for mode in modes) or "value",
)
def test_value_and_derivatives_by_position_match_the_potential_at_the_poles_too(modes):
    function = unit_field
    for mode in modes:
        function = mode(function)
    for point, found in zip(POINTS, jax.jit(jax.vmap(function))(POINTS), strict=True):
        assert_close(found, potential_derivatives(point, C, S, 1 + len(modes)), 1e-14)


@pytest.mark.parametrize(("degree", "order"), [(0, 0), (1, 1), (9, 0), (20, 20), (70, 45), (360, 360)])
def test_any_degree_and_order_match_scipy(degree, order):
    c, s = random_field(degree, order)
    directions = np.array([[0.6, -0.7, 0.55], [0.02, 0.01, -1], [-1, 0.2, 0]])
    points = directions / np.linalg.norm(directions, axis=1, keepdims=True)
    found = jax.jit(jax.vmap(unit_field, (0, None, None)))(points, c, s)
    assert_close(found, [spherical_acceleration(point, c, s) for point in points], 1e-10)


@pytest.mark.parametrize("mode", [jax.jacfwd, jax.jacrev])
def test_mixed_derivatives_by_position_and_coefficients(mode):
    by_c, by_s = jax.jit(jax.vmap(mode(jax.jacfwd(unit_field), (1, 2)), (0, None, None)))(POINTS[:2], C, S)
    c, s = random_field(4, 3, seed=1)
    for point, found in zip(POINTS, np.tensordot(by_c, c) + np.tensordot(by_s, s), strict=False):
        assert_close(found, potential_derivatives(point, c, s, 2), 1e-14)
    assert not np.triu(by_c, 1).any()
    assert not np.asarray(by_s)[..., 0].any()


def test_mixed_derivatives_taken_by_coefficients_first():
    c, s = random_field(4, 3, seed=1)

    def along_coefficients(r):
        return jax.jvp(lambda *field: unit_field(r, *field), (C, S), (c, s))[1]

    assert_close(
        jax.jit(jax.jacrev(along_coefficients))(POINTS[1]), potential_derivatives(POINTS[1], c, s, 2), 1e-14
    )


@pytest.mark.parametrize("mode", [jax.jacfwd, jax.jacrev])
def test_force_and_its_derivatives_by_every_leaf_in_a_tilted_world(mode):
    def expected(c, s):
        return MU / RADIUS**2 * TILT.T @ spherical_acceleration(TILT @ LEO / RADIUS, c, s)

    evaluate = jax.jit(mode(lambda force: (acceleration(force, LEO),) * 2, has_aux=True))
    by, value = evaluate(Harmonics(MU, RADIUS, C, S))
    n, (c, s) = np.arange(5)[:, None], random_field(4, 3, seed=1)
    assert_close(value, expected(C, S), 1e-13)
    assert_close(by.mu, expected(C, S) / MU, 1e-13)
    assert_close(by.radius, expected(n * C, n * S) / RADIUS, 1e-13)
    assert_close(np.tensordot(by.c, c) + np.tensordot(by.s, s), expected(c, s), 1e-13)


@pytest.mark.parametrize(("degree", "order"), [(14, 9), (37, 37)], ids=["in blocks", "folded"])
@pytest.mark.parametrize("mode", [jax.jacfwd, jax.jacrev])
def test_derivatives_of_a_large_field_match_differences_at_the_poles_too(mode, degree, order):
    (c, s), (c_dot, s_dot) = random_field(degree, order), random_field(degree, order, seed=1)

    def field(x):
        return harmonic_acceleration(x[:3], 1.0, x[3], c + x[4] * c_dot, s + x[4] * s_dot)

    points, steps = np.hstack([POINTS, np.full((4, 2), [0.99, 0.0])]), 1e-6 * np.eye(5)
    ahead, behind = jax.jit(jax.vmap(jax.vmap(jax.vmap(field))))(
        np.stack([points[:, None] + steps, points[:, None] - steps])
    )
    for found, expected in zip(jax.jit(jax.vmap(mode(field)))(points), (ahead - behind) / 2e-6, strict=True):
        assert_close(found, expected.T, 1e-8)


def test_a_folded_field_has_its_mixed_derivative_taken_by_coefficients_first():
    (c, s), along = random_field(37, 37), random_field(37, 37, seed=1)

    def by_coefficients(r):
        return jax.jvp(lambda *field: unit_field(r, *field), (c, s), along)[1]

    found = jax.jit(jax.vmap(jax.jacrev(by_coefficients)))(POINTS[:2])
    assert_close(found, jax.jit(jax.vmap(jax.jacfwd(lambda r: unit_field(r, *along))))(POINTS[:2]), 1e-13)


@pytest.mark.parametrize("mode", [jax.jacfwd, jax.jacrev])
def test_a_changing_field_and_its_derivatives_match_the_potential_at_the_poles_too(mode):
    c, s = random_field(4, 3, seed=1)

    def field(r, share):
        return harmonic_acceleration(r, 1.0, 1.0, C + share * c, S + share * s + (np.arange(4) == 0), True)

    def derivatives(r):
        (twice, mixed), by_share = mode(jax.jacfwd(field), (0, 1))(r, 0.0), mode(field, 1)(r, 0.0)
        return field(r, 0.0), twice, by_share, mixed

    cases = [(C, S, 1), (C, S, 3), (c, s, 1), (c, s, 2)]
    for case, found in zip(cases, jax.jit(jax.vmap(derivatives))(POINTS), strict=True):
        for point, one in zip(POINTS, found, strict=True):
            assert_close(one, potential_derivatives(point, *case), 1e-14)


def test_second_derivatives_by_mu_and_radius():
    def field(x):
        return harmonic_acceleration(POINTS[0], x[0], x[1], C, S)

    found, n = jax.jit(jax.hessian(field))(np.ones(2)), np.arange(5)[:, None]
    for entry, factor in ((found[:, 0, 1], n), (found[:, 1, 1], n * (n - 1))):
        assert_close(entry, spherical_acceleration(POINTS[0], factor * C, factor * S), 1e-13)


def test_degree_two_is_j2_and_degree_zero_a_point_mass():
    field = Harmonics.egm2008(2, 0)
    oblate = J2(mu=MU, j2=-np.sqrt(5) * float(jx.get(field, "c[2,0]")), radius=RADIUS)
    evaluate = jax.jit(acceleration)
    assert_close(evaluate(field, LEO), evaluate(oblate, LEO), 1e-15)
    assert_close(evaluate(Harmonics.egm2008(0), LEO), -MU * LEO / np.linalg.norm(LEO) ** 3, 1e-15)


def test_program_does_not_grow_with_degree_and_lowers_for_cuda():
    def operations(degree):
        program = jax.jit(jax.jacfwd(acceleration, 1))
        field = Harmonics(MU, RADIUS, *random_field(degree, degree))
        exported = jax.export.export(program, platforms=["cuda"])(field, LEO)
        return exported.mlir_module().count("stablehlo.")

    # A field of a few degrees is summed with no loop, and a larger one a block of at most 8 rows at a time.
    assert operations(250) <= 1.05 * operations(120) <= 1.5 * operations(4)


def test_packaged_field_has_the_published_values():
    field = Harmonics.egm2008(120)
    c, s = np.asarray(field.c), np.asarray(field.s)
    assert (field.mu, field.radius, field.tide_system) == (MU, RADIUS, "tide_free")
    assert (c[0, 0], c[2, 0], s[2, 2]) == (1, -0.484165143790815e-03, -0.140027370385934e-05)
    cut = Harmonics.egm2008(np.int64(7), 3)
    assert (cut.degree, cut.order, cut.is_central_gravity) == (7, 3, True)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Harmonics.egm2008(121), "ends at degree 120"),
        (lambda: Harmonics.egm2008(-1), "degree must be a whole number"),
        (lambda: Harmonics.egm2008(4.0), "degree must be a whole number"),
        (lambda: Harmonics.egm2008(4, 5), "must not exceed"),
        (lambda: Harmonics.egm2008(2190), "at most 1400"),
        (lambda: Harmonics(-MU, RADIUS, C, S), "mu must be positive"),
        (lambda: Harmonics(MU, RADIUS, C, S[:3]), "must both have shape"),
        (lambda: Harmonics(MU, RADIUS, C[:4].T, S[:4]), r"c\[0,1\].*\[degree, order\]"),
        (lambda: Harmonics(MU, RADIUS, C, S * np.nan), r"s\[0,0\] is nan"),
        (lambda: Harmonics(MU, RADIUS, 0 * C, S), "leaves out the point mass"),
        (lambda: Harmonics(MU, RADIUS, C, S, tide_system="tidefree"), "Did you mean 'tide_free'"),
    ],
)
def test_bad_arguments_are_named(build, message):
    with pytest.raises(jx.InputError, match=message):
        build()
