"""Orekit for the benchmarks. It imports nothing of jaxod, so that a whole process of it can be timed."""

import functools

import jpype
import numpy as np
import orekit_jpype

orekit_jpype.initVM(vmargs="-XX:+UseParallelGC,-Xmn256m")
org, hipparchus, java = jpype.JPackage("org").orekit, jpype.JPackage("org").hipparchus, jpype.JPackage("java")
Vector, gravity = hipparchus.geometry.euclidean.threed.Vector3D, org.forces.gravity
IERS = org.utils.IERSConventions.IERS_2010
CARTESIAN, EQUINOCTIAL = org.orbits.OrbitType.CARTESIAN, org.orbits.OrbitType.EQUINOCTIAL


def load_data(folder):
    manager = org.data.DataContext.getDefault().getDataProvidersManager()
    manager.addProvider(org.data.DirectoryCrawler(java.io.File(str(folder))))


def date(text):
    return org.time.AbsoluteDate(text, org.time.TimeScalesFactory.getUTC())


def gcrf():
    return org.frames.FramesFactory.getGCRF()


def itrf(simple=True):
    return org.frames.FramesFactory.getITRF(IERS, simple)


def earth(simple=True, flattening=1 / 298.257223563):
    return org.bodies.OneAxisEllipsoid(6378137.0, flattening, itrf(simple))


def orbit(state, epoch, mu):
    pv = org.utils.PVCoordinates(Vector(*map(float, state[:3])), Vector(*map(float, state[3:])))
    return org.orbits.CartesianOrbit(pv, gcrf(), epoch, mu)


def harmonics(field):
    """From a field of jaxod's."""
    c, s = (
        [row[: n + 1].tolist() for n, row in enumerate(np.asarray(table))] for table in (field.c, field.s)
    )
    rows = jpype.JArray(jpype.JDouble, 2)
    provider = gravity.potential.GravityFieldFactory.getNormalizedProvider(
        float(field.radius), float(field.mu), gravity.potential.TideSystem.TIDE_FREE, rows(c), rows(s)
    )
    return gravity.HolmesFeatherstoneAttractionModel(itrf(), provider)


def third_bodies(*names):
    return [gravity.ThirdBodyAttraction(org.bodies.CelestialBodyFactory.getBody(name)) for name in names]


def sunlight(area, cr, flux=1361.0):
    constants, radiation = org.utils.Constants, org.forces.radiation
    return radiation.SolarRadiationPressure(
        constants.IAU_2012_ASTRONOMICAL_UNIT,
        flux / constants.SPEED_OF_LIGHT,
        org.bodies.CelestialBodyFactory.getSun(),
        earth(flattening=0.0),
        radiation.IsotropicRadiationSingleCoefficient(area, cr),
    )


def station(name, position, simple=True, *displacements):
    shape = earth(simple)
    site = shape.transform(Vector(*map(float, position)), shape.getBodyFrame(), None)
    history = org.frames.FramesFactory.getEOPHistory(IERS, simple)
    made = org.estimation.measurements.GroundStation(
        org.frames.TopocentricFrame(shape, site, name), history, *displacements
    )
    for method in dir(made):
        if method.startswith("get") and method.endswith("Driver"):
            getattr(made, method)().setReferenceDate(org.time.AbsoluteDate.J2000_EPOCH)
    return made


def _day_with_stm(start, mass, forces, orbit_type, longest_step, tolerance):
    tolerances = org.propagation.ToleranceProvider.getDefaultToleranceProvider(tolerance)
    absolute, relative = tolerances.getTolerances(start, orbit_type, org.orbits.PositionAngleType.ECCENTRIC)

    def jacobian(state):
        matrix = jpype.JArray.of(np.zeros((6, 6)))
        state.getOrbit().getJacobianWrtCartesian(flying_angle, matrix)
        return np.array(matrix)

    flying_angle = org.orbits.PositionAngleType.ECCENTRIC

    def run():
        stepper = hipparchus.ode.nonstiff.DormandPrince853Integrator(1e-6, longest_step, absolute, relative)
        flying = org.propagation.numerical.NumericalPropagator(stepper)
        flying.setOrbitType(orbit_type)
        flying.setPositionAngleType(flying_angle)
        first = org.propagation.SpacecraftState(orbit_type.convertType(start)).withMass(mass)
        flying.setInitialState(first)
        for force in forces:
            flying.addForceModel(force)
        harvester = flying.setupMatricesComputation("stm", None, None)
        end = flying.propagate(start.getDate().shiftedBy(86400.0))
        stm = np.array(harvester.getStateTransitionMatrix(end).getData())[:6, :6]
        return np.array(end.getPosition().toArray()), np.linalg.solve(jacobian(end), stm @ jacobian(first))

    return run


def stm_methods_and_reference(start, mass, forces):
    """Dormand-Prince 8(5,3), in Cartesian and in equinoctial elements."""
    prepare = functools.partial(_day_with_stm, start, mass, forces)
    metres = start.getPosition().getNorm()  # its tolerance is a distance, and the grid's a fraction

    def relative(kind, tolerance):
        return prepare(kind, 3600.0, tolerance * metres)

    methods = [(str(kind).lower(), functools.partial(relative, kind)) for kind in (CARTESIAN, EQUINOCTIAL)]
    return methods, prepare(EQUINOCTIAL, 10.0, 1e-9)
