import gzip
import json

import pytest

from jaxod.io._detect import FORMATS
from jaxod.io._inspect import SURVEYS
from tests.cli.command import assert_refused, jaxod
from tests.io import (
    astrometry_samples,
    ephemeris_samples,
    gmat_samples,
    samples,
    tdm_samples,
    weather_samples,
)
from tests.scenario import circle


@pytest.fixture
def inspect(tmp_path):
    def run(text, *options):
        (tmp_path / "file").write_bytes(text if isinstance(text, bytes) else text.encode())
        return jaxod("inspect", tmp_path / "file", *(options or ["--json"]))

    return run


def test_every_format_has_a_survey():
    assert set(SURVEYS) == set(FORMATS)


def test_a_table_needs_no_sigma_and_its_times_need_no_order(inspect):
    text = "utc,station,az_deg,el_deg,x\n2020-01-02T00:00:00.5,b,10,20,1\n2020-01-01T00:00:00,a,30,,2\n"
    found = inspect(gzip.compress(text.encode())).json
    assert found == {
        "version": 1,
        "format": "table",
        "holds": "tracking",
        "records": 2,
        "start": "2020-01-01T00:00:00 UTC",
        "stop": "2020-01-02T00:00:00.5 UTC",
        "kinds": {"azimuth": 2, "elevation": 1},
        "stations": ["a", "b"],
        "objects": [],
        "details": {},
        "notes": ["file: columns not read: 'x'."],
        "jaxod_version": found["jaxod_version"],
    }


@pytest.mark.parametrize(
    ("text", "old", "new"),
    [
        (samples.CRD, "ball1 9900101 1111 12345", "ball2 9900202 2222 23456"),
        ("27253.6 Range 9002 GDS Sat 74000\n", "Sat", "Other"),
        (astrometry_samples.MPC.splitlines()[2] + "\n", astrometry_samples.MPC.splitlines()[2][:5], "00999"),
        (tdm_samples.WRITTEN, "SPACECRAFT", "OTHER"),
        ("27252 22222 11111 2 1 7.2e9 0\n", "22222 11111", "33333 44444"),
    ],
)
def test_several_objects_need_no_target(inspect, text, old, new):
    one, both = inspect(text).json, inspect(text + text.replace(old, new)).json
    assert (len(one["objects"]), len(both["objects"]), both["records"]) == (1, 2, 2 * one["records"])
    assert one["records"] > 0


@pytest.mark.parametrize(
    ("text", "name", "holds"),
    [
        (ephemeris_samples.SP3, "SP3", "ephemeris"),
        (astrometry_samples.IOD, "IOD", "tracking"),
        (gmat_samples.RAMPS, "GMAT ramp table", "ramps"),
        (samples.STATIONS, "table", "stations"),
        (samples.ECCENTRICITIES, "SINEX", "stations"),
        (weather_samples.SCHATTEN, "Schatten", "space weather"),
    ],
)
def test_the_format_is_named_and_nothing_is_compiled(inspect, count_compilations, text, name, holds):
    with count_compilations() as compiled:
        found = inspect(text).json
    assert (found["format"], found["holds"], compiled) == (name, holds, [])


def test_a_table_with_no_header_is_measured(inspect):
    found = inspect("0 337 3804667.9\n20 337 3785734.3\n").json
    assert (found["holds"], found["records"], found["details"]) == ("unknown", 2, {"columns": 3})
    assert "start" not in found
    assert "`columns`" in found["notes"][0]


def test_a_message_with_nothing_to_model_is_still_counted(inspect):
    found = inspect(tdm_samples.WRITTEN.replace("\nRANGE =", "\nCLOCK_BIAS =")).json
    assert (found["records"], found["kinds"]) == (2, {})
    assert found["details"]["keywords"] == {"CLOCK_BIAS": 1, "PRESSURE": 1}


def test_a_scenario_with_and_without_its_tracking(tmp_path, count_compilations):
    path = circle.write(tmp_path).rename(tmp_path / "orbit.txt")
    with count_compilations() as compiled:
        found = jaxod("inspect", path, "--json").json
    assert (found["format"], found["kinds"], compiled) == ("scenario", {"range": 16}, [])
    assert (found["stop"], found["details"]["forces"]) == ("2020-01-01T02:00:00 UTC", ["gravity"])
    (tmp_path / "ranges.csv").unlink()
    found = jaxod("inspect", path, "--json").json
    assert (found["records"], found["stations"]) == (0, sorted(circle.STATIONS))
    assert "ranges.csv" in found["notes"][0]


def test_the_summary_is_plain_text_and_out_holds_the_json(inspect, tmp_path):
    result = inspect("time_s,station,range\n5,\x1b[2J,7e6\n", "--out", tmp_path / "out")
    assert "  start     5 s\n" in result.out
    assert "stations  \\x1b[2J" in result.out
    assert json.loads((tmp_path / "out" / "inspect.json").read_text())["stations"] == ["\x1b[2J"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Dear reader,\nthis is letter 2.\n", "no format that jaxod reads"),
        ("", "is empty"),
        (b"DAF/SPK " + bytes(40), "damaged"),
        ("time_s,range\n1,7e6\n2,oops\n", "file:3"),
        (samples.CRD[: samples.CRD.upper().index("H8")], "cut off"),
        (circle.SCENARIO.replace("[stations]", "[station]"), "Did you mean 'stations'"),
    ],
)
def test_bad_files(inspect, text, message):
    assert_refused(inspect(text), message)


def test_a_missing_file_and_a_folder(tmp_path):
    for path in tmp_path / "absent", tmp_path:
        assert_refused(jaxod("inspect", path), "Cannot read")
