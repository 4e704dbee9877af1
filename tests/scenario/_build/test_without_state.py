"""Scenarios with no `[state]`, and those written for astrometry. Their fits are in `validation/`."""

import numpy as np
import pytest

from jaxod.scenario import load
from jaxod.scenario._from_file.astrometry import draft_for_astrometry
from tests.cli.command import assert_refused, jaxod
from tests.io.astrometry_samples import MPC
from tests.scenario import circle

NO_STATE = (circle.SCENARIO[circle.SCENARIO.index("[state]") : circle.SCENARIO.index("[forces")], "")


def test_the_first_guess_comes_from_the_rows_that_are_not_excluded(tmp_path):
    rows = [
        f"{t},position_{axis},{value * (1 if t > 3000 else -2)}"
        for t in circle.TIMES
        for axis, value in zip("xyz", circle.true_state(t), strict=False)
    ]
    (tmp_path / "fixes.csv").write_text("\n".join(["time_s,kind,value", *rows]))
    path = circle.write(
        tmp_path, NO_STATE, ("ranges.csv", "fixes.csv"), append="[[fit.exclude]]\nstop = 3000\n"
    )
    scenario = load(path)
    state = np.append(scenario.model.state.r, scenario.model.state.v)
    np.testing.assert_allclose(state, circle.true_state(0.0), atol=1e-2)
    assert scenario.frame == "GCRF"
    assert "No state was given" in scenario.observations.notes[-1]
    assert jaxod("inspect", path, "--json").json["details"]["frames"] == ["GCRF"]


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("fit", "orbit.toml: state: A first orbit needs directions"),
        ("propagate", "orbit.toml: state: missing. Propagating and simulating need a [state]"),
        ("simulate", "orbit.toml: state: missing. Propagating and simulating need a [state]"),
    ],
)
def test_commands_say_when_they_need_a_state(tmp_path, command, message):
    path = circle.write(tmp_path, NO_STATE, append="[simulate]\nkinds = { range = 1.0 }\n")
    assert_refused(jaxod(command, path), message)


def test_start_and_span_choose_the_astrometry_and_its_epoch(tmp_path):
    draft = draft_for_astrometry(tmp_path / "obs", MPC.split("\n"), start="1d", span="1.6d")
    (tracking,) = draft.document["tracking"]
    assert (tracking["start"][:16], tracking["stop"][:16]) == ("2016-03-13T12:00", "2016-03-15T00:00")
    assert draft.document["epoch"] == "2016-03-14T18:01:08 TDB"
    assert draft.remarks[0].startswith("3 places on the sky and 0 radar")


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (MPC.replace("12345         C", "54321         C"), [], "several objects, so give --object"),
        (MPC, ["--object", "7"], "has no object '7'"),
        (MPC, ["--span", "0"], "--span: it must be positive"),
        (MPC, ["--start", "30d"], "--start: there is nothing to fit"),
        (MPC, ["--space-weather", "sw.csv"], "--space-weather is for drag"),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_bad_options_for_astrometry_get_one_message(tmp_path, text, options, message):
    (tmp_path / "obs").write_text(text)
    assert_refused(jaxod("fit", tmp_path / "obs", *options), message)
