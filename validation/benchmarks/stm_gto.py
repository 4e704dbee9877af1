"""A day of a transfer orbit through eclipses: state and STM, against satkit and Orekit."""

import numpy as np

import jaxod as jx
from validation.benchmarks import harness, leo

# Perigee is 250 km up, and each revolution passes through the Earth's shadow.
STATE = np.array([-1150972.0, 6527441.0, 0.0, -9965.0, -1757.1, 1242.4])
DEGREE, AREA, CR = 20, 10.0, 1.3


def build():
    base = leo.in_field(DEGREE)
    forces = base.forces | {"sunlight": jx.forces.SolarPressure(AREA, CR)}
    return jx.Model(base.environment, jx.State.from_vector(STATE), forces, mass=leo.MASS)


def run():
    model = build()
    ours, reference, first = harness.tuned_with_stm(model)
    first["eclipses"] = len(jx.propagate(model, jx.DAY).intervals(jx.Event.eclipse()))
    from validation.benchmarks import satkit_runs

    theirs = satkit_runs.methods_and_reference(STATE, DEGREE, CR * AREA / leo.MASS)
    yield harness.against("satkit", ours, reference, *theirs, 15) | first
    with leo.orekit() as orekit:
        field = model.forces["gravity"]
        start = orekit.orbit(STATE, orekit.date(leo.EPOCH), float(field.mu))
        forces = [orekit.harmonics(field), *orekit.third_bodies("Sun", "Moon"), orekit.sunlight(AREA, CR)]
        methods, tight = orekit.stm_methods_and_reference(start, leo.MASS, forces)
        yield (
            harness.against("Orekit", ours, reference, [harness.Method(*one) for one in methods], tight, 15)
            | first
        )
