"""What needs a process of its own: the start-up, and the compilation cache."""

import os
import subprocess
import sys
import sysconfig
from pathlib import Path

import jax
import pytest
from jaxod.cli._cache import folder as cache

from jaxod import __version__
from tests.cli.command import jaxod

COMPILE = """
import jax
from jaxod.cli._cache.folder import compilation_cache

hits = []
jax.monitoring.register_event_listener(lambda event, **_: hits.append(event.endswith("cache_hits")))
with compilation_cache():
    print(int(jax.jit(lambda x: x + 1)(1)), sum(hits))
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


def test_version():
    assert jaxod("--version") == (0, f"jaxod {__version__}\n", "")


@pytest.mark.parametrize("arguments", [["fti"], ["fit"], ["demo", "--method", "magic"], ["demo", "--jsno"]])
def test_wrong_usage_exits_with_2(arguments):
    result = jaxod(*arguments)
    assert (result.code, result.out, result.err.count("Error")) == (2, "", 1)


def test_a_command_inside_another_program_leaves_the_cache_off(tmp_path):
    before = jax.config.jax_compilation_cache_dir
    assert jaxod("fit", tmp_path / "absent.toml").code == 2
    assert jax.config.jax_compilation_cache_dir == before


def test_a_damaged_entry_is_dropped_in_silence_and_then_made_again(tmp_path):
    def run():
        settings = {"JAXOD_CACHE_DIR": str(tmp_path), "JAX_COMPILATION_CACHE_DIR": ""}
        result = subprocess.run(
            [sys.executable, "-c", COMPILE], capture_output=True, text=True, env=os.environ | settings
        )
        return result.stdout.split(), result.stderr

    assert run() == (["2", "0"], "")
    (entry,) = (tmp_path / "compiled").iterdir()
    entry.write_bytes(entry.read_bytes()[:100])
    assert run() == (["2", "0"], "")
    assert run() == (["2", "1"], "")


def test_no_folder_means_no_cache(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    for unusable in ("", str(tmp_path / "file")):
        monkeypatch.setenv("JAXOD_CACHE_DIR", unusable)
        assert cache._prepared_folder() is None


def test_the_oldest_entries_go_when_the_cache_is_full(tmp_path, monkeypatch):
    monkeypatch.setenv("JAXOD_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(cache, "MAX_BYTES", 25)
    folder = cache._prepared_folder()
    for age, name in enumerate(["new-cache", "middle-cache", "old-cache", "notes.txt"]):
        (folder / name).write_bytes(bytes(10))
        os.utime(folder / name, (1e9 - age, 1e9 - age))
    cache._prepared_folder()
    assert sorted(path.name for path in folder.iterdir()) == ["middle-cache", "new-cache", "notes.txt"]
