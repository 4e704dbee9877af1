"""An installed jaxod runs its demo far from the checkout. The dependencies are this environment's."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]


@pytest.fixture(scope="module")
def cache(tmp_path_factory):
    return tmp_path_factory.mktemp("cache")


def run(*command, **options):
    result = subprocess.run(list(map(str, command)), capture_output=True, text=True, timeout=900, **options)
    assert result.returncode == 0, result.stdout + result.stderr
    return result


def assert_demo_runs(requirement, folder, cache):
    site = folder / "site"
    run(sys.executable, "-m", "pip", "install", "--quiet", "--no-deps", "--target", site, requirement)
    outside = {"cwd": folder, "env": os.environ | {"PYTHONPATH": str(site), "JAXOD_CACHE_DIR": str(cache)}}
    located = run(
        sys.executable, "-c", "import importlib.util as u; print(u.find_spec('jaxod').origin)", **outside
    )
    assert Path(located.stdout.strip()).is_relative_to(site)

    demo = run(site / "bin" / "jaxod", "demo", "--json", "--out", "mine", **outside)
    fit = json.loads(demo.stdout)
    assert (fit["converged"], fit["simulated"]) == (True, True)
    assert all(line.startswith("Iteration") for line in demo.stderr.splitlines()), demo.stderr
    assert {"scenario.toml", "tracking.csv"} < {path.name for path in (folder / "mine").iterdir()}
    assert any((cache / "compiled").iterdir())


def assert_types_are_seen(folder):
    """As in a user's own project, with mypy's strictest settings."""
    force = "jx.forces.J2(gm=3.986e14, j2=1.083e-3, radius=6378e3)"
    lines = ["import jaxod as jx", "reveal_type(jx.batch)", f"reveal_type({force}.mu)", "jx.Modle"]
    (folder / "script.py").write_text("\n".join(lines))
    command = [sys.executable, "-m", "mypy", "--strict", "script.py"]
    installed = os.environ | {"PYTHONPATH": str(folder / "site")}
    said = subprocess.run(command, capture_output=True, text=True, cwd=folder, env=installed).stdout
    of_batch, of_mu, of_misspelling, total = said.splitlines()
    assert of_batch.endswith('.Fit"'), said
    assert "Array" in of_mu, said
    assert 'Module has no attribute "Modle"' in of_misspelling, said
    assert total.startswith("Found 1 error"), said


def test_wheel(tmp_path, cache):
    run(sys.executable, "-m", "pip", "wheel", "--quiet", "--no-deps", "--wheel-dir", tmp_path, ROOT)
    (wheel,) = tmp_path.glob("jaxod-*.whl")
    assert_demo_runs(wheel, tmp_path, cache)
    assert_types_are_seen(tmp_path)


def test_git_url(tmp_path, cache):
    """This one sees only what is committed."""
    if not (ROOT / ".git").exists():
        pytest.skip("not a git checkout")
    assert_demo_runs(f"git+{ROOT.as_uri()}", tmp_path, cache)
