"""A day of 1024 low orbits in a 20x20 field with NRLMSISE-00, Sun, Moon and eclipses, against ef50cd7."""

import functools

import numpy as np

import jaxod as jx
from validation.benchmarks import harness, leo
from validation.benchmarks.ensemble import CORES, study
from validation.benchmarks.released import PEER, released

COUNT, CHECKED = 1024, 16
CR = 1.3


@functools.cache
def model():
    base = leo.in_field(20)
    air = jx.environment.Nrlmsise00(
        base.environment, jx.environment.SpaceWeather.constant(f107=150.0, ap=15.0)
    )
    forces = {"drag": jx.forces.Drag(leo.AREA, leo.CD, air), "srp": jx.forces.SolarPressure(leo.AREA, CR)}
    return jx.Model(base.environment, base.state, base.forces | forces, mass=leo.MASS)


def ends(tolerance, count):
    """With a block for each core, on both sides."""
    integrator = jx.Integrator(rtol=tolerance)
    return lambda: (
        study(model(), integrator, count, block_size=-(-count // CORES))["state"].samples[:CHECKED, :3],
    )


def run():
    """Each side is tuned on the checked samples, which are the first of any study, and then timed on all."""
    first = harness.first_call(ends(harness.DEFAULT, COUNT))
    starts = study(model(), None, COUNT, block_size=-(-COUNT // CORES))["inputs"].samples[:CHECKED]
    tight = jx.Integrator(rtol=harness.TIGHT)
    runs = [jx.propagate(jx.replace(model(), {"state": start}), jx.DAY, integrator=tight) for start in starts]
    reference = np.array([one.states.r for one in runs])
    with released(ends) as peers_ends:
        first["peer_compile_seconds"] = harness.seconds(peers_ends(harness.DEFAULT, COUNT))
        sides = [(ends, COUNT), (peers_ends, CHECKED)]  # its samples go alone, so a few stand for all
        tuned = [loosest(lambda rtol, one=one: one[0](rtol, one[1]), reference) for one in sides]
        for tolerances in (tuned, [harness.DEFAULT] * 2):
            entries = []
            for (prepare, few), rtol in zip(sides, tolerances, strict=True):
                error = harness.distance(prepare(rtol, few), reference)
                entries.append(harness.Entry(prepare(rtol, COUNT), error, f"rtol {rtol:.2g}"))
            yield {"peer": PEER, **harness.race(*entries, 1), **first}


def loosest(prepare, reference):
    """The last tolerance before the first to miss the accuracy."""
    grid = [rtol for rtol in harness.TOLERANCES if rtol > 0.99 * harness.DEFAULT]
    missed = next(
        k for k, rtol in enumerate(grid) if harness.distance(prepare(rtol), reference) > harness.ACCURACY
    )
    return float(grid[missed - 1])
