from pathlib import Path

import jax.numpy as jnp
import numpy as np
import pytest

import jaxod as jx
from jaxod.cli._cache.executables import StoredPrograms, code_files
from jaxod.numerics._internal import compiled

traces = []


@compiled
def scaled(state, factor, name):
    traces.append(name)
    return jx.State(jnp.linalg.solve(np.eye(3) / factor, state.r), state.v, {name: factor})


@pytest.fixture
def fresh_run(tmp_path, monkeypatch):
    """Calls `scaled` as a new process would, and says whether that traced it."""

    def run(factor=2.0, name="a", folder=tmp_path):
        monkeypatch.setattr("jaxod.numerics._jax.compile.program_sources", [StoredPrograms(folder)])
        before = len(traces)
        result = compiled(scaled.__wrapped__)(jx.State([1, 2, 3], [0, 0, 0]), factor, name)
        assert (result.r.tolist(), result.extras) == ([factor, 2 * factor, 3 * factor], {name: factor})
        return len(traces) > before

    return run


def test_a_later_run_traces_only_another_structure(fresh_run):
    assert [fresh_run(), fresh_run(4.0), fresh_run(name="b"), fresh_run(name="b")] == [
        True,
        False,
        True,
        False,
    ]


def test_a_program_that_came_with_a_warning_is_not_stored(fresh_run, monkeypatch):
    monkeypatch.setattr("jaxod.cli._cache.executables.has_left_forces_whole", lambda: True)
    assert [fresh_run(), fresh_run()] == [True, True]


def test_a_damaged_or_unwritable_store_only_costs_time(fresh_run, tmp_path):
    fresh_run()
    (entry,) = tmp_path.iterdir()
    entry.write_bytes(entry.read_bytes()[:-9] + b"damaged..")
    assert [fresh_run(), fresh_run(), fresh_run(folder=entry), fresh_run(folder=entry)] == [
        True,
        False,
        True,
        True,
    ]


def test_the_key_covers_every_file_of_the_package():
    package = Path(jx.__file__).parent
    files = {path for path in package.rglob("*") if path.is_file() and path.suffix != ".pyc"}
    assert {path.relative_to(package).as_posix() for path in files - set(code_files())} == {
        "cli/demo/scenario.toml",
        "cli/demo/tracking.csv",
        "py.typed",
    }
