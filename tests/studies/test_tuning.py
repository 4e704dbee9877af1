import jax
import numpy as np
import optax
import pytest

import jaxod as jx
from jaxod.estimation import StateNoise
from jaxod.measurements import GaussMarkov
from jaxod.noise._internal import resolve_noise
from jaxod.studies import tune_noise
from jaxod.studies._tuning import choose_levels, scaled, scaled_noise
from tests.estimation import orbit
from tests.estimation.spring import kalman, spring, transition_and_noise

SIGMAS, DENSITY = np.array([0.5, 0.5, 0.1]), np.array([0.0, 1e-2, 0.0])
LENGTH = 60


@pytest.fixture(scope="module")
def data():
    random, (stm, noise) = np.random.default_rng(0), transition_and_noise(spring(), DENSITY, 0.5)
    state, values = spring().state, []
    for _ in range(LENGTH):
        state = random.multivariate_normal(stm @ state, noise)
        values.append(state[0] + 0.03 * random.normal())
    rows = jx.Observations(0.5 * np.arange(1, LENGTH + 1), "x", values, 0.3, data={"gain": 1.0})
    return rows[random.permutation(LENGTH)]


def tune(data, density=DENSITY / 100, **options):
    """All these runs share one compiled program."""
    options = {"tune": ["process_noise", "sigma"], "integrator": jx.Integrator(max_steps=32)} | options
    return tune_noise(spring(), data, {"state": SIGMAS}, process_noise={"state": density}, **options)


def test_levels_and_their_covariance_are_those_of_the_textbook_likelihood(data):
    tuned = tune(data)
    assert tuned.converged
    assert tuned.labels == ("process_noise.state[1]", "sigma.x")
    np.testing.assert_allclose(tuned.history[[0, -1]], [[1e-4, 0.3], tuned.estimate])

    def textbook(change):
        rows = tuned.observations.replace(sigma=tuned.observations.sigma * np.exp(change[1]))
        return kalman(spring(), rows, SIGMAS, tuned.process_noise["state"] * np.exp(change[0]))[2]

    steps = 1e-3 * np.eye(2)
    assert tuned.log_likelihood == pytest.approx(textbook(np.zeros(2)), abs=1e-5)
    np.testing.assert_allclose([(textbook(h) - textbook(-h)) / 2e-3 for h in steps], 0, atol=2e-3)
    second = [
        [textbook(a + b) - textbook(a - b) - textbook(b - a) + textbook(-a - b) for a in steps] for b in steps
    ]
    np.testing.assert_allclose(tuned.log_covariance, np.linalg.inv(-np.array(second) / 4e-6), rtol=1e-3)
    assert "WARNING" not in repr(tuned)
    assert "sigma.x" in tuned._repr_html_()


def test_another_start_and_an_excluded_outlier_compile_nothing(data, count_compilations):
    expected = tune(data[1:])
    spoiled = data.replace(value=data.value + 50 * (np.arange(LENGTH) == 0), sigma=1e-3)
    with count_compilations() as compiled:
        tuned = tune(spoiled, 100 * DENSITY, exclude=[0])
    assert compiled == []
    np.testing.assert_allclose(tuned.estimate, expected.estimate, rtol=1e-3)


def test_an_unfinished_search_and_a_level_without_evidence_are_said(data):
    assert "WARNING: not converged in 2 steps" in repr(
        tune(data, optimizer=optax.adam(0.1), max_iterations=2)
    )
    assert "hardly determine process_noise.state[1]." in repr(tune(data, 1e-15 * DENSITY))


NOISE = [
    {"forces.drag.cd": GaussMarkov(0.1, 600.0, initial_sigma=0.3), "state.extras.push": 2},
    StateNoise([1e-9, 0.0, 3e-9], frame="RTN"),
]
ROWS = jx.Observations(
    0.0, ["range"] * 3 + ["doppler"], np.zeros(4), [1, 7, 2, 3], station=["a", "a", "b.1", "a"]
)


def levels(names):
    return choose_levels(names, NOISE, ROWS, np.ones(4, bool))


@pytest.mark.parametrize(
    ("names", "expected"),
    [
        ("process_noise.0.forces", {"sigma": 0.1, "tau": 600}),
        ("process_noise.0.forces.drag.cd.initial_sigma", {"initial_sigma": 0.3}),
        ("process_noise.1", {"spectral_density[0]": 1e-9, "spectral_density[2]": 3e-9}),
        ("sigma", {"sigma.doppler": 3, "sigma.range": 18**0.5}),
        ("sigma.range.*", {"sigma.range.a": 5, "sigma.range.b.1": 2}),
        (["sigma.*.a", "sigma.range.b.1"], {"doppler.a": 3, "range.a": 5, "range.b.1": 2}),
    ],
)
def test_names_choose_levels(names, expected):
    chosen = levels(names)
    assert all(label.endswith(end) for label, end in zip(chosen.labels, expected, strict=True))
    np.testing.assert_allclose(chosen.start, list(expected.values()))


def test_the_filter_and_the_returned_noise_are_scaled_alike():
    factors = np.array([2.0, 3, 5, 7, 11, 1])[levels("process_noise").of_number]
    returned = scaled_noise(NOISE, factors)
    assert returned[0]["forces.drag.cd"].tau == 6600
    assert returned[1].frame == "RTN"
    within, expected = scaled(resolve_noise(orbit.model(), NOISE, None), factors), returned
    jax.tree.map(np.testing.assert_array_equal, within, resolve_noise(orbit.model(), expected, None))


@pytest.mark.parametrize(
    ("names", "message"),
    [
        ("sigma.rnage", "Did you mean 'sigma.range'"),
        (["sigma", "sigma.range.a"], "twice"),
        ("process_noise.1.spectral_density[1]", "positive guess"),
        ([], "list of them"),
        (None, "list of them"),
    ],
)
def test_bad_names_are_refused(names, message):
    with pytest.raises(jx.InputError, match=message):
        levels(names)


def test_nothing_to_tune_is_refused(data):
    with pytest.raises(jx.InputError, match="no process_noise"):
        tune_noise(spring(), data, {"state": SIGMAS})
    with pytest.raises(jx.InputError, match="none of the 60 rows"):
        tune(data, exclude=np.ones(LENGTH, bool))
