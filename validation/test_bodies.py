"""Earth rotation to the IERS table's end, GMAT's Earth-fixed frame, and SPK files that SPICE wrote."""

import astropy_iers_data
import erfa
import jax
import numpy as np
import pytest

import jaxod as jx
from jaxod.bodies import Fk5
from jaxod.environment import SpkEphemeris
from jaxod.time._internal import iers_days
from tests.environment import references

evaluate = jax.jit(lambda env, t: env.itrf_from_gcrf(t))


@pytest.mark.parametrize(
    ("rotation", "reference"),
    [(None, references.itrf_from_gcrf), (Fk5(frame_bias=False), references.itrf_from_j2000)],
    ids=["iau2006", "fk5"],
)
def test_around_every_new_year_and_leap_second(rotation, reference):
    rng, worst = np.random.default_rng(0), 0.0
    for date in (f"{year}-{month}-01" for year in range(1975, 2025) for month in ("01", "07")):
        env = jx.Environment(date, (-jx.DAY, jx.DAY), rotation=rotation)
        t = np.r_[-1.5, -0.5, 0.0, rng.uniform(-jx.DAY, jx.DAY, 17)]
        expected = np.array(list(map(reference, *env.epoch_at(t).to("TT").mjd())))
        worst = max(worst, references.angle_between(evaluate(env, t), expected).max())
    print(f"\n{reference.__name__}: {worst / references.MICROARCSECOND:.2f} microarcseconds")
    assert worst < 20 * references.MICROARCSECOND


def test_the_predictions_to_the_last_day():
    last = iers_days()[1] - 1
    env, worst = jx.Environment(jx.Epoch.from_mjd(last, scale="UTC"), (-300 * jx.DAY, 0)), 0.0
    with open(astropy_iers_data.IERS_A_FILE) as file:  # noqa: PTH123
        lines = [line for line in file if last - 300 <= float(line[7:15]) <= last]
    for line in lines:
        utc, arcseconds = (
            (2400000.5, float(line[7:15])),
            (line[18:27], line[37:46], line[97:106], line[116:125]),
        )
        xp, yp, dx, dy = (erfa.DAS2R * float(text.strip() or 0) for text in arcseconds)
        tt = erfa.taitt(*erfa.utctai(*utc))
        x, y = erfa.xy06(*tt)
        expected = erfa.c2txy(*tt, *erfa.utcut1(*utc, float(line[58:68])), x + dx / 1e3, y + dy / 1e3, xp, yp)
        worst = max(worst, references.angle_between(evaluate(env, (utc[1] - last) * jx.DAY), expected))
    print(f"\npredictions: {worst / references.MICROARCSECOND:.2f} microarcseconds")
    assert len(lines) == 301 and worst < 20 * references.MICROARCSECOND


def test_gmat_propagates_j2_in_the_same_frame(data):
    folder = data / "gmat_leo_propagation"
    line = next(
        row
        for row in (folder / "JGM3.cof").read_text().splitlines()
        if row.split()[:3] == ["RECOEF", "2", "0"]
    )
    gravity = jx.forces.J2(mu=3.986004415e14, j2=-np.sqrt(5) * float(line.split()[3]), radius=6378136.3)
    env = jx.Environment("2000-01-01T12:00:00 TAI", (0, jx.DAY), rotation=Fk5(frame_bias=False))
    start = jx.State([-2436450.0, -2436450.0, 6891037.0], [5088.611, -5088.611, 0.0])
    found = jx.propagate(jx.Model(env, start, {"gravity": gravity}), [jx.DAY]).states.r[0]
    rows = np.loadtxt(folder / "final_states.csv", delimiter=",", skiprows=1)
    miss = np.linalg.norm(found - 1e3 * rows[rows[:, 0] == 2][0, 2:5])
    print(f"\nGMAT, J2, one day: {miss * 1e3:.1f} mm")
    assert miss < 0.01


@pytest.mark.parametrize(("kind", "frame"), [(2, "J2000"), (3, "ECLIPJ2000")])
def test_a_file_written_by_spice(tmp_path, kind, frame):
    spice, path, rng = pytest.importorskip("spiceypy"), str(tmp_path / "a.bsp"), np.random.default_rng(2)
    series = 1e5 * rng.normal(size=(20, 3 * (kind - 1), 10)) * 0.3 ** np.arange(10)
    handle = spice.spkopn(path, "test", 0)
    write = spice.spkw02 if kind == 2 else spice.spkw03
    write(handle, -9, 399, frame, 5e8, 5e8 + 2e5, "test", 1e4, 20, 9, series.ravel(), 5e8)
    spice.spkcls(handle)
    times = 5e8 + np.r_[0, 2e5, rng.integers(0, 200000, 200)]
    with spice.KernelPool([path]):
        expected = 1e3 * np.array([spice.spkgeo(-9, t, "J2000", 399)[0] for t in times])
    found = SpkEphemeris(path, -9).state(jx.Epoch("2000-01-01T12:00:00 TDB") + times)
    print(f"\nSPK type {kind}: {np.abs(found.vector - expected).max():.1e} m or m/s")
    np.testing.assert_allclose(found.vector, expected, atol=1e-6, rtol=0)
