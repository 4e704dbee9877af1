"""TLE and MPCORB files from outside, and the Earth's mean elements in the deep-space data set."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.interpolate import CubicSpline
from scipy.io import loadmat
from sgp4.api import Satrec

from jaxod import Epoch
from jaxod.bodies import AU
from jaxod.io import read_mpcorb, read_tle
from jaxod.orbits import MeanElementEphemeris


def assert_read_as_by_sgp4(sets):
    for tle in sets:
        _, r, v = Satrec.twoline2rv(*tle.lines).sgp4_tsince(0.0)
        np.testing.assert_allclose(tle.state(frame="TEME").vector, 1e3 * np.r_[r, v], rtol=0, atol=1e-6)


@pytest.mark.filterwarnings("error::UserWarning")
def test_a_history_of_two_line_sets(data):
    sets = read_tle(data / "formats/tle/spot-5.tle")
    assert (len(sets), {tle.number for tle in sets}) == (250, {"27421"})
    assert sets[0].epoch.iso(3) == "2002-05-04T11:45:15.695"
    assert_read_as_by_sgp4(sets)


def test_named_sets_with_wrong_checksums(data):
    with pytest.warns(UserWarning, match=":2: the checksum is wrong, here and on 3 more"):
        sets = read_tle(data / "formats/tle/celestrak_stations_3le.txt")
    assert [tle.name for tle in sets] == ["ISS (ZARYA)", "TIANGONG"]
    assert_read_as_by_sgp4(sets)


def test_minor_planets_against_spice(data):
    spice = pytest.importorskip("spiceypy")
    path = data / "formats/mpcorb/MPCORB.excerpt.DAT"
    orbits, epoch = read_mpcorb(path), Epoch("2020-05-31T00:00:00 TT").to("TDB")
    assert list(orbits) == ["(1) Ceres", "(2) Pallas", "(3) Juno", "(4) Vesta"]
    for line, orbit in zip(path.read_text().splitlines(), orbits.values(), strict=True):
        *angles, e, _, a = map(float, line[26:103].split())
        mean, argp, raan, i = np.radians(angles)
        ecliptic = spice.conics([a * AU * (1 - e), e, i, raan, argp, mean, 0, float(orbit.gm)], 3e7)
        expected = spice.sxform("ECLIPJ2000", "J2000", 0) @ ecliptic
        np.testing.assert_allclose(orbit.state(epoch + 3e7).vector, expected, rtol=0, atol=0.01)


def test_mean_elements_reproduce_the_flyby_truth(data):
    """Fifty days with SciPy's integrator, so that only the Sun's position comes from jaxod."""
    truth = loadmat(data / "deepspace_flyby_asen6080/Project2_Prob2_truth_traj_50days.mat")
    times, states = truth["Tt_50"].ravel(), truth["Xt_50"][:, :6] * 1e3
    sine, cosine = np.sin(np.radians(23.4393)), np.cos(np.radians(23.4393))
    earth = MeanElementEphemeris(
        a=1.000001018 * AU,
        e=[0.01670862, -4.2037e-5, -1.236e-7, 4e-11],
        i=np.radians([0, 0.0130546, -9.31e-6, -3.4e-8]),
        raan=np.radians([174.873174, -0.2410908, 4.067e-5, -1.327e-6]),
        periapsis_longitude=np.radians([102.937348, 0.3225557, 1.5026e-4, 4.78e-7]),
        mean_longitude=np.radians([100.466449, 35999.3728519, -5.68e-6]),
        frame=[[1, 0, 0], [0, cosine, -sine], [0, sine, cosine]],
    )
    grid = np.linspace(0, times[-1], 2000)
    sun_at = CubicSpline(grid, -np.asarray(earth.state(Epoch.from_jd(2456296.25, scale="TDB") + grid).r))
    gm_earth, gm_sun, push = 398600.432896939e9, 132712440017.987e9, 1357 / 299792458 * 0.01 * AU**2

    def rate(t, y):
        pulls = (gm_earth, -y[:3]), (gm_sun - push, sun_at(t) - y[:3]), (gm_sun, -sun_at(t))
        return np.append(y[3:], sum(gm * r / np.linalg.norm(r) ** 3 for gm, r in pulls))

    end = solve_ivp(rate, (0, times[-1]), states[0], "DOP853", rtol=3e-14, atol=1e-9).y[:3, -1]
    miss = np.linalg.norm(end - states[-1, :3])
    print(f"{miss:.3f} m after 50 days")
    assert miss < 0.5
