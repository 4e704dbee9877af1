"""A problem's residuals and partials at one point, from one propagation.

Forward mode through the propagation and the measurements gives `H = H-tilde Phi` directly, with one tangent
for each unknown. Up to `MOST_STORED_ROWS` that matrix is stored. Beyond, `Streamed` keeps only the dense
output and its tangents, and recomputes the partials block by block.
"""

import dataclasses
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int, PyTree

from jaxod.estimation._batch.information import Linearized
from jaxod.estimation._batch.row_blocks import Group, block_length
from jaxod.estimation._problem.problem import Problem
from jaxod.estimation._problem.several_arcs import ArcRows
from jaxod.measurements._internal import PaddedRows
from jaxod.numerics._internal import Selection
from jaxod.propagation import Integrator
from jaxod.propagation._internal import DenseSolution, integrate

MOST_STORED_ROWS = 2**15
"""Up to here, storing the partials costs little memory, and the program is quicker to compile."""


class Linearization(NamedTuple):
    """`linear.cost(kept, loss)` is the batch's whole objective, and `linear.information(kept)` its QR."""

    linear: Linearized
    residuals: Float[Array, "rows"]
    """In their own units."""
    has_partials: Bool[Array, "rows"]
    """Whether they are finite."""
    status: Int[Array, ""]
    reached: Float[Array, "2"]


def linearize_arc(
    problem: Problem,
    offset: Float[Array, "size"],
    integrator: Integrator,
    groups: tuple[Group, ...] | None = None,
) -> Linearization:
    """The problem at `offset` from its prior, with the rows correlated as `groups` says."""
    padded = problem.rows
    selection, vector, rows = problem.unknowns.selection, problem.prior() + offset, padded.valid.size
    partials: Any
    if rows > MOST_STORED_ROWS and not isinstance(padded, ArcRows):
        partials = Streamed.propagate(problem.system, padded, selection, vector, integrator)
        # A row's partials add up to a finite number only if each is finite.
        residuals, summed = partials.sweep(jnp.ones_like(vector))
        has_partials, status, reached = jnp.isfinite(summed), partials.dense.status, partials.dense.reached
        groups = groups or (Group(_row_blocks(rows), tuple(range(len(padded.kinds)))),)
    else:
        partials, residuals, status, reached = all_partials(
            problem.system, padded, selection, vector, integrator
        )
        partials = partials / padded.sigma[:, None]
        has_partials = jnp.isfinite(partials).all(axis=1)
    linear = Linearized(partials, residuals / padded.sigma, problem.unknowns.sigma, offset, groups)
    return Linearization(linear, residuals, has_partials, status, reached)


def all_partials(
    system: PyTree,
    padded: PaddedRows | ArcRows,
    selection: Selection,
    vector: Float[Array, "size"],
    integrator: Integrator,
) -> tuple[Array, ...]:
    """The partials and residuals of all the rows at once, and the propagation's status and reach."""
    if isinstance(padded, ArcRows):
        return padded.linearize(selection.set(system, vector), selection, integrator)

    def modelled(values: Array) -> tuple[Array, tuple[Array, ...]]:
        varied = selection.set(system, values)
        dense = integrate(varied, jax.lax.stop_gradient(padded.span(varied)), integrator)
        residuals = padded.residuals(varied, dense)
        return -residuals, (residuals, dense.status, dense.reached)

    partials, others = jax.jacfwd(modelled, has_aux=True)(vector)
    return jnp.where(padded.valid[:, None], partials, 0), *others


class Streamed(eqx.Module):
    """Stands for the matrix of the modelled values' partials, each row over its sigma."""

    system: PyTree
    rows: PaddedRows
    selection: Selection
    vector: Float[Array, "size"]
    moving: DenseSolution
    """The numbers of the dense output that may depend on the unknowns."""
    tangents: DenseSolution
    """Their partials, on a leading axis."""
    fixed: DenseSolution

    @classmethod
    def propagate(
        cls,
        system: PyTree,
        padded: PaddedRows,
        selection: Selection,
        vector: Float[Array, "size"],
        integrator: Integrator,
    ) -> "Streamed":
        inputs, others = {id(leaf) for leaf in jax.tree.leaves((system, integrator))}, []
        span = _span(padded, selection.set(system, jax.lax.stop_gradient(vector)))

        def integrated(values: Array) -> tuple[DenseSolution, DenseSolution]:
            dense = integrate(selection.set(system, values), span, integrator)
            # A dense output may hold the system itself, whose tables must not get tangents.
            moving, rest = eqx.partition(dense, lambda x: eqx.is_inexact_array(x) and id(x) not in inputs)
            arrays, static = eqx.partition(rest, eqx.is_array)
            others.append(static)
            return moving, arrays

        def along(direction: Array) -> tuple[DenseSolution, DenseSolution, DenseSolution]:
            return jax.jvp(integrated, (vector,), (direction,), has_aux=True)

        moving, tangents, arrays = jax.vmap(along, out_axes=(None, 0, None))(jnp.eye(vector.size))
        return cls(system, padded, selection, vector, moving, tangents, eqx.combine(arrays, others[0]))

    @property
    def dense(self) -> DenseSolution:
        return eqx.combine(self.moving, self.fixed)

    def take(self, rows: Int[Array, "block"], kinds: tuple[int, ...]) -> Float[Array, "block size"]:
        """The partials of some rows, all of the given kinds."""

        def along(direction: Array, tangent: DenseSolution) -> Array:
            return self._slope(rows, kinds, direction, tangent)[1]

        return jax.vmap(along, out_axes=1)(jnp.eye(self.vector.size), self.tangents)

    def sweep(self, direction: Float[Array, "size"]) -> tuple[Float[Array, "rows"], Float[Array, "rows"]]:
        """Every row's residual in its own unit, and the product of the partials with `direction`."""
        tangent = jax.tree.map(lambda leaf: jnp.tensordot(direction, leaf, 1), self.tangents)
        kinds, count = tuple(range(len(self.rows.kinds))), self.rows.valid.size
        results = jax.lax.map(lambda rows: self._slope(rows, kinds, direction, tangent), _row_blocks(count))
        return results[0].ravel()[:count], results[1].ravel()[:count]

    def __matmul__(self, direction: Float[Array, "size"]) -> Float[Array, "rows"]:
        return self.sweep(direction)[1]

    def _slope(
        self, rows: Array, kinds: tuple[int, ...], direction: Array, tangent: DenseSolution
    ) -> tuple[Array, Array]:
        def residuals(vector: Array, moving: DenseSolution) -> Array:
            system, dense = self.selection.set(self.system, vector), eqx.combine(moving, self.fixed)
            return self.rows.residuals_at(system, dense, rows, kinds)

        values, slopes = jax.jvp(residuals, (self.vector, self.moving), (direction, tangent))
        return values, -slopes / self.rows.sigma[rows]


def _row_blocks(count: int) -> Int[Array, "blocks block"]:
    """The numbers up to `count` in blocks, padded with -1; computed, so as not to grow the program."""
    size = block_length(count)
    rows = jnp.arange(-(-count // size) * size).reshape(-1, size)
    return jnp.where(rows < count, rows, -1)


def _span(padded: PaddedRows, system: PyTree) -> Float[Array, "2"]:
    spans = jax.lax.map(
        lambda rows: dataclasses.replace(padded, time=padded.time[rows]).span(system),
        _row_blocks(padded.time.size),
    )
    return jnp.stack([spans[:, 0].min(), spans[:, 1].max()])
