"""Whatever takes a gravitational parameter takes it as `gm` or as `mu`."""

import jax
import numpy as np
import pytest

import jaxod as jx
from docs.public_names import signatures
from jaxod import InputError, forces, orbits

NAMES = {"gm", "mu"}
GM = 4e14
STATE = jx.State([7e6, 0, 0], [0, 5e3, 6e3])
ELEMENTS = orbits.Keplerian(7e6, 0.1, 1.0, 2.0, 3.0, 4.0)
FIELD = {"radius": 6e6, "c": [[1.0]], "s": [[0.0]]}

REQUIRED = {
    "J2": lambda **given: forces.J2(j2=1e-3, radius=6e6, **given),
    "Harmonics": lambda **given: forces.Harmonics(**FIELD, **given),
    "Conic": lambda **given: orbits.Conic(STATE, **given),
    "from_state": lambda **given: orbits.Keplerian.from_state(STATE, **given),
    "to_state": ELEMENTS.to_state,
    "convert": lambda **given: orbits.convert(ELEMENTS, jx.State, **given),
    "convert_covariance": lambda **given: orbits.convert_covariance(np.eye(6), ELEMENTS, jx.State, **given),
    "lambert": lambda **given: orbits.lambert(STATE.r, [0, 7e6, 0], 1e3, **given),
    "propagate_two_body": lambda **given: orbits.propagate_two_body(STATE, 1e3, **given),
    "time_of_periapsis": lambda **given: orbits.time_of_periapsis(STATE, **given),
}
OPTIONAL = {
    "PointMass": forces.PointMass,
    "Relativity": forces.Relativity,
    "ThirdBody": lambda **given: forces.ThirdBody("moon", **given),
    "ThirdBodies": lambda **given: forces.ThirdBodies(["moon"], **{key: [x] for key, x in given.items()}),
    "SolidTides": lambda **given: forces.SolidTides(tide_system="tide_free", **given),
    "OceanTides": lambda **given: forces.OceanTides(["255.555"], *np.zeros((4, 1, 3, 3)), **given),
    "KeplerianEphemeris": lambda **given: orbits.KeplerianEphemeris(STATE, "2020-01-01 TDB", **given),
    "Environment": lambda **given: jx.Environment(
        "2020-01-01", (0, 1), **{key: {"moon": x} for key, x in given.items()}
    ),
}
CALLS = REQUIRED | OPTIONAL


def test_every_public_signature_with_one_keyword_has_the_other():
    found = {
        name: {parameter: (kind, default) for parameter, kind, default in listed if parameter in NAMES}
        for name, listed in signatures().items()
        if listed and any(row[0] in NAMES for row in listed)
    }
    assert {name.rpartition(".")[2] for name in found} >= CALLS.keys()
    assert not [name for name, own in found.items() if own.keys() != NAMES]
    assert not [name for name, own in found.items() if ("KEYWORD_ONLY", "None") not in own.values()]
    assert not [name for name, own in found.items() if any(default is None for _, default in own.values())]


@pytest.mark.parametrize("name", CALLS)
def test_either_keyword_arrives_and_both_are_refused(name):
    call = CALLS[name]
    # A value that is refused shows where each keyword leads, with nothing to compile.
    for keyword in NAMES:
        with pytest.raises(InputError, match=r"must be positive, not \[?-3"):
            call(**{keyword: -3.0})
    with pytest.raises(InputError, match="gm and mu"):
        call(gm=GM, mu=GM)


@pytest.mark.parametrize("name", [name for name in CALLS if hasattr(forces, name)])
def test_a_force_is_the_same_by_either_keyword(name):
    by_gm, by_mu = CALLS[name](gm=GM), CALLS[name](mu=GM)
    jax.tree.map(np.testing.assert_array_equal, by_gm, by_mu)
    assert np.asarray(by_gm.mu).item() == GM


@pytest.mark.parametrize("name", REQUIRED)
def test_a_missing_value_is_named(name):
    with pytest.raises(InputError, match=r"(gm|mu) must be a number.*not None"):
        REQUIRED[name]()


@pytest.mark.parametrize("name", FIELD)
def test_a_field_still_needs_its_other_arguments(name):
    with pytest.raises(InputError, match=f"^{name} must be a number"):
        forces.Harmonics(gm=GM, **{key: value for key, value in FIELD.items() if key != name})
