"""Monte Carlo on a real Dask scheduler with two worker processes, all on loopback."""

import json
import os
import subprocess
import sys
import time

import distributed
import numpy as np
import pytest

from jaxod.scenario._internal import load_for_monte_carlo
from jaxod.studies import monte_carlo
from tests.cli.command import assert_refused, jaxod
from tests.scenario import circle

SAMPLES, BLOCK = 400, 4
TABLE = f'\n[montecarlo]\nsamples = {SAMPLES}\nblock_size = {BLOCK}\nstop = "1h"\n'


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        distributed.Client(cluster, set_as_default=False) as connected,
    ):
        yield connected


@pytest.fixture(scope="module")
def scenario(tmp_path_factory):
    return circle.write(tmp_path_factory.mktemp("cluster"), append=TABLE)


def run(scenario, **options):
    loaded, study = load_for_monte_carlo(scenario, None, None)
    return monte_carlo(loaded.model, samples=SAMPLES, block_size=BLOCK, linear=False, **study, **options)


@pytest.fixture(scope="module")
def local(scenario):
    return run(scenario)["state"]


def test_results_equal_the_local_run_though_a_worker_is_killed(client, scenario, local):
    victim, killed = min(client.run(os.getpid).values()), []

    def kill_midway(done, failed):
        if done >= SAMPLES // 3 and not killed:
            killed.append(done)
            os.kill(victim, 9)

    result = run(scenario, client=client, progress=kill_midway)["state"]
    assert killed[0] < SAMPLES
    assert victim not in client.run(os.getpid, on_error="ignore").values()
    np.testing.assert_array_equal(result.samples, local.samples)
    np.testing.assert_array_equal(result.covariance, local.covariance)


def test_a_killed_driver_resumes(client, scenario, local, tmp_path):
    options = ["montecarlo", scenario, "--scheduler", client.scheduler.address, "--checkpoint", tmp_path]
    with subprocess.Popen([sys.executable, "-m", "jaxod", *options]) as driver:
        while len(list(tmp_path.glob("block-*"))) < 20 and driver.poll() is None:
            time.sleep(0.005)
        driver.kill()
    before = {path: path.stat().st_mtime_ns for path in tmp_path.glob("block-*")}
    assert 20 <= len(before) < SAMPLES // BLOCK
    state = jaxod(*options, "--json").json["outputs"]["state"]
    assert {path: path.stat().st_mtime_ns for path in before} == before
    assert json.loads((tmp_path / "study.json").read_text())["version"] == 1
    np.testing.assert_array_equal(state["mean"], local.mean)
    np.testing.assert_array_equal(state["covariance"], local.covariance)


def test_a_function_of_the_notebook_travels_and_its_error_comes_back(client):
    result = monte_carlo(
        {"x": 1.0}, {"x": 1.0}, 9, function=lambda m, _: 2 * m["x"], block_size=2, client=client
    )
    np.testing.assert_array_equal(result["value"].samples, 2 * result["inputs"].samples[:, 0])
    with pytest.raises(KeyError, match="y"):
        monte_carlo({"x": 1.0}, {"x": 1.0}, 9, function=lambda m, _: m["y"], linear=False, client=client)


def test_an_address_that_is_none(scenario):
    assert_refused(jaxod("montecarlo", scenario, "--scheduler", "nonsense://"), "no Dask scheduler answers")
