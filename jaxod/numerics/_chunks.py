"""Any number of rows through a stage that is compiled for a fixed number."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jaxtyping import PyTree


def in_chunks(function: Callable[[PyTree], PyTree], rows: PyTree, size: int) -> PyTree:
    """`function` of the leading axis of `rows`, `size` at a time, in NumPy. The last row pads the end."""
    rows = jax.tree.map(np.asarray, rows)
    count = len(jax.tree.leaves(rows)[0])

    def chunk(first: int) -> PyTree:
        index = np.minimum(np.arange(first, first + size), count - 1)
        return jax.tree.map(lambda column: column[index], rows)

    def joined(*parts: Any) -> Any:
        return (np.asarray(parts[0]) if len(parts) == 1 else np.concatenate(parts))[:count]

    return jax.tree.map(joined, *[function(chunk(first)) for first in range(0, count, size)])
