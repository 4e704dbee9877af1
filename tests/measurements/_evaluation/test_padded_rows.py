"""The built-in measurements and the padded table, on a trajectory given in closed form."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxod as jx
from jaxod.measurements import MendesPavlis, TwoWayRange
from jaxod.measurements._evaluation.padded_rows import pad_rows
from jaxod.measurements._media.air import water_vapour_pressure
from jaxod.measurements._media.laser import mapping, zenith_delays
from tests.measurements import circular


def trajectory(t):
    return circular.state(t, jnp)


class Longitude(eqx.Module):
    def __call__(self, trajectory, t, context):
        return jnp.arctan2(trajectory(t).r[1], trajectory(t).r[0]) + context.data["offset"]

    def residual(self, observed, computed):
        return (observed - computed + jnp.pi) % (2 * jnp.pi) - jnp.pi


def baseline(trajectory, t, context):
    other = context.station_at(context.data["other"].astype(int))
    return jnp.linalg.norm(other.position(t) - context.station.position(t))


@pytest.fixture(scope="module")
def model():
    stations = jx.Stations(
        circular.SITES, list(circular.SITES.values()), range_bias=[0.0, 3.0], range_rate_bias=[0.0, 0.25]
    )
    laser = TwoWayRange(center_of_mass=0.251, troposphere=MendesPavlis())
    measurements = {"laser_range": laser, "longitude": Longitude(), "baseline": baseline}
    return circular.model(stations=stations, measurements=measurements)


def rows(kind, time, station="south", value=0.0, **data):
    return jx.Observations(time, kind, value, 1.0, station=station, data=data)


@pytest.fixture(scope="module")
def table():
    flags = {"troposphere_applied": [0, 1, 1], "center_of_mass_applied": [1, 0, 1]}
    return jx.Observations.concatenate(
        [
            rows("range", [900.0, -50.0], ["north", "south"]),
            rows("range_rate", [600.0]),
            rows("two_way_range", [300.0] * 4, time_tag=[0, 1, 2, np.nan]),
            rows("laser_range", [300.0] * 3, **circular.WEATHER, **flags),
            rows("longitude", [0.0], None, np.radians(359.999), offset=np.radians(0.001)),
            rows("baseline", [10.0], other=0),
        ]
    )


@eqx.filter_jit
def evaluate(model, padded):
    return padded.predict(model, trajectory), padded.residuals(model, trajectory), padded.span(model)


@pytest.fixture(scope="module")
def predicted(model, table):
    padded, row_index = pad_rows(model, table)
    return np.asarray(evaluate(model, padded)[0])[row_index]


def test_geometric_range_and_rate_with_their_biases(predicted):
    ranges = [circular.distance("north", 900.0), circular.distance("south", -50.0) + 3.0]
    np.testing.assert_allclose(predicted[:2], ranges, rtol=0, atol=1e-7)
    rate = (circular.distance("south", 601.0) - circular.distance("south", 599.0)) / 2
    assert predicted[2] == pytest.approx(rate + 0.25, abs=1e-6)


def test_two_way_range_for_each_time_tag(predicted):
    expected = [circular.two_way("south", 300.0, tag) + 3.0 for tag in (0, 1, 2, 0)]
    np.testing.assert_allclose(predicted[3:7], expected, rtol=0, atol=1e-7)


def test_laser_corrections_are_left_out_where_already_applied(model, predicted):
    lat, _, height = jax.jit(lambda shape, r: shape.geodetic(r))(
        model.environment.earth_shape, np.array(circular.SITES["south"])
    )
    site = circular.site("south", 300.0)
    lon, line = np.arctan2(site[1], site[0]), circular.position(300.0) - site
    sine = np.dot([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], line)

    @jax.jit
    def delay():
        zenith = zenith_delays(lat, height, 9.8e4, water_vapour_pressure(9.8e4, 290.0, 0.4), 532e-9)
        return sum(zenith) * mapping(sine / np.linalg.norm(line), lat, height, 290.0)

    np.testing.assert_allclose(predicted[7:10] - predicted[3], [delay(), -0.251, 0.0], rtol=1e-5, atol=1e-8)


def test_a_measurement_reaches_a_second_station(predicted):
    assert predicted[11] == pytest.approx(np.linalg.norm(np.subtract(*circular.SITES.values())), abs=1e-7)


def test_residuals_wrap_and_padding_is_harmless(model, table):
    padded, row_index = pad_rows(model, table)
    computed, residuals, span = jax.device_get(evaluate(model, padded))
    valid = np.asarray(padded.valid)
    assert np.degrees(residuals[row_index[10]]) == pytest.approx(-0.002)
    assert np.isfinite(computed).all() and not residuals[~valid].any()
    assert -60.0 < span[0] < -50.2 and 900.2 < span[1] < 910.0
    order = np.asarray(padded.order)[: len(table)]
    assert valid[order].all() and (np.diff(np.asarray(padded.time)[order]) >= 0).all()
    assert dict(zip(padded.kinds, padded.quantities, strict=True))["laser_range"] == "range"


def test_one_row_at_a_time_agrees(model, table):
    padded, _ = pad_rows(model, table)
    one = eqx.filter_jit(lambda model, padded, row: padded.residual_at(model, trajectory, row))
    each = [one(model, padded, np.asarray(row)) for row in range(padded.time.size)]
    np.testing.assert_allclose(each, evaluate(model, padded)[1], rtol=0, atol=1e-7)


def test_another_count_or_value_compiles_nothing(model, count_compilations):
    evaluate(model, pad_rows(model, rows("range", np.arange(100.0)))[0])
    more = rows("range", model.environment.epoch + np.arange(101.0), "north", 5.0)
    with count_compilations() as compiled:
        evaluate(model, pad_rows(model, more)[0])
    assert not compiled


def test_padding_works_under_tracing(model):
    table = rows("range", model.environment.epoch + np.array([20.0, 10.0]), ["south", "north"])

    def total(model, values):
        padded, row_index = pad_rows(model, table.replace(value=values))
        return padded.residuals(model, trajectory)[row_index] @ np.array([1.0, 10.0])

    by_model, by_values = jax.jit(jax.grad(total, argnums=(0, 1)))(model, np.zeros(2))
    assert by_model.stations.range_bias.tolist() == [-10.0, -1.0]
    assert by_values.tolist() == [1.0, 10.0]
    assert all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(by_model))


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (rows("range", [0.0, 1.0], ["north", "sooth"]), r"no station 'sooth', which row 1 .* mean 'south'"),
        (rows("range", [0.0, 1.0], ["north", None]), r"row 1 \(range\) names no station"),
        (rows("rnage", [0.0]), "Did you mean 'range'"),
        (rows("range", []), "no observations"),
        (rows("range", [1e6]), "tables cover"),
        (rows("laser_range", [0.0]), r"row 0 .* lacks data\['pressure'\]"),
        (rows("laser_range", [0.0], **circular.WEATHER | {"pressure": 980.0}), r"pressure 980.0, .*\(Pa\)"),
        (rows("laser_range", [0.0], **circular.WEATHER | {"humidity": 40.0}), "humidity 40.0"),
        (rows("two_way_range", [0.0], time_tag=3), "time_tag 3.0, not one of"),
        (rows("longitude", [0.0, 1.0], None, offset=[0.0, np.nan]), r"needs data\['offset'\]"),
        (rows("baseline", [0.0], None, other=0), "needs a station"),
    ],
)
def test_observations_that_the_model_cannot_use(model, table, message):
    with pytest.raises(jx.InputError, match=message):
        jax.eval_shape(lambda padded: padded.predict(model, trajectory), pad_rows(model, table)[0])


def test_a_model_without_stations_says_so():
    with pytest.raises(jx.InputError, match="give the model stations="):
        pad_rows(circular.model(stations=None), rows("range", [0.0]))
