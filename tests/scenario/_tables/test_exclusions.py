from pathlib import Path

import numpy as np
import pytest

import jaxod as jx
from tests.scenario import circle

EXCLUDE = """
[fit]
batch.reject = 4
[[fit.exclude]]
stations = "=1+1"
start = "30min"
stop = "2020-01-01T00:45:00 UTC"
[[fit.exclude]]
kinds = ["range"]
start = "2h"
"""


@pytest.mark.parametrize("method", ["batch", "ekf"])
def test_the_keys_reach_each_estimator(tmp_path, monkeypatch, method):
    monkeypatch.setattr(f"jaxod.scenario._tables.fit.{method}", lambda *problem, **options: options)
    options = jx.scenario.load(circle.write(tmp_path, append=EXCLUDE)).fit(method=method)
    assert np.flatnonzero(options["exclude"]).tolist() == [3, 5, 14, 15]
    assert options.get("reject") == {"batch": 4.0, "ekf": None}[method]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("", "say what to exclude"),
        ('stations = "[red]B"', r"no station '\[red\]B'. Did you mean"),
        ('kinds = "rang"', "no kind 'rang'. Did you mean 'range'"),
        ('start = "3h"', "no observation matches. The tracking runs from 900 to 7200 s"),
        ('start = "1h"\nstop = 0', "before the start"),
    ],
)
def test_a_table_that_would_do_nothing_is_refused(tmp_path, keys, message):
    with pytest.raises(jx.InputError, match=rf"fit.exclude\[0\]: .*{message}"):
        jx.scenario.load(circle.write(tmp_path, append=f"[[fit.exclude]]\n{keys}\n")).fit()


def test_the_frozen_sample(monkeypatch):
    monkeypatch.setattr("jaxod.scenario._tables.fit.batch", lambda *problem, **options: options)
    options = jx.scenario.load(Path(__file__).parents[1] / "samples/version_1/editing.toml").fit()
    assert (options["reject"], options["exclude"].tolist()) == (3.5, [False, True, False, False])
