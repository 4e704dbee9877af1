"""What a fresh process has once it imports the scenario, whatever other tests have imported."""

import json
import subprocess
import sys

import pytest

SCRIPT = """
import json, sys
import jaxod.scenario._internal
from jaxod.scenario._toml.section import Variant

types = {one.__name__: [sub.type_name for sub in one.__subclasses__()] for one in Variant.__subclasses__()}
print(json.dumps({"modules": list(sys.modules), "types": types}))
"""


@pytest.fixture(scope="module")
def fresh(pytestconfig):
    return json.loads(subprocess.check_output([sys.executable, "-c", SCRIPT], cwd=pytestconfig.rootpath))


def test_a_fit_does_not_wait_for_the_studies_to_load(fresh):
    assert not {"jaxod.studies", "optax"} & set(fresh["modules"])


def test_every_atmosphere_is_known_in_the_order_that_messages_give(fresh):
    assert fresh["types"]["AtmosphereSection"] == ["exponential", "layered", "nrlmsise00", "jacchia_roberts"]
