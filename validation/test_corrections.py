"""The radio troposphere, the ionosphere's mapping and the stations' tides against Orekit."""

from types import SimpleNamespace

import jax
import numpy as np
import pytest

import jaxod as jx
from jaxod.environment._internal import years_since_j2000
from jaxod.measurements import Ionosphere, ItuRefraction, Saastamoinen
from jaxod.measurements._internal import Context
from jaxod.measurements._media.radio import niell_mapping
from validation.peers.orekit_data import write_data

EPOCH, JULIAN_DATE = "2016-02-13T16:00:00 TT", 2457432.2
LAT, LON = np.radians([[-29.0, 52.0, 5.0, -78.0, 40.4], [115.3, 4.4, -52.8, 166.7, -4.2]])
HEIGHT = np.array([244.0, 95.0, 0.0, 1500.0, 3000.0])
STATIONS = jx.Stations.from_geodetic(list("abcde"), LAT, LON, HEIGHT, tides=True)
ELEVATIONS = np.radians([3.0, 5.0, 10.0, 30.0, 60.0, 90.0])


@pytest.fixture(scope="module")
def peer(tmp_path_factory):
    jpype = pytest.importorskip("jpype")
    orekit_jpype = pytest.importorskip("orekit_jpype")
    if not jpype.isJVMStarted():
        orekit_jpype.initVM()
    org, folder = jpype.JPackage("org").orekit, tmp_path_factory.mktemp("orekit")
    write_data(folder, JULIAN_DATE)
    context = org.data.LazyLoadedDataContext()
    crawler = org.data.DirectoryCrawler(jpype.JPackage("java").io.File(str(folder)))
    context.getDataProvidersManager().addProvider(crawler)
    return SimpleNamespace(
        org=org,
        context=context,
        scales=context.getTimeScales(),
        date=org.time.AbsoluteDate(EPOCH.split()[0], context.getTimeScales().getTT()),
        vector=jpype.JClass("org.hipparchus.geometry.euclidean.threed.Vector3D"),
        no_parameters=jpype.JDouble[0],
        sites=[org.bodies.GeodeticPoint(*site) for site in zip(LAT, LON, HEIGHT, strict=True)],
        sights=[org.utils.TrackingCoordinates(0.0, elevation, 1e6) for elevation in ELEVATIONS],
    )


@pytest.fixture(scope="module")
def environment():
    return jx.Environment(EPOCH, (0, 14 * jx.DAY))


@jax.jit
def delays(medium, environment, row, **data):
    return medium(np.sin(ELEVATIONS), 0.0, Context(environment, STATIONS, {"station": row, **data}))


def test_niell_mapping(peer, environment):
    model = peer.org.models.earth.troposphere.NiellMappingFunctionModel(peer.scales.getUTC())
    mapping, errors = jax.jit(niell_mapping), []
    for days in (0, 100, 200):
        years, date = years_since_j2000(days * jx.DAY, environment), peer.date.shiftedBy(days * jx.DAY)
        for row, site in enumerate(peer.sites):
            expected = np.array([list(model.mappingFactors(sight, site, date)) for sight in peer.sights]).T
            errors.append(np.array(mapping(np.sin(ELEVATIONS), LAT[row], HEIGHT[row], years)) / expected - 1)
    print(np.abs(errors).max(axis=0))
    assert np.abs(errors).max() < 1e-4


def test_radio_troposphere(peer, environment):
    """Orekit's is Saastamoinen's own slant formula, with no term for the station's gravity."""
    earth, errors = peer.org.models.earth, []
    for row, site in enumerate(peer.sites[:3]):
        air = {"pressure": 99000.0, "temperature": 280.0 + 10 * row, "humidity": 0.6}
        vapour = earth.weather.water.CIPM2007().waterVaporPressure(*air.values())
        weather = earth.weather.PressureTemperatureHumidity(
            HEIGHT[row], air["pressure"], air["temperature"], vapour, np.nan, np.nan
        )
        provider = earth.weather.ConstantPressureTemperatureHumidityProvider(weather)
        model = earth.troposphere.CanonicalSaastamoinenModel(provider)
        expected = [
            model.pathDelay(one, site, peer.no_parameters, peer.date).getDelay() for one in peer.sights
        ]
        errors.append(np.asarray(delays(Saastamoinen(), environment, row, **air)) / expected - 1)
    print(np.array(errors))
    assert np.abs(errors)[:, 2:].max() < 5e-3


def test_ionosphere_mapping(peer, environment):
    model = peer.org.models.earth.ionosphere.SingleLayerModelMappingFunction(450e3)
    found = np.asarray(delays(Ionosphere(1e17, frequency=2e9), environment, 0))
    np.testing.assert_allclose(found / found[-1], list(map(model.mappingFactor, ELEVATIONS)), rtol=1e-12)


def test_itu_refraction(peer, environment):
    for row, height in enumerate(HEIGHT):
        model = peer.org.models.earth.ITURP834AtmosphericRefraction(height)
        bending = ItuRefraction()(ELEVATIONS, 0.0, Context(environment, STATIONS, {"station": row}))
        np.testing.assert_allclose(bending, [model.getRefraction(angle) for angle in ELEVATIONS], rtol=1e-9)


def test_station_tides(peer, environment):
    org, bodies = peer.org, peer.context.getCelestialBodies()
    conventions, constants = org.utils.IERSConventions.IERS_2010, org.utils.Constants
    itrf = peer.context.getFrames().getITRF(conventions, True)
    arguments = conventions.getNutationArguments(peer.scales.getUT1(conventions, True), peer.scales)
    model = org.models.earth.displacement.TidalDisplacement(
        constants.EIGEN5C_EARTH_EQUATORIAL_RADIUS,
        constants.JPL_SSD_SUN_EARTH_PLUS_MOON_MASS_RATIO,
        constants.JPL_SSD_EARTH_MOON_MASS_RATIO,
        bodies.getSun(),
        bodies.getMoon(),
        conventions,
        False,
    )
    times, errors = np.linspace(0, 14 * jx.DAY, 40), []

    @jax.jit
    def moved(environment, row):
        return jax.vmap(Context(environment, STATIONS, {"station": row}).station.fixed_position)(times)

    for row, position in enumerate(np.asarray(STATIONS.position)):
        instants = (arguments.evaluateAll(peer.date.shiftedBy(t)) for t in times)
        expected = [list(model.displacement(one, itrf, peer.vector(*position)).toArray()) for one in instants]
        errors.append(moved(environment, row) - position - np.array(expected))
    print(f"{np.abs(errors).max():.2g} m")
    assert np.abs(errors).max() < 5e-4
