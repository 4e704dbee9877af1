"""Against the test cases of the IERS Conventions (2010) routines FCUL_A and FCUL_ZD_HPA."""

import jax
import numpy as np
import pytest

from jaxod.measurements._media.air import water_vapour_pressure
from jaxod.measurements._media.laser import mapping, zenith_delays

MCDONALD = np.radians(30.67166667)


def test_mapping_function():
    computed = jax.jit(mapping)(np.sin(np.radians(15.0)), MCDONALD, 2075.0, 300.15)
    assert computed == pytest.approx(3.800243667312344087, rel=1e-14)


# The routine's header gives the height as 2010.344 m, but its printed results belong to 2003.344 m.
@pytest.mark.parametrize(("height", "tolerance"), [(2010.344, 4e-6), (2003.344, 1e-10)])
def test_zenith_delays(height, tolerance):
    delays = jax.jit(zenith_delays)(MCDONALD, height, 79841.88, 1432.2, 532e-9)
    np.testing.assert_allclose(
        delays, [1.932992176591644462, 0.2233748255158703871e-2], rtol=0, atol=tolerance
    )


def test_vapour_pressure_matches_the_steam_tables():
    # Pure water saturates at 2339.2 Pa at 20 °C, and air at sea level holds 0.4% more.
    assert jax.jit(water_vapour_pressure)(101325.0, 293.15, 0.5) == pytest.approx(
        2339.2 * 1.004 / 2, rel=1e-4
    )


def test_the_mapping_is_finite_from_nadir_to_zenith():
    both = jax.jit(jax.vmap(jax.value_and_grad(lambda sine: mapping(sine, MCDONALD, 0.0, 290.0))))
    values, slopes = jax.device_get(both(np.linspace(-1.0, 1.0, 2001)))
    assert np.isfinite(slopes).all() and (np.diff(values) <= 0).all()
    assert values[-1] == pytest.approx(1.0)
