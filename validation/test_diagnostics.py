"""The false-alarm rates of `Fit.diagnose`."""

import numpy as np
from scipy import stats

from tests.estimation._result.test_diagnostics import SIGMAS, smoothed, tracked
from tests.estimation.spring import spring


def test_honest_fits_pass_at_about_the_stated_confidence():
    truths = [
        spring(spring().state + SIGMAS * draw) for draw in np.random.default_rng(0).normal(size=(100, 3))
    ]
    reports = [
        smoothed(tracked(truth, seed + 1)).diagnose(confidence=0.9) for seed, truth in enumerate(truths)
    ]
    low, high = stats.binom.interval(0.999, 100, 0.1)
    for name in ("nis", "whiteness"):
        assert low <= sum(not getattr(report, name).passed for report in reports) <= high
    assert sum(not report.filter_smoother.passed for report in reports) <= high  # Bonferroni is cautious
