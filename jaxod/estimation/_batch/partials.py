"""A problem's residuals and partials at one point, from one propagation.

Forward mode through the propagation and the measurements gives `H = H-tilde Phi` directly, with one tangent
for each unknown. On the host that is done in the stages that all functions share, and else in one program.
A matrix that is too large to store is `Streamed`: only the dense output and its tangents are kept, and the
partials are computed again block by block.
"""

import dataclasses
import functools
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, PyTree

from jaxod.estimation._batch.information import Linearized
from jaxod.estimation._batch.row_blocks import Group, block_length, in_blocks
from jaxod.estimation._problem.inline_arc import InlineArc
from jaxod.estimation._problem.problem import Problem
from jaxod.estimation._problem.several_arcs import ArcRows
from jaxod.measurements._internal import OfRow, PaddedRows, linearize_rows, modelled_and_residual
from jaxod.numerics import Status
from jaxod.numerics._internal import Directions, Packed, Selection, Varied, array_module, pack
from jaxod.propagation import Integrator
from jaxod.propagation._internal import (
    contacts_of,
    has_known_values,
    integrate,
    report_contacts,
)

MOST_STORED_ROWS = 2**15
"""Up to here, storing the partials costs little memory, and the program is quicker to compile."""
_STORED_PER_ROW = 2**10  # the host stores a matrix with as many entries as that many rows of this length


class Linearization(NamedTuple):
    """`linear.cost(kept, loss)` is the batch's whole objective, and `linear.information(kept)` its QR."""

    linear: Linearized
    residuals: Float[Array, "rows"]
    """In their own units."""
    has_partials: Bool[Array, "rows"]
    """Whether they are finite."""
    status: Int[Array, ""]
    reached: Float[Array, "2"]
    attempts: Int[Array, ""] | int = 0
    """On the host, the most steps that were tried in one direction."""


def linearize_arc(
    problem: Problem,
    offset: Float[Array, "size"],
    integrator: Integrator,
    groups: tuple[Group, ...] | None = None,
) -> Linearization:
    """The problem at `offset` from its prior, with the rows correlated as `groups` says."""
    padded = problem.rows
    selection, vector, rows = problem.unknowns.selection, problem.prior() + offset, padded.valid.size
    if rows > MOST_STORED_ROWS and not isinstance(padded, ArcRows):
        span = _span(padded, selection.set(problem.system, jax.lax.stop_gradient(vector)))
        arc = InlineArc.propagate(problem.system, selection, vector, span, integrator)
        partials = Streamed(arc, padded)
        # A row's partials add up to a finite number only if each is finite.
        residuals, summed = partials.sweep(jnp.ones_like(vector))
        groups = groups or (Group(_row_blocks(rows), tuple(range(len(padded.kinds)))),)
        linear = Linearized(partials, residuals / padded.sigma, problem.unknowns.sigma, offset, groups)
        return Linearization(linear, residuals, jnp.isfinite(summed), arc.dense.status, arc.dense.reached)
    return _weighted(
        problem, offset, groups, all_partials(problem.system, padded, selection, vector, integrator)
    )


def suits_stages(problem: Problem, *others: Any) -> bool:
    """Whether the host can linearise it: all is known, and its partials can be stored."""
    rows, size = problem.rows.valid.size, problem.unknowns.selection.size
    is_small = rows <= MOST_STORED_ROWS or rows * size <= MOST_STORED_ROWS * _STORED_PER_ROW
    return (is_small or isinstance(problem.rows, ArcRows)) and has_known_values(problem, *others)


def linearize_arc_in_stages(
    problem: Problem,
    offset: Float[np.ndarray, "size"],
    integrator: Integrator,
    groups: tuple[Group, ...] | None,
    varied: Varied | None = None,
) -> Linearization:
    """`linearize_arc`, on the host. A loop saves time by making the problem's `varied` once."""
    varied = varied or Varied(problem.unknowns.selection, problem.system)
    found = partials_in_stages(*varied.at(varied.values + offset), problem.rows, integrator)
    if groups is None and (rows := len(found.partials)) > MOST_STORED_ROWS:
        groups = (Group(in_blocks(np.arange(rows), -1), tuple(range(len(problem.rows.kinds)))),)
    return _weighted(problem, offset, groups, found)


