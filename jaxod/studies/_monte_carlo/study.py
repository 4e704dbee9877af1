"""A Monte Carlo study as numbered blocks of samples, any of which can be run anywhere."""

import dataclasses
from collections import deque
from collections.abc import Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, PartitionSpec
from jaxtyping import Array, PyTree, UInt32

from jaxod.numerics import Status
from jaxod.numerics._internal import bytes_needed, compiled, memory_budget, usable_cores
from jaxod.propagation._internal import is_wide_setting
from jaxod.studies._monte_carlo.dispersion import Dispersion
from jaxod.studies._monte_carlo.statistics import Moments, triangle
from jaxod.studies._monte_carlo.tasks import INPUTS, Outputs, Task

Block = dict[str, np.ndarray]
"""Plain arrays: `status`, `names`, `formal` for fits, and `FIELD/K` for the K-th name.

The fields are those of `Moments`, `shape`, `labels`, and `samples` if they are kept. If any sample
met the surface, `contacts` has how many did, how many of those did not fail, and the time nearest the epoch.
"""


class Sampler(eqx.Module):
    """All that a sample's result depends on, apart from its number."""

    model: PyTree
    dispersion: Dispersion
    task: Task
    seed: UInt32[np.ndarray, "2"]

    def keys(self, number: UInt32[Array, ""]) -> Array:
        """The sample's key for its dispersion, and that for its task.

        They depend on the seed and the sample's number alone, so no draw depends on the size of a block or
        on the worker that runs it. Stored checkpoints resume only while this stays as it is.
        """
        root = jax.random.wrap_key_data(jnp.asarray(self.seed), impl="threefry2x32")
        return jax.random.split(jax.random.fold_in(root, number))

    def run(self, numbers: UInt32[Array, "block"], is_wide: bool) -> Outputs:
        keys, selection = jax.vmap(self.keys)(numbers), self.dispersion.selection
        inputs = jax.vmap(lambda key: self.dispersion.draw(self.model, key))(keys[:, 0])
        outputs = self.task.run(self.model, selection, inputs, keys[:, 1], is_wide)
        values = outputs.values.copy()
        values[INPUTS] = inputs
        return dataclasses.replace(
            outputs, values=values, labels=(*outputs.labels, (INPUTS, selection.labels))
        )


@compiled
def run_samples(
    sampler: Sampler, numbers: UInt32[Array, "block"], mesh: Mesh | None, is_wide: bool
) -> Outputs:
    """The block program. With a mesh, each device takes an equal share of `numbers`."""
    if mesh is None:
        return sampler.run(numbers, is_wide)
    spec = PartitionSpec(*mesh.axis_names)
    return jax.shard_map(
        lambda share: sampler.run(share, is_wide), mesh=mesh, in_specs=spec, out_specs=spec, check_vma=False
    )(numbers)


