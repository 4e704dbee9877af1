from pathlib import Path

import numpy as np
import pytest

import jaxod as jx
from jaxod.measurements import ItuRefraction, Refraction

SAMPLE = Path(__file__).parents[1] / "samples" / "version_1" / "angles.toml"


def test_the_frozen_sample():
    scenario = jx.scenario.load(SAMPLE)
    np.testing.assert_allclose(np.degrees(scenario.observations.value), [90, -45, 30])
    assert scenario.model.stations.names == ("000", "568")
    kinds = scenario.model.measurements
    angles = [
        "astrometric_right_ascension",
        "astrometric_declination",
        "apparent_azimuth",
        "apparent_elevation",
    ]
    assert [kinds[kind].aberration for kind in angles] == ["annual", "annual", "none", "annual"]
    assert isinstance(kinds["apparent_elevation"].refraction, Refraction)


def test_the_itu_refraction(tmp_path):
    text = SAMPLE.read_text().split("[[tracking]]")[0].split("[measurements")[0]
    (tmp_path / "itu.toml").write_text(text + '[measurements.apparent_elevation]\nrefraction = "ITU_P834"')
    kinds = jx.scenario.load(tmp_path / "itu.toml").model.measurements
    assert isinstance(kinds["apparent_elevation"].refraction, ItuRefraction)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"annual" }', '"anual" }', "astrometric_right_ascension.aberration.*'annual'"),
        ("refraction = true", 'refraction = "itu"', 'refraction.*true, false or "itu_p834"'),
        ("refraction = true", 'refraction = "itu_p834"', "wavelength.*no effect"),
        ("mpc = true", "", "station_catalog.file.*mpc = true"),
        ("mpc = true", 'mpc = true\nfile = "codes.txt"', "station_catalog.file.*does not go with"),
    ],
)
def test_faults_are_named(tmp_path, old, new, message):
    (tmp_path / "bad.toml").write_text(SAMPLE.read_text().replace(old, new, 1))
    with pytest.raises(jx.InputError, match=message):
        jx.scenario.load(tmp_path / "bad.toml")
