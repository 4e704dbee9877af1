import jax.numpy as jnp
import numpy as np
import pytest

import jaxod as jx
from jaxod.estimation import StateNoise
from jaxod.estimation._problem.unknowns import choose_unknowns
from tests.estimation import orbit
from tests.estimation.spring import TIMES, observe, spring


@pytest.mark.parametrize(
    ("solve_for", "message"),
    [
        ({}, "solve_for is empty"),
        ([], "solve_for is empty"),
        (None, "list of names"),
        ([("state", 1.0)], "list of names"),
        ({"omeg": 1.0}, "Did you mean 'omega'"),
        ({"state": -1.0}, "sigma of 'state' must be positive"),
        ({"state": [1.0, np.nan, 1.0]}, "sigma of 'state' must be positive"),
        ({"state": "wide"}, "sigma of 'state' must be a number"),
        ({"state": [1.0, 1.0]}, "each of its 3 elements"),
        ({"state": np.eye(3)}, r"shape is \(3, 3\)"),
        ({"state": 1.0, "state[0]": 1.0}, "named twice"),
    ],
)
@pytest.mark.parametrize("estimator", [jx.batch, jx.ekf])
def test_bad_solve_for(estimator, solve_for, message):
    with pytest.raises(jx.InputError, match=message):
        estimator(spring(), observe(spring(), TIMES), solve_for)


@pytest.mark.parametrize(
    ("estimator", "options", "message"),
    [
        (jx.batch, {"max_iterations": 0}, "max_iterations"),
        (jx.batch, {"tolerance": -1.0}, "tolerance"),
        (jx.ekf, {"solve_for": ["state"]}, "filter needs a finite a priori sigma"),
        (jx.ekf, {"solve_for": {"state": 1.0, "omega": None}}, "'omega' has none"),
        (jx.ekf, {"max_passes": 2.5}, "max_passes"),
        (jx.ekf, {"max_passes": 3}, "linearized=True"),
        (jx.ekf, {"process_noise": 1e-9}, "must be a StateNoise"),
        (jx.ekf, {"process_noise": StateNoise(1e-9)}, "holds no State"),
        (jx.ekf, {"process_noise": {"omega": 1.0}}, "not part of it"),
        (jx.ekf, {"process_noise": {"state": [1.0, 1.0]}}, "one number or 3"),
        (jx.ekf, {"process_noise": {"omega": jx.Shared(1.0)}}, "process or a spectral density, not Shared"),
        (jx.ekf, {"process_noise": {"state": -1.0}}, "not be negative"),
    ],
)
def test_bad_options(estimator, options, message):
    with pytest.raises(jx.InputError, match=message):
        estimator(spring(), observe(spring(), TIMES), **{"solve_for": {"state": 1.0}} | options)


@pytest.mark.parametrize("estimator", [jx.ekf, jx.ukf])
def test_a_filter_refuses_several_arcs(estimator):
    with pytest.raises(jx.InputError, match="one arc"):
        estimator({"a": spring()}, {"a": observe(spring(), TIMES)}, {"*.state": 1.0})


def test_unknown_noise_frame():
    with pytest.raises(jx.InputError, match="Did you mean 'RTN'"):
        StateNoise(1e-9, frame="rtn")


def test_a_wildcard_skips_idle_stations_and_repeats_its_sigmas():
    unknowns = choose_unknowns(
        orbit.model(), {"stations.*.position": [1, 2, 3]}, {"a", "c"}, for_filter=False
    )
    assert [label.split(".")[1] for label in unknowns.selection.labels] == list("aaaccc")
    assert unknowns.sigma.tolist() == [1, 2, 3, 1, 2, 3]


def test_a_filter_carries_the_rest_of_the_state_with_zero_variance():
    unknowns = choose_unknowns(spring(), {"omega": 2.0, "state[1]": 3.0}, set(), for_filter=True)
    assert unknowns.selection.labels == ("omega", "state[1]", "state[0]", "state[2]")
    assert unknowns.sigma.tolist() == [2, 3, 0, 0]
    assert unknowns.state_slots == (2, 1, 3)


def test_state_noise_reaches_the_velocity_of_each_orbit():
    state = {"a": jnp.ones(2), "b": jx.State(np.ones((2, 3)), np.ones((2, 3)), {"m": 1.0})}
    inputs = np.asarray(StateNoise([1.0, 4.0, 9.0])(state))
    np.testing.assert_array_equal(inputs @ inputs.T, np.diag([0] * 8 + [1, 4, 9] * 2 + [0]))
