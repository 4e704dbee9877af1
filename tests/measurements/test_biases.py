import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxod as jx
from jaxod.measurements import Biases
from jaxod.measurements._evaluation.evaluate import observed_rows
from jaxod.measurements._evaluation.padded_rows import pad_rows
from jaxod.numerics._internal import select
from tests.measurements import circular

EPOCH = jx.Epoch("2020-01-01T00:00:00 UTC")
TIMES = np.array([3100.0, 0.0, 100.1, 50.0, 3000.0, 600.0])
STATIONS = ["north", "north", "north", "south", "north", "south"]
RANGES = jx.Observations(EPOCH + TIMES, "range", 0.0, 1.0, station=STATIONS)
PASS, PASS_START = np.array([2, 0, 0, 1, 2, 1]), np.array([0.0, 50.0, 3000.0])


@jax.jit
def _predict(model, padded):
    return padded.predict(model, lambda t: circular.state(t, jnp))


def predict(model, observations=RANGES):
    padded, rows = pad_rows(model, observations)
    return _predict(model, padded)[rows]


def distances(offset=0.0):
    return np.array([circular.distance(*row) for row in zip(STATIONS, TIMES + offset, strict=True)])


@pytest.mark.parametrize("observations", [RANGES, RANGES.replace(time=TIMES)])
def test_each_pass_has_its_own_bias_drift_and_offset(observations):
    value, drift, offset = np.array([[1.0, 2.0, 3.0], [0.1, -0.2, 0.3], [-20.0, 5.0, 700.0]])
    passes = Biases.per_pass(observations, "range", value=value, drift=drift, time_offset=offset)
    assert (passes.names, passes.stations) == (("1", "2", "3"), ("north", "south", "north"))
    expected = distances(offset[PASS]) + value[PASS] + drift[PASS] * (TIMES - PASS_START[PASS])
    found = predict(circular.model(biases={"pass": passes}), observations)
    np.testing.assert_allclose(found, expected, atol=1e-6, rtol=0)


def test_windows_add_up_hold_their_start_and_not_their_stop():
    biases = {
        "early": Biases.window("range", EPOCH + 50.0, EPOCH + 3000.0, value=10.0),
        "site": Biases.per_station(["south"], "range", drift=0.01),
        "clock": Biases.window(None, start=3000.0, station="north", time_offset=2.0),
        "other": Biases.window("range_rate", value=1e3, time_offset=9.0),
    }
    expected = distances(2.0 * (TIMES >= 3000)) + np.array([0, 0, 10, 10.5, 0, 16])
    np.testing.assert_allclose(predict(circular.model(biases=biases)), expected, atol=1e-6, rtol=0)


@pytest.mark.parametrize("center", ["earth", "sun"])
def test_a_window_keeps_its_dates_in_any_model(center):
    environment = jx.Environment("2020-04-01T00:00:00 UTC", (0, 1), center=center)
    dates = ["2020-01-01T00:00:00 UTC", "2020-07-01T00:00:00 GPS"]
    expected = [float(environment.seconds(date)) for date in dates]
    np.testing.assert_allclose(
        Biases.window("range", *dates).edges(environment)[0], expected, atol=5e-7, rtol=0
    )


@pytest.mark.parametrize("mode", [jax.jacfwd, jax.jacrev])
def test_derivatives(mode):
    model = circular.model(biases={"pass": Biases.per_pass(RANGES, "range")})
    selection = select(model, "biases.pass.2")
    found = jax.jit(mode(lambda values: predict(selection.set(model, values))))(np.zeros(3))
    expected = np.stack([np.ones(6), TIMES - 50, distances(0.5) - distances(-0.5)], axis=1)
    np.testing.assert_allclose(found, expected * (PASS == 1)[:, None], atol=1e-6, rtol=0)


def test_angles_have_station_biases():
    model = circular.model()
    angles = jx.Observations(0.0, ["azimuth", "elevation"] * 2, [0.0] * 4, 1.0, station=STATIONS[1:5])
    biased = jx.replace(model, {"stations.south.azimuth_bias": 0.01, "stations.north.elevation_bias": 0.02})
    np.testing.assert_allclose(
        predict(biased, angles) - predict(model, angles), [0, 0.02, 0.01, 0.02], atol=1e-14
    )


def test_wildcards_match_only_what_is_observed():
    # The station "1" is idle, though the pass "1" is not.
    stations = jx.Stations(["1", "north", "south"], [[6.4e6, 0, 0], *circular.SITES.values()])
    biases = {
        "pass": Biases.per_pass(RANGES, "range"),
        "site": Biases.per_station(stations, None),
        "rate": Biases.per_station(stations, "range_rate"),
    }
    model = circular.model(stations=stations, biases=biases)
    active = observed_rows(model, RANGES[TIMES < 1000])
    labels = select(model, ["biases.*.*.time_offset", "stations.*.lat"], active).labels
    expected = ["pass.1", "pass.2", "site.north", "site.south", "north", "south"]
    assert [".".join(label.split(".")[1:-1]) for label in labels] == expected
    with pytest.raises(jx.InputError, match="matches nothing that has observations"):
        select(model, "biases.rate.*.value", active)


def test_the_arc_reaches_as_far_as_an_offset_moves_a_tag():
    passes = Biases.per_pass(RANGES, "range", time_offset=[-20.0, 0.0, 700.0])
    model = circular.model(biases={"pass": passes})
    first, last = jax.jit(lambda model, padded: padded.span(model))(model, pad_rows(model, RANGES)[0])
    assert -22 <= first < -20
    assert 3800 < last <= 3802
    assert model.reach(["range_rate"], 0.0) == (0.0, 0.0)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Biases(["a", "a"], "range"), "labelled 'a'"),
        (lambda: Biases([], "range"), "at least one"),
        (lambda: Biases.window(["range"]), "one type"),
        (lambda: Biases.window(None, value=1.0), "needs a quantity"),
        (lambda: Biases.window("range", 5.0, 5.0), "stop after"),
        (lambda: Biases.window("range", station=["a", "b"]), "one per window"),
        (lambda: Biases.per_pass(RANGES, "range", value=[1.0, 2.0]), r"shape \(3,\)"),
        (lambda: Biases.per_pass(RANGES, "range", gap=0), "gap must be positive"),
        (lambda: Biases.per_pass(RANGES[:0], "range"), "at least one row"),
        (lambda: circular.model(biases={"b": Biases.window("rnage")}), "Did you mean 'range'"),
        (lambda: circular.model(biases={"b": Biases.per_station(["nort"], None)}), "Did you mean 'north'"),
        (lambda: circular.model(biases=Biases.window("range")), "dictionary"),
    ],
)
def test_bad_input(make, message):
    with pytest.raises(jx.InputError, match=message):
        make()
