import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jaxod import Epoch, InputError
from jaxod.scenario._toml.times import duration, grid, instant


@pytest.mark.parametrize(
    ("text", "seconds"),
    [(90, 90), ("90", 90), (" 90 s", 90), ("1.5MIN", 90), ("6h", 21600), ("-2d", -172800), ("1e3s", 1000)],
)
def test_durations(text, seconds):
    assert duration(text) == seconds


@pytest.mark.parametrize("text", ["", "d", "5m", "nan", "1e308d", "1h30min", True])
def test_what_is_no_duration(text):
    with pytest.raises(InputError, match="as a duration"):
        duration(text)


def test_a_date_counts_the_leap_second():
    assert instant("2017-01-01T00:00:00 UTC", Epoch("2016-12-31T23:59:00 UTC")) == 61


@given(st.floats(-1e6, 1e6), st.floats(-1e6, 1e6), st.floats(100, 1e7))
def test_a_grid_has_both_ends_and_no_longer_step(start, stop, step):
    times = grid(start, stop, step)
    assert (times[0], times[-1]) == (start, stop)
    gaps = np.diff(times) * np.sign(stop - start)
    assert ((gaps > 0) & (gaps <= step * (1 + 2e-6))).all()


def test_rounding_adds_no_row():
    assert len(grid(0.0, 0.1 * 3, 0.1)) == 4


@pytest.mark.parametrize(("step", "expected"), [(0.0, "positive"), (-1.0, "positive"), (1e-9, "limit")])
def test_unusable_steps(step, expected):
    with pytest.raises(InputError, match=expected):
        grid(0.0, 100.0, step)
