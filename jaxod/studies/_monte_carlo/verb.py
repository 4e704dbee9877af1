"""The function `monte_carlo`, which checks its arguments and chooses a task."""

import os
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from jaxtyping import PRNGKeyArray, PyTree

from jaxod.estimation import Fit, batch
from jaxod.estimation._internal import SolveFor
from jaxod.measurements import Observations
from jaxod.numerics import InputError
from jaxod.numerics._internal import check_count, promote_floats
from jaxod.propagation import Integrator
from jaxod.propagation._internal import holds_tracer, is_wide_setting, tracing_of
from jaxod.studies._monte_carlo.checkpoint import Checkpoint
from jaxod.studies._monte_carlo.cluster import check_client
from jaxod.studies._monte_carlo.dispersion import choose_dispersion
from jaxod.studies._monte_carlo.result import MonteCarlo
from jaxod.studies._monte_carlo.run import run_study
from jaxod.studies._monte_carlo.study import Sampler, Study
from jaxod.studies._monte_carlo.tasks import Estimation, Evaluation, Propagation, Task, default_block_size

_ON_HOST = "monte_carlo runs on the host. Under jit or grad, use jax.vmap over jaxod.replace."


def monte_carlo(
    model: PyTree,
    disperse: Any,
    samples: int,
    *,
    times: Any = None,
    observations: Observations | None = None,
    solve_for: SolveFor | None = None,
    estimator: Callable[..., Fit] | None = None,
    process_noise: Any = None,
    function: Callable[[PyTree, PRNGKeyArray], Any] | None = None,
    seed: int = 0,
    keep: bool = True,
    linear: bool = True,
    block_size: int | None = None,
    wide: bool | None = None,
    integrator: Integrator | None = None,
    progress: bool | Callable[[int, int], None] | None = None,
    client: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
) -> MonteCarlo:
    """Run many dispersed copies of `model`. Give one of `times`, `observations` and `function`.

    A sample that fails is flagged, and left out of the statistics. SI units, in the model's axes.

    Args:
        model: A `Model` or your own system; with `function`, any pytree.
        disperse: The state's covariance, a `Fit` (with `fit.model` as the model), None, or `{name: spread}`.
            A spread is a sigma, a `Gaussian`, a `Uniform`, or a JAX function `(key, nominal) -> values`.
            A tuple of names shares one spread.
        samples: How many to run. The draws of sample k depend only on `seed` and k.
        times: Propagate each sample to these seconds or epochs. The output is `"state"`.
        observations: Simulate this plan from each sample, with noise, and fit `model` to the result. The
            outputs are `"error"` (estimate less truth), the formal `"sigma"`, and `"iterations"`.
        solve_for: As for `batch`.
        estimator: `batch` (the default), `ekf` or `ukf`, or a `functools.partial` of one with options.
        process_noise: Drives each truth, as in `simulate`. A filter gets it too, unless it has its own.
        function: A JAX function `(model, key)` that returns `{name: array}`, or one array: the output
            `"value"`. A `Status` under the name `"status"`, or a number that is not finite, fails the sample.
        seed: A whole number from 0 to 2**64 - 1.
        keep: Keep every sample. If false, only statistics and one status byte per sample are held.
        linear: Also map the dispersion's covariance linearly, for comparison. That compiles one more program.
        block_size: Samples per block. By default up to 4096 propagations, 256 calls, or 16 fits (128
            of short arcs); 16 times that if `wide`. One that needs too much memory is run in parts.
        wide: Whether all the samples of a block advance at once, as suits a GPU. By default it follows the
            device. It changes results only within tolerance.
        integrator: As for `propagate`. Without `max_steps`, a sample gets at least 3 times the nominal run's.
        progress: Whether to draw a bar; by default only on a terminal or in a notebook. Or a function,
            called after each block with the numbers of samples done and failed.
        client: A `distributed.Client`, whose workers run the blocks.
        checkpoint: A folder for finished blocks. Running the same study again resumes from it.
    """
    count = check_count(samples, "samples")
    if count > 2**32:
        raise InputError(f"samples must be at most 2**32, not {count}.")
    if isinstance(seed, bool) or not isinstance(seed, (int, np.integer)) or not 0 <= seed < 2**64:
        raise InputError(f"seed must be a whole number from 0 to 2**64 - 1, not {seed!r}.")
    size = None if block_size is None else check_count(block_size, "block_size")
    is_wide = is_wide_setting(wide)
    if holds_tracer(model):
        raise InputError(_ON_HOST)
    if sum(choice is not None for choice in (times, observations, function)) != 1:
        raise InputError("Say what to run for each sample: give one of times, observations and function.")
    if observations is None and any(given is not None for given in (solve_for, estimator, process_noise)):
        raise InputError("solve_for, estimator and process_noise need observations.")
    if client is not None:
        check_client(client)
    stored = None if checkpoint is None else Checkpoint(checkpoint)
    if size is None and stored is not None:
        size = stored.block_size
    nominal = promote_floats(model)
    model, start, dispersion = choose_dispersion(nominal, disperse)
    if start and times is None:
        raise InputError(
            f"The Fit in disperse holds at t = {start:g} s, not the epoch: it serves only times=."
        )

    task: Task
    first_try = None
    if function is not None:
        task = Evaluation.of(function, integrator)
    elif observations is not None:
        task = Estimation.of(model, observations, solve_for, estimator or batch, process_noise, integrator)
        if integrator is None or integrator.max_steps is None:
            first_try = task.with_little_room(model)
    else:
        task = Propagation.of(model, nominal, times, start, integrator)
    sampler = Sampler(model, dispersion, task, np.array(divmod(int(seed), 2**32), np.uint32))
    size = size or default_block_size(first_try or task, count, is_wide)
    study = Study(sampler, count, size, bool(keep), wide, first_try)
    with tracing_of(on_host=_ON_HOST):
        result = run_study(study, linear, progress, client, stored)
    if result.failed.size == count or result._contacts.kept:
        message = result.message.removeprefix("WARNING: ")  # Python says that itself
        warnings.warn(message[0].upper() + message[1:], RuntimeWarning, stacklevel=2)
    return result
