"""`jaxod fit FILE` on agencies' orbits, with no scenario. Run with -s to see the figures."""

import numpy as np
import pytest

import jaxod as jx
from jaxod.scenario._from_file.draft import Draft
from jaxod.scenario._internal import draft_scenario, load_text
from tests.cli.command import jaxod
from validation.peers.plain_fit import position_rms

LAGEOS = "precise_orbits/ilrsa.orb.lageos2.160319.v35.sp3"
SENTINEL = "precise_orbits/ssas3a20.b18358.e19003.DG_.sp3"
GNSS = "precise_orbits/WUM0MGXFIN_2019{}0000_01D_15M_ORB.SP3"


def fit_file(path, *options):
    result = jaxod("fit", path, *options, "--json")
    assert result.code == 0, result.out + result.err
    return result.json


def next_day_error(fit, path):
    """The 3-D RMS of the fitted orbit over the day after its arc."""
    document = dict(fit["scenario"])
    document["state"] = {"frame": fit["frame"], "r": fit["state"][:3], "v": fit["state"][3:]}
    document["tracking"] = [document["tracking"][0] | {"file": str(path), "start": "1d", "stop": "2d"}]
    scenario = load_text(Draft(document, []).text(), path)
    model = jx.replace(scenario.model, {name: one["value"] for name, one in fit["parameters"].items()})
    # With everything held, the fit's compiled program only propagates and subtracts.
    held = jx.batch(model, scenario.observations, dict.fromkeys(scenario.solve_for, 0.0))
    return np.sqrt(3 * np.mean(held.prefit_residuals**2))


@pytest.mark.parametrize(
    ("file", "options", "next_file", "count", "parameters", "target", "prediction"),
    [
        pytest.param(LAGEOS, (), LAGEOS, 721, 6, 0.05, 2.0, id="LAGEOS-2"),
        pytest.param(GNSS.format("097"), ("--object", "G05"), GNSS.format("098"), 96, 7, 0.05, 0.2, id="GPS"),
        pytest.param(SENTINEL, (), SENTINEL, 1441, 22, 0.15, 15, id="Sentinel-3A"),
    ],
)
def test_a_day_and_the_next(data, file, options, next_file, count, parameters, target, prediction):
    fit = fit_file(data / file, *options, "--span", "1d")
    error = next_day_error(fit, data / next_file)
    print(f"\n{fit['title']}: {fit['residuals']['position']['rms']:.4f} m, next day {error:.3f} m")
    assert (fit["residuals"]["position"]["count"], fit["residuals"]["position"]["rejected"]) == (count, 0)
    assert len(fit["parameters"]) == parameters
    assert fit["residuals"]["position"]["rms"] <= target
    assert fit["residuals"]["position"]["rms"] < error < prediction
    if file == LAGEOS:
        per_mass = fit["parameters"]["forces.sunlight.cr"]["value"] * 10 / 1000
        assert per_mass == pytest.approx(1.134 * 0.2827 / 405.38, rel=0.1)
    if file == SENTINEL:
        assert any("F10.7 = 150" in choice for choice in fit["choices"])
        assert 0 < fit["parameters"]["forces.drag.cd"]["value"] < 2.2  # the Sun was at its quietest


def test_a_cpf_fits(data):
    fit = fit_file(data / "slr_lageos2_2016/lageos2_cpf_160213_5441.sgf")
    print(f"\n{fit['title']}: {fit['residuals']}")
    assert (fit["frame"], fit["residuals"]["position"]["count"]) == ("ITRF", 288)
    assert fit["residuals"]["position"]["rms"] < 0.1


def test_a_cpf_with_another_pole_leaves_a_tilt(data):
    """Two days, whose rows fill the program that LAGEOS-2 has compiled."""
    path = data / "formats/cpf/lageos1_cpf_180613_16401.hts"
    scenario = load_text(draft_scenario(path, path.read_text().splitlines(), span="2d").text(), path)
    rows, residuals = scenario.observations, np.asarray(scenario.fit().residuals)
    positions, misses = (
        np.stack([values[rows.kind == f"fixed_position_{axis}"] for axis in "xyz"], axis=1)
        for values in (np.asarray(rows.value), residuals)
    )
    turns = np.stack([np.cross(axis, positions).ravel() for axis in np.eye(3)[:2]], axis=1)
    tilt = np.linalg.lstsq(turns, misses.ravel())[0]
    before, after = (np.sqrt(3 * np.mean(one**2)) for one in (misses, misses.ravel() - turns @ tilt))
    print(f"\n{before:.2f} m; {after:.2f} m after a tilt of {np.degrees(np.hypot(*tilt)) * 3600:.2f} arcsec")
    assert after < before / 3 < 3.0


def test_an_oem_fits(data):
    fit = fit_file(data / "formats/oem/MEO_60s.oem")
    print(f"\n{fit['title']}: {fit['residuals']}")
    assert fit["residuals"]["position"]["count"] == 61
    # The file obeys no exact dynamics: its velocities are up to 1 cm/s off the slope of its positions.
    orbit = jx.io.read_ephemeris(data / "formats/oem/MEO_60s.oem")
    start, seconds = sum(orbit.epochs[0].to("TT").jd()), orbit.epochs - orbit.epochs[0]
    plain = position_rms(start, seconds, orbit.positions, orbit.velocities[0])
    print(f"SciPy, with only the state free: {plain:.2f} m")
    assert fit["residuals"]["position"]["rms"] < plain < 2.1
