"""Tracking Data Messages: other people's files, Orekit's reading of ours, and the window of a count."""

import numpy as np
import pytest
from scipy.interpolate import CubicSpline

import jaxod as jx
from jaxod.bodies import SPEED_OF_LIGHT as C
from jaxod.io import read_ramps, read_tracking, write_tracking
from jaxod.time import Epoch
from tests.io._ccsds.test_tdm_writer import every_kind
from tests.io.tdm_samples import HEADER, NOON, segment
from validation.peers.orekit_data import write_data

ROSETTA = "formats/tdm/tdm-testcase01b.kvn"
ASTRIA = "optical_gps_astria/20200917_041957_001_03005A_UTA-ASTRIANet-02.tdm"
OBSERVED = ("RANGE", "DOPPLER", "RECEIVE_FREQ", "ANGLE")
DSN_DELAY = 77e-6  # each way, between DSS-24, 25 or 26 and its electronics
X_BAND_UNITS = 221 / 1498
# For each kind: its count, and the station, time tag and value of its first row, from the file's text.
SAMPLES = {
    "formats/tdm/TDMExample2.txt": {
        "one_way_frequency": (6, "DSS-25", "2005-06-08T17:40:59.999923", 32021035200.0 - 409.2735)
    },
    "formats/tdm/TDMExample4.txt": {
        "sequential_range": (
            5,
            "DSS-24",
            "2005-07-10T00:31:50.999923",
            39242998.5151986 - 2 * DSN_DELAY * X_BAND_UNITS * 7180064367.3536,
        )
    },
    "formats/tdm/TDMExample6.txt": {"relay_range": (4, "NORTH", "1998-06-10T00:57:37", 80452754.2)},
    "formats/tdm/TDMExample8.txt": {
        "two_way_range_rate": (6, "HBSTK", "2007-08-29T07:00:02", -1498.776048),
        "two_way_range": (3, "WHM1", "2007-08-29T06:00:02", 4.00165248953670e4 * C / 2),
        "apparent_azimuth": (3, "WHM1", "2007-08-29T06:00:02", np.radians(99.5320425)),
        "apparent_elevation": (3, "WHM1", "2007-08-29T06:00:02", np.radians(1.26724167)),
    },
    ROSETTA: {
        "two_way_frequency": (
            204,
            "DSS-26",
            "2007-03-16T13:51:26.999923",
            8421936160.000001 + 68842.365682601,
        ),
        "sequential_range": (
            58,
            "DSS-26",
            "2007-03-16T13:54:03.999923",
            53162345.57472809 - 2 * DSN_DELAY * X_BAND_UNITS * 7167916384.0,
        ),
    },
    ASTRIA: {
        "astrometric_right_ascension": (
            60,
            "UTA-ASTRIANet-02",
            "2020-09-17T04:19:56.716",
            np.radians(3.248498),
        ),
        "astrometric_declination": (60, "UTA-ASTRIANet-02", "2020-09-17T04:19:56.716", np.radians(51.543302)),
    },
}


@pytest.mark.parametrize("file", SAMPLES)
def test_counts_and_first_values(data, file):
    rows = read_tracking(data / file, sigma=1.0)
    assert set(rows.kinds) == set(SAMPLES[file])
    for kind, (count, station, time, value) in SAMPLES[file].items():
        chosen = rows[rows.kind == kind]
        assert (len(chosen), chosen.station[0]) == (count, station)
        assert abs(chosen.time[0] - Epoch(time)) < 1e-10
        assert chosen.value[0] == pytest.approx(value, rel=1e-14)
    # Every record is an observation, a transmitted frequency or counted in a note.
    lines = (data / file).read_text().splitlines()
    records = [line for line in lines if len(line.split()) == 4 and "=" in line and ":" in line.split()[2]]
    left_out = sum(
        int(note.partition("left out: ")[2].split()[0]) for note in rows.notes if "left out" in note
    )
    assert len(rows) + left_out == sum("TRANSMIT_FREQ" not in record for record in records)


@pytest.mark.parametrize("file", [file for file in SAMPLES if file != ASTRIA])
def test_xml_says_the_same_as_kvn(data, file):
    kvn, xml = (read_tracking(path, sigma=1.0) for path in (data / file, (data / file).with_suffix(".xml")))
    assert (xml.kind.tolist(), xml.station.tolist()) == (kvn.kind.tolist(), kvn.station.tolist())
    np.testing.assert_allclose(xml.value, kvn.value, rtol=1e-15)
    np.testing.assert_array_equal(xml.time - kvn.time, 0)
    np.testing.assert_equal(xml.data, kvn.data)


def test_rosettas_range_follows_its_doppler(data):
    """The change of range in range units, against the Doppler integrated between the same two times."""
    rows, ramps = read_tracking(data / ROSETTA, sigma=1.0), read_ramps(data / ROSETTA)
    assert ramps.stations == ("DSS-26",) * 17
    assert (ramps.frequencies[13], ramps.rates[13]) == (7167926384.0, -500.0)
    uplink = float(ramps.frequencies[-1])  # steady from half an hour before the first row
    doppler, ranges = (rows[rows.kind == kind] for kind in ("two_way_frequency", "sequential_range"))
    ranges = ranges[ranges.time < doppler.time[-1]]
    stretch = 1 - doppler.value / (doppler.data["turnaround_ratio"] * uplink)
    middles, length = np.asarray(doppler.time - doppler.time[0]), doppler.data["count_interval"]
    ends = middles + (1 - doppler.data["count_tag"]) * length
    gained = CubicSpline(ends, np.cumsum(stretch * length))(np.asarray(ranges.time - doppler.time[0]))
    units = np.unwrap(ranges.value, period=ranges.data["range_modulus"][0])
    metres = C / 2 * (units / (X_BAND_UNITS * uplink) - gained)
    print(f"{len(ranges)} ranges over {C / 2 * np.ptp(gained):.4g} m scatter by {metres.std():.3g} m")
    assert metres.std() < 0.5


