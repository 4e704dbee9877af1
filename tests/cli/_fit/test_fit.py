import json

import numpy as np
import pytest

from tests.cli.command import assert_refused, jaxod, read_csv
from tests.scenario import circle


def assert_state(found, expected):
    np.testing.assert_allclose(found[:3], expected[:3], atol=1e-3, rtol=0)
    np.testing.assert_allclose(found[3:], expected[3:], atol=1e-6, rtol=0)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("fit")


@pytest.fixture(scope="module")
def batch(folder):
    return jaxod("fit", circle.write(folder), "--json", "--out", folder / "new" / "out")


def test_json_holds_the_contract(batch):
    fit = batch.json
    assert (batch.code, fit["version"], fit["converged"], fit["method"]) == (0, 1, True, "batch")
    assert (fit["epoch"], fit["center"], fit["frame"]) == ("2020-01-01T00:00:00 UTC", "earth", "GCRF")
    assert fit["simulated"] is False
    assert_state(fit["state"], circle.true_state(0.0))
    assert np.shape(fit["covariance"]) == (6, 6)
    assert np.linalg.eigvalsh(fit["covariance"]).min() > 0
    mu = {"value": pytest.approx(4e14, abs=100), "sigma": pytest.approx(1e6, rel=0.01)}
    assert fit["parameters"] == {"forces.gravity.mu": mu}
    assert fit["residuals"] == {"range": {"count": 16, "rejected": 0, "rms": pytest.approx(0, abs=1e-4)}}
    assert len(fit["history"]) == fit["iterations"]
    assert fit["history"][0]["range"] > 10


def test_progress_goes_to_standard_error(batch):
    lines = batch.err.splitlines()
    assert len(lines) == batch.json["iterations"]
    assert lines[0].startswith("Iteration 1, RMS: range ")


def test_out_holds_the_json_and_the_residuals(batch, folder):
    out = folder / "new" / "out"
    assert sorted(path.name for path in out.iterdir()) == [
        *(f"fit.{x}" for x in ("json", "npz", "oem", "opm")),
        "report.html",
        "residuals.csv",
    ]
    assert json.loads((out / "fit.json").read_text()) == batch.json
    rows = read_csv(out / "residuals.csv")
    assert [row["station"] for row in rows] == ["[red]A", "'=1+1"] * 8
    assert (rows[0]["epoch_utc"], rows[0]["source"]) == ("2020-01-01T00:15:00.000000000", "ranges.csv:2")
    rms = {key: np.sqrt(np.mean([float(row[key]) ** 2 for row in rows])) for key in ("prefit", "postfit")}
    assert rms["prefit"] == pytest.approx(batch.json["history"][0]["range"])
    assert rms["postfit"] == pytest.approx(batch.json["residuals"]["range"]["rms"])


def test_the_summary_leads_with_the_outcome_and_text_stays_text(tmp_path):
    result = jaxod(
        "fit", circle.write(tmp_path, ("version = 1", 'version = 1\ntitle = "[/b] :x: \\u001b[2J"'))
    )
    assert result.code == 0
    assert result.out.startswith("Converged in ")
    assert "[/b] :x: \\x1b[2J" in result.out
    assert "simulated" not in result.out
    assert float(next(line for line in result.out.splitlines() if line.startswith("x (m)")).split()[2]) == 2e7


def test_results_come_in_the_frame_of_the_first_guess(batch, tmp_path):
    to_fixed = circle.fixed_from_inertial(0.0)
    path = circle.write(tmp_path, ('"GCRF"', '"ITRF"'), ("[0.01, 2779.9,", "[0.0086, 1379.8979,"))
    fit = jaxod("fit", path, "--json").json
    assert fit["frame"] == "ITRF"
    assert_state(fit["state"], to_fixed @ circle.true_state(0.0))
    np.testing.assert_allclose(fit["covariance"], to_fixed @ batch.json["covariance"] @ to_fixed.T, rtol=1e-5)


def test_a_filter_gives_its_last_epoch_in_that_frame(tmp_path):
    path = circle.write(tmp_path, ('"GCRF"', '"ITRF"'), ("[0.01, 2779.9,", "[0.0086, 1379.8979,"))
    result = jaxod("fit", path, "--json", "--method", "EKF")
    fit = result.json
    assert (result.code, fit["method"], fit["epoch"]) == (0, "ekf", "2020-01-01T02:00:00 UTC")
    assert fit["iterations"] > 1
    assert_state(fit["state"], circle.fixed_from_inertial(7200.0) @ circle.true_state(7200.0))


