import shutil

import numpy as np
import pytest

import jaxod as jx
from jaxod.scenario import load
from tests.scenario.test_samples import VERSION_1


def edited(folder, *pairs):
    text = (VERSION_1 / "gravity.toml").read_text()
    for old, new in pairs:
        assert old in text
        text = text.replace(old, new)
    for name in ("tides.dat", "moon.cof"):
        shutil.copy(VERSION_1 / name, folder)
    (folder / "edited.toml").write_text(text)
    return load(folder / "edited.toml").model.forces


def test_the_sample_keeps_its_meaning():
    forces = load(VERSION_1 / "gravity.toml").model.forces
    solid, ocean, relativity, field = (
        forces["solid"],
        forces["ocean"],
        forces["relativity"],
        forces["moon"].field,
    )
    assert (solid.tide_system, solid.mean_pole, solid.pole_response.shape) == ("tide_free", "secular", (2, 2))
    assert (ocean.waves, ocean.pole_response) == (("255.555",), None)
    assert np.asarray(ocean.s_minus).tolist() == [[[0, 0], [0, 0], [0, 4e-11]]]
    assert (field.mu, field.s.tolist()[2]) == (4.9e12, [0, -2e-9])
    assert (forces["planets"].bodies, forces["planets"].mu.tolist()) == (("sun", "venus"), [1.3e20, 3.2e14])
    assert (relativity.schwarzschild, relativity.geodesic, relativity.lense_thirring) == (False, True, True)
    numbers = relativity.beta, relativity.gamma, relativity.mu, relativity.angular_momentum
    assert list(map(float, numbers)) == [1.5, 0.5, 4e14, 1e9]


def test_defaults_come_from_the_field_and_the_environment(tmp_path):
    forces = edited(tmp_path, ('tide_system = "tide_free", ', ""), (", mu = [1.3e20, 3.2e14]", ""))
    assert forces["solid"].tide_system == "tide_free"
    assert forces["planets"].mu.tolist() == [jx.bodies.gm("sun"), jx.bodies.gm("venus")]


@pytest.mark.parametrize(
    ("pairs", "message"),
    [
        ([("tide_free", "zero_tide")], "permanent tide would be miscounted"),
        (
            [('tide_system = "tide_free", ', ""), ('"harmonics", degree = 4', '"point_mass"')],
            "forces.solid: the gravity field does not state its tide system",
        ),
        ([("degree = 2, order = 1", "order = 1")], "forces.moon: give the degree"),
        ([('"venus"', '"venis"')], "forces.planets: .*Did you mean 'venus'"),
        ([('"venus"', '"moon"')], "'moon' would count twice"),
    ],
)
def test_mistakes(tmp_path, pairs, message):
    with pytest.raises(jx.InputError, match=message):
        edited(tmp_path, *pairs)
