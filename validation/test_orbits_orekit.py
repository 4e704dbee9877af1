"""A day's orbit against Orekit's, force by force and then together. `peers/orbits.py` made the record."""

import functools
import json
from pathlib import Path
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxod as jx
from jaxod import forces
from jaxod.bodies import AU, SPEED_OF_LIGHT
from validation.peers import orbit_cases as given

RECORD = json.loads((Path(__file__).parent / "peers" / "orekit_orbits.json").read_text())
CASES = [(orbit, case) for orbit in given.STATES for case in given.cases(orbit)]
INTEGRATOR = jx.Integrator(max_steps=1152)


class Switched(eqx.Module):
    """A force times 0 or 1, so that one compiled program serves every case."""

    force: Any
    weight: jax.Array

    def __call__(self, t, state, env):
        return self.weight * self.force(t, state, env)

    def boundaries(self, t, state, env):
        if not hasattr(self.force, "boundaries"):
            return jnp.zeros(0)
        return jnp.where(self.weight == 0, 1.0, self.force.boundaries(t, state, env))


class OrekitEcom(eqx.Module):
    """Orekit's ECOM2 has no shadow, and does not weaken with the distance from the Sun."""

    ecom: forces.Ecom

    def __call__(self, t, state, env):
        return self.ecom(t, state, env) * jnp.sum((env.position("sun", t) - state.r) ** 2) / AU**2

    def boundaries(self, t, state, env):
        return self.ecom.boundaries(t, state, env)


@functools.cache
def world(center, data):
    """The environment, the field, and every other force as {name in the record: [forces]}."""
    env = jx.Environment(f"{given.EPOCH} UTC", (0, jx.DAY), center=center)
    field = (
        forces.Harmonics.egm2008(given.DEGREE)
        if center == "earth"
        else forces.Harmonics(*given.lunar_field())
    )
    other = "moon" if center == "earth" else "earth"
    parts = {
        "sun": [forces.ThirdBody("sun")],
        other: [forces.ThirdBody(other)],
        "planets": [forces.ThirdBody(name) for name in given.PLANETS],
        "schwarzschild": [forces.Relativity()],
        "solar_pressure": [forces.SolarPressure(given.AREA, given.CR, flux=given.FLUX)],
        "empirical": [forces.Empirical(given.EMPIRICAL[0], polynomial=given.EMPIRICAL[1], axes="RTN")],
    }
    if center == "moon":
        return env, field, parts
    names = {
        "d0": "D0",
        "y0": "Y0",
        "b0": "B0",
        "bc1": "Bcos0",
        "bs1": "Bsin0",
        "dc2": "Dcos0",
        "ds2": "Dsin0",
    }
    ecom = forces.Ecom("ECOM2-7", shadows=(), **{ours: given.ECOM[theirs] for ours, theirs in names.items()})
    exponential = jx.environment.ExponentialAtmosphere(**given.EXPONENTIAL)
    msis = jx.environment.Nrlmsise00(env, jx.environment.SpaceWeather.constant(**given.WEATHER))
    knocke_flux = 4.5606e-6 * SPEED_OF_LIGHT  # fixed in Orekit
    parts |= {
        "solid_tides": [forces.SolidTides(tide_system="tide_free")],
        "ocean_tides": [jx.io.read_ocean_tides(data / given.OCEAN_FILE, degree=given.OCEAN_DEGREE)],
        "geodesic": [forces.Relativity(schwarzschild=False, geodesic=True)],
        "lense_thirring": [forces.Relativity(schwarzschild=False, lense_thirring=True)],
        "ecom": [OrekitEcom(ecom)],
        "earth_radiation": [forces.EarthRadiation(given.AREA, given.CR, flux=knocke_flux)],
        "exponential_drag": [forces.Drag(given.AREA, given.CD, exponential)],
        "msis_drag": [forces.Drag(given.AREA, given.CD, msis)],
    }
    return env, field, parts


