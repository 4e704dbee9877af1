import erfa
import jax
import numpy as np
import pytest

from jaxod import DAY, Environment, Epoch, InputError
from jaxod.bodies import AU
from jaxod.orbits import Keplerian, KeplerianEphemeris, MeanElementEphemeris
from tests.orbits.recorded import GM, OREKIT, mismatch

EPOCH = Epoch("2013-01-03T18:00:00 TDB")
# Meeus, Astronomical Algorithms: the Earth on the ecliptic of J2000, to first order in time.
EARTH = {
    "a": 1.000001018 * AU,
    "e": [0.01670862, -4.2037e-5],
    "i": np.radians([0, 0.0130546]),
    "raan": np.radians([174.873174, -0.2410908]),
    "periapsis_longitude": np.radians([102.937348, 0.3225557]),
    "mean_longitude": np.radians([100.466449, 35999.3728519]),
}


def test_constant_elements_against_orekit_on_the_host_and_traced():
    peer = OREKIT["orbits"]["hyperbola"]
    ephemeris = KeplerianEphemeris(Keplerian(*peer["keplerian"]), EPOCH, center="Mars", gm=GM)
    epochs = EPOCH + np.array(OREKIT["times"])
    assert ephemeris.center == "mars"
    assert mismatch(ephemeris.state(epochs.to("UTC")), peer["later"]) < 1e-12
    assert mismatch(jax.jit(KeplerianEphemeris.state)(ephemeris, epochs), peer["later"]) < 1e-12


def test_a_frame_is_a_name_or_a_matrix():
    orbit, obliquity = Keplerian(AU, 0, 0, 0, 0, np.pi / 2), np.radians(84381.448 / 3600)
    for frame in ("EMO2000", erfa.rx(-obliquity, np.eye(3))):
        r = KeplerianEphemeris(orbit, EPOCH, frame=frame).state(EPOCH).r
        np.testing.assert_allclose(np.asarray(r) / AU, [0, np.cos(obliquity), np.sin(obliquity)], atol=2e-7)
    with pytest.raises(InputError, match="rotation matrix"):
        KeplerianEphemeris(orbit, EPOCH, frame=2 * np.eye(3))


def test_mean_elements_follow_the_earth_and_their_velocity_is_the_derivative():
    ephemeris = MeanElementEphemeris(**EARTH, frame="EMO2000")
    for days in (-9000, 0, 100):
        epochs = EPOCH + (days * DAY + np.array([-100.0, 0, 100]))
        r, v = np.split(np.asarray(ephemeris.state(epochs).vector), 2, axis=-1)
        # The Moon and the planets, which mean elements leave out, move the Earth by up to 2e-4 au.
        assert np.linalg.norm(r[1] / AU - erfa.epv00(2456296.25, days)[0]["p"]) < 2e-4
        np.testing.assert_allclose(v[1], (r[2] - r[0]) / 200, atol=1e-4, rtol=0)
    with pytest.raises(InputError, match="no ellipse"):
        MeanElementEphemeris(**EARTH | {"e": [0.01, -1]}).state(epochs)
    with pytest.raises(InputError, match="needs a rate"):
        MeanElementEphemeris(**EARTH | {"mean_longitude": 1.0})


def test_an_environment_takes_it_in_place_of_de440():
    ephemeris = MeanElementEphemeris(**EARTH, frame="EMO2000")
    environment = Environment(EPOCH, (0, DAY), center="sun", ephemerides={"earth": ephemeris})
    expected = np.asarray(ephemeris.state(EPOCH + np.array([0, 5e3, 6e4])).r)[1]
    np.testing.assert_allclose(environment.position("earth", 5e3), expected, atol=0.01, rtol=0)
