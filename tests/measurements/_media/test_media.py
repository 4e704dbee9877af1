import erfa
import jax
import numpy as np
import pytest

import jaxod as jx
from jaxod.measurements import Elevation, Ionosphere, ItuRefraction, Refraction, Saastamoinen
from jaxod.measurements._context import Context
from jaxod.measurements._evaluation.padded_rows import pad_rows
from tests.measurements import circular

ENVIRONMENT = circular.model().environment
SEA_LEVEL = jx.Stations.from_geodetic("site", np.radians(45.0), 0.0, 0.0)
ANGLES = np.radians([-20.0, 0.0, 3.0, 10.0, 20.0, 45.0, 75.0, 90.0])


@jax.jit
def through(medium, argument, **data):
    return medium(argument, 0.0, Context(ENVIRONMENT, SEA_LEVEL, {"station": 0, **data}))


def weather(pressure=101325.0, temperature=288.15, humidity=0.5):
    return {"pressure": pressure, "temperature": temperature, "humidity": humidity}


def test_the_zenith_delay_of_dry_air_and_its_offset():
    # 2.2768 mm for each hPa at 45°: IERS Conventions (2010), equation 9.11.
    for offset in (0.0, 0.1):
        delay = through(Saastamoinen(zenith_offset=offset), np.sin(ANGLES), **weather(1e5, humidity=0.0))
        assert delay[-1] == pytest.approx(2.2768 + offset, abs=1e-9)
        assert delay[0] == delay[1]
        assert (np.diff(delay[1:]) < 0).all()


def test_what_a_row_lacks_is_standard():
    standard = through(Saastamoinen(), np.sin(ANGLES), **weather())
    np.testing.assert_allclose(through(Saastamoinen(), np.sin(ANGLES)), standard, rtol=1e-12)
    np.testing.assert_allclose(
        through(Saastamoinen(), np.sin(ANGLES), **weather(np.nan)), standard, rtol=1e-12
    )


def test_rows_keep_their_weather_beside_rows_without_and_it_is_checked():
    model = circular.model(measurements={"raised": Elevation(refraction=Refraction())})
    rows = jx.Observations([0.0, 1.0], "raised", 0.0, 1.0, station="north", data={"pressure": [9e4, np.nan]})
    np.testing.assert_array_equal(pad_rows(model, rows)[0].data[0]["pressure"][:2], [9e4, np.nan])
    with pytest.raises(jx.InputError, match=r"row 0 .* pressure 900"):
        pad_rows(model, rows.replace(data={"pressure": [900.0, np.nan]}))


def test_one_tec_unit_delays_gps_l1_by_162_mm():
    delay = through(Ionosphere(1e16, frequency=1e9), np.sin(ANGLES), frequency=1575.42e6)
    assert delay[-1] == pytest.approx(0.1624, abs=1e-4)
    zenith_at_shell = np.arcsin(6371 / 6821 * np.cos(np.maximum(ANGLES, 0)))
    np.testing.assert_allclose(delay, delay[-1] / np.cos(zenith_at_shell), rtol=1e-12)
    assert through(Ionosphere(1e16, frequency=1e9), 1.0) == pytest.approx(0.403, abs=1e-3)


@pytest.mark.parametrize("wavelength", [None, 0.574e-6, 2e-6])
@pytest.mark.parametrize("air", [(100500.0, 280.15, 0.8), (62000.0, 265.0, 0.1), (101000.0, 303.0, 0.7)])
def test_refraction_against_erfa(wavelength, air):
    found = np.asarray(through(Refraction(wavelength=wavelength), ANGLES, **weather(*air)))[4:]
    a, b = erfa.refco(air[0] / 100, air[1] - 273.15, air[2], 1e6 * (wavelength or 1.0))
    tangent = np.tan(np.pi / 2 - ANGLES[4:] - found)
    # ERFA's radio case takes more vapour from the same humidity, by about 1% in warm air.
    tolerance = 5e-3 if wavelength is None else 5e-4
    print(np.abs(found[:-1] / (a * tangent + b * tangent**3)[:-1] - 1).max())
    np.testing.assert_allclose(found, a * tangent + b * tangent**3, rtol=tolerance, atol=1e-15)


def test_low_refraction_against_saemundssons_formula():
    degrees = np.array([-0.5, 0.0, 1.0, 2.0, 3.0, 5.0, 7.0, 10.0])
    expected = np.radians(1.02 / np.tan(np.radians(degrees + 10.3 / (degrees + 5.11))) / 60)
    found = through(Refraction(wavelength=0.55e-6), np.radians(degrees), **weather(101000.0, 283.15, 0.0))
    print(found / expected - 1)
    np.testing.assert_allclose(found, expected, rtol=0.05)


@pytest.mark.parametrize(
    "medium", [Saastamoinen(), Ionosphere(3e17, frequency=2e9), Refraction(), ItuRefraction()]
)
def test_derivatives_in_both_modes(medium):
    def total(x):
        return through(medium, x, **weather()).sum()

    at = np.array([-0.3, 0.01, 0.06, 0.2, 0.5, 0.7, 0.9, 1.0])
    expected = (through(medium, at + 1e-6, **weather()) - through(medium, at - 1e-6, **weather())) / 2e-6
    for found in jax.jit(lambda x: (jax.grad(total)(x), jax.jacfwd(total)(x)))(at):
        np.testing.assert_allclose(found, expected, rtol=1e-6)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Ionosphere(30.0), "TEC unit"),
        (lambda: Ionosphere(-1e17), "TEC unit"),
        (lambda: Ionosphere(1e17, height=450.0), "metres"),
        (lambda: Ionosphere(1e17, frequency=2200.0), "hertz"),
        (lambda: through(Ionosphere(1e17), 0.5), "needs the signal's frequency"),
        (lambda: Refraction(wavelength=532.0), "wavelength"),
        (lambda: Saastamoinen(zenith_offset=np.nan), "finite"),
    ],
)
def test_bad_input(make, message):
    with pytest.raises(jx.InputError, match=message):
        make()
