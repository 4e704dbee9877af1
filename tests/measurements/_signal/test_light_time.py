"""The solver against a 40-digit root, with participants fast enough that every term in v/c shows."""

import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import pytest

from jaxod.bodies import SPEED_OF_LIGHT
from jaxod.measurements._signal.light_time import Point, solve_light_path

INPUTS = np.array([1.0, 1.1, 0.9])  # the time tag, and a scale for the station and for the spacecraft


def route(library, station_scale, craft_scale):
    def station(t):
        return [3e7 * station_scale * library.cos(t / 9), 3e7 * library.sin(t / 9), 1e6 * t]

    def relay(t):
        return [-2e8 + 0 * t, 4e6 * t, 1e8 + 0 * t]

    def craft(t):
        return [3e8 + 5e6 * craft_scale * t, 1e8 * craft_scale + 2e5 * t**2, 1e7 * library.sin(t / 3)]

    return station, relay, craft


def path_length(inputs, tagged):
    station, relay, craft = (
        lambda t, locate=locate: Point(jnp.stack(locate(t))) for locate in route(jnp, inputs[1], inputs[2])
    )
    path = solve_light_path((station, relay, craft, station), inputs[0], tagged)
    return jnp.sum(jnp.linalg.norm(path.legs, axis=-1))


def exact(tagged, order=(0, 0, 0)):
    def length(t, station_scale, craft_scale):
        station, relay, craft = route(mp, station_scale, craft_scale)
        stops, times = (station, relay, craft, station), {tagged: t}

        def meet(known, event, sign):
            here, there = mp.matrix(stops[known](times[known])), stops[event]
            time = times[known]
            for _ in range(mp.mp.dps):
                time = times[known] + sign * mp.norm(mp.matrix(there(time)) - here) / SPEED_OF_LIGHT
            times[event] = time

        for event in range(tagged + 1, 4):
            meet(event - 1, event, 1)
        for event in range(tagged - 1, -1, -1):
            meet(event + 1, event, -1)
        return (times[3] - times[0]) * SPEED_OF_LIGHT

    with mp.workdps(40):
        return float(mp.diff(length, tuple(map(mp.mpf, INPUTS)), order, h=mp.mpf("1e-10"), addprec=0))


@pytest.fixture(scope="module")
def first_order():
    def both_modes(inputs, tagged):
        return *jax.value_and_grad(path_length)(inputs, tagged), jax.jacfwd(path_length)(inputs, tagged)

    return jax.jit(jax.vmap(both_modes, in_axes=(None, 0)))


@pytest.mark.parametrize("tagged", range(4))
def test_value_and_both_modes_with_the_tag_on_any_event(first_order, tagged):
    value, reverse, forward = (np.asarray(part)[tagged] for part in first_order(INPUTS, np.arange(4)))
    assert value == pytest.approx(exact(tagged), abs=1e-4)  # 1e-11 s at these speeds
    expected = [exact(tagged, order) for order in np.eye(3, dtype=int).tolist()]
    np.testing.assert_allclose(reverse, expected, rtol=1e-10)
    np.testing.assert_allclose(forward, expected, rtol=1e-10)


def test_second_derivatives():
    hessian = np.asarray(jax.jit(jax.hessian(path_length))(INPUTS, 2))
    np.testing.assert_allclose(hessian, hessian.T, rtol=1e-9)
    expected = [exact(2, order) for order in ((2, 0, 0), (1, 0, 1), (0, 1, 1))]
    np.testing.assert_allclose(hessian[[0, 0, 1], [0, 2, 2]], expected, rtol=1e-9)


def test_a_signal_that_never_arrives_gives_nan():
    def fleeing(t):
        return Point(jnp.array([1.0, 0, 0]) * (1e6 + 2 * SPEED_OF_LIGHT * t))

    path = jax.jit(lambda t: solve_light_path((lambda _: Point(jnp.zeros(3)), fleeing), t, 0))(0.0)
    assert np.isnan(path.times).all()


def test_it_lowers_for_cuda_as_plain_operations():
    exported = jax.export.export(jax.jit(jax.jacfwd(path_length)), platforms=["cuda"])(INPUTS, 3)
    assert "custom_call" not in exported.mlir_module()