def test_the_scenario_can_choose_the_plain_filter(tmp_path):
    edits = ("state.r = 1e5", "state.r = 50"), ("state.v = 100.0", "state.v = 0.1")
    path = circle.write(tmp_path, *edits, append='[fit]\nmethod = "ekf"\nekf.linearized = false')
    fit = jaxod("fit", path, "--json").json
    assert (fit["converged"], fit["method"], fit["iterations"]) == (True, "ekf", 1)
    error = fit["state"] - circle.true_state(7200.0)
    assert (np.abs(error) < np.sqrt(np.diag(fit["covariance"]))).all()


def test_a_failed_fit_exits_with_1_and_spares_an_earlier_result(tmp_path):
    path = circle.write(tmp_path, append="[fit.batch]\nmax_iterations = 1")
    (tmp_path / "fit.json").write_text("earlier")
    result = jaxod("fit", path, "--json", "--out", tmp_path)
    assert (result.code, result.json["converged"], result.json["status"]) == (1, False, "not_converged")
    assert (tmp_path / "fit.json").read_text() == "earlier"
    assert json.loads((tmp_path / "failed-fit.json").read_text()) == result.json
    summary = jaxod("fit", path)
    assert summary.code == 1
    assert summary.out.startswith("FAILED. Not converged")
    assert "x (m)" not in summary.out


@pytest.mark.parametrize("method", ["batch", "ekf"])
def test_json_stays_strict_when_the_numbers_are_not_finite(tmp_path, method):
    collision = ("[0.01, 2779.9, 3503.2]", "[-4000, 0, 0]"), ("-20.0, 10.0]", "0, 0]")
    path = circle.write(tmp_path, *collision, append="[integrator]\nmax_steps = 64")
    result = jaxod("fit", path, "--json", "--method", method, "--out", tmp_path)
    assert (result.code, result.json["converged"]) == (1, False)
    assert len(result.json["state"]) == 6


def test_bad_input_is_one_message(tmp_path):
    assert_refused(jaxod("fit", tmp_path / "[red]absent.toml", "--json"), "[red]absent.toml")
    assert_refused(jaxod("fit", tmp_path), "Cannot read")
    path = circle.write(tmp_path, ("state.r = 1e5", "state.r = [1, 2]"))
    assert_refused(jaxod("fit", path, "--json"), "orbit.toml: The a priori sigma of 'state.r'")
    assert_refused(jaxod("fit", tmp_path / "ranges.csv"), "not a valid TOML file")


def test_an_unusable_out_is_refused_before_the_work(tmp_path):
    path = circle.write(tmp_path, ('"ranges.csv"', '"residuals.csv"'))
    tracking = (tmp_path / "ranges.csv").rename(tmp_path / "residuals.csv")
    before = tracking.read_bytes()
    assert_refused(jaxod("fit", path, "--out", path / "below"), "is a file, not a folder")
    assert_refused(jaxod("fit", path, "--out", tmp_path), "would overwrite the input")
    assert tracking.read_bytes() == before


def test_considered_parameters_widen_the_covariance_and_get_a_budget(batch, tmp_path):
    path = circle.write(tmp_path, append='[consider]\n"stations.*.range_bias" = 2.0\n')
    fit, summary = jaxod("fit", path, "--json").json, jaxod("fit", path).out
    noise, biases = (fit["error_budget"][name] for name in ("noise", "stations.*.range_bias"))
    assert fit["state"] == batch.json["state"] and "error_budget" not in batch.json
    np.testing.assert_allclose(np.square(noise["state"]), np.diag(batch.json["covariance"]))
    np.testing.assert_allclose(np.hypot(noise["state"], biases["state"]) ** 2, np.diag(fit["covariance"]))
    shares = (source["parameters"]["forces.gravity.mu"] for source in (noise, biases))
    assert np.hypot(*shares) == pytest.approx(fit["parameters"]["forces.gravity.mu"]["sigma"])
    line = next(line for line in summary.splitlines() if line.startswith("stations.*.range_bias"))
    assert float(line.split()[1]) == pytest.approx(np.linalg.norm(biases["state"][:3]), rel=0.01)


@pytest.mark.parametrize(
    ("entry", "expected"),
    [
        ('forces.gravity.mu = "free"', "expected a finite sigma"),
        ("forces.gravity.nu = 1.0", "consider: No floating-point leaf"),
        ("forces.gravity.mu = 1.0", "both in solve_for and in consider"),
    ],
)
def test_a_bad_consider_table_is_refused(tmp_path, entry, expected):
    assert_refused(jaxod("fit", circle.write(tmp_path, append=f"[consider]\n{entry}\n")), expected)
