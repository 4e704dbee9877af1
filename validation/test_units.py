"""Quantities, dates and integers in the public functions that compile, and in whole runs."""

import datetime
import subprocess
import sys

import astropy.units as u
import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from astropy.time import Time

import jaxod as jx
from tests import entry_points as api

# Each of these compiles for long. That they refuse a wrong dimension shows that they go through the gate.
COSTLY = {"optimize", "target", "ekf", "ukf", "influence", "learn_force", "monte_carlo", "tune_noise"}
COSTLY |= {"design_tracking", "realize", "simulate", "state_transition_tensor", "propagate_covariance"}
COSTLY |= {"propagate_ensemble"}


def test_what_takes_a_result_refuses_a_wrong_dimension_by_name():
    assert api.faults(api.refusal_fault, [one for one in api.entries() if api.needs_a_run(one[0])]) == []


def test_every_function_converts_to_si():
    chosen = [one for one in api.entries() if one[0] not in COSTLY and not api.is_class(one[0])]
    assert api.faults(api.conversion_fault, chosen) == []


class Cart(eqx.Module):
    state: jax.Array
    speed: float
    start: float = 0.0

    def derivative(self, t, state):
        return jnp.full(1, self.speed + self.start)

    def measure(self, kind, trajectory, t, data):
        return trajectory(t)[0]


@pytest.mark.parametrize("hour", [np.timedelta64(1, "h"), pd.Timedelta("1h"), 1 * u.h])
def test_a_users_own_system_runs_for_an_hour_in_si(hour):
    trajectory = jx.propagate(Cart([1.0] * u.km, 36 * u.km / u.h), hour)
    assert trajectory.times == 3600.0
    np.testing.assert_allclose(trajectory.states, [37e3], rtol=1e-12)


def test_a_fit_takes_dates_and_quantities_throughout():
    model = api.call("Model")
    seconds, kinds = np.repeat([0.0, 60.0, 120.0], 3), ["position_x", "position_y", "position_z"] * 3
    metres = np.ravel(jx.propagate(model, seconds[::3]).states.r) + 100.0
    tags = np.datetime64("2020-01-01") + seconds.astype("m8[s]")
    found = jx.batch(
        model,
        jx.Observations(tags, kinds, metres / 1e3 * u.km, 5000 * u.cm),
        {"state.r": 0.05 * u.km, "state.v": 1 * u.km / u.s},
    )
    expected = jx.batch(
        model, jx.Observations(seconds, kinds, metres, 50.0), {"state.r": 50.0, "state.v": 1e3}
    )
    np.testing.assert_allclose(found.estimate, expected.estimate, rtol=1e-9)
    np.testing.assert_allclose(np.diag(found.covariance), np.diag(expected.covariance), rtol=1e-9)


def test_an_integer_start_is_named_where_its_derivative_is_wanted():
    cart = Cart(jnp.zeros(1), jnp.ones(()), start=2000)
    with pytest.raises(jx.InputError, match="start is an integer"):
        jx.propagate(cart, 1.0, sensitivities="start")
    with pytest.raises(jx.InputError, match="start is an integer"):
        jx.batch(cart, jx.Observations([1.0], "x", 1.0, 1.0), ["start"])
    with pytest.warns(UserWarning, match="start is an integer"):
        gradient = eqx.filter_grad(lambda system: jx.propagate(system, 2.0).states[0])(cart)
    assert gradient.start is None
    assert gradient.speed == pytest.approx(2.0)


def test_every_epoch_may_be_another_librarys_date():
    def outcome(name, argument, date):
        return api.numbers_in(api.call(name, **{argument: date}))

    for name, argument in api.dated_entries():
        expected = outcome(name, argument, jx.Epoch(api.EPOCH))
        for date in (np.datetime64("2020-01-01"), datetime.date(2020, 1, 1), Time("2020-01-01")):
            np.testing.assert_array_equal(outcome(name, argument, date), expected, err_msg=name)


def test_neither_pandas_nor_astropy_is_imported():
    code = (
        "import datetime, sys, jaxod as jx\n"
        "import jaxod.cli._app, jaxod.io, jaxod.plot, jaxod.report, jaxod.scenario, jaxod.studies\n"
        "jx.Observations(datetime.date(2020, 1, 1), 'range', [1.0], 1.0).time + datetime.timedelta(1)\n"
        "assert not {'pandas', 'astropy'} & sys.modules.keys()"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
