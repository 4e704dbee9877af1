"""Rows in chunks, and on threads."""

import threading

import jax
import numpy as np
import pytest

from jaxod.numerics._internal import compiled, in_chunks, side_by_side
from jaxod.numerics._jax.program import Program


@compiled
def scaled(function, factor, rows):
    return {"sum": function(factor * rows["a"] + rows["b"][:, 0]), "nothing": None}


def rows_of(count):
    return {"a": np.arange(float(count)), "b": np.arange(2.0 * count).reshape(-1, 2)}


@pytest.fixture
def threads(monkeypatch):
    """Those on which programs are run."""
    found, run = set(), Program.run
    monkeypatch.setattr(Program, "run", lambda *given: found.add(threading.current_thread()) or run(*given))
    return found


@pytest.mark.parametrize(
    ("count", "is_shared"), [(1, False), (8, False), (9, False), (64, True), (203, True)]
)
def test_every_row_comes_back_in_its_place(count, is_shared, threads):
    found = in_chunks(scaled, (abs, 3.0), rows_of(count), 8)
    assert (found["sum"].tolist(), found["nothing"]) == ((5.0 * np.arange(count)).tolist(), None)
    assert (len(threads) > 1) == is_shared


def test_a_users_callback_is_never_run_on_two_threads(threads):
    """SPICE, for one, is not safe on threads."""
    firsts = []

    def noting(values):
        return jax.pure_callback(lambda own: firsts.append(float(own[0])) or own, values, values)

    in_chunks(scaled, (noting, 3.0), rows_of(200), 8)
    assert (threads, firsts) == ({threading.current_thread()}, (40.0 * np.arange(25)).tolist())


def test_a_users_batch_of_matrices_stays_on_one_thread(threads):
    """Two such batches at once can wait for each other for ever. See `linear_algebra.py`."""
    found = in_chunks(
        scaled, (lambda x: jax.numpy.linalg.cholesky(x[:, None, None] + 1), 3.0), rows_of(64), 8
    )
    assert (found["sum"][-1].item(), threads) == (pytest.approx(316**0.5), {threading.current_thread()})


@pytest.mark.parametrize("setting", [jax.disable_jit, lambda: jax.debug_nans(True)])
def test_a_setting_of_the_present_thread_holds_for_every_chunk(setting, threads):
    with setting():
        found = in_chunks(scaled, (abs, 3.0), rows_of(64), 8)
    assert (found["sum"][-1], threads) == (315, set())


def test_a_rehearsal_ends_with_the_real_results():
    found = side_by_side(lambda: in_chunks(scaled, (lambda values: -values - 0.25, 3.0), rows_of(64), 8))
    assert found["sum"].tolist() == (-5.0 * np.arange(64) - 0.25).tolist()
