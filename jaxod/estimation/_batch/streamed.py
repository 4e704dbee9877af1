"""The partials of very many rows, recomputed block by block from one propagation instead of being stored."""

import dataclasses
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int, PyTree

from jaxod.estimation._batch.row_blocks import block_length
from jaxod.measurements._evaluation.padded_rows import Bound
from jaxod.numerics._leaves import Selection
from jaxod.propagation._driver.dense_output import Arc, integrate
from jaxod.propagation._integrator import Integrator


class Streamed(eqx.Module):
    """Stands for the matrix of the modelled values' partials, each row over its sigma."""

    system: PyTree
    bound: Bound
    selection: Selection
    vector: Float[Array, "size"]
    moving: Arc
    """The numbers of the arc that may depend on the unknowns."""
    tangents: Arc
    """Their partials, on a leading axis."""
    fixed: Arc

    @classmethod
    def propagate(
        cls, system: PyTree, bound: Bound, selection: Selection, vector: Array, integrator: Integrator
    ) -> "Streamed":
        inputs, others = {id(leaf) for leaf in jax.tree.leaves((system, integrator))}, []
        span = _span(bound, selection.set(system, jax.lax.stop_gradient(vector)))

        def integrated(values: Array) -> tuple[Arc, Arc]:
            arc = integrate(selection.set(system, values), span, integrator)
            # An arc may hold the system itself, whose tables must not get tangents.
            moving, rest = eqx.partition(arc, lambda x: eqx.is_inexact_array(x) and id(x) not in inputs)
            arrays, static = eqx.partition(rest, eqx.is_array)
            others.append(static)
            return moving, arrays

        def along(direction: Array) -> tuple[Arc, Arc, Arc]:
            return jax.jvp(integrated, (vector,), (direction,), has_aux=True)

        moving, tangents, arrays = jax.vmap(along, out_axes=(None, 0, None))(jnp.eye(vector.size))
        return cls(system, bound, selection, vector, moving, tangents, eqx.combine(arrays, others[0]))

    @property
    def arc(self) -> Arc:
        return eqx.combine(self.moving, self.fixed)

    def take(self, rows: Int[Array, "block"], kinds: tuple[int, ...]) -> Float[Array, "block size"]:
        """The partials of some rows, all of the given kinds."""

        def along(direction: Array, tangent: Arc) -> Array:
            return self._slope(rows, kinds, direction, tangent)[1]

        return jax.vmap(along, out_axes=1)(jnp.eye(self.vector.size), self.tangents)

    def sweep(self, direction: Float[Array, "size"]) -> tuple[Float[Array, "rows"], Float[Array, "rows"]]:
        """Every row's residual in its own unit, and the product of the partials with `direction`."""
        tangent = jax.tree.map(lambda leaf: jnp.tensordot(direction, leaf, 1), self.tangents)
        kinds, count = tuple(range(len(self.bound.kinds))), self.bound.valid.size
        results = jax.lax.map(lambda rows: self._slope(rows, kinds, direction, tangent), row_blocks(count))
        return results[0].ravel()[:count], results[1].ravel()[:count]

    def __matmul__(self, direction: Float[Array, "size"]) -> Float[Array, "rows"]:
        return self.sweep(direction)[1]

    def _slope(
        self, rows: Array, kinds: tuple[int, ...], direction: Array, tangent: Arc
    ) -> tuple[Array, Array]:
        def residuals(vector: Array, moving: Arc) -> Array:
            system, arc = self.selection.set(self.system, vector), eqx.combine(moving, self.fixed)
            return self.bound.residuals_at(system, arc, rows, kinds)

        values, slopes = jax.jvp(residuals, (self.vector, self.moving), (direction, tangent))
        return values, -slopes / self.bound.sigma[rows]


def row_blocks(count: int) -> Int[Array, "blocks block"]:
    """The numbers up to `count` in blocks, padded with -1; computed, so as not to grow the program."""
    size = block_length(count)
    rows = jnp.arange(-(-count // size) * size).reshape(-1, size)
    return jnp.where(rows < count, rows, -1)


def _span(bound: Bound, system: Any) -> Float[Array, "2"]:
    spans = jax.lax.map(
        lambda rows: dataclasses.replace(bound, time=bound.time[rows]).span(system),
        row_blocks(bound.time.size),
    )
    return jnp.stack([spans[:, 0].min(), spans[:, 1].max()])
