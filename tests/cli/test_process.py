"""What needs a process of its own: the start-up, and the compilation cache."""

import json
import os
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest

import jaxod as jx
from jaxod import __version__
from tests.cli.command import jaxod

SCRIPT = """
import json, sys
import jax, numpy as np
import jaxod as jx
from jaxod.numerics._internal import compiled

TABLE = np.full(100, float(sys.argv[1]))
traces = []

def halved(state):
    traces.append(None)
    return jx.State(jax.numpy.linalg.solve(2 * np.eye(3), state.r), state.v)

halved.__module__ = "jaxod.tests"

@compiled
def apply(function, x):
    return function(x)

state = compiled(halved)(jx.State([2, 4, 6], [0, 0, 0]))
assert jax.tree.structure(state) == jax.tree.structure(jx.State([0, 0, 0], [0, 0, 0]))
assert state.r.tolist() == [1, 2, 3]
edited, same = apply(lambda x: TABLE * x, 1.0), apply(lambda x: np.arange(100.0) + x, 1.0)
print(json.dumps({"traces": len(traces), "results": [edited.tolist()[-1], same.tolist()[-1]]}))
"""


@pytest.mark.parametrize(
    "command",
    [[Path(sysconfig.get_path("scripts")) / "jaxod"], [sys.executable, "-m", "jaxod"]],
    ids=["script", "-m"],
)
def test_help_does_not_import_jax(command, tmp_path):
    settings = {"PYTHONPROFILEIMPORTTIME": "1", "JAXOD_CACHE_DIR": str(tmp_path)}
    result = subprocess.run([*command, "--help"], capture_output=True, text=True, env=os.environ | settings)
    imported = {line.rpartition("|")[2].strip() for line in result.stderr.splitlines()}
    assert (result.returncode, list(tmp_path.iterdir())) == (0, [])
    assert all(name in result.stdout for name in ("demo", "fit", "propagate"))
    assert "typer" in imported
    assert not imported & {"jax", "numpy"}


def test_inspect_needs_no_device(tmp_path):
    settings = {"JAX_PLATFORMS": "absent", "JAXOD_CACHE_DIR": str(tmp_path)}
    command = [sys.executable, "-m", "jaxod", "inspect", Path(jx.__file__).parent / "cli/demo/tracking.csv"]
    result = subprocess.run(command, capture_output=True, text=True, env=os.environ | settings)
    assert (result.returncode, result.stderr) == (0, "")


def test_version():
    assert jaxod("--version") == (0, f"jaxod {__version__}\n", "")


@pytest.mark.parametrize("arguments", [["fti"], ["fit"], ["demo", "--method", "magic"], ["demo", "--jsno"]])
def test_wrong_usage_exits_with_2(arguments):
    result = jaxod(*arguments)
    assert (result.code, result.out, result.err.count("Error")) == (2, "", 1)


@pytest.fixture(scope="module")
def two_runs(tmp_path_factory):
    """Of SCRIPT with one cache folder, and another TABLE: what each printed, and how it got each program."""
    folder = tmp_path_factory.mktemp("runs")
    # A copy, because an edit of the source during a run would make it trace.
    shutil.copytree(Path(jx.__file__).parent, folder / "jaxod")
    settings = {"JAXOD_CACHE_DIR": str(folder / "cache"), "JAXOD_LOG": "compile"}

    def run(number):
        command = [sys.executable, "-c", SCRIPT, number]
        result = subprocess.run(
            command, capture_output=True, text=True, env=os.environ | settings, cwd=folder
        )
        assert result.returncode == 0, result.stderr
        deeds = [line.split()[1] for line in result.stderr.splitlines() if line.startswith("jaxod: ")]
        return json.loads(result.stdout) | {"deeds": deeds}

    return run("2"), run("3")


def test_a_second_process_loads_a_module_and_its_executable_without_tracing(two_runs):
    """If this fails, JAX serialises executables in another way, or Equinox has other markers."""
    assert [(run["traces"], run["deeds"][0]) for run in two_runs] == [(1, "Compiled"), (0, "Loaded")]


def test_a_second_process_sees_an_edited_global_array(two_runs):
    """From JAX 0.12 on, its numbers are a hidden argument, and are not in the program's text."""
    assert [run["results"] for run in two_runs] == [[2, 100], [3, 100]]


def test_a_second_process_loads_a_users_unchanged_function(two_runs):
    assert [run["deeds"][1:] for run in two_runs] == [["Compiled", "Compiled"], ["Compiled", "Loaded"]]
