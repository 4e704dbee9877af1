"""SP3 and CPF, as ephemerides and as position fixes."""

import gzip

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jaxod.io import read_ephemeris, read_tracking
from jaxod.io._geodesy.sp3 import read_sp3
from jaxod.numerics import InputError
from jaxod.time import Epoch
from tests.io.ephemeris_samples import CPF, SP3, circle_sp3


def test_sp3_is_read_into_si(save):
    orbit = read_ephemeris(save(gzip.compress(SP3.encode())), target="g05")
    assert (orbit.name, orbit.frame, orbit.center, len(orbit), orbit.notes) == ("G05", "ITRF", "earth", 3, ())
    assert str(orbit.epochs[1]) == "2020-01-01T00:15:00.000 GPS"
    np.testing.assert_allclose(orbit.positions[0], [15000000.001, -20000000.002, 8000000.003], rtol=1e-15)
    np.testing.assert_allclose(orbit.velocities[1], [900, 1600, 1900], rtol=1e-15)


@pytest.mark.parametrize(
    ("system", "tai"),
    {
        "GPS": 19,
        "GAL": 19,
        "QZS": 19,
        "IRN": 19,
        "ccc": 19,
        "BDT": 33,
        "TAI": 0,
        "UTC": 37,
        "GLO": 37,
    }.items(),
)
def test_sp3_time_systems(save, system, tai):
    orbit = read_ephemeris(save(SP3.replace("cc GPS", f"cc {system}")), target="G05")
    assert orbit.epochs[0] - Epoch("2020-01-01T00:00:00 TAI") == tai


def test_version_a_numbers_its_satellites(save):
    path = save(SP3.replace("#d", "#a").replace("M  cc GPS", "cc cc ccc").replace("G05", "  5"))
    orbit = read_ephemeris(path, target=5)
    assert (orbit.name, orbit.epochs.scale, orbit.notes) == ("G05", "GPS", ())


@pytest.mark.parametrize("mark", ["      0.000000", " 999999.999999"])
def test_an_absent_position_is_counted_and_left_out(save, mark):
    orbit = read_ephemeris(save(SP3.replace("      0.000000" * 3, mark * 3)), target="L52")
    assert (orbit.epochs - orbit.epochs[0]).tolist() == [0, 1800]
    assert orbit.velocities is None
    assert orbit.notes == ("input.dat: L52: positions marked bad or absent, left out: 1 (first at line 16).",)


def test_the_body_overrules_the_header(save):
    text = SP3.replace("      3 ORBIT", "     96 ORBIT").replace("900.0", " 10.0").replace("+    2", "+    9")
    orbit = read_ephemeris(save(text.replace("EOF\n", "")), target="G05")
    assert len(orbit) == 3
    for note, words in zip(
        orbit.notes, ["96 epochs", "step of 10 s", "9 satellites", "no closing"], strict=True
    ):
        assert words in note


def test_joined_files_give_each_epoch_once(save):
    later = (
        SP3.replace("0 30  0.", "1  0  0.").replace(" 0  0  0.", " 0 30  0.").replace("0 15  0.", "0 45  0.")
    )
    orbit = read_ephemeris(save(later + SP3), target="G05")
    assert (orbit.epochs - orbit.epochs[0]).tolist() == [0, 900, 1800, 2700, 3600]
    assert any("positions that repeat an epoch, left out: 1" in note for note in orbit.notes)


def test_a_maneuver_flag_starts_a_segment(save):
    orbit = read_ephemeris(save(circle_sp3(7e6, maneuver=5)))
    assert [len(segment.positions) for segment in orbit.segments] == [5, 7]


@settings(max_examples=40)
@given(st.lists(st.integers(1, 999_998 * 10**6), min_size=3, max_size=3), st.sampled_from([" ", ""]))
def test_full_columns_and_free_format(millimetres, separator):
    fields = separator.join(f"{-value / 1e6:14.6f}" for value in millimetres)
    text = SP3.replace("  15000.000001 -20000.000002   8000.000003", fields)
    np.testing.assert_allclose(read_sp3("x", text.split("\n"))[0].positions[0], np.divide(millimetres, -1e3))


def test_cpf_counts_the_leap_second_and_what_it_leaves_out(save):
    orbit = read_ephemeris(save(CPF), target=8820)
    assert (orbit.name, orbit.frame, orbit.epochs[1] - orbit.epochs[0]) == ("ball", "ITRF", 301)
    assert orbit.positions[0].tolist() == [2966000.001, 4195000.002, -11136000.003]
    np.testing.assert_array_equal(orbit.velocities, [[5700.1, -650.2, 1700.3], [np.nan] * 3])
    assert [note.split(": ")[1][:14] for note in orbit.notes] == ["aberration and", "records of a t"]


def test_cpf_version_1_in_inertial_axes(save):
    text = CPF.replace("CPF 2", "CPF 1").replace("366 1 ball", "8661 ball").replace("0 0 0 1\n", "2 0 0\n")
    orbit = read_ephemeris(save(text))
    assert (orbit.name, orbit.frame) == ("ball", "EME2000")
    fixes = read_tracking(save(text))
    assert fixes.kinds == ("position_x", "position_y", "position_z")
    # The frame bias: 14.6 mas about z, 16.617 mas about y and 6.819 mas about x.
    bias = np.radians(np.array([[0, 14.6, -16.617], [-14.6, 0, -6.819], [16.617, 6.819, 0]]) / 3.6e6)
    np.testing.assert_allclose(fixes.value[:3] - orbit.positions[0], bias @ orbit.positions[0], atol=1e-3)


def test_an_ephemeris_is_three_rows_of_tracking_for_each_position(save):
    fixes = read_tracking(save(SP3), target="L52")
    assert fixes.kind.tolist() == ["fixed_position_x", "fixed_position_y", "fixed_position_z"] * 2
    assert fixes.value.tolist() == [2500e3, -10500e3, -5100e3, 7400e3, 1200e3, 9500e3]
    assert (fixes.source[3], fixes.time[3] - fixes.time[2], fixes.sigma[0]) == ("input.dat:20", 1800, 0.05)
    assert len(fixes.notes) == 1


@pytest.mark.parametrize(
    ("text", "target", "message"),
    [
        (SP3, None, "holds 2 objects. Choose one with `target`: G05, L52"),
        (SP3, "G06", "no positions of 'G06'.*G05, L52"),
        (SP3.replace("cc GPS", "cc XYZ"), "G05", "input.dat:5: unknown time system 'XYZ'"),
        (SP3 + SP3.replace("cc GPS", "cc UTC"), "G05", "different time systems"),
        (SP3.replace("*  2020  1  1  0 15", "*  2020 13  1  0 15"), "G05", "input.dat:13: "),
        (SP3[: SP3.index("00.000000 999999.999999\nEOF")], "G05", "input.dat:20: the record is cut off"),
        (SP3[: SP3.index("*  2020")], None, "holds no positions"),
        (CPF[: CPF.index("000.000\n30")], None, "input.dat:8: the file is cut off"),
        (CPF.replace("10 0", "10 2"), None, "no instantaneous positions.*transmit or receive"),
        (CPF.replace("CPF 2", "CPF 3"), None, "input.dat:1: expected CPF version 1 or 2"),
        ("time,range\n0,1\n", None, "is not an ephemeris"),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_bad_files_are_explained(save, text, target, message):
    with pytest.raises(InputError, match=message):
        read_ephemeris(save(text), target=target)
