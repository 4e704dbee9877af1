"""Compile time follows the size of a program, which must not follow that of the problem."""

import jax
import numpy as np
import pytest

import jaxod as jx
from jaxod.propagation._tracing.jaxpr import operation_count
from tests.propagation.problems import R, V, environment


def size(degree, rows, stations):
    names = [f"s{k}" for k in range(stations)]
    sites = jx.Stations.from_geodetic(names, np.linspace(-1, 1, stations), np.linspace(0, 6, stations), 0.0)
    model = jx.Model(
        environment(), jx.State(R, V), {"gravity": jx.forces.Harmonics.egm2008(degree)}, stations=sites
    )
    data = jx.Observations(np.linspace(1, 3000, rows), "range", 1e6, 1.0, station=np.resize(names, rows))
    solve_for = {"state": None, "stations.*.range_bias": 1.0}
    return operation_count(jax.make_jaxpr(lambda model: jx.batch(model, data, solve_for).estimate)(model))


def test_a_fit_hardly_grows_with_degree_rows_or_stations():
    # The smallest fields are summed with no loop, and `operation_count` weighs a loop ten times.
    assert size(120, 5000, 60) == pytest.approx(size(30, 20, 2), rel=0.02)
    assert size(4, 5000, 60) == pytest.approx(size(4, 20, 2), rel=0.02)
