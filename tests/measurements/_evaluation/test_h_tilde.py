import numpy as np
import pytest

import jaxod as jx
from tests.measurements import circular
from tests.model.oscillator import Oscillator


def test_a_users_own_system():
    table = jx.Observations([1.0, -2.0], ["square", "speed"], 0.0, 1.0)
    jacobian = jx.h_tilde(Oscillator(np.array([1.0, 0.0]), 2.0, 3.0), table, parameters="gain")
    x = np.cos(2.0)
    np.testing.assert_allclose(jacobian, [[6 * x, 0.0, x**2], [0.0, 1.0, 0.0]], atol=1e-9)
    assert jacobian.rows == ("square[0]", "speed[1]")
    assert jacobian.columns == ("state[0]", "state[1]", "gain")


def test_the_state_is_not_a_parameter():
    table = jx.Observations([0.0], "range", 0.0, 1.0, station="south")
    with pytest.raises(jx.InputError, match="part of the state"):
        jx.h_tilde(circular.model(), table, parameters="state.r")
