"""Running a study: where its blocks are computed, the linear prediction beside them, and the progress bar."""

import contextlib
import functools
import sys
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxod.numerics._internal import compiled
from jaxod.studies._monte_carlo.checkpoint import Checkpoint, Runner
from jaxod.studies._monte_carlo.cluster import cluster_blocks
from jaxod.studies._monte_carlo.result import Linear, MonteCarlo, collect
from jaxod.studies._monte_carlo.study import Sampler, Study, local_blocks
from jaxod.studies._monte_carlo.tasks import INPUTS, Estimation


def run_study(
    study: Study, linear: bool, progress: Any, client: Any, checkpoint: Checkpoint | None
) -> MonteCarlo:
    """Run every block and merge them. The options are those of `monte_carlo`."""
    with (
        _reporter(progress, study.samples) as report,
        contextlib.closing(_blocks(study, client, checkpoint)) as blocks,
    ):
        return collect(study, blocks, _linear(study.sampler) if linear else {}, report)


def _blocks(study: Study, client: Any, checkpoint: Checkpoint | None) -> Any:
    """A generator of every `(index, Block)` of the study, in any order."""
    run: Runner = local_blocks if client is None else functools.partial(cluster_blocks, client)
    return run(study, range(study.block_count)) if checkpoint is None else checkpoint.blocks(study, run)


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
    """Each output y at the inputs' mean, and J S, where J = dy/d(inputs) and S S' is their covariance.

    J S is a factor of the linear covariance J S S' J'. Each of its columns is one forward derivative.
    """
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
