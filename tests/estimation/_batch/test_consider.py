import jax
import numpy as np
import pytest

import jaxod as jx
from jaxod.estimation._problem.unknowns import choose_unknowns
from tests.estimation.spring import TIMES, observe, spring
from tests.estimation.textbook import assert_covariance, consider_covariance, partials

PRIOR, CONSIDER = np.array([0.5, np.inf, 0.02]), {"omega": 1e-3, "decay": 0.01}
SIGMAS = np.array(list(CONSIDER.values()))


def textbook(system, weights):
    h = partials(system, TIMES)
    return consider_covariance(h[:, :3], h[:, 3:], np.diag(weights), PRIOR, SIGMAS)


@pytest.fixture(scope="module")
def analysis():
    return jx.covariance_analysis(spring(), observe(spring(), TIMES), {"state": PRIOR}, consider=CONSIDER)


def test_a_plan_has_the_textbook_covariance(analysis):
    computed, sensitivity, whole = textbook(spring(), np.full(TIMES.size, 1e4))
    assert_covariance(analysis.covariance, whole)
    budget = analysis.error_budget()
    assert list(budget) == ["noise", "omega", "decay"]
    expected = [np.sqrt(np.diag(computed)), *np.abs(sensitivity * SIGMAS).T]
    np.testing.assert_allclose(list(budget.values()), expected, rtol=1e-6)
    share = analysis._consider
    np.testing.assert_allclose(share.factor * share.sigma, sensitivity * SIGMAS**2, rtol=1e-6)


def test_a_plan_fits_nothing(analysis):
    assert analysis.converged
    assert analysis.message.startswith("Covariance analysis")
    assert "state[0]" in repr(analysis)
    assert analysis.estimate.tolist() == spring().state.tolist()
    assert analysis.residuals.tolist() == [0] * TIMES.size


def test_a_plan_has_no_residuals_to_fail_a_check(analysis):
    checks = analysis.diagnose()
    assert (checks.nis, checks.whiteness, checks.passed) == (None, None, True)


def test_a_plan_that_cannot_determine_its_unknowns_says_so():
    plan = observe(spring(), np.full(TIMES.size, 2.0))
    with pytest.raises(jx.EstimationError, match="unobservable") as caught:
        jx.covariance_analysis(spring(), plan, {"state": None}, consider=CONSIDER)
    assert np.isnan(list(caught.value.result.error_budget().values())).all()


def test_a_batch_considers_with_its_own_rows_and_weights():
    seen = observe(spring(), TIMES)
    seen = seen.replace(value=seen.value + 3.0 * (np.arange(TIMES.size) == 7))
    options = {"consider": CONSIDER, "reject": 6.0, "exclude": [2], "loss": "huber", "tolerance": 1e-7}
    fit = jx.batch(spring((1.1, 0.1, 0.21)), seen, {"state": PRIOR}, **options)
    assert np.flatnonzero(fit.rejected).tolist() == [2, 7]
    assert (float(fit.model.omega), float(fit.model.decay)) == (1.0, 0.1)
    weights = np.minimum(1.345 * 0.01 / np.abs(fit.residuals), 1) * ~fit.rejected
    assert np.any((weights > 0) & (weights < 0.9))
    assert_covariance(fit.covariance, textbook(spring(fit.estimate), 1e4 * weights)[2], 1e-5)
    np.testing.assert_allclose(np.linalg.norm(list(fit.error_budget().values()), axis=0), fit.sigma)


def test_the_gradient_by_sigmas_is_the_textbooks():
    plan = observe(spring(), TIMES)

    def variance(sigma, considered):
        result = jx.covariance_analysis(
            spring(),
            plan.replace(sigma=sigma),
            {"state": PRIOR},
            consider={"omega": considered, "decay": 0.01},
        )
        return (result.sigma**2).sum()

    by_sigma, by_considered = jax.jit(jax.grad(variance, (0, 1)))(plan.sigma, 1e-3)
    h, steps = partials(spring(), TIMES), 1e-30j * np.eye(TIMES.size)
    weights = (np.diag((plan.sigma + step) ** -2) for step in steps)
    wholes = [consider_covariance(h[:, :3], h[:, 3:], weight, PRIOR, SIGMAS)[2] for weight in weights]
    np.testing.assert_allclose(by_sigma, [np.trace(whole).imag / 1e-30 for whole in wholes], rtol=1e-5)
    sensitivity = textbook(spring(), plan.sigma**-2)[1]
    assert by_considered == pytest.approx(2e-3 * np.sum(sensitivity[:, 0] ** 2), rel=1e-6)


@pytest.mark.parametrize(
    ("consider", "expected"),
    [
        (["omega"], "must be {name: sigma}"),
        ({"omega": None}, "needs a finite sigma"),
        ({"omega": -1.0}, "needs a finite sigma"),
        ({"omega": np.inf}, "needs a finite sigma"),
        ({"omega": [1.0, 2.0]}, "one number"),
        ({"omgea": 1.0}, "'omega'"),
        ({"state[0]": 1.0}, "both in solve_for and in consider"),
    ],
)
def test_bad_considered_parameters_are_refused(consider, expected):
    with pytest.raises(jx.InputError, match=expected):
        choose_unknowns(spring(), ["state"], set(), for_filter=False, consider=consider)