class Study(eqx.Module):
    """A picklable study. A block depends only on the study, its seed included, and the block's index."""

    sampler: Sampler
    samples: int = eqx.field(static=True)
    block_size: int = eqx.field(static=True)
    keep: bool = eqx.field(static=True)
    wide: bool | None = eqx.field(static=True, default=None)
    """None leaves the choice to the devices that run a block."""
    first_try: Task | None = None
    """The sampler's task with less room for steps, which is faster. It serves a block in which none fails."""

    @property
    def block_count(self) -> int:
        return -(-self.samples // self.block_size)

    def rows(self, index: int) -> slice:
        """The numbers of the samples in a block."""
        return slice(index * self.block_size, min((index + 1) * self.block_size, self.samples))

    def run_block(self, index: int) -> Block:
        """Run one block on this process's devices."""
        if self.first_try is not None:
            block = self._run(dataclasses.replace(self.sampler, task=self.first_try), self.rows(index))
            if not block["status"].any():
                return block
        return self._run(self.sampler, self.rows(index))

    def _run(self, sampler: Sampler, rows: slice) -> Block:
        """Sharded over the devices, in as many parts as their memory needs."""
        devices = jax.local_devices()
        mesh = Mesh(np.array(devices), ("samples",)) if len(devices) > 1 else None
        options, parts = (mesh, is_wide_setting(self.wide)), []
        size = _part_size(sampler, self.block_size, len(devices), options)
        for first in range(rows.start, rows.stop, size):
            # Repeating the last sample gives every part and device the same shape, and so one program.
            numbers = np.minimum(first + np.arange(size), rows.stop - 1).astype(np.uint32)
            parts.append(jax.device_get(run_samples(sampler, numbers, *options)))
        outputs = jax.tree.map(lambda *each: np.concatenate(each)[: rows.stop - rows.start], *parts)
        return _summarize(outputs, self.keep)


def _part_size(sampler: Sampler, block_size: int, devices: int, options: tuple) -> int:
    """A number of samples for which the compiled program's memory analysis is within the devices' budget."""
    share = -(-block_size // devices)
    while True:
        needed = bytes_needed(run_samples, sampler, np.zeros(share * devices, np.uint32), *options)
        if needed <= memory_budget() or share == 1:
            return share * devices
        share = -(-share // -(-needed // memory_budget()))


def _summarize(outputs: Outputs, keep: bool) -> Block:
    status, labels = np.array(outputs.status), dict(outputs.labels)
    status[~np.isin(status, list(Status))] = Status.NOT_FINITE
    for values in outputs.values.values():
        is_finite = np.isfinite(values).all(axis=tuple(range(1, values.ndim)))
        status[(status == Status.OK) & ~is_finite] = Status.NOT_FINITE
    is_good = status == Status.OK
    block = {"status": status.astype(np.int8), "names": np.array(list(outputs.values))}
    for number, (name, values) in enumerate(outputs.values.items()):
        fields = Moments.of(np.asarray(values)[is_good])._asdict()
        fields |= {"shape": np.array(values.shape[1:], int), "labels": np.array(labels.get(name, ()), str)}
        if keep:
            fields["samples"] = np.array(values)
            fields["samples"][~is_good & (name != INPUTS)] = np.nan
        block |= {f"{field}/{number}": array for field, array in fields.items()}
    if outputs.contact is not None and (has_met := ~np.isnan(outputs.contact)).any():
        block["contacts"] = np.array(
            [has_met.sum(), (has_met & is_good).sum(), min(outputs.contact[has_met], key=abs)]
        )
    if outputs.formal_sqrt is not None:
        rows = np.asarray(outputs.formal_sqrt)[is_good].mT
        block["formal"] = triangle(rows.reshape(-1, rows.shape[-1]))
    return block


def _thread_count() -> int:
    """XLA runs a CPU device's loops on one core, so the other cores each take a block of their own."""
    devices = jax.local_devices()
    if devices[0].platform != "cpu":
        return 2  # one sums up a block while the devices run the next
    return -(-usable_cores() // len(devices))


_compiled_outlines: set[int] = set()


def local_blocks(study: Study, indices: Iterable[int]) -> Iterator[tuple[int, Block]]:
    """Run these blocks in this process, a few at a time."""
    remaining, leaves = iter(indices), jax.tree.leaves(study.sampler)
    outline = hash(
        (
            jax.tree.structure(study.sampler),
            study.block_size,
            study.wide,
            *(getattr(x, "shape", id(x)) for x in leaves),
        )
    )
    if outline not in _compiled_outlines and (first := next(remaining, None)) is not None:
        yield first, study.run_block(first)  # alone, or each thread would compile the program
        _compiled_outlines.add(outline)
    threads = _thread_count()
    pool = ThreadPoolExecutor(threads, thread_name_prefix="jaxod-monte-carlo")
    running: deque[tuple[int, Future[Block]]] = deque()
    try:
        for index in remaining:
            running.append((index, pool.submit(study.run_block, index)))
            if len(running) > 2 * threads:
                done, future = running.popleft()
                yield done, future.result()
        for done, future in running:
            yield done, future.result()
    finally:
        pool.shutdown(cancel_futures=True)
