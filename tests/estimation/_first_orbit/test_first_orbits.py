"""First orbits, against textbook examples and against orbits integrated by SciPy."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import jaxod as jx
from jaxod.bodies import SPEED_OF_LIGHT, gm
from jaxod.estimation import first_orbits
from jaxod.estimation._first_orbit.methods import gauss, gibbs, gooding, herrick_gibbs
from tests.measurements import circular

MU = gm("earth")
LOW = np.array([5.0e6, 1.2e6, 5.0e6, -2500.0, 6900.0, 1000.0])
ECCENTRIC = np.array([1.2e7, 1e6, 1.3e7, 1000.0, -3500.0, 3500.0])
ESCAPING = np.array([2e7, 5e6, 2e7, 1000.0, 6000.0, -2000.0])
HIGH = np.array([4.2164e7, 0, 0, 0, 3074.66, 1.0])
PASS = np.linspace(-150, 200, 12)
HOURS = np.linspace(-1000, 6000, 12)


def unit(longitude, latitude):
    return np.stack(
        [np.cos(latitude) * np.cos(longitude), np.cos(latitude) * np.sin(longitude), np.sin(latitude)], -1
    )


def curtis_directions():
    """Curtis, Orbital Mechanics for Engineering Students, example 5.11."""
    latitude, sidereal, flattening = np.radians(40), np.radians([44.506, 45.000, 45.499]), 0.003353
    normal = 6378 / np.sqrt(1 - flattening * (2 - flattening) * np.sin(latitude) ** 2)
    sites = unit(sidereal, np.full(3, latitude)) * (normal * np.array([1, 1, (1 - flattening) ** 2]) + 1)
    directions = unit(*np.radians([[43.537, 54.420, 64.318], [-8.7833, -12.074, -15.105]]))
    return np.array([0, 118.10, 237.58]), sites, directions


def test_gauss_gives_example_5_11_of_curtis():
    (state,) = gauss(*curtis_directions(), 398600.0)
    # The book carries five digits, in a problem that magnifies their rounding to a kilometre.
    np.testing.assert_allclose(state[:3], [5659.1, 6533.8, 3270.1], atol=1.5)
    np.testing.assert_allclose(state[3:], [-3.8800, 5.1156, -2.2387], atol=5e-3)


def test_gooding_gives_the_exact_solution_of_example_5_12_of_curtis():
    state = gooding(*curtis_directions(), 398600.0, np.array([500.0, 5e4]))[0]
    np.testing.assert_allclose(state[:3], [5662.1, 6538.0, 3269.0], atol=1.5)
    np.testing.assert_allclose(state[3:], [-3.8856, 5.1214, -2.2433], atol=5e-3)


def test_gibbs_gives_example_5_1_of_curtis():
    positions = np.array([[-294.32, 4265.1, 5986.7], [-1365.5, 3637.6, 6346.8], [-2940.3, 2473.7, 6555.8]])
    np.testing.assert_allclose(gibbs(positions, 398600.0)[3:], [-6.2174, -4.0122, 1.5990], atol=1e-4)


def test_herrick_gibbs_gives_example_7_4_of_vallado():
    positions = [
        [3419.85564, 6019.82602, 2784.60022],
        [2935.91195, 6326.18324, 2660.59584],
        [2434.95202, 6597.38674, 2521.52311],
    ]
    state = herrick_gibbs(np.array([0, 76.48, 153.04]), np.array(positions), 398600.4418)
    np.testing.assert_allclose(state[3:], [-6.441557, 3.777560, -1.720568], atol=1e-6)  # by his own code


@pytest.fixture(scope="module")
def search():
    model = circular.model()
    return lambda table: first_orbits(model.environment, table, stations=model.stations)


def positions(state, times):
    def rate(_, y):
        return np.append(y[3:], -MU * y[:3] / np.linalg.norm(y[:3]) ** 3)

    return np.array([solve_ivp(rate, (0, t), state, "DOP853", rtol=1e-11).y[:3, -1] for t in times])


def observed(state, times, kinds, sigma=1e-5):
    sites = np.array([circular.site("north", t) for t in times])
    r = positions(state, times)
    if "astrometric_declination" in kinds:
        r = positions(state, times - np.linalg.norm(r - sites, axis=1) / SPEED_OF_LIGHT)
    line, spin = r - sites, circular.SPIN * times
    distance = np.linalg.norm(line, axis=1)
    latitude = (
        float(jx.bodies.WGS84.geodetic(np.array(circular.SITES["north"]))[0]) if "azimuth" in kinds else 0
    )
    longitude = np.arctan2(sites[:, 1], sites[:, 0])
    east, north, up = (
        np.sum(line * unit(lon, lat + 0 * lon), axis=1)
        for lon, lat in ((longitude + np.pi / 2, 0), (longitude, latitude + np.pi / 2), (longitude, latitude))
    )
    values = {
        "right_ascension": np.arctan2(line[:, 1], line[:, 0]),
        "declination": np.arcsin(line[:, 2] / distance),
        "azimuth": np.arctan2(east, north),
        "elevation": np.arcsin(up / distance),
        "range": distance,
        **{f"position_{axis}": column for axis, column in zip("xyz", r.T, strict=True)},
        "fixed_position_x": np.cos(spin) * r[:, 0] + np.sin(spin) * r[:, 1],
        "fixed_position_y": np.cos(spin) * r[:, 1] - np.sin(spin) * r[:, 0],
        "fixed_position_z": r[:, 2],
    }
    return jx.Observations.concatenate(
        jx.Observations(
            times,
            kind,
            values[kind.removeprefix("astrometric_")],
            10.0 if "range" in kind or "position" in kind else sigma,
            station=None if "position" in kind else "north",
        )
        for kind in kinds
    )


def error(orbit, state):
    difference = np.append(orbit.state.r, orbit.state.v) - state
    return max(np.linalg.norm(difference.reshape(2, 3), axis=1) / np.linalg.norm(state.reshape(2, 3), axis=1))


SKY = ("right_ascension", "declination")
FIXES = ("position_x", "position_y", "position_z")


@pytest.mark.parametrize(
    ("state", "times", "kinds", "methods"),
    [
        (LOW, PASS, SKY, {"gauss", "gooding"}),
        (LOW, PASS, ("azimuth", "elevation"), {"gauss", "gooding"}),
        (LOW, PASS, ("azimuth", "elevation", "range"), {"gibbs", "herrick_gibbs", "lambert"}),
        (LOW, PASS[[0, -1]], (*SKY, "range"), {"lambert"}),
        (LOW, np.array([0.0, 1500, 3500]), SKY, {"gooding"}),
        (LOW, HOURS, FIXES, {"gibbs", "herrick_gibbs", "lambert"}),
        (LOW, np.array([0.0, 4000]), FIXES, {"lambert"}),
        (ECCENTRIC, HOURS, tuple(f"astrometric_{kind}" for kind in SKY), {"gauss", "gooding"}),
        (ECCENTRIC, HOURS, tuple(f"fixed_{kind}" for kind in FIXES), {"gibbs", "herrick_gibbs", "lambert"}),
        (ESCAPING, HOURS, SKY, {"gauss", "gooding"}),
        (HIGH, HOURS, SKY, {"gauss", "gooding"}),
    ],
)
def test_the_best_orbit_is_the_true_one(search, state, times, kinds, methods):
    table = observed(state, times, kinds)
    best = search(table[np.random.default_rng(0).permutation(len(table))])[0]
    assert error(best, state) < 1e-5
    assert best.method in methods
    assert best.rms < 0.01
    assert best.span == pytest.approx((times[0], times[-1]))


def test_noise_and_a_gross_outlier_at_the_epoch_do_not_mislead(search):
    table = observed(ECCENTRIC, np.linspace(0, 6000, 30), SKY)
    errors = 1e-5 * np.random.default_rng(1).normal(size=60) + 0.2 * (np.arange(60) == 0)
    best = search(table.replace(value=table.value + errors))[0]
    assert error(best, ECCENTRIC) < 2e-3
    assert 0.5 < best.rms < 1.5


def test_an_observer_away_from_its_station_is_placed(search):
    offset = np.array([3e5, -2e5, 1e5])
    line = positions(ECCENTRIC, HOURS) - [circular.site("north", t) for t in HOURS] - offset
    angles = np.append(
        np.arctan2(line[:, 1], line[:, 0]), np.arcsin(line[:, 2] / np.linalg.norm(line, axis=1))
    )
    data = dict(zip(("observer_x", "observer_y", "observer_z"), offset, strict=True))
    table = jx.Observations(np.tile(HOURS, 2), np.repeat(SKY, 12), angles, 1e-5, station="north", data=data)
    assert error(search(table)[0], ECCENTRIC) < 1e-5


@pytest.mark.parametrize(
    ("kinds", "times", "station", "message"),
    [
        (("range", "range_rate"), PASS, "north", "has only range, range_rate. Give a first guess"),
        (("one_way_frequency",), PASS, "north", "has only one_way_frequency"),
        (("azimuth", "declination"), PASS, "north", "needs directions"),
        (SKY, PASS[:2], "north", "directions at three times, or positions at two"),
        (SKY, PASS, "west", "needs the place of its station west"),
        (FIXES, PASS, "", "No orbit about earth was found"),
    ],
)
def test_data_that_cannot_give_an_orbit_are_refused(search, kinds, times, station, message):
    table = jx.Observations(
        np.tile(times, len(kinds)), np.repeat(kinds, len(times)), 0.5, 1.0, station=station
    )
    with pytest.raises(jx.InputError, match=message):
        search(table)


def test_mu_is_another_name_for_gm():
    model, table = circular.model(), observed(ECCENTRIC, HOURS, SKY)
    gm = 1.01 * float(model.environment.gm("earth"))

    def position(**options):
        return first_orbits(model.environment, table, stations=model.stations, **options)[0].state.r

    by_mu = position(mu=gm)
    np.testing.assert_array_equal(by_mu, position(gm=gm))
    assert not np.allclose(by_mu, position(), rtol=1e-4)
    with pytest.raises(jx.InputError, match="only one"):
        position(gm=gm, mu=gm)
    with pytest.raises(jx.InputError, match="mu must"):
        position(mu=-1.0)


def test_a_model_is_not_taken_for_an_environment():
    with pytest.raises(jx.InputError, match=r"environment must be a jaxod\.Environment, not Model"):
        first_orbits(circular.model(), jx.Observations([0.0], "range", 1.0, 1.0))