def flight(orbit, case, data, start):
    acting = given.cases(orbit)[case]
    env, field, parts = world("moon" if orbit == "lunar" else "earth", data)
    if "harmonics" not in acting:
        monopole = np.zeros(field.c.shape)
        monopole[0, 0] = 1
        field = eqx.tree_at(lambda f: (f.c, f.s), field, (jnp.asarray(monopole), jnp.asarray(0 * monopole)))
    switched = {
        f"{name}_{index}": Switched(force, np.float64(name in acting))
        for name, group in parts.items()
        for index, force in enumerate(group)
    }
    delta_v = np.multiply(given.IMPULSE["delta_v"], "impulse" in acting)
    thrust = np.multiply(given.BURN["thrust"], "burn" in acting)
    maneuvers = {
        "impulse": jx.Impulse(**given.IMPULSE | {"delta_v": delta_v}),
        "burn": jx.Burn(**given.BURN | {"thrust": thrust}, axes="VNB"),
    }
    state = jx.State(start[:3], start[3:], {"mass": given.MASS})
    model = jx.Model(env, state, {"gravity": field, **switched}, maneuvers=maneuvers)
    return jx.propagate(model, np.array(given.TIMES), stm=True, integrator=INTEGRATOR)


@functools.cache
def fly(orbit, case, data):
    flown = flight(orbit, case, data, np.array(given.STATES[orbit]))
    return np.asarray(flown.states.r), np.asarray(flown.states.mass)[-1], np.asarray(flown.stm)[-1, :6, :6]


def farthest(first, second):
    return np.linalg.norm(np.subtract(first, second), axis=-1).max()


def stm_difference(found, expected):
    """The worst of the four 3x3 blocks, each relative to its own Frobenius norm."""
    difference, size = (np.reshape(m, (2, 3, 2, 3)) for m in (np.ravel(found) - expected, expected))
    return (np.linalg.norm(difference, axis=(1, 3)) / np.linalg.norm(size, axis=(1, 3))).max()


@pytest.mark.parametrize(("orbit", "case"), CASES)
def test_a_day_matches_orekit(data, orbit, case):
    expected, acting = RECORD[f"{orbit}/{case}"], given.cases(orbit)[case]
    r, mass, stm = fly(orbit, case, data)
    miss, stm_miss = farthest(r, expected["r"]), stm_difference(stm, expected["stm"])
    # A force may move the orbit by less than the bound, so its effect is compared too.
    plain = RECORD[f"{orbit}/point_mass"]["r"]
    effect = farthest(expected["r"], plain)
    effect_miss = farthest(r - fly(orbit, "point_mass", data)[0], np.subtract(expected["r"], plain))
    print(
        f"\n{orbit}/{case}: effect {effect:.3g} m ± {effect_miss:.2g}, miss {miss:.2g} m, STM {stm_miss:.2g}"
    )

    bound = 0.05 if "solar_pressure" in acting else 0.01
    if "msis_drag" in acting:
        bound = 0.01 * farthest(RECORD[f"{orbit}/msis_drag"]["r"], plain)
    assert miss < bound
    assert effect_miss <= 0.01 * effect + 2e-5
    assert mass == pytest.approx(expected["mass"], abs=1e-8)
    assert stm_miss < 1e-6


def test_the_full_low_orbit_stm_matches_differences(data):
    def end_from(start):
        states = flight("leo", "together", data, start).states
        return np.concatenate([np.asarray(states.r)[-1], np.asarray(states.v)[-1]])

    start, nudges = np.array(given.STATES["leo"]), np.diag([5.0] * 3 + [5e-3] * 3)
    differences = np.column_stack(
        [(end_from(start + d) - end_from(start - d)) / (2 * d.sum()) for d in nudges]
    )
    miss = stm_difference(fly("leo", "together", data)[2], differences.ravel())
    print(f"\nleo/together: STM {miss:.2g} from central differences")
    assert miss < 1e-6