class Partials(NamedTuple):
    """Of the first of each row's two numbers; then the second, and how the propagation went."""

    partials: Float[Array, "rows size"]
    values: Float[Array, "rows"]
    status: Int[Array, ""]
    reached: Float[Array, "2"]
    attempts: Int[Array, ""] | int = 0


def _weighted(
    problem: Problem, offset: Any, groups: tuple[Group, ...] | None, found: Partials
) -> Linearization:
    library = array_module(found, problem.rows.sigma)
    sigma, valid = library.asarray(problem.rows.sigma), library.asarray(problem.rows.valid)
    partials, residuals = found.partials / sigma[:, None], library.where(valid, found.values, 0.0)
    linear = Linearized(partials, residuals / sigma, problem.unknowns.sigma, offset, groups)
    return Linearization(linear, residuals, library.isfinite(partials).all(axis=1), *found[2:])


def all_partials(
    system: PyTree,
    padded: PaddedRows | ArcRows,
    selection: Selection,
    vector: Float[Array, "size"],
    integrator: Integrator,
    per_row: OfRow = modelled_and_residual,
) -> Partials:
    """Of all the rows at once, inside a program."""
    if isinstance(padded, ArcRows):
        return Partials(*padded.linearize(selection.set(system, vector), selection, integrator, per_row))

    def modelled(values: Array) -> tuple[Array, tuple[Array, ...]]:
        varied = selection.set(system, values)
        dense = integrate(varied, padded.span(varied), integrator)
        first, second = padded.each(per_row, varied, dense).T
        return first, (second, dense.status, dense.reached)

    partials, others = jax.jacfwd(modelled, has_aux=True)(vector)
    return Partials(jnp.where(padded.valid[:, None], partials, 0), *others)


def partials_in_stages(
    packed: Packed,
    directions: Directions,
    padded: PaddedRows | ArcRows,
    integrator: Integrator | None,
    per_row: OfRow = modelled_and_residual,
) -> Partials:
    """`all_partials` at the system's own values, on the host. The status and reach are the worst arc's."""
    if isinstance(padded, ArcRows):
        arcs = [
            (pack(one), rows, directions.of_part(places))
            for one, places, rows in padded.each_arc(packed.open())
        ]
    else:
        arcs = [(packed, padded, directions)]
    values, partials, solutions = zip(
        *(linearize_rows(per_row, *arc, integrator) for arc in arcs), strict=True
    )
    for (system, *_), solution in zip(arcs, solutions, strict=True):
        report_contacts(contacts_of(system.open(), solution))
    worst = solutions[int(np.argmax([np.asarray(one.status) != Status.OK for one in solutions]))]
    attempts = np.max([one.attempts for one in solutions])
    found: Any = (
        np.concatenate(partials),
        np.concatenate(values)[:, 1],
        np.int64(worst.status),
        worst.reached,
        attempts,
    )
    return Partials(*found)


class Streamed(eqx.Module):
    """Stands for the matrix of the modelled values' partials, each row over its sigma."""

    arc: InlineArc
    rows: PaddedRows

    def take(self, rows: Int[Array, "block"], kinds: tuple[int, ...]) -> Float[Array, "block size"]:
        """The partials of some rows, all of the given kinds."""
        slopes = self.arc.partials(functools.partial(self.rows.residuals_at, rows=rows, kinds=kinds))[1]
        return -slopes / self.rows.sigma[rows, None]

    def sweep(self, direction: Float[Array, "size"]) -> tuple[Float[Array, "rows"], Float[Array, "rows"]]:
        """Every row's residual in its own unit, and the product of the partials with `direction`."""
        along, count = self.arc.along(direction), self.rows.valid.size
        residuals = functools.partial(self.rows.residuals_at, kinds=tuple(range(len(self.rows.kinds))))
        found = jax.lax.map(lambda rows: along(functools.partial(residuals, rows=rows)), _row_blocks(count))
        return found[0].ravel()[:count], -found[1].ravel()[:count] / self.rows.sigma

    def __matmul__(self, direction: Float[Array, "size"]) -> Float[Array, "rows"]:
        return self.sweep(direction)[1]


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
