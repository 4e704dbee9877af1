import pytest

import jaxod as jx
from jaxod.scenario import load
from tests.scenario import circle


def test_the_table_reaches_the_unscented_filter(tmp_path, monkeypatch):
    monkeypatch.setattr("jaxod.scenario._tables.fit.ukf", lambda *problem, **options: options)
    table = '[fit]\nmethod = "ukf"\n[fit.ukf]\nspread = 1.5\ngate = 4\nsmooth = true\n'
    options = load(circle.write(tmp_path, append=table + "process_noise.spectral_density = 1e-12")).fit()
    assert [options[key] for key in ("spread", "gate", "smooth", "track")] == [1.5, 4, True, True]
    assert options["process_noise"].spectral_density == 1e-12


def test_a_bad_spread_names_its_key(tmp_path):
    with pytest.raises(jx.InputError, match=r"fit\.ukf\.spread"):
        load(circle.write(tmp_path, append="[fit.ukf]\nspread = 0"))
