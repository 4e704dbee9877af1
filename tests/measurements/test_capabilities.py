"""The optional members of what a user can supply, against the manual and the built-in classes."""

import re
from pathlib import Path

import pytest

import jaxod as jx
from jaxod.measurements._evaluation.observed_system import ObservedCapabilities
from jaxod.measurements._measurement import MeasurementCapabilities
from jaxod.measurements._media.medium import MediumCapabilities
from jaxod.numerics._internal import optional

DOCS = Path(__file__).parents[2] / "docs"


def members(record):
    """Their names on the part, with the underscore of a private one."""
    return {member._name for member in vars(record).values() if isinstance(member, optional)}


@pytest.mark.parametrize(
    ("record", "page", "heading"),
    [
        (MeasurementCapabilities, "measurements.md", "Your own measurement"),
        (ObservedCapabilities, "measurements.md", "Your own observed system"),
        (MediumCapabilities, "corrections.md", "Your own medium"),
    ],
)
def test_the_manual_lists_exactly_the_members_that_a_user_may_give(record, page, heading):
    section = (DOCS / page).read_text(encoding="utf-8").split(f"# {heading}\n")[1]
    table = section.split("| It may have |")[1].split("\n\n")[0]
    listed = set(re.findall(r"^\| `(\w+)", table, re.MULTILINE))
    assert listed == {name for name in members(record) if not name.startswith("_")}


@pytest.mark.parametrize("system", [jx.Model, jx.Fleet])
def test_a_model_and_a_fleet_offer_every_member(system):
    # A member under a wrong name would get its default in silence.
    assert members(ObservedCapabilities) <= {*dir(system), *system.__annotations__}
