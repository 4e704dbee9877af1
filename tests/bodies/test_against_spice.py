import json
from pathlib import Path

import jax
import numpy as np
import pytest

from jaxod import DAY, CoverageError, Environment, Epoch, InputError
from jaxod.bodies import _iau_rotation, default_shape, gm
from jaxod.bodies._constants import BODIES, NAIF_IDS
from jaxod.environment import body_state

SPICE = json.loads(Path(__file__).with_name("spice.json").read_text())
EPOCHS = Epoch("2000-01-01T12:00:00 TDB") + np.array(SPICE["times"])


@pytest.mark.parametrize("name", NAIF_IDS)
def test_states(name):
    state, expected = body_state(name, EPOCHS), np.array(SPICE["from_earth"][name])
    assert np.linalg.norm(np.asarray(state.r) - expected[:, :3], axis=1).max() < 0.01
    np.testing.assert_allclose(state.v, expected[:, 3:], atol=1e-8, rtol=0)


def test_tabulated_barycentres():
    env = Environment(EPOCHS[2], (0, DAY))
    for name in ("solar_system_barycenter", "earth_moon_barycenter"):
        np.testing.assert_allclose(
            env.position(name, 0.0), SPICE["from_earth"][name][2][:3], atol=0.005, rtol=0
        )
    assert gm("earth_moon_barycenter") == pytest.approx(4.03503235625e14, rel=1e-11)


@pytest.mark.parametrize("name", BODIES)
def test_rotation_and_shape(name):
    expected = np.array(SPICE["fixed_from_inertial"][name])
    np.testing.assert_allclose(_iau_rotation.fixed_from_inertial(name, EPOCHS), expected, atol=2e-10, rtol=0)
    np.testing.assert_allclose(_iau_rotation.iau_pole(name, EPOCHS), expected[:, 2], atol=1e-13, rtol=0)
    radius, _, polar = SPICE["radii"][name]
    assert BODIES[name][2:] == pytest.approx((radius, polar), rel=1e-15)
    if name != "earth":
        assert 1 - default_shape(name).flattening == pytest.approx(polar / radius, rel=1e-14)
        env = Environment(EPOCHS[2] - 5000.0, (0, DAY), center=name)
        np.testing.assert_allclose(env.fixed_from_inertial(5000.0), expected[2], atol=2e-10, rtol=0)
        np.testing.assert_allclose(env.angular_velocity(5000.0), SPICE["angular_velocity"][name], atol=1e-14)


@pytest.mark.parametrize("derivative", [jax.jacfwd, jax.jacrev])
def test_the_traced_rotation_turns_at_the_same_rate(derivative):
    rate = jax.jit(derivative(lambda t: _iau_rotation.fixed_from_inertial("moon", EPOCHS[2] + t)))(0.0)
    expected = np.cross(SPICE["angular_velocity"]["moon"], SPICE["fixed_from_inertial"]["moon"][2])
    np.testing.assert_allclose(rate, expected, atol=1e-17, rtol=0)


def test_states_take_any_shape_and_refuse_what_de440_lacks():
    assert body_state("mars", "2020-01-01", center="sun").r.shape == (3,)
    assert body_state("mars", EPOCHS[0] + np.zeros((2, 0))).r.shape == (2, 0, 3)
    with pytest.raises(CoverageError, match=r"covers 1549-12-31 to 2650-01-25.*not 2700-01-01.*DE441"):
        body_state("mars", "2700-01-01 TDB")
    with pytest.raises(InputError, match="Did you mean 'earth_moon_barycenter'"):
        body_state("earth-moon barycentre", EPOCHS)
