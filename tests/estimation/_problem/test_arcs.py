import jax
import numpy as np
import pytest
from scipy.linalg import block_diag

import jaxod as jx
from jaxod.bodies import UniformRotation
from jaxod.estimation import TimeCorrelation
from jaxod.estimation._problem.problem import build_problem
from jaxod.estimation._problem.several_arcs import _tangent_of_each, _touches
from jaxod.estimation._problem.unknowns import choose_unknowns
from jaxod.estimation._result.covariance import covariance_in
from tests.estimation import orbit
from tests.estimation.spring import design, observe, spring
from tests.estimation.textbook import assert_covariance, consider_covariance, partials

TRUTH = {"a": spring((1.0, 0.0, 0.2), 1.02), "b": spring((-0.5, 0.7, 0.1), 1.02, 0.3)}
GUESS = {"b": spring((-0.4, 0.6, 0.1), 1.0, 0.3), "a": spring((1.1, 0.0, 0.2), 1.0)}
TIMES = {"a": np.linspace(-2.0, 9.0, 12), "b": np.linspace(0.5, 15.0, 25)}
SEEN = {name: observe(TRUTH[name], TIMES[name], seed=seed) for seed, name in enumerate("ba")}
SOLVE_FOR = {"*.state": [1.0, 1.0, 0.5], "*.omega": jx.Shared(0.05)}
PRIOR = np.array([1.0, 1.0, 0.5, 1.0, 1.0, 0.5, 0.05])


def stacked(vector):
    """The values of both arcs, and their partials by the unknowns and by each arc's decay."""
    arcs = {name: spring(vector[k : k + 3], vector[6], GUESS[name].decay) for name, k in (("a", 0), ("b", 3))}
    a, b = (partials(arc, TIMES[name]) for name, arc in arcs.items())
    values = np.concatenate([design(arc, TIMES[name]) @ arc.state for name, arc in arcs.items()])
    h_x = np.column_stack([block_diag(a[:, :3], b[:, :3]), np.append(a[:, 3], b[:, 3])])
    return values, h_x, block_diag(a[:, 4:], b[:, 4:])


def test_arcs_match_the_stacked_solution_with_editing_correlation_and_consider():
    seen = {**SEEN, "b": SEEN["b"].replace(value=SEEN["b"].value + (np.arange(25) == 9))}
    options = {"reject": 5.0, "exclude": {"a": [3]}, "correlation": TimeCorrelation(2.0, share=0.5)}
    fit = jx.batch(GUESS, seen, SOLVE_FOR, consider={"*.decay": [0.01, 0.02]}, tolerance=1e-7, **options)
    assert fit.labels == (*(f"{arc}.state[{k}]" for arc in "ab" for k in range(3)), "*.omega")
    assert np.flatnonzero(fit.rejected).tolist() == [3, 12 + 9]

    kept, observed = ~fit.rejected, np.append(seen["a"].value, seen["b"].value)
    noise = [0.5e-4 * (np.eye(t.size) + np.exp(-np.abs(t - t[:, None]) / 2)) for t in TIMES.values()]
    weight = np.linalg.inv(block_diag(*noise)[np.ix_(kept, kept)])
    vector = prior = np.array([*GUESS["a"].state, *GUESS["b"].state, 1.0])
    for _ in range(8):
        values, h_x, h_c = stacked(vector)
        computed, _, whole = consider_covariance(h_x[kept], h_c[kept], weight, PRIOR, [0.01, 0.02])
        vector = vector + computed @ (
            h_x[kept].T @ weight @ (observed - values)[kept] + (prior - vector) / PRIOR**2
        )
    np.testing.assert_allclose((fit.estimate - vector) / np.sqrt(np.diag(computed)), 0, atol=1e-5)
    assert_covariance(fit.covariance, whole)
    np.testing.assert_allclose(fit.residuals, observed - values, atol=1e-7)
    assert fit.model["a"].omega == fit.model["b"].omega == fit.parameters["*.omega"].value
    np.testing.assert_array_equal(fit.state["b"], fit.estimate[3:6])
    assert fit.residual_statistics()["x"]["count"] == 37
    assert "*.omega" in repr(fit)


