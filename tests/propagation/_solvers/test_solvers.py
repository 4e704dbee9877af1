"""The named solvers, in plain diffrax. `validation/test_solvers.py` runs them in `Integrator`."""

import functools
import math

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxod as jx
from jaxod import propagation
from jaxod.propagation._solvers.adams import adams_weights
from jaxod.propagation._solvers.bulirsch_stoer import _weights
from jaxod.propagation._solvers.runge_kutta import stage_matrix
from jaxod.scenario._tables.fit import IntegratorSection

NAMES = "PrinceDormand45 PrinceDormand56 PrinceDormand78 Fehlberg56 AdamsBashforthMoulton BulirschStoer"


@functools.cache
def trees(order):
    """Every rooted tree with `order` nodes, as the sorted tuple of its subtrees."""
    if order == 1:
        return {()}
    pairs = ((a, b) for size in range(1, order) for a in trees(size) for b in trees(order - size))
    return {tuple(sorted((*trunk, branch))) for branch, trunk in pairs}


def defect(matrix, weights, order, fraction=1.0):
    """By how much the order conditions of exactly `order` are missed, relatively."""

    @functools.cache
    def walk(tree):
        parts = [walk(branch) for branch in tree]
        size = 1 + sum(part[1] for part in parts)
        values = math.prod((matrix @ part[0] for part in parts), start=np.ones(len(matrix)))
        return values, size, size * math.prod(part[2] for part in parts)

    return max(abs(weights @ walk(tree)[0] * walk(tree)[2] - fraction**order) for tree in trees(order))


def order_of(matrix, weights, fraction=1.0):
    return next(order for order in range(12) if defect(matrix, weights, order + 1, fraction) > 1e-9)


@pytest.mark.parametrize("name", NAMES.split()[:4])
def test_tableaux_meet_the_order_conditions(name):
    solver = getattr(propagation, name)()
    tableau, order = solver.tableau, solver.order(None)
    assert order_of(stage_matrix(tableau), tableau.b_sol) == order
    assert order_of(stage_matrix(tableau), tableau.b_sol - tableau.b_error) == order - 1


@pytest.mark.parametrize("name", ["PrinceDormand45", "PrinceDormand56", "Fehlberg56"])
def test_dense_output_has_order_four_and_ends_on_the_step(name):
    solver = getattr(propagation, name)
    size = solver.tableau.num_stages
    dense = solver.interpolation_cls(t0=0.0, t1=2.0, y0=np.zeros(size), y1=None, k=np.eye(size))
    within, end = np.asarray(jax.jit(jax.vmap(dense.evaluate))(np.array([0.6, 2.0])))
    assert order_of(stage_matrix(solver.tableau), within, 0.3) == 4
    np.testing.assert_allclose(end, solver.tableau.b_sol, atol=1e-13)


@pytest.mark.parametrize("order", [4, 6, 8, 10])
def test_extrapolation_meets_the_order_conditions(order):
    matrix, error, polynomial = _weights(order)
    assert order_of(matrix, matrix[-1]) == order
    assert order_of(matrix, matrix[-1] - error) == order - 2
    assert order_of(matrix, np.polyval(polynomial, -0.4), 0.3) >= order - 1


def test_even_steps_give_the_classical_adams_weights():
    predictor, corrector, share = jax.device_get(jax.jit(adams_weights)(-np.arange(4.0)))
    np.testing.assert_allclose(24 * predictor, [55, -59, 37, -9], rtol=1e-14)
    np.testing.assert_allclose(24 * corrector, [9, 19, -5, 1], rtol=1e-14)
    assert share == pytest.approx(19 / 270, rel=1e-14)


def spiral(t, y, _):
    """Nonlinear, dependent on time, and a pytree. The radius is 1/sqrt(1 + t/4), the angle t + sin t."""
    rate, decay = 1 + jnp.cos(t), (y["x"] ** 2 + y["y"] ** 2) / 8
    return {"x": -rate * y["y"] - decay * y["x"], "y": rate * y["x"] - decay * y["y"]}


