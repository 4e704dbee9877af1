import tomllib

import numpy as np
import pydantic
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jaxod import CoverageError, InputError
from jaxod.scenario import load
from jaxod.scenario._tables.document import Settings, explain_fault
from tests.scenario import circle
from tests.scenario.test_samples import VERSION_1, tables

GRAVITY = '[forces.gravity]\ntype = "point_mass"\nmu = 4e14'
AIR = 'atmosphere = { type = "exponential", density = 1e-12, radius = 7e6, scale_height = 6e4 }'
DRAG = f'{GRAVITY}\n[forces.drag]\ntype = "drag"\narea = 1\ncd = 2\n{AIR}'
MASS = "\n[spacecraft]\nmass = 10"
STATION = '"=1+1".position = [0.0, 4.5e6, 4.5e6]'
EPOCH = '"2020-01-01T00:00:00 UTC"'

FAULTS = [
    ("version = 1", "", "version: missing"),
    ("version = 1", "version = 2\nnew_key = 1", "version: 2 needs a newer jaxod"),
    ("version = 1", "version = true", "version: expected 1"),
    ("version = 1", "version = = 1", "line 1"),
    ("epoch =", "epcoh =", "epcoh: unknown key. Did you mean 'epoch'?"),
    (EPOCH, "2020", "epoch: expected text in quotes, found 2020"),
    (EPOCH, '"2020-02-30T00:00:00 UTC"', "epoch: "),
    ("[solve_for]", "[solvefor]", "solvefor: unknown key. Did you mean 'solve_for'?"),
    ("rate =", "Rate =", "environment.rotation.Rate: unknown key. Did you mean 'rate'?"),
    ("[environment]", '[environment]\ncenter = "erth"', "Did you mean 'earth'?"),
    ('frame = "GCRF"', "", "state.frame: missing"),
    ('"GCRF"', '"EME200"', "state.frame: Unknown frame 'EME200'. Did you mean 'EME2000'?"),
    ("-20.0, 10.0]", "-20.0]", "state.r: expected 3 numbers, found 2"),
    ("-20.0, 10.0]", "-20.0, nan]", "state.r[2]: expected a finite number"),
    ("20000030.0", "20000.03", "kilometres given as metres"),
    ("2779.9, 3503.2]", "2.7799, 3.5032]", "state: v is 4.47218 m/s, about a thousandth"),
    (
        '"point_mass"',
        '"pointmass"',
        "forces.gravity.type: unknown type 'pointmass'. Did you mean 'point_mass'?",
    ),
    ('type = "point_mass"', "", "forces.gravity.type: missing. Choose from point_mass"),
    ("mu = 4e14", "mu = -4e14", "forces.gravity.mu: expected more than 0"),
    ("mu = 4e14", "mu = true", "forces.gravity.mu: expected a number, found true"),
    ("mu = 4e14", 'mu = "4e14"', "forces.gravity.mu: expected a number, found '4e14'"),
    (
        GRAVITY,
        '[forces.sun]\ntype = "third_body"\nbody = "sun"',
        "forces: the central body's gravity is missing",
    ),
    (GRAVITY, f'{GRAVITY}\n[forces.x]\ntype = "third_body"\nbody = "mon"', "forces.x: "),
    (GRAVITY, f'{GRAVITY}\n[forces.twice]\ntype = "point_mass"', "count it twice"),
    (GRAVITY, DRAG, "spacecraft.mass: missing, and forces.drag needs it"),
    (GRAVITY, DRAG.replace("7e6", "5e5") + MASS, "forces.drag: atmosphere.radius is 500000 m"),
    (GRAVITY, DRAG.replace("6e4", "60") + MASS, "forces.drag: atmosphere.scale_height is 60 m"),
    (GRAVITY, DRAG.replace("density", "densty") + MASS, "forces.drag.atmosphere.densty: unknown key"),
    (STATION, "", "stations: the tracking has the unknown station '=1+1'"),
    (STATION, '"=1+1".position = [0.0, 4500, 4500]', "stations.=1+1: lies 6363.96 m from the centre"),
    (STATION, '"=1+1" = { lat_deg = 1, lon_deg = 2 }', "stations.=1+1.height: missing"),
    (STATION, '"=1+1" = { lat_deg = 91, lon_deg = 2, height = 0 }', "lat_deg: expected at most 90"),
    (STATION, f'{STATION}\n"=1+1".height = 5', "give either position, or"),
    (STATION, '"=1+1".range_bias = 1', "stations.=1+1: needs a position"),
    ('"ranges.csv"', '"absent.csv"', "tracking[0]: Cannot read"),
    ('"ranges.csv"', '"${JAXOD_UNSET}/a"', "tracking[0]: the environment variable JAXOD_UNSET is not set"),
    ('"ranges.csv"', '"C:\\Users\\ranges.csv"', "'single quotes'"),
    ("sigma = 0.5", "", "tracking[0]: ranges.csv:2"),
    ("sigma = 0.5", "sigma = { range = 0 }", "tracking[0].sigma.range: expected a positive number"),
    ("forces.gravity.mu", "forces.gravty.mu", "Did you mean 'forces.gravity.mu'?"),
    ("state.v = 100.0", "state.v = true", 'solve_for.state.v: expected "free"'),
    ("state.v = 100.0", "state.v = -1", 'solve_for.state.v: expected "free"'),
    ("state.v = 100.0", '"state.r" = 1', "solve_for.state.r: named twice"),
    (
        "[solve_for]",
        '[fit]\nmethod = "ekff"\n[solve_for]',
        "fit.method: unknown value 'ekff'. Did you mean 'ekf'?",
    ),
    ("[solve_for]", "[fit.ekf]\nupdate_iterations = 3\n[solve_for]", "fit.ekf.update_iterations: "),
    ("[solve_for]", "[fit.ekf]\nlinearized = false\nmax_passes = 3\n[solve_for]", "fit.ekf.max_passes: "),
    ("[solve_for]", "[integrator]\nrtol = 1.0\n[solve_for]", "integrator: rtol must lie between"),
    ("[solve_for]", '[propagate]\nstep = "1 m"\n[solve_for]', "propagate.step: cannot read '1 m'"),
]