def test_arcs_of_one_structure_share_a_loop_and_their_tangents():
    names = [f"day{k}" for k in range(5)]
    seen = {name: SEEN["ab"[k % 2]] for k, name in enumerate(names)}
    seen["day4"] = seen["day4"].replace(kind="y")
    problem, row_map = build_problem(dict.fromkeys(names, spring()), seen, SOLVE_FOR)
    assert [len(group.names) for group in problem.rows.groups] == [4, 1]
    assert _tangent_of_each(_touches(names, problem.unknowns.selection)).tolist() == [0, 1, 2] * 5 + [3]
    table = row_map.observations
    np.testing.assert_array_equal(row_map.unpad(problem.rows.value), table.value)
    padded = row_map.pad(table.value, np.nan)
    np.testing.assert_array_equal(padded, np.where(problem.rows.valid, problem.rows.value, np.nan))
    assert problem.rows.valid.sum() == len(table)
    assert table.describe(12) == "row 12 (x, arc day1)"


def test_a_fleet_shares_a_parameter():
    fleet = jx.Fleet({"one": orbit.model(), "two": orbit.model()})
    names = {"spacecraft.*.forces.drag.cd": jx.Shared(0.3), "state.two.r[0]": 5.0}
    unknowns = choose_unknowns(fleet, names, set(), for_filter=True)
    selection = unknowns.selection
    assert selection.labels[:3] == (*names, "state.one.r[0]")
    assert unknowns.sigma[:3].tolist() == [0.3, 5.0, 0.0]
    moved = jax.jit(lambda tree: selection.set(tree, selection.get(tree) + 0.5))(fleet)
    assert moved["one"].forces["drag"].cd == moved["two"].forces["drag"].cd == 2.5
    with pytest.raises(jx.InputError, match="cannot be Shared"):
        choose_unknowns(fleet, {"state.*.r": jx.Shared(1.0)}, set(), for_filter=True)


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        ({"model": {}}, "no arcs"),
        ({"model": {"a.1": spring()}}, "name of an arc"),
        ({"model": {**GUESS, "b": 3.0}}, "In the arc 'b': Expected a Model"),
        ({"observations": SEEN["a"]}, "{name: Observations}"),
        ({"observations": {"a": SEEN["a"]}}, "'b' has no entry"),
        ({"observations": {**SEEN, "c": SEEN["a"]}}, "'c' is not an arc"),
        ({"exclude": {"a": [12]}}, "In the arc 'a': exclude names row 12"),
        ({"solve_for": ["state"]}, "starts with its arc"),
        ({"solve_for": {"a.omega": jx.Shared()}}, r"needs a \*"),
        ({"solve_for": {"*.decay": jx.Shared()}}, "a.decay is 0.1 and b.decay is 0.3"),
        ({"consider": {"b.omega": 0.1}}, "both in solve_for and in consider"),
    ],
)
def test_bad_arcs_are_refused(change, expected):
    with pytest.raises(jx.InputError, match=expected):
        jx.batch(**({"model": GUESS, "observations": SEEN, "solve_for": SOLVE_FOR} | change))


def test_each_arc_is_turned_by_its_own_environment():
    state, rates = jx.State(orbit.STATE[:3], orbit.STATE[3:]), {"b": 2e-4, "a": 1e-4}
    places = {
        arc: jx.Environment("2020-01-01T00:00:00 UTC", span=(0, 60), rotation=UniformRotation(rate))
        for arc, rate in rates.items()
    }
    along_x = np.eye(12)[:, [0, 6]]  # a metre there moves at the rate of the axes, as seen in them
    turned = covariance_in("ITRF", along_x, dict.fromkeys(rates, state), 0.0, places)
    speeds = np.sqrt(np.diag(turned).reshape(2, 2, 3)[:, 1].sum(axis=1))
    np.testing.assert_allclose(speeds, [rates["a"], rates["b"]], rtol=1e-12)
