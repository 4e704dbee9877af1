"""A problem's residuals and partials at one point, from one propagation."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxod.estimation._batch.information import Linearized
from jaxod.estimation._batch.row_blocks import Group
from jaxod.estimation._batch.streamed import Streamed, row_blocks
from jaxod.estimation._problem.problem import Problem
from jaxod.numerics._leaves import Selection
from jaxod.propagation._driver.dense_output import integrate
from jaxod.propagation._integrator import Integrator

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


def linearize(
    problem: Problem,
    offset: Float[Array, "size"],
    integrator: Integrator,
    groups: tuple[Group, ...] | None = None,
) -> Linearization:
    """The problem at `offset` from its prior, with the rows correlated as `groups` says."""
    bound: Any = problem.bound
    selection, vector, rows = problem.unknowns.selection, problem.prior() + offset, bound.valid.size
    partials: Any
    if rows > MOST_STORED_ROWS and not hasattr(bound, "linearize"):
        partials = Streamed.propagate(problem.system, bound, selection, vector, integrator)
        residuals, summed = partials.sweep(jnp.ones_like(vector))
        has_partials, status, reached = jnp.isfinite(summed), partials.arc.status, partials.arc.reached
        groups = groups or (Group(row_blocks(rows), tuple(range(len(bound.kinds)))),)
    else:
        partials, residuals, status, reached = all_partials(
            problem.system, bound, selection, vector, integrator
        )
        partials = partials / bound.sigma[:, None]
        has_partials = jnp.isfinite(partials).all(axis=1)
    linear = Linearized(partials, residuals / bound.sigma, problem.unknowns.sigma, offset, groups)
    return Linearization(linear, residuals, has_partials, status, reached)


def all_partials(
    system: Any, bound: Any, selection: Selection, vector: Float[Array, "size"], integrator: Integrator
) -> tuple[Array, ...]:
    """The partials and residuals of all the rows at once, and the propagation's status and reach."""
    if hasattr(bound, "linearize"):
        return bound.linearize(selection.set(system, vector), selection, integrator)

    def modelled(values: Array) -> tuple[Array, tuple[Array, ...]]:
        varied = selection.set(system, values)
        arc = integrate(varied, jax.lax.stop_gradient(bound.span(varied)), integrator)
        residuals = bound.residuals(varied, arc)
        return -residuals, (residuals, arc.status, arc.reached)

    partials, others = jax.jacfwd(modelled, has_aux=True)(vector)
    return jnp.where(bound.valid[:, None], partials, 0), *others
