"""The cache folder saves time, and nothing that happens to it changes an answer."""

import errno
import os
import shutil
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxod as jx
from jaxod.numerics._internal import compiled
from jaxod.numerics._jax import executables, program
from jaxod.numerics._programs import store, surroundings

traces = []


def scaled(state, factor, name):
    traces.append(name)
    return jx.State(jnp.linalg.solve(np.eye(3) / factor, state.r), state.v, {name: factor})


scaled.__module__ = "jaxod.tests"  # only jaxod's own functions are found without tracing
scaled = compiled(scaled)


@compiled
def apply(function, x):
    return function(x)


@pytest.fixture
def builds(monkeypatch):
    """The keys of the executables that are compiled."""
    keys, build = [], executables.build
    monkeypatch.setattr(
        executables, "build", lambda text, key, *rest: keys.append(key) or build(text, key, *rest)
    )
    return keys


@pytest.fixture
def new_run(restart, builds):
    """Calls `scaled` as a new process would, and says what that took."""

    def run(factor=2.0, name="a"):
        restart()
        traces.clear()
        builds.clear()
        result = scaled(jx.State([1, 2, 3], [0, 0, 0]), factor, name)
        assert (result.r.tolist(), result.extras) == ([factor, 2 * factor, 3 * factor], {name: factor})
        return "compiled" if builds else "traced" if traces else "loaded"

    return run


def test_a_later_run_traces_only_another_structure(new_run):
    assert [new_run(), new_run(4.0)] == ["compiled", "loaded"]
    assert [new_run(name="b"), new_run(name="b")] == ["traced", "loaded"]


def test_a_program_that_came_with_a_warning_is_traced_again(new_run):
    program.reasons_to_trace.append(lambda: True)
    assert [new_run(), new_run()] == ["compiled", "traced"]


@pytest.mark.parametrize("digest", [b"other code", None])
def test_edited_source_is_traced_again(new_run, monkeypatch, digest):
    new_run()
    monkeypatch.setattr(program, "code_digest", lambda: digest)
    assert new_run() == "traced"


def test_other_settings_have_other_programs(new_run):
    new_run()
    with jax.default_matmul_precision("highest"):
        assert new_run() == "compiled"


def test_no_setting_of_jax_is_changed(new_run):
    before = dict(jax.config.values)
    assert [new_run(), new_run(), jax.config.values] == ["compiled", "loaded", before]


def test_an_empty_name_turns_it_off(new_run, monkeypatch, tmp_path):
    monkeypatch.setenv("JAXOD_CACHE_DIR", "")
    monkeypatch.chdir(tmp_path)
    assert [new_run(), new_run(), list(tmp_path.iterdir())] == ["compiled", "compiled", []]


def test_it_is_on_by_default(monkeypatch, tmp_path):
    monkeypatch.delenv("JAXOD_CACHE_DIR")
    monkeypatch.setattr(store.platformdirs, "user_cache_dir", lambda name, **_: str(tmp_path / name))
    assert store.cache_folder() == tmp_path / "jaxod" / "compiled"


@pytest.mark.parametrize("length", [0, 40, -1])
def test_a_damaged_file_is_made_again(new_run, tmp_path, length):
    new_run()
    for path in (tmp_path / "compiled").iterdir():
        path.write_bytes(path.read_bytes()[:length])
    assert [new_run(), new_run()] == ["compiled", "loaded"]


def test_a_sound_file_that_cannot_be_loaded_is_made_again(new_run, tmp_path):
    new_run()
    for path in list((tmp_path / "compiled").iterdir()):
        store.write(path.parent, bytes.fromhex(path.name.removesuffix("-cache")), b"nonsense")
    assert [new_run(), new_run()] == ["compiled", "loaded"]


def test_a_file_copied_to_the_name_of_another_is_not_used(tmp_path):
    store.write(tmp_path, b"\1", b"one")
    shutil.copy(tmp_path / "01-cache", tmp_path / "02-cache")
    assert [store.read(tmp_path, b"\1"), store.read(tmp_path, b"\2")] == [b"one", None]


@pytest.mark.parametrize("code", [errno.ENOSPC, errno.EROFS])
def test_a_full_or_read_only_folder_only_costs_time(new_run, monkeypatch, tmp_path, code):
    def refuse(*arguments):
        raise OSError(code, os.strerror(code))

    new_run()
    before = sorted(tmp_path.rglob("*"))
    monkeypatch.setattr(os, "fsync", refuse)
    monkeypatch.setattr(os, "utime", refuse)
    assert [new_run(), new_run(name="b"), new_run(name="b")] == ["loaded", "traced", "traced"]
    assert sorted(tmp_path.rglob("*")) == before


def test_a_file_in_place_of_the_folder_only_costs_time(new_run, tmp_path):
    (tmp_path / "compiled").touch()
    assert [new_run(), new_run()] == ["compiled", "compiled"]


@pytest.mark.parametrize(
    ("name", "mode", "expected"),
    [
        ("compiled", 0o770, "compiled"),
        ("compiled", 0o1707, "compiled"),
        (".", 0o777, "compiled"),
        (".", 0o1777, "loaded"),
    ],
)
def test_a_folder_that_others_can_write_is_not_used(new_run, tmp_path, name, mode, expected):
    new_run()
    (tmp_path / name).chmod(mode)
    assert new_run() == expected


