"""Propagation of a block of dispersed models."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxod.numerics._leaves import Selection
from jaxod.propagation._driver.dense_output import integrate
from jaxod.propagation._ensemble import WIDTH, can_be_followed, follow
from jaxod.propagation._flow import flow
from jaxod.propagation._integrator import Integrator
from jaxod.propagation._system import Layout, System


def map_samples(function: Callable[..., Any], *columns: Array, vectorize: bool) -> Any:
    """`function` of each row: all in step, as suits a GPU, or in turn, so that none waits for another."""
    return jax.vmap(function)(*columns) if vectorize else jax.lax.map(lambda row: function(*row), columns)


def propagate_block(
    system: System,
    selection: Selection,
    values: Float[Array, "block size"],
    times: Float[Array, "*T"],
    start: Float[Array, ""],
    integrator: Integrator,
    vectorize: bool,
) -> tuple[Float[Array, "block *T n"], Int[Array, "block"]]:
    """The flattened states at `times`, and the status, of `system` with each row of `values` from `start`.

    Where they can, the samples follow `system` on its steps. Those that stray too far go alone.
    """

    def one(row: Array) -> tuple[Array, Array]:
        states, outcome = flow(selection.set(system, row), times, integrator, start)
        return states, outcome.status

    if vectorize or len(values) < WIDTH or not can_be_followed(system, integrator):
        return map_samples(one, values, vectorize=vectorize)
    flat, count = times.ravel(), len(values)
    span = jnp.stack([jnp.min(flat, initial=start), jnp.max(flat, initial=start)])
    arc = integrate(system, span, integrator, start)
    groups = jnp.pad(values, ((0, -count % WIDTH), (0, 0)), mode="edge").reshape(
        -(-count // WIDTH), WIDTH, -1
    )
    found, is_kept = follow(system, arc, functools.partial(selection.set, system), groups, flat, integrator)
    found = found.transpose(1, 3, 0, 2).reshape(-1, *times.shape, arc.layout.size)[:count]
    found = found[..., _ravel_order(arc.layout)]
    is_lost = ~is_kept.ravel()[:count]
    (lost,) = jnp.nonzero(is_lost, size=count)

    def alone(k: Array, results: tuple[Array, Array]) -> tuple[Array, Array]:
        return jax.tree.map(lambda rows, row: rows.at[lost[k]].set(row), results, one(values[lost[k]]))

    return jax.lax.fori_loop(0, is_lost.sum(), alone, (found, jnp.zeros(count, int)))


def _ravel_order(layout: Layout) -> np.ndarray:
    """Where in the solvers' flat state each number of the flattened pytree lies."""
    return np.concatenate(
        [np.ravel(leaf) for leaf in jax.tree.leaves(layout.unflatten(np.arange(layout.size)))]  # type: ignore[arg-type]
    )  # type: ignore[arg-type]
