"""Any number of rows through a stage that is compiled for a fixed number."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import numpy as np
from jaxtyping import PyTree

from jaxod.numerics._jax.compile import free_running

_CHUNKS_PER_THREAD = 3  # at least, or starting it costs as much as it saves
_MOST_THREADS = 8  # Python takes about an eighth as long to start a chunk as XLA does to run it


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_chunks(function: Callable[..., PyTree], fixed: tuple, rows: PyTree, size: int) -> PyTree:
    """The stage `function(*fixed, chunk)` over the leading axis of `rows`, `size` at a time, in NumPy.

    The last row pads the end. XLA runs a chunk on one core, so many chunks are shared among threads.
    """
    columns, structure = jax.tree.flatten(rows)
    columns = [np.asarray(column) for column in columns]
    count = len(columns[0])

    def chunk(first: int) -> list[np.ndarray]:
        index: Any = slice(first, first + size)
        if first + size > count:
            index = np.minimum(np.arange(first, first + size), count - 1)
        return [column[index] for column in columns]

    def joined(*parts: Any) -> Any:
        return (np.asarray(parts[0]) if len(parts) == 1 else np.concatenate(parts))[:count]

    def called(first: int) -> PyTree:
        return function(*fixed, jax.tree.unflatten(structure, chunk(first)))

    found, rest = [called(0)], range(size, count, size)
    threads = min(len(rest) // _CHUNKS_PER_THREAD, _MOST_THREADS)
    run = free_running(function, fixed, jax.tree.unflatten(structure, chunk(0))) if threads > 1 else None
    if run is None:
        found += map(called, rest)
    else:
        with ThreadPoolExecutor(min(threads, usable_cores()), "jaxod-rows") as pool:
            found += pool.map(lambda first: run(chunk(first)), rest)
    return jax.tree.map(joined, *found)
