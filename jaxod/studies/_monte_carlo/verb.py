"""The verb `monte_carlo`."""

import contextlib
import functools
import os
import sys
import warnings
from collections import OrderedDict
from collections.abc import Callable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray, PyTree

from jaxod.estimation import Fit, batch, ekf, ukf
from jaxod.estimation._internal import SolveFor, as_priors, build_problem
from jaxod.measurements import Observations
from jaxod.numerics import InputError
from jaxod.numerics._internal import bucket, check_count, compiled, is_traced, promote_floats
from jaxod.propagation import Integrator
from jaxod.propagation._internal import WIDTH, check_system, times_and_span, with_step_margin
from jaxod.studies._monte_carlo.checkpoint import Checkpoint, Runner
from jaxod.studies._monte_carlo.cluster import check_client, cluster_blocks
from jaxod.studies._monte_carlo.dispersion import choose_dispersion
from jaxod.studies._monte_carlo.result import Linear, MonteCarlo, collect
from jaxod.studies._monte_carlo.study import Sampler, Study, local_blocks
from jaxod.studies._monte_carlo.tasks import INPUTS, Estimation, Evaluation, Propagation, Task

_BLOCK_SIZES = {Propagation: 4096, Evaluation: 256, Estimation: 16}
_GPU_BLOCK_FACTOR = 16
_MOST_STATES = 2**18  # in a block of propagations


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
        block_size: Samples per block. By default up to 4096 propagations, 256 calls or 16 fits;
            16 times that on a GPU.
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
    if is_traced(model):
        raise InputError("monte_carlo runs on the host. Under jit or grad, use jax.vmap over jaxod.replace.")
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
    if function is not None:
        task = _evaluation(function, integrator)
    elif observations is not None:
        task = _estimation(model, observations, solve_for, estimator or batch, process_noise, integrator)
    else:
        check_system(model)
        seconds, _ = times_and_span(model, times)
        covered = np.append(seconds, start) if start else seconds
        seconds, start = promote_floats((seconds, start))
        task = Propagation(seconds, start, with_step_margin(nominal, covered, integrator))
    if size is None:
        usual = _BLOCK_SIZES[type(task)] * (1 if jax.default_backend() == "cpu" else _GPU_BLOCK_FACTOR)
        if isinstance(task, Propagation):
            usual = min(usual, bucket(_MOST_STATES // max(task.times.size, 1), WIDTH))
        size = min(usual, bucket(count))
    sampler = Sampler(model, dispersion, task, np.array(divmod(int(seed), 2**32), np.uint32))
    study = Study(sampler, count, size, bool(keep))
    with (
        _reporter(progress, count) as report,
        contextlib.closing(_blocks(study, client, stored)) as blocks,
    ):
        result = collect(study, blocks, _linear(sampler) if linear else {}, report)
    if result.failed.size == count:
        warnings.warn(result.message, RuntimeWarning, stacklevel=2)
    return result


def _blocks(study: Study, client: Any, checkpoint: Checkpoint | None) -> Any:
    """A generator of every `(index, Block)` of the study, in any order."""
    run: Runner = local_blocks if client is None else functools.partial(cluster_blocks, client)
    return run(study, range(study.block_count)) if checkpoint is None else checkpoint.blocks(study, run)


def _evaluation(function: Any, integrator: Integrator | None) -> Evaluation:
    if not callable(function):
        raise InputError(f"function must be callable as function(model, key), not {function!r}.")
    if integrator is not None:
        raise InputError("integrator has no effect on your function. Pass it to propagate there.")
    return Evaluation(function)


def _estimation(
    model: PyTree,
    plan: Any,
    solve_for: Any,
    estimator: Any,
    process_noise: Any,
    integrator: Integrator | None,
) -> Estimation:
    if solve_for is None:
        raise InputError("observations needs solve_for, such as {'state': None}.")
    if not callable(estimator):
        raise InputError(f"estimator must be jaxod.batch, ekf, ukf or a partial of one, not {estimator!r}.")
    # Posed here because the values of the priors cannot be checked once they are traced.
    is_filter = getattr(estimator, "func", estimator) in (ekf, ukf)
    span = build_problem(model, plan, solve_for, for_filter=is_filter)[0].rough_span()
    priors = OrderedDict(as_priors(solve_for))
    return Estimation(plan, priors, estimator, process_noise, with_step_margin(model, span, integrator))


def _linear(sampler: Sampler) -> Linear:
    mean, factor = sampler.dispersion.moments(sampler.model)
    if not mean.size:
        return {}
    # A fit brings its own formal covariance.
    mapped = (
        {}
        if isinstance(sampler.task, Estimation)
        else _map_linearly(sampler, *map(jnp.asarray, (mean, factor)))
    )
    return jax.device_get(mapped) | {INPUTS: (mean, factor)}


@compiled
def _map_linearly(sampler: Sampler, mean: Float[Array, "size"], factor: Float[Array, "size k"]) -> Any:
    keys = sampler.keys(jnp.uint32(0))[1:]

    def outputs(values: Array) -> Any:
        return sampler.task.run(sampler.model, sampler.dispersion.selection, values[None], keys, False).values

    centers, factors = jax.vmap(lambda column: jax.jvp(outputs, (mean,), (column,)), 1, (None, -1))(factor)
    return {name: (centers[name][0], jnp.atleast_2d(factors[name][0])) for name in centers}


@contextlib.contextmanager
def _reporter(progress: Any, total: int) -> Iterator[Callable[[int, int], None]]:
    if progress is None:
        progress = sys.stderr.isatty() or "ipykernel" in sys.modules
    if callable(progress) or not progress:
        yield progress or (lambda done, failed: None)
        return
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    columns: Any = (*Progress.get_default_columns(), MofNCompleteColumn(), "{task.fields[failed]} failed")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*ipywidgets")
        bar = Progress(*columns, console=Console(stderr=True), redirect_stdout=False)
        with bar:
            task = bar.add_task("Monte Carlo", total=total, failed=0)
            yield lambda done, failed: bar.update(task, completed=done, failed=failed)
