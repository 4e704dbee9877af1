import numpy as np
import pytest

import jaxod as jx
from tests.cli.command import assert_refused, jaxod
from tests.scenario import circle


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    folder = tmp_path_factory.mktemp("products")
    assert jaxod("fit", circle.write(folder), "--out", folder / "out").code == 0
    return folder / "out"


def with_rows(folder, rows):
    path = circle.write(folder)
    header, *lines = (folder / "ranges.csv").read_text().splitlines(keepends=True)
    (folder / "ranges.csv").write_text("".join([header, *lines[rows]]))
    return path


def test_the_oem_follows_the_true_orbit_and_starts_at_the_opm(out):
    opm, (oem,) = jx.io.read_opm(out / "fit.opm"), jx.io.read_ephemeris(out / "fit.oem").segments
    seconds = np.asarray(oem.epochs - opm.epoch)
    assert (seconds[0], seconds[-1]) == (0, 7200)
    assert np.diff(seconds).max() * circle.MOTION < 0.1
    np.testing.assert_allclose(oem.positions, [circle.true_state(t)[:3] for t in seconds], atol=1e-3)
    np.testing.assert_allclose(oem.covariances[0], opm.covariance, rtol=1e-9)
    np.testing.assert_allclose(opm.covariance, jx.io.load_fit(out / "fit.npz").state_covariance, rtol=1e-12)


def test_a_loaded_fit_gives_its_covariance_in_a_turning_frame(out):
    fit = jx.io.load_fit(out / "fit.npz", jx.scenario.load(out.parent / "orbit.toml").model)
    rotation = circle.fixed_from_inertial(0.0)
    np.testing.assert_allclose(
        fit.covariance_in("ITRF"), rotation @ fit.state_covariance @ rotation.T, rtol=1e-9
    )


def test_inspect_knows_the_saved_fit(out, tmp_path):
    found = jaxod("inspect", out / "fit.npz", "--json").json
    assert (found["format"], found["records"], found["stop"]) == ("jaxod fit", 16, "2020-01-01T02:00:00 UTC")
    assert (found["details"]["method"], found["details"]["resumable"]) == ("batch", False)
    assert "forces.gravity.mu" in jaxod("inspect", out / "fit.npz").out
    (tmp_path / "cut.npz").write_bytes((out / "fit.npz").read_bytes()[:2000])
    assert_refused(jaxod("inspect", tmp_path / "cut.npz"), "damaged or cut short")


def test_every_file_survives_a_failed_run(out, tmp_path):
    before = {path: path.read_bytes() for path in out.glob("[fr][ie]*")}
    path = circle.write(tmp_path, append="[fit.batch]\nmax_iterations = 1\ntolerance = 1e-12\n")
    assert jaxod("fit", path, "--out", out).code == 1
    assert len(before) == 6
    assert {path: path.read_bytes() for path in before} == before
    assert {path.name for path in out.glob("failed-fit.*")} == {"failed-fit.json", "failed-fit.npz"}


def test_residuals_far_beyond_their_sigmas_lead_the_summary(tmp_path):
    path = circle.write(tmp_path, ("[6.4e6, 0.0, 0.0]", "[6.4e6, 0.0, 9e4]"), ("sigma = 0.5", "sigma = 0.01"))
    assert jaxod("fit", path).out.startswith("WARNING: the residuals are ")
    found = jaxod("fit", path, "--json").json
    assert found["warning"].startswith("WARNING")
    assert found["normalized_rms"] == pytest.approx(found["residuals"]["range"]["rms"] / 0.01)


@pytest.mark.parametrize("method", ["batch", "ekf"])
def test_ranges_in_kilometres_are_named_and_write_nothing(tmp_path, method):
    path, table = circle.write(tmp_path), tmp_path / "ranges.csv"
    table.write_text(table.read_text().replace(",range", ",range_mm"))
    result = jaxod("fit", path, "--method", method, "--out", tmp_path / "out")
    assert (result.code, result.out, (tmp_path / "out").exists()) == (2, "", False)
    assert "range values of station '[red]A' are 0.001 times" in result.err
    assert "kilometres given as metres" in result.err


def test_a_filter_goes_on_from_its_file(out, tmp_path):
    whole = jaxod("fit", circle.write(tmp_path), "--method", "ekf", "--json").json
    jaxod("fit", with_rows(tmp_path, slice(10)), "--method", "ekf", "--out", tmp_path / "first")
    saved = tmp_path / "first" / "fit.npz"
    assert_refused(jaxod("fit", tmp_path / "orbit.toml", "--resume", saved), "only new observations")
    later = with_rows(tmp_path, slice(10, None))
    resumed = jaxod("fit", later, "--resume", saved, "--json", "--out", tmp_path / "second").json
    assert (resumed["method"], resumed["epoch"]) == ("ekf", whole["epoch"])
    sigma = np.sqrt(np.diag(whole["covariance"]))
    np.testing.assert_allclose(np.subtract(resumed["state"], whole["state"]) / sigma, 0, atol=1e-3)
    np.testing.assert_allclose(resumed["covariance"], whole["covariance"], rtol=1e-4)
    ephemeris = jx.io.read_ephemeris(tmp_path / "second" / "fit.oem")
    np.testing.assert_allclose(ephemeris.positions[-1], resumed["state"][:3], rtol=1e-14)

    assert_refused(jaxod("fit", later, "--resume", saved, "--out", saved.parent), "would overwrite the input")
    assert_refused(jaxod("fit", later, "--resume", saved, "--method", "batch"), "Only a filter can resume")
    assert_refused(jaxod("fit", later, "--resume", out / "fit.npz"), "this is a batch fit")