@pytest.fixture(scope="module")
def orekit_reads(tmp_path_factory):
    jpype, orekit_jpype = pytest.importorskip("jpype"), pytest.importorskip("orekit_jpype")
    if not jpype.isJVMStarted():
        orekit_jpype.initVM()
    org, folder = jpype.JPackage("org").orekit, tmp_path_factory.mktemp("orekit")
    write_data(folder, 2457754.5)
    context = org.data.LazyLoadedDataContext()
    crawler = org.data.DirectoryCrawler(jpype.JPackage("java").io.File(str(folder)))
    context.getDataProvidersManager().addProvider(crawler)

    def read(path):
        parser = org.files.ccsds.ndm.ParserBuilder(context).buildTdmParser()
        for one in parser.parseMessage(org.data.DataSource(str(path))).getSegments():
            for record in one.getData().getObservations():
                time = Epoch(str(record.getEpoch().toString(context.getTimeScales().getTAI())), scale="TAI")
                yield one.getMetadata(), str(record.getType().name()), time, record.getMeasurement()

    return read


@pytest.mark.parametrize("name", ["ours.tdm", "ours.xml"])
def test_orekit_reads_what_jaxod_writes(orekit_reads, tmp_path, name):
    write_tracking(tmp_path / name, every_kind(), target="PROBE")
    # Read back for the file's order; the unit tests show that this gives what was written.
    ours, theirs = read_tracking(tmp_path / name), list(orekit_reads(tmp_path / name))
    others = {keyword: value for _, keyword, _, value in theirs if not keyword.startswith(OBSERVED)}
    assert others == pytest.approx(
        {"PRESSURE": 98e3, "RHUMIDITY": 0.37, "TEMPERATURE": 280.0}
        | {"TRANSMIT_FREQ_1": 7.2e9, "TRANSMIT_FREQ_2": 2216.5e6, "TRANSMIT_FREQ_3": 7.2e9}
    )
    theirs = [record for record in theirs if record[1].startswith(OBSERVED)]
    assert len(theirs) == len(ours) == 60
    for row, (metadata, keyword, time, value) in enumerate(theirs):
        turn = 2 * np.pi * round((ours.value[row] - value) / (2 * np.pi)) if keyword == "ANGLE_1" else 0
        assert value + turn == pytest.approx(ours.value[row], rel=1e-15)
        assert abs(time - ours.time[row]) < 1e-10
        names = {int(key): str(text) for key, text in dict(metadata.getParticipants()).items()}
        first, *_, last = route = [names[number] for number in metadata.getPath()]
        assert (last, route[(len(route) - 1) // 2]) == (ours.station[row], "PROBE")
        assert len(route) == 2 or first == (ours.transmitter[row] or last)
        assert metadata.getIntegrationInterval() == np.nan_to_num(ours.data["count_interval"][row])
        if metadata.getTurnaroundNumerator():
            assert (metadata.getTurnaroundNumerator(), metadata.getTurnaroundDenominator()) == (880, 749)


def test_integration_ref_places_the_count(tmp_path):
    """On a low pass, each reference gives the change of range over its own minute."""
    radius, spin, site = 6.9e6, 7.292115e-5, np.array([6.3e6, 0.0, 1e6])
    rate = np.sqrt(jx.bodies.gm("earth") / radius**3)

    def two_way(t):
        def path(sent, received):
            return np.linalg.norm(
                turned(np.array([radius, 0, 0]), rate * sent) - turned(site, spin * received)
            )

        up = down = 0.0
        for _ in range(6):
            down = path(t - down, t) / C
            up = path(t - down, t - down - up) / C
        return C * (up + down) / 2

    def turned(vector, angle):
        return np.array([vector[0] * np.cos(angle), vector[0] * np.sin(angle), vector[2]])

    starts = {"START": 70.0, "MIDDLE": 40.0, "END": 10.0}
    segments = [
        segment(
            ("DOPPLER_INTEGRATED", 70, (two_way(start + 60) - two_way(start)) / 60e3),
            integration_interval=60,
            integration_ref=reference,
        )
        for reference, start in starts.items()
    ]
    (tmp_path / "pass.tdm").write_text(HEADER + "".join(segments))
    rows = read_tracking(tmp_path / "pass.tdm", sigma=1.0)
    model = jx.Model(
        jx.Environment(NOON, span=(-100, 200), rotation=jx.bodies.UniformRotation(spin)),
        jx.State([radius, 0.0, 0.0], [0.0, radius * rate, 0.0]),
        {"gravity": jx.forces.PointMass()},
        stations=jx.Stations(["GOLD"], [site]),
    )
    error = np.asarray(jx.simulate(model, rows).value) - rows.value
    print(f"worst {np.abs(error).max():.2g} m/s")
    assert np.abs(np.diff(rows.value)).min() > 500
    assert np.abs(error).max() < 1e-7
