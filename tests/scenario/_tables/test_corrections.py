import shutil
from pathlib import Path

import numpy as np
import pytest

import jaxod as jx
from jaxod.scenario import load
from jaxod.scenario._build.scenario import load_for_ephemeris

SAMPLE = Path(__file__).parents[1] / "samples" / "version_1" / "corrections.toml"


def test_the_sample():
    scenario = load(SAMPLE)
    model = scenario.model
    stations, (clock, early, passes) = model.stations, model.biases.values()
    np.testing.assert_allclose(
        model.environment.seconds(scenario.observations.time), [3600, 3660, 3690, 4200]
    )
    assert stations.tides
    np.testing.assert_allclose(stations.position[0], [0, 6.3e6 * np.sqrt(0.75), 3.15e6], atol=1e-8)
    np.testing.assert_allclose(jx.get(model, "stations.*.lat"), np.radians([30, 45]), rtol=1e-14)
    assert (stations.azimuth_bias.tolist(), stations.elevation_bias.tolist()) == ([0.001, 0], [-0.002, 0])
    assert (passes.stations, passes.value.tolist(), passes.drift.tolist()) == (
        ("round",) * 2,
        [1, 2],
        [0.5] * 2,
    )
    assert (clock.names, clock.value, clock.time_offset.tolist()) == (("round", "flat"), None, [0.25] * 2)
    np.testing.assert_allclose(early.edges(model.environment), [[600, 3900]], atol=1e-6, rtol=0)


def test_a_propagation_needs_no_passes():
    assert "pass" not in load_for_ephemeris(SAMPLE)[0].model.biases


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("radius = 6.3e6", "radius = 6.3e6, height = 1", "stations.round.radius: give either"),
        ("radius = 6.3e6", "radius = 6300", "not km"),
        ('gap = "5min"', "start = 5", "biases.pass.start: has no effect"),
        ('stations = "round"', 'stations = "rund"', "biases.pass: .*Did you mean 'round'"),
        ('"range", stations', '"doppler", stations', "biases.pass: .*no passes of the type"),
        ('"range", start', '"rnage", start', "biases.early: .*Did you mean 'range'"),
        ("time_offset = 0.25", "value = 1", "biases.clock: .*needs a quantity"),
        ("value = [1, 2]", "value = [1, 2, 3]", r"biases.pass: value must have shape \(2,\)"),
        ('"2021-03-15T01:00:00 UTC"', '"noon"', r"tracking\[0\]"),
    ],
)
def test_errors_name_the_key(tmp_path, old, new, message):
    shutil.copy(SAMPLE.with_name("two_passes.csv"), tmp_path)
    (tmp_path / "edited.toml").write_text(SAMPLE.read_text().replace(old, new))
    with pytest.raises(jx.InputError, match=message):
        load(tmp_path / "edited.toml")
