import erfa
import jax
import numpy as np
import pytest

from jaxod import CoverageError, Epoch, InputError
from jaxod.orbits import sidereal_time

EPOCHS = Epoch(["1976-03-01T05:00:00", "2016-12-31T23:59:60.5", "2024-07-04T12:00:00"])


@pytest.mark.parametrize(("apparent", "reference"), [(False, erfa.gmst82), (True, erfa.gst94)])
def test_against_erfa(apparent, reference):
    day, fraction = EPOCHS.to("UT1").mjd()
    expected = (reference(erfa.DJM0 + day, fraction) - 2.0) % (2 * np.pi)
    # ERFA takes the nutation at UT1, not at TT, which is worth up to 5e-10 rad.
    error = sidereal_time(EPOCHS, lon=-2.0, apparent=apparent) - expected
    assert np.abs(error).max() < (1e-9 if apparent else 1e-12)


def test_published_example():
    """Vallado, Fundamentals of Astrodynamics and Applications, example 3-5."""
    local = sidereal_time("1992-08-20T12:14:00 UT1", lon=np.radians(-104))
    assert np.degrees(local) == pytest.approx(48.578787810, abs=1e-7)


def test_another_body_counts_from_its_node():
    """Archinal et al. (2018) give Venus W = 160.20 - 1.4813688 d, in degrees and TDB days."""
    found = sidereal_time("2000-07-19T12:00:00 TDB", body="venus")
    assert np.degrees(found) == pytest.approx((160.20 - 1.4813688 * 200) % 360, abs=1e-10)


def test_rate_in_both_modes():
    def angle(t):
        return sidereal_time(EPOCHS[2] + t)

    evaluate = jax.jit(lambda t: (angle(t), jax.jacfwd(angle)(t), jax.grad(angle)(t)))
    rate = (evaluate(100.0)[0] - evaluate(-100.0)[0]) / 200
    np.testing.assert_allclose(evaluate(0.0)[1:], rate, rtol=1e-10)
    assert np.isnan(evaluate(1e10)[0])


def test_the_host_explains():
    with pytest.raises(CoverageError, match="1962"):
        sidereal_time("2200-01-01 TT")
    with pytest.raises(InputError, match="for the Earth"):
        sidereal_time(EPOCHS, body="mars", apparent=True)
    with pytest.raises(InputError, match="Did you mean 'mars'"):
        sidereal_time(EPOCHS, body="marz")
