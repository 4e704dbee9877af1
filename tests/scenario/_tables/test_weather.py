"""The `weather` table and the NRLMSISE-00 atmosphere."""

from pathlib import Path

import pytest

from jaxod.numerics import InputError
from jaxod.scenario import load

SAMPLE = Path(__file__).parents[1] / "samples" / "version_1" / "msis.toml"


def test_the_frozen_sample():
    forces = load(SAMPLE).model.forces
    steady, by_kp, forecast = (forces[name].atmosphere for name in ("steady", "by_kp", "forecast"))
    assert (steady.ap_history, by_kp.ap_history) == (True, False)
    for air, expected in ((steady, [140, 150, 12]), (by_kp, [140, 140, 15])):
        assert [air.weather.f107, air.weather.f107_mean, air.weather.ap] == expected
    flux = dict(zip(forecast.weather.dates.astype(str), forecast.weather.f107.tolist(), strict=True))
    assert [flux[f"2021-03-{day}"] for day in (14, 15, 16)] == [114, 124, 85]


@pytest.mark.parametrize(
    ("keys", "message"),
    [("kp = 3", "give a file"), ("f107 = 140, kp = 3, sigma = 2", "sigma.*does not go with constant")],
)
def test_mixed_or_missing_sources(tmp_path, keys, message):
    path = tmp_path / "scenario.toml"
    path.write_text(SAMPLE.read_text().replace("f107 = 140, kp = 3", keys))
    with pytest.raises(InputError, match=message):
        load(path)