def exact_spiral(t):
    return np.exp(1j * (t + np.sin(t))) / np.sqrt(1 + t / 4)


@pytest.mark.parametrize(
    ("name", "steps"), list(zip(NAMES.split(), [160, 80, 16, 80, 320, 10], strict=True)), ids=NAMES.split()
)
def test_order_of_convergence_in_both_directions(name, steps):
    solver = getattr(propagation, name)()

    @jax.jit
    def solve(t0, t1, x, y, count):
        term, start = diffrax.ODETerm(spiral), {"x": x, "y": y}
        end = diffrax.diffeqsolve(term, solver, t0, t1, (t1 - t0) / count, start, throw=False).ys
        return end["x"][0] + 1j * end["y"][0]

    for t0, t1 in [(0.0, 6.0), (6.0, 0.0)]:
        start = exact_spiral(t0)
        coarse, fine = (
            abs(complex(solve(t0, t1, start.real, start.imag, count)) - exact_spiral(t1))
            for count in (steps, 2 * steps)
        )
        print(name, coarse, fine, np.log2(coarse / fine))
        assert np.log2(coarse / fine) == pytest.approx(solver.order(None), abs=0.5)


def test_adams_keeps_its_order_on_uneven_steps_and_after_a_jump():
    solver, term = propagation.AdamsBashforthMoulton(), diffrax.ODETerm(lambda t, y, sign: sign * y * t)

    def error(count):
        lengths = np.resize([1.0, 2.0, 0.7, 1.3], count)
        times = np.append(0.0, lengths.cumsum()) * 2 / lengths.sum()
        jump = np.arange(count) - count // 2

        def step(carry, row):
            t0, t1, place = row
            y, _, _, state, _ = solver.step(
                term, t0, t1, carry[0], jnp.where(place < 0, 1, -1), carry[1], place == 0
            )
            return (y, state), None

        start = (np.float64(1), solver.init(term, 0.0, 1.0, np.float64(1), 1))
        return abs(float(jax.lax.scan(step, start, (times[:-1], times[1:], jump))[0][0]) - np.exp(-1))

    assert np.log2(error(320) / error(640)) == pytest.approx(4, abs=0.3)


def test_extrapolation_is_the_same_program_at_every_order():
    def length(order):
        step = propagation.BulirschStoer(order=order).step
        traced = jax.make_jaxpr(lambda y: step(diffrax.ODETerm(spiral), 0.0, 1.0, y, None, None, False)[:3])
        return str(traced({"x": 1.0, "y": 0.0})).count(" = ")

    assert length(4) == length(14)


@pytest.mark.parametrize("order", [2, 7, 16, 8.0, "8"])
def test_a_bad_order_is_refused(order):
    with pytest.raises(jx.InputError, match="order must be one of 4, 6"):
        propagation.BulirschStoer(order=order)


@pytest.mark.parametrize("name", NAMES.split())
def test_scenarios_choose_a_solver_by_name(name):
    assert type(IntegratorSection(solver=name.lower()).build().solver) is getattr(propagation, name)


@pytest.mark.parametrize("name", ["AdamsBashforthMoulton", "BulirschStoer"])
def test_adaptive_steps_and_dense_output_in_plain_diffrax(name):
    times = np.linspace(6.0, 0.0, 13)
    path = diffrax.diffeqsolve(
        diffrax.ODETerm(spiral),
        getattr(propagation, name)(),
        6.0,
        0.0,
        None,
        {"x": exact_spiral(6.0).real, "y": exact_spiral(6.0).imag},
        saveat=diffrax.SaveAt(ts=times),
        stepsize_controller=diffrax.PIDController(rtol=1e-11, atol=1e-11),
    ).ys
    np.testing.assert_allclose(
        np.asarray(path["x"]) + 1j * np.asarray(path["y"]), exact_spiral(times), atol=1e-8
    )