@pytest.mark.parametrize(("old", "new", "expected"), FAULTS, ids=[fault[2][:40] for fault in FAULTS])
def test_a_fault_is_one_line_that_names_the_file_and_the_key(tmp_path, old, new, expected):
    path = circle.write(tmp_path, (old, new))
    with pytest.raises(InputError) as raised:
        load(path)
    message = str(raised.value)
    assert message.startswith(f"{path}: ")
    assert expected in message
    assert "\n" not in message


def test_an_arc_outside_the_tables_stays_a_coverage_error(tmp_path):
    path = circle.write(tmp_path, ("2020-01-01", "2090-01-01"), ("rotation =", "# rotation ="))
    with pytest.raises(CoverageError, match=r"orbit\.toml: .*covers"):
        load(path)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_files_as_windows_saves_them(tmp_path, encoding):
    path = circle.write(tmp_path, ("version = 1", 'version = 1\ntitle = "Tromsø"'))
    path.write_bytes(path.read_text(encoding="utf-8").replace("\n", "\r\n").encode(encoding))
    assert load(path).title == "Tromsø"


def test_words_may_have_any_case_and_stray_spaces(tmp_path):
    edits = (
        ('"GCRF"', '" eme2000"'),
        ('"point_mass"', '"Point_Mass "'),
        ("state.v = 100.0", 'state.v = "Free"'),
    )
    scenario = load(circle.write(tmp_path, *edits))
    assert (scenario.frame, scenario.solve_for["state.v"]) == ("EME2000", None)


@pytest.mark.parametrize("date", ["2020-01-01", "2020-01-01T00:00:00", "2019-12-31T19:00:00-05:00"])
def test_a_date_without_quotes_is_utc(tmp_path, date):
    epoch = load(circle.write(tmp_path, (EPOCH, date))).model.environment.epoch
    assert (epoch.iso(0), epoch.scale) == ("2020-01-01T00:00:00", "UTC")


def test_paths_are_relative_to_the_scenario(tmp_path, monkeypatch):
    (folder := tmp_path / "a folder").mkdir()
    circle.write(folder, ('"ranges.csv"', '"../${FOLDER}/ranges.csv"'))
    monkeypatch.setenv("FOLDER", folder.name)
    monkeypatch.chdir(tmp_path)
    assert len(load("a folder/orbit.toml").observations) == 16


def test_dated_and_undated_files_mix(tmp_path):
    (tmp_path / "dated.csv").write_text("time,station,range\n2019-12-31T23:59:00,=1+1,2e7\n")
    scenario = load(circle.write(tmp_path, append='[[tracking]]\nfile = "dated.csv"\nsigma = 1'))
    seconds = scenario.model.environment.seconds(scenario.observations.time)
    np.testing.assert_allclose(seconds, [*np.repeat(circle.TIMES, 2), -60], atol=1e-9, rtol=0)


def test_by_default_the_state_is_free_which_a_filter_refuses(tmp_path):
    scenario = load(circle.write(tmp_path, (circle.SCENARIO[circle.SCENARIO.index("[solve_for]") :], "")))
    assert scenario.solve_for == {"state": None}
    with pytest.raises(InputError, match=r"orbit\.toml: solve_for\.state: a filter needs an a priori sigma"):
        scenario.fit(method="ekf")
    with pytest.raises(InputError, match="Did you mean 'batch'"):
        scenario.fit(method="btch")


def test_a_fit_needs_tracking():
    with pytest.raises(InputError, match=r"lunar\.toml: tracking: missing"):
        load(VERSION_1 / "lunar.toml").fit()


SCALARS = st.booleans() | st.integers() | st.floats() | st.text(max_size=5) | st.dates() | st.times()
VALUES = SCALARS | st.lists(SCALARS, max_size=3) | st.dictionaries(st.text(max_size=3), SCALARS, max_size=2)


@settings(max_examples=150)
@given(st.sampled_from(["precise.toml", "idealised.toml"]), st.integers(0, 999), VALUES)
def test_any_value_at_any_key_is_read_or_explained(sample, place, value):
    document = tomllib.loads((VERSION_1 / sample).read_text(encoding="utf-8"))
    del document["version"]
    places = [(table, key) for table in tables(document) for key in table]
    table, key = places[place % len(places)]
    table[key] = value
    try:
        Settings.model_validate(document)
    except pydantic.ValidationError as invalid:
        keys, message = explain_fault(invalid.errors()[0])
        assert keys
        assert not message.startswith("Input should")
