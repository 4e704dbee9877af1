import erfa
import jax
import numpy as np
import pytest

from jaxod import DAY, Epoch
from jaxod.time._iers import daily_values, iers_days
from jaxod.time._scales import SCALES

MJD0 = 2400000.5


def seconds_between(first, second):
    return np.abs((first[0] - second[0]) + (first[1] - second[1])).max() * DAY


@pytest.fixture(scope="module")
def utc():
    """Every midnight's neighbourhood on leap-second days, and random times, 1975 to the table's end."""
    rng = np.random.default_rng(2)
    leaps = np.array([erfa.cal2jd(y, m, 1)[1] - 1 for y, m, _ in erfa.leap_seconds.get() if y > 1975])
    days = np.concatenate([rng.integers(42413, iers_days()[1], 1000), np.repeat(leaps, 5)])
    late = np.tile([0.0, 43200.0, 86399.5, 86400.0, 86400.5], len(leaps)) / 86401
    return MJD0 + days, np.concatenate([rng.random(1000), late])


@pytest.fixture(scope="module")
def read_traced():
    return jax.jit(lambda epochs: {scale: epochs.to(scale).jd() for scale in SCALES})


@pytest.mark.filterwarnings("ignore::erfa.ErfaWarning")
def test_every_scale_matches_erfa_on_the_host_and_traced(utc, read_traced):
    epochs = Epoch.from_jd(*utc, scale="UTC")
    tai = erfa.utctai(*utc)
    tt = erfa.taitt(*tai)
    tdb = erfa.tttdb(*tt, erfa.dtdb(*tt, 0.0, 0.0, 0.0, 0.0))
    # ERFA has no table of UT1, so it is given the daily values, joined by NumPy's own cubic.
    times, values = daily_values()
    ut1_minus_tai = []
    for at in tai[0] - MJD0 + tai[1]:
        near = min(np.searchsorted(times, at) - 2, len(times) - 4) + np.arange(4)
        ut1_minus_tai.append(np.polyfit(times[near] - at, values[near, 2], 3)[-1])
    expected = {
        "UTC": utc,
        "TAI": tai,
        "TT": tt,
        "GPS": (tai[0], tai[1] - 19 / DAY),
        "A.1": (tai[0], tai[1] + 0.0343817 / DAY),
        "TDB": tdb,
        "TCB": erfa.tdbtcb(*tdb),
        "UT1": erfa.taiut1(*tai, ut1_minus_tai),
    }
    traced = jax.device_get(read_traced(epochs))
    for scale, jd in expected.items():
        host, device = seconds_between(epochs.to(scale).jd(), jd), seconds_between(traced[scale], jd)
        back = np.abs(Epoch.from_jd(*jd, scale=scale) - epochs).max()
        print(f"{scale}: host {host:.1e} s, traced {device:.1e} s, back {back:.1e} s")
        assert max(host, device, back) < 1e-10


def test_traced_epochs_agree_with_the_host_at_any_date_and_are_nan_outside_tables(utc, read_traced):
    days = np.linspace(-94000, 270000, len(utc[0]))  # 1601 to 2598
    days[:300] = np.linspace(36935, 41400, 300)  # UTC's steps and drifts before 1972
    epochs = Epoch.from_mjd(days, scale="TCB")
    traced = jax.device_get(read_traced(epochs))
    first, last = iers_days()
    for scale, known in [("TT", days < 1e9), ("UTC", days > 36934), ("UT1", (days > first) & (days < last))]:
        assert (np.isfinite(traced[scale][1]) == known).all()
        assert seconds_between([part[known] for part in traced[scale]], epochs[known].to(scale).jd()) < 1e-10


def test_rates_of_the_scales_match_differences():
    starts = Epoch(["2000-01-01T12:00:00 TT", "2019-03-01T05:00:00 TT"])

    def fractions(seconds, start):
        return {scale: (start + seconds).to(scale).mjd()[1] * DAY for scale in ("TDB", "TCB", "UT1")}

    after, before = fractions(1000.0, starts), fractions(-1000.0, starts)
    for mode in (jax.jacfwd, jax.jacrev):
        for scale, rate in jax.jit(jax.vmap(mode(fractions), (None, 0)))(0.0, starts).items():
            np.testing.assert_allclose(rate, (after[scale] - before[scale]) / 2000, rtol=0, atol=5e-14)


def test_utc_runs_at_full_rate_at_midnight():
    rate = jax.jit(jax.grad(lambda seconds: (Epoch("2020-01-01 UTC") + seconds).mjd()[1]))(0.0)
    assert rate == pytest.approx(1 / DAY)


def test_defining_instants():
    assert Epoch("1980-01-06 UTC").to("GPS").iso(9) == "1980-01-06T00:00:00.000000000"
    assert Epoch("1977-01-01T00:00:32.184 TCB").to("TDB").iso(9) == "1977-01-01T00:00:32.183934500"
    assert str(Epoch("2000-01-01 a1")) == "2000-01-01T00:00:00.000 A.1"


def test_traced_conversions_lower_for_cuda(read_traced):
    exported = jax.export.export(read_traced, platforms=["cuda"])(Epoch("2020-01-01"))
    assert "callback" not in exported.mlir_module()
