import shutil
from pathlib import Path

import pytest

import jaxod as jx
from jaxod.measurements import MendesPavlis, Saastamoinen

SAMPLE = Path(__file__).parents[1] / "samples" / "version_1" / "links.toml"


def test_the_frozen_sample():
    model = jx.scenario.load(SAMPLE).model
    kinds = model.measurements
    numbers = {
        "two_way_frequency.turnaround_ratio": 880 / 749,
        "two_way_frequency.transponder_delay": 1e-6,
        "two_way_frequency.antenna_offset[2]": 0.5,
        "two_way_frequency.ionosphere.height": 400e3,
        "two_way_frequency.ramps.rates[0]": 0.2,
        "one_way_frequency.frequency": 2.2e9,
        "one_way_frequency.drift": 0.01,
        "relay_range.transponder_delay.moon": 1e-7,
    }
    assert {name: jx.get(model, f"measurements.{name}").item() for name in numbers} == numbers
    assert isinstance(kinds["two_way_frequency"].troposphere, Saastamoinen)
    assert isinstance(kinds["laser_range"].troposphere, MendesPavlis)
    assert (kinds["two_way_frequency"].shapiro, kinds["two_way_range"].troposphere) == (True, None)
    assert (kinds["sequential_range"].ramps.stations, kinds["relay_range"].path[1]) == (
        ("22222",) * 2,
        "moon",
    )


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"880/749"', '"880/0"', "two_way_frequency.turnaround_ratio.*fraction"),
        ('"saastamoinen"', '"sastamoinen"', "troposphere.*'saastamoinen'"),
        ('ramps = "links.rmp"', 'ramps = "lost.rmp"', "two_way_frequency.*lost.rmp"),
        ("moon = 1e-7", "mon = 1e-7", "relay_range.*'mon' can have no transponder_delay"),
        ("delay = 1e-6", 'delay = "1 us"', "transponder_delay.*expected seconds"),
        ("delay = 1e-6", "delay = 2.5", "^(?!.*toml.*toml).*two_way_frequency: transponder_delay must"),
        ("one_way_range = {", "range = {", "measurements.range: is geometric.*two_way_range"),
        (
            "one_way_range = { frequency = 2.2e9 }",
            "apparent_elevation = { refraction = true, wavelength = 532 }",
            "measurements.apparent_elevation: wavelength must",
        ),
    ],
)
def test_faults_are_named(tmp_path, old, new, message):
    shutil.copy(SAMPLE.with_suffix(".rmp"), tmp_path)
    (tmp_path / "bad.toml").write_text(SAMPLE.read_text().replace(old, new, 1))
    with pytest.raises(jx.InputError, match=message):
        jx.scenario.load(tmp_path / "bad.toml")


def test_a_tdm_may_hold_whole_round_trips():
    observations = jx.scenario.load(SAMPLE.with_name("round_trip.toml")).observations
    assert (observations.kind.tolist(), observations.value.tolist()) == (["two_way_range"], [36000250.0])


def test_settings_that_no_row_uses_are_noted(tmp_path):
    shutil.copy(SAMPLE.with_name("round_trip.tdm"), tmp_path)
    notes = {}
    for kind in ("two_way_range", "laser_range"):
        text = SAMPLE.with_name("round_trip.toml").read_text() + f"[measurements.{kind}]\nshapiro = true\n"
        (tmp_path / "orbit.toml").write_text(text)
        notes[kind] = " ".join(jx.scenario.load(tmp_path / "orbit.toml").observations.notes)
    assert "no effect" not in notes["two_way_range"]
    assert "laser_range have no effect: the tracking holds only two_way_range." in notes["laser_range"]


def test_angles_have_their_settings_beside_those_of_signals():
    kinds = jx.scenario.load(SAMPLE.with_name("declination.toml")).model.measurements
    assert (kinds["astrometric_right_ascension"].aberration, kinds["relay_range"].path[1]) == (
        "annual",
        "relay",
    )
