import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import jaxod as jx
from jaxod.studies import monte_carlo
from jaxod.studies._monte_carlo.study import Study

SAMPLES = Path(__file__).parents[1] / "checkpoints"
MODEL, SPREADS = {"a": np.array([1.0, 2.0]), "b": 3.0}, {"a": 0.5, "b": 0.1}


def product(model, key):
    return model["a"] * model["b"]


def run(folder, model=MODEL, spreads=SPREADS, samples=10, **options):
    options = {"function": product, "linear": False, "block_size": 4, "seed": 5} | options
    return monte_carlo(model, spreads, samples, checkpoint=folder, **options)


@pytest.fixture
def computed(monkeypatch):
    """The blocks that have been run."""
    indices, run_block = [], Study.run_block
    monkeypatch.setattr(Study, "run_block", lambda study, k: indices.append(k) or run_block(study, k))
    return indices


def test_a_rerun_computes_only_what_is_absent_or_damaged(tmp_path, computed):
    whole = run(tmp_path, samples=18)
    (tmp_path / "block-000003.npz").unlink()
    cut = tmp_path / "block-000001.npz"
    cut.write_bytes(cut.read_bytes()[:200])
    computed.clear()
    resumed = run(tmp_path, samples=18, block_size=None)
    assert sorted(computed) == [0, 1, 3]  # the first, to see that the study is the same
    np.testing.assert_array_equal(resumed["value"].samples, whole["value"].samples)
    np.testing.assert_array_equal(resumed["value"].covariance, run(None, samples=18)["value"].covariance)


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"seed": 6}, "seed was 5 and is now 6"),
        ({"samples": 11}, "samples was 10 and is now 11"),
        ({"block_size": 5}, "block_size was 4"),
        ({"keep": False}, "keep was True"),
        ({"model": MODEL | {"b": 3.0000001}}, "model.b differs"),
        ({"spreads": SPREADS | {"b": 0.1000001}}, "block 0 now gives other results"),
        ({"function": lambda model, key: model["a"] + model["b"]}, "block 0 now gives other results"),
    ],
)
def test_another_study_is_refused_and_nothing_is_lost(tmp_path, changes, reason):
    run(tmp_path)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    with pytest.raises(jx.InputError, match=f"different study: {reason}"):
        run(tmp_path, **changes)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("study.json", "{", "not that of a jaxod checkpoint"),
        ("study.json", "[]", "not that of a jaxod checkpoint"),
        ("study.json", json.dumps({"format": "jaxod Monte Carlo checkpoint", "version": 2}), "newer jaxod"),
        ("block-000000.npz", "", "holds blocks but no study.json"),
    ],
)
def test_a_folder_that_is_no_checkpoint(tmp_path, name, text, message):
    (tmp_path / name).write_text(text)
    with pytest.raises(jx.InputError, match=message):
        run(tmp_path)
    with pytest.raises(jx.InputError, match="Cannot use"):
        run(tmp_path / name)


@pytest.mark.parametrize("version", sorted(SAMPLES.iterdir()), ids=lambda path: path.name)
def test_stored_versions_open_whole(version, tmp_path, computed):
    result = run(shutil.copytree(version, tmp_path / "copy"))
    assert computed == [0]
    inputs = result["inputs"].samples
    np.testing.assert_allclose(result["value"].samples, inputs[:, :2] * inputs[:, 2:], rtol=1e-14)
    np.testing.assert_allclose(inputs, run(None)["inputs"].samples, rtol=1e-12)
