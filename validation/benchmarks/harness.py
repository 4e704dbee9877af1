"""The method that all benchmarks share."""

import functools
import itertools
import resource
import statistics
import sys
import time
from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import numpy as np

import jaxod as jx

ACCURACY = 1e-3  # m
STM_ACCURACY = 1e-5  # of the largest element in each 3x3 block: a millimetre in a deviation of 100 m
TOLERANCES = np.logspace(-15, -4, 45)  # relative, from tight to loose, for jaxod and its peers alike
TIGHT, DEFAULT = 1e-14, 1e-11


class Method(NamedTuple):
    """One way to run a peer. `prepare(setting)` gives a function whose first result is a position (m)."""

    name: str
    prepare: Callable
    settings: Sequence[float] = TOLERANCES
    """From tight to loose."""
    accuracy: float = ACCURACY


class Entry(NamedTuple):
    run: Callable
    error: float
    setting: str
    stm_error: float | None = None


class WithMatrix(NamedTuple):
    """A reference for runs whose second result is the state transition matrix, which must then agree too."""

    position: np.ndarray
    stm: np.ndarray


def seconds(run):
    start = time.perf_counter()
    run()
    return time.perf_counter() - start


def peak_megabytes():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


def distance(run, reference):
    """The largest, if there are several positions."""
    return float(np.linalg.norm(run()[0] - reference, axis=-1).max())


def matrix_difference(stm, reference):
    """Block by block, because the blocks differ in their units."""
    difference, size = (
        np.abs(one).reshape(2, 3, 2, 3).max(axis=(1, 3)) for one in (stm - reference, reference)
    )
    return float((difference / size).max())


def entry(run, reference, setting):
    if not isinstance(reference, WithMatrix):
        return Entry(run, distance(run, reference), setting)
    position, stm = run()
    error = float(np.linalg.norm(position - reference.position))
    return Entry(run, error, setting, matrix_difference(stm, reference.stm))


def loosest(method, reference):
    """From the setting nearest jaxod's default, loosen until the next misses, or tighten until one meets the
    accuracy. None if none does."""

    def accurate(setting):
        found = entry(method.prepare(setting), reference, f"{method.name} {setting:.2g}")
        return found if found.error <= method.accuracy and (found.stm_error or 0) <= STM_ACCURACY else None

    settings = list(method.settings)
    start = int(np.argmin(np.abs(np.log(settings) - np.log(DEFAULT))))
    met = list(itertools.takewhile(bool, map(accurate, settings[start:])))
    return met[-1] if met else next(filter(None, map(accurate, reversed(settings[:start]))), None)


def fastest(methods, reference):
    """The peer's best configuration."""
    entries = [found for method in methods if (found := loosest(method, reference))]
    if not entries:
        raise RuntimeError(f"No setting of {[method.name for method in methods]} is accurate enough.")
    if len(entries) == 1:
        return entries[0]
    return min(entries, key=lambda one: min(seconds(one.run) for _ in range(2)))


def warm_seconds(run):
    """The median of the runs that fit in a second, and of three at least."""
    times = [seconds(run) for _ in range(3)]
    while sum(times) < 1:
        times.append(seconds(run))
    return statistics.median(times)


def first_call(run):
    """Call it before any peer is loaded, so that the memory is jaxod's."""
    return {"jax": jax.__version__, "compile_seconds": seconds(run), "peak_megabytes": peak_megabytes()}


def tuned_jaxod(prepare, reference=None, tolerances=TOLERANCES, accuracy=ACCURACY):
    """jaxod's entry, its reference, and its figures at the default tolerance, the first call's included.

    A tolerance is an input of the compiled programs, so the first call compiles the same at any other.
    """
    untuned = prepare(DEFAULT)
    first = first_call(untuned)
    reference = prepare(TIGHT)()[0] if reference is None else reference()
    first |= {"default_seconds": warm_seconds(untuned), "default_error": entry(untuned, reference, "").error}
    return fastest([Method("rtol", prepare, tolerances, accuracy)], reference), reference, first


def tuned_with_stm(model, reference=None):
    """The same for `day_with_stm`. The reference is a `WithMatrix`: by default jaxod's own tight run."""
    prepare = functools.partial(day_with_stm, model)
    return tuned_jaxod(prepare, reference or (lambda: WithMatrix(*prepare(TIGHT)())))


def race(ours, theirs, rounds):
    """Medians of warm, interleaved runs. Beside a far slower peer, a turn of jaxod's is several runs."""
    repeats = int(np.clip(0.1 * seconds(theirs.run) / seconds(ours.run), 1, 9))
    times = [
        (statistics.median(seconds(ours.run) for _ in range(repeats)), seconds(theirs.run))
        for _ in range(rounds)
    ]
    our_time, their_time = map(statistics.median, zip(*times, strict=True))
    row = {
        "ratio": their_time / our_time,
        "error": ours.error,
        "seconds": our_time,
        "setting": ours.setting,
        "peer_seconds": their_time,
        "peer_error": theirs.error,
        "peer_setting": theirs.setting,
    }
    if ours.stm_error is not None:
        row |= {"stm_error": ours.stm_error, "peer_stm_error": theirs.stm_error}
    return row


def _state_and_stm(model, integrator):
    trajectory = jx.propagate(model, jx.DAY, stm=True, integrator=integrator)
    return np.asarray(trajectory.states.r), np.asarray(trajectory.stm)


def day_with_stm(model, tolerance):
    return functools.partial(_state_and_stm, model, jx.Integrator(rtol=tolerance))


def against(peer, ours, reference, methods, tight, rounds):
    """A row for a peer with its own tight reference, since no two programs have quite the same Earth."""
    own = WithMatrix(*tight())
    return {
        "peer": peer,
        **race(ours, fastest(methods, own), rounds),
        "reference_difference": float(np.linalg.norm(own.position - reference.position)),
        "matrix_difference": matrix_difference(reference.stm, own.stm),
    }
