"""Position fixes: their modelled values, and their statistics in three dimensions."""

import dataclasses

import equinox as eqx
import erfa
import jax
import numpy as np
import pytest

import jaxod as jx
from jaxod.estimation._problem.problem import build_problem
from jaxod.measurements._internal import FIXED_KINDS, INERTIAL_KINDS

R, V = np.array([7e6, -1e6, 2e6]), np.array([100.0, 4690.0, 5912.0])


@pytest.fixture(scope="module")
def model():
    environment = jx.Environment("2020-01-01T00:00:00 UTC", span=(0, jx.HOUR))
    return jx.Model(environment, jx.State(R, V), {"gravity": jx.forces.PointMass()})


def test_values_and_partials_against_erfa(model):
    def fixes(r):
        kinds = (*INERTIAL_KINDS, *FIXED_KINDS)
        return jax.numpy.stack([model.measure(kind, lambda t: jx.State(r, V), 0.0, {}) for kind in kinds])

    value, forward, reverse = jax.jit(lambda r: (fixes(r), jax.jacfwd(fixes)(r), jax.jacrev(fixes)(r)))(R)
    epoch = model.environment.epoch
    # The IERS's pole for that day. ERFA is not given the celestial pole's offsets, which are about 2e-9.
    rotation = erfa.c2t06a(*epoch.to("TT").jd(), *epoch.to("UT1").jd(), *np.radians([0.0766, 0.2823]) / 3600)
    expected = np.vstack([np.eye(3), rotation])
    np.testing.assert_allclose(value, expected @ R, atol=0.03, rtol=0)
    np.testing.assert_allclose([forward, reverse], [expected, expected], atol=4e-9, rtol=0)


def test_the_history_counts_distances(model):
    fixes = jx.Observations(np.repeat([0.0, 60.0], 6), [*INERTIAL_KINDS, *FIXED_KINDS] * 2, 0.0, 1.0)
    problem, _ = build_problem(model, fixes, ["state"])
    assert problem.quantities == ("position",)
    assert jax.jit(lambda: problem.tally().rms(np.full(problem.rows.valid.shape, 2.0), problem.usable()))()[
        0
    ] == pytest.approx(12**0.5)


def test_a_fix_counts_once_and_is_rejected_whole():
    class Point(eqx.Module):
        state: jax.Array

        def derivative(self, t, state):
            return 0 * state

        def measure(self, kind, trajectory, t, data):
            return trajectory(t)["xyz".index(kind[-1])]

        def quantity(self, kind):
            return "position"

    offsets = np.array([[3.0, 4, 0], [-3, -4, 0], [0, 0, 13], [0, 0, -13]])
    fixes = jx.Observations(np.repeat([1.0, 2, 3, 4], 3), INERTIAL_KINDS * 4, offsets.ravel(), 10.0)
    fit = jx.batch(Point(np.zeros(3)), fixes, ["state"])
    rms = pytest.approx(np.sqrt((25 + 169) / 2))
    assert fit.residual_statistics() == {"position": {"count": 4, "rejected": 0, "rms": rms}}
    assert fit.history[0] == {"position": rms}
    edited = dataclasses.replace(fit, rejected=np.isin(np.arange(12), [6, 8, 10]))
    assert edited.residual_statistics() == {"position": {"count": 4, "rejected": 2, "rms": pytest.approx(5)}}
