"""Record Orekit's tidal, relativistic and third-body accelerations: python -m validation.peers.gravity.

It needs JAXOD_DATA, for FES2004.
"""

import json
import os
import shutil
import tempfile
from importlib import metadata
from pathlib import Path

import jpype
import numpy as np
import orekit_jpype

from jaxod.bodies._internal import BODIES
from jaxod.forces import Harmonics
from tests.forces import tide_cases as given
from validation.peers.orekit_data import write_data

RECORD = Path(__file__).parents[2] / "tests" / "forces" / "orekit_gravity.json"
FIELD = Harmonics.egm2008(4)
MU, RADIUS = float(FIELD.mu), float(FIELD.radius)


def record(epoch, folder):
    org, vector = (
        jpype.JPackage("org").orekit,
        jpype.JPackage("org").hipparchus.geometry.euclidean.threed.Vector3D,
    )
    gravity, iers = org.forces.gravity, org.utils.IERSConventions.IERS_2010
    write_data(folder, (np.datetime64(epoch) - np.datetime64("2000-01-01T12")).item().days + 2451545.0)
    (folder / "made_up.dat").write_text(given.ocean_file())
    shutil.copy(Path(os.environ["JAXOD_DATA"]) / given.FES2004, folder / "fes.dat")
    context = org.data.LazyLoadedDataContext()
    context.getDataProvidersManager().addProvider(org.data.DirectoryCrawler(jpype.java.io.File(str(folder))))
    org.data.DataContext.setDefault(context)

    gcrf, itrf = context.getFrames().getGCRF(), context.getFrames().getITRF(iers, True)
    ut1, body = context.getTimeScales().getUT1(iers, True), context.getCelestialBodies().getBody
    start = org.time.AbsoluteDate(epoch, context.getTimeScales().getTT())
    states = [
        org.propagation.SpacecraftState(
            org.utils.AbsolutePVCoordinates(gcrf, start.shiftedBy(float(t)), vector(*r), vector(*v))
        )
        for t, r, v in zip(given.TIMES, given.POSITIONS, given.VELOCITIES, strict=True)
    ]

    def accelerations(force):
        return np.array([force.acceleration(state, force.getParameters()).toArray() for state in states])

    def solid(system, pole):
        system = gravity.potential.TideSystem.valueOf(system)
        uncached = float("nan"), -1
        bodies = body("Sun"), body("Moon")
        return accelerations(
            gravity.SolidTides(itrf, RADIUS, MU, system, pole, *uncached, iers, ut1, *bodies)
        )

    def ocean(name, degree, pole):
        fields = gravity.potential.LazyLoadedGravityFields(context.getDataProvidersManager(), ut1)
        fields.addOceanTidesReader(gravity.potential.FESCnmSnmReader(name, 1e-11))
        options = pole, float("nan"), -1, degree, degree
        return accelerations(gravity.OceanTides(itrf, RADIUS, MU, *options, iers, ut1, fields))

    def figure(axes, center, name):
        """The field without its point mass, on a third body: at the spacecraft, less at the centre."""
        c, s = ([row[: n + 1].tolist() for n, row in enumerate(np.asarray(x))] for x in (FIELD.c, FIELD.s))
        rows, unknown = jpype.JArray(jpype.JDouble, 2), gravity.potential.TideSystem.UNKNOWN
        provider = gravity.potential.GravityFieldFactory.getNormalizedProvider(
            RADIUS, MU, unknown, rows(c), rows(s)
        )
        model, found = gravity.HolmesFeatherstoneAttractionModel(axes, provider), []
        for state in states:
            date = state.getDate()
            origin = body(center).getPosition(date, gcrf).subtract(body(name).getPosition(date, gcrf))
            turn = gcrf.getStaticTransformTo(axes, date).getRotation()
            far, near = (
                vector(model.gradient(date, turn.applyTo(point), MU))
                for point in (origin.add(state.getPosition()), origin)
            )
            found.append(turn.applyInverseTo(far.subtract(near)).toArray())
        return np.array(found)

    # Orekit works out the geodesic term in the Sun's "inertially oriented" axes, so those are made GCRF's.
    sun = body("Sun")
    at_sun = org.frames.Frame(gcrf, _translation(org, sun, gcrf), "Sun", True)
    methods = {"getInertiallyOrientedFrame": lambda: at_sun, "getGM": sun.getGM, "getName": sun.getName}
    others = [body(name.title()) for name in BODIES if name != "earth"]
    poles = [ut1.getEOPHistory().getPoleCorrection(state.getDate()) for state in states]
    found = {
        "pole": np.array([[pole.getXp(), pole.getYp()] for pole in poles]),
        "solid": solid("TIDE_FREE", False),
        "solid_zero_tide": solid("ZERO_TIDE", False),
        "solid_pole": solid("TIDE_FREE", True) - solid("TIDE_FREE", False),
        "ocean": ocean("made_up.dat", 4, False),
        "ocean_pole": ocean("made_up.dat", 2, True) - ocean("made_up.dat", 2, False),
        "fes2004": ocean("fes.dat", 8, False),
        "schwarzschild": accelerations(gravity.Relativity(MU)),
        "geodesic": accelerations(
            gravity.DeSitterRelativity(body("Earth"), jpype.JProxy(org.bodies.CelestialBody, methods))
        ),
        "lense_thirring": accelerations(gravity.LenseThirringRelativity(MU, itrf)),
        "bodies": sum(accelerations(gravity.ThirdBodyAttraction(one)) for one in others),
        "earth_figure_from_moon": figure(itrf, "Moon", "Earth"),
        "moon_figure_from_earth": figure(body("Moon").getBodyOrientedFrame(), "Earth", "Moon"),
    }
    return {name: value.tolist() for name, value in found.items()}


def _translation(org, body, frame):
    def transform(date):
        return org.frames.Transform(date, body.getPVCoordinates(date, frame).negate())

    return jpype.JProxy(org.frames.TransformProvider, {"getTransform": transform})


def main():
    orekit_jpype.initVM()
    found = {"orekit_jpype": metadata.version("orekit-jpype")}
    for epoch in given.EPOCHS:
        with tempfile.TemporaryDirectory() as folder:
            found[epoch] = record(epoch, Path(folder))
    RECORD.write_text(json.dumps(found) + "\n")


if __name__ == "__main__":
    main()
