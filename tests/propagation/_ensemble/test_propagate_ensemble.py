"""`propagate_ensemble` against closed forms. `validation/test_ensemble.py` has each kind of force."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxod as jx
from tests.propagation._ensemble.flights import flown
from tests.propagation.problems import MU, R, V, central_differences, environment

ROOM = jx.Integrator(max_steps=72)
TIMES = np.array([3.0, -1.0, 0.0, 0.9])


class Cart(eqx.Module):
    """Its speed is x until x passes `gate`, and 1 from there. From the time `late` on it is greater by 2."""

    state: jax.Array
    gate: float = 2.0
    late: float = 2.0

    def derivative(self, t, state):
        return jnp.where(state < self.gate, state, 1.0) + jnp.where(t >= self.late, 2.0, 0.0)


def exact(start, gate, late, t):
    """If the gate comes first."""
    passed = jnp.log(gate / start)
    return jnp.where(t < passed, start * jnp.exp(t), gate + t - passed + 2 * jnp.maximum(t - late, 0))


def carts(count=40):
    random = np.random.default_rng(0)
    return {"state": random.uniform(0.7, 0.9, (count, 1)), "late": random.uniform(1.8, 2.2, count)}


def test_each_sample_has_its_own_switch_and_its_own_root():
    values = carts()
    ensemble, rounds = flown(Cart(jnp.ones(1)), TIMES, values, integrator=ROOM)
    expected = exact(values["state"], 2.0, values["late"][:, None], TIMES)
    np.testing.assert_allclose(ensemble.states[..., 0], expected, rtol=1e-11)
    assert np.median(rounds) == 0  # a few reach the gate a whole step before the leader
    assert np.isnan(ensemble.contact_time).all()


def test_samples_of_another_kind_get_another_leader_and_a_failure_harms_none():
    values = carts()
    values["state"][:12] += 2.5  # beyond the gate, also going backward
    values["state"][12], values["late"][13] = np.nan, 5.0
    ensemble, rounds = flown(Cart(jnp.ones(1)), TIMES, values, integrator=ROOM)
    expected = np.array(exact(values["state"], 2.0, values["late"][:, None], TIMES))
    expected[:12] = values["state"][:12] + TIMES + 2 * np.maximum(TIMES - values["late"][:12, None], 0)
    np.testing.assert_allclose(ensemble.states[..., 0], expected, rtol=1e-11)
    assert (np.median(rounds[:12]), *rounds[12:14], np.median(rounds[14:])) == (1, -1, -1, 0)
    assert ensemble.status.tolist() == [0] * 12 + [jx.Status.NOT_FINITE] + [0] * 27
    with pytest.raises(
        jx.PropagationError, match=r"1 of 40 samples failed.*Sample 12: One of its values is NaN"
    ) as raised:
        jx.propagate_ensemble(Cart(jnp.ones(1)), TIMES, values, integrator=ROOM)
    np.testing.assert_array_equal(raised.value.result.states, ensemble.states)


def test_derivatives_in_both_modes_with_one_sample_alone_and_one_that_fails():
    values = carts()
    values["state"][0], values["late"][1] = np.nan, 5.0
    good = np.arange(1, 40)

    def outcome(ends):
        return jnp.mean(ends**2) + jnp.quantile(ends, 0.8)

    def flown_with(x):
        varied = {"state": values["state"] + x[0] - 1, "late": x[1] * values["late"]}
        ensemble = jx.propagate_ensemble(
            Cart(jnp.ones(1), x[2]), x[3] * TIMES, varied, integrator=ROOM, throw=False
        )
        return outcome(ensemble.states[good, 0, 0])

    def expected(x):
        return outcome(
            exact(values["state"][good, 0] + x[0] - 1, x[2], x[1] * values["late"][good], x[3] * TIMES[0])
        )

    x = np.array([1.0, 1.0, 2.0, 1.0])
    differences = central_differences(flown_with, x, np.full(4, 1e-5))
    np.testing.assert_allclose(differences, jax.grad(expected)(x), rtol=1e-6)
    np.testing.assert_allclose(jax.grad(flown_with)(x), jax.grad(expected)(x), rtol=1e-9)
    np.testing.assert_allclose(jax.jvp(flown_with, (x,), (x,))[1], jax.grad(expected)(x) @ x, rtol=1e-9)


def test_orbits_match_kepler_and_strays_go_alone_with_a_warning_if_they_meet_the_surface():
    random = np.random.default_rng(0)
    v, mu = V + 0.1 * random.normal(size=(150, 3)), MU + 1e9 * random.normal(size=150)
    v[:3] *= np.array([[1.2], [1.3], [0.95]])
    model = jx.Model(environment(), jx.State(R, V), {"gravity": jx.forces.PointMass(MU)})
    arguments = model, np.array([9000.0, -2000.0, 0.0, 700.0]), {"state.v": v, "forces.gravity.mu": mu}
    ensemble, rounds = flown(*arguments, integrator=ROOM)
    starts = jx.State(np.broadcast_to(R, (150, 1, 3)), v[:, None])
    kepler = jx.orbits.propagate_two_body(starts, arguments[1], mu[:, None])
    np.testing.assert_allclose(ensemble.states.r, kepler.r, rtol=0, atol=1e-4)
    assert rounds.tolist() == [-1] * 3 + [0] * 147
    assert np.flatnonzero(np.isfinite(ensemble.contact_time)).tolist() == [2]
    with pytest.warns(UserWarning, match="1 of the samples met the surface"):
        jx.propagate_ensemble(*arguments, integrator=ROOM)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"values": {}}, "values must be"),
        ({"values": np.ones((4, 1))}, "values must be"),
        ({"values": {"gat": np.ones(4)}}, "Did you mean 'gate'"),
        ({"values": {"gate": 1.0}}, r"gate must have shape \(samples\), not \(\)"),
        ({"values": {"state": np.ones(4)}}, r"state must have shape \(samples, 1\), not \(4,\)"),
        ({"values": {"gate": np.ones(4), "late": np.ones(5)}}, "late has 5 samples, but gate has 4"),
        ({"times": np.nan}, "times must be finite"),
        ({"wide": 128}, "wide must be"),
        ({"integrator": 1e-9}, "integrator must be"),
    ],
)
def test_bad_input(changes, message):
    with pytest.raises(jx.InputError, match=message):
        jx.propagate_ensemble(Cart(jnp.ones(1)), **{"times": 1.0, "values": {"gate": np.ones(4)}} | changes)
