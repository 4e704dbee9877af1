"""Predictions from a fit: a minute of angles to GEO mapped 30 days, and an OEM through an impulse."""

import numpy as np
import pytest

import jaxod as jx
from jaxod.bodies import UniformRotation
from tests.io._fit.test_saved_fit import SAMPLES
from tests.scenario import circle

MU, SPIN = 3.986004415e14, 7.292115e-5
RADIUS = (MU / SPIN**2) ** (1 / 3)
DAYS = np.array([30.0, 30 * jx.DAY])


@pytest.fixture(scope="module")
def geo():
    return jx.Model(
        jx.Environment("2020-01-01T00:00:00 UTC", span=(0, 31 * jx.DAY), rotation=UniformRotation(SPIN)),
        jx.State([RADIUS, 0, 0], [0, RADIUS * SPIN, 0]),
        {"gravity": jx.forces.PointMass(MU)},
        stations=jx.Stations.from_geodetic(["site"], [0.7], [0.3], [0.0]),
    )


def test_a_minute_of_angles_to_geo_mapped_30_days_keeps_its_variances_and_is_reported(geo):
    times, kinds = np.repeat(np.linspace(0, 60, 7), 2), ["right_ascension", "declination"] * 7
    angles = jx.simulate(geo, jx.Observations(times, kinds, 0.0, 5e-6, station="site"), seed=0)
    fit = jx.batch(geo, angles, {"state.r": 1e5, "state.v": 10.0})
    assert np.abs(list(fit.diagnose().correlations.values())).max() > 0.999

    with pytest.warns(UserWarning, match="linear covariance is unfit"):
        found = fit.predict(DAYS)
    assert found.nonlinearity[1] > 100
    for covariance in (found.covariance[1], found.covariance_in("RTN")[1]):
        sigma = np.sqrt(np.diag(covariance))
        assert (sigma > 0).all()
        assert np.linalg.eigvalsh(covariance / np.outer(sigma, sigma)).min() > -1e-14
    # Two-body flow keeps volumes, which the square root still shows and the matrix has lost to rounding.
    volume = np.linalg.slogdet(found.covariance_sqrt[1])[1]
    assert volume == pytest.approx(np.linalg.slogdet(fit.covariance_sqrt)[1], abs=1e-3)
    assert np.argmax(np.diag(found.covariance_in("RTN")[1])) == 1

    unaided = jx.batch(geo, angles, ["state.r", "state.v"], throw=False)
    assert unaided.diagnose().condition_number > 1e8
    assert "1 direction undetermined" in unaided.message


def test_the_oem_of_a_fit_is_cut_at_an_impulse(tmp_path):
    burn = (
        '[maneuvers.kick]\ntype = "impulse"\nstart = 1000.0\ndelta_v = [1.0, 2.0, 3.0]\naxes = "inertial"\n'
    )
    fit = jx.io.load_fit(SAMPLES / "batch.npz", jx.scenario.load(circle.write(tmp_path, append=burn)).model)
    jx.io.export_fit(tmp_path / "fit.oem.xml", fit, times=[0.0, 500.0, 1000.0, 1500.0])
    before, after = jx.io.read_ephemeris(tmp_path / "fit.oem.xml").segments
    assert (len(before.epochs), len(after.epochs)) == (3, 2)
    np.testing.assert_allclose(before.positions[1], circle.true_state(500.0)[:3], atol=1e-3)
    np.testing.assert_allclose(after.velocities[0] - before.velocities[-1], [1, 2, 3], atol=1e-5)
    np.testing.assert_allclose(after.covariances[0], before.covariances[-1], rtol=1e-5)