def test_a_folder_of_another_user_is_not_private():
    status = os.stat_result((0o40700, 0, 0, 1, os.geteuid() + 1, 0, 0, 0, 0, 0))
    assert not store._is_private(status)


def test_what_was_used_longest_ago_goes_first(tmp_path, monkeypatch):
    monkeypatch.setattr(store, "MAX_BYTES", 3500)
    for number in range(3):
        store.write(tmp_path, bytes([number]), bytes(1000))
    for name in ("notes.txt", ".jaxod-abandoned.tmp"):
        (tmp_path / name).touch()
    for age, path in enumerate(sorted(tmp_path.iterdir())):
        os.utime(path, (1e9 + age, 1e9 + age))
    store.read(tmp_path, b"\0")
    store.write(tmp_path, b"\3", bytes(1000))
    store.write(tmp_path, b"\4", bytes(4000))
    assert sorted(path.name for path in tmp_path.iterdir()) == [
        "00-cache",
        "02-cache",
        "03-cache",
        "notes.txt",
    ]


def test_writers_may_share_the_folder(tmp_path):
    contents = [bytes([number]) * 100_000 for number in range(4)]

    def write_and_read(content):
        store.write(tmp_path, b"\1", content)
        return store.read(tmp_path, b"\1")

    with ThreadPoolExecutor(4) as pool:
        assert set(pool.map(write_and_read, contents * 5)) <= set(contents)


def test_a_users_function_is_found_by_its_text_and_constants(restart, builds):
    table = np.arange(100.0)
    found = []
    for last in (1.0, 2.0, 1.0):
        restart()
        table[-1] = last
        found.append((apply(lambda x: table * x, 1.0)[-1], len(builds)))
    assert found == [(1, 1), (2, 2), (1, 2)]


def test_the_results_of_a_loaded_executable_have_ordinary_types(restart, builds):
    """From JAX 0.12 on a type holds a layout, which is known by identity."""
    slope = jax.grad(lambda x: apply(jnp.square, x))
    assert slope(3.0) == 6
    restart()
    builds.clear()
    assert (slope(3.0), builds) == (6, [])
    assert jax.typeof(apply(jnp.square, 3.0)) == jax.typeof(jnp.zeros(()))


def test_programs_that_call_back_are_not_confused(restart, capsys):
    for word, factor in (("one", 2), ("two", 3)):

        def function(x, word=word, factor=factor):
            jax.debug.print(word)
            return jax.pure_callback(lambda y: factor * y, x, x)

        assert apply(function, 1.0) == factor
        jax.effects_barrier()
        assert capsys.readouterr().out == f"{word}\n"


def test_the_digest_covers_every_file_of_the_package():
    package = Path(jx.__file__).parent
    files = {path for path in package.rglob("*") if path.is_file() and path.suffix != ".pyc"}
    assert {path.relative_to(package).as_posix() for path in files - set(surroundings.code_files())} == {
        "cli/demo/scenario.toml",
        "cli/demo/tracking.csv",
        "py.typed",
    }


def test_the_digest_follows_the_source_and_is_none_after_an_edit(tmp_path, monkeypatch):
    monkeypatch.setattr(surroundings, "_PACKAGE", tmp_path)
    monkeypatch.setattr(surroundings, "_code", surroundings._code.__wrapped__)
    monkeypatch.setattr(surroundings, "_IMPORTED_AT", 1e9)
    digests = []
    for text, written in (("a = 1", 1e9 - 1), ("a = 2", 1e9 - 1), ("a = 2", 1e9 + 1)):
        (tmp_path / "module.py").write_text(text)
        os.utime(tmp_path / "module.py", (written, written))
        digests.append(surroundings.code_digest())
    assert (len(set(digests)), digests[2]) == (3, None)


@pytest.fixture
def job(restart, monkeypatch):
    """Runs a named job as a new process would. Gives its result, and the threads that read executables."""
    readers, read = [], executables._read
    monkeypatch.setattr(
        executables, "_read", lambda *given: readers.append(threading.current_thread().name) or read(*given)
    )

    def run(name, factor):
        restart()
        readers.clear()
        with executables.loading_ahead(name):
            result = float(apply(lambda x: factor * x, 1.0))
        return result, [reader.partition("_")[0] for reader in readers]

    return run


def test_a_repeated_job_has_its_programs_loaded_ahead(job, builds):
    job("fit", 2)
    assert (job("fit", 2), job("other", 2)) == ((2, ["jaxod-load"]), (2, ["MainThread"]))
    assert len(builds) == 1


def test_what_was_loaded_ahead_never_stands_in_for_an_edited_function(job):
    job("fit", 2)
    assert job("fit", 3)[0] == 3
    assert job("fit", 3) == (3, ["jaxod-load"])


def test_a_job_whose_programs_have_gone_compiles_them_again(job, builds, tmp_path):
    job("fit", 2)
    (tmp_path / "compiled" / f"{builds[0].hex()}-cache").write_bytes(b"damaged")
    assert (job("fit", 2)[0], len(builds)) == (2, 2)
