import threading

import numpy as np
import pytest

from jaxod.numerics._internal import compiled, is_made_up, side_by_side, wait_for_real_results
from jaxod.numerics._jax import executables


def test_stages_are_compiled_at_once_and_only_real_results_come_back(monkeypatch):
    first, second = compiled(lambda x: x + 1.25), compiled(lambda x: 3.5 * x)
    both, build = threading.Barrier(2, timeout=60), executables.build
    monkeypatch.setattr(executables, "build", lambda *arguments: (both.wait(), build(*arguments))[1])

    def sequence():
        return 1 / float(second(first(2.0)))  # a rehearsal divides by zero

    assert side_by_side(sequence) == side_by_side(sequence) == 1 / (3.5 * 3.25)


def test_a_shape_that_follows_from_a_result_is_waited_for(count_compilations):
    count, total = compiled(lambda x: (x + 4.5).astype(int)), compiled(lambda x: x.sum() - 0.75)

    def sequence():
        size = count(0.0)
        if is_made_up():
            wait_for_real_results()
        return total(np.ones(int(size)))

    executables.compiler_options(False)
    with count_compilations() as programs:
        assert side_by_side(sequence) == 3.25
    assert len([name for name in programs if "lambda" in name]) == 2


def test_a_real_error_is_raised():
    doubled = compiled(lambda x: 2.5 * x)

    def sequence():
        raise ValueError(f"got {doubled(2.0)}")

    with pytest.raises(ValueError, match="got 5"):
        side_by_side(sequence)
