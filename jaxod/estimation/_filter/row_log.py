"""What a filter notes of each row, in time order, and the same by padded row.

A row's *rank* is its place in time order: the padded row of rank `k` is `problem.rows.order[k]`.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxod.estimation._problem.problem import Problem
from jaxod.estimation._result.track import Track
from jaxod.numerics._internal import compress, is_staging


class Rows(NamedTuple):
    """Results by padded row. They are NaN where the filter did not get that far."""

    about_reference: Float[Array, "rows"]  # the residual on the reference trajectory
    prefit: Float[Array, "rows"]  # given the rows of earlier times
    postfit: Float[Array, "rows"]  # given those of its own time too
    innovation: Float[Array, "rows"]  # given all earlier rows, those of the same time included
    variance: Float[Array, "rows"]  # of the innovation
    is_gated: Bool[Array, "rows"]


class RowLog(NamedTuple):
    """One row, or with a leading axis all of them in time order."""

    residual: Float[Array, "*rows"]
    partials: Float[Array, "*rows total"]
    prefit: Float[Array, "*rows"]
    innovation: Float[Array, "*rows"]
    variance: Float[Array, "*rows"]
    is_gated: Bool[Array, "*rows"]
    deviation: Float[Array, "*rows total"]
    estimate: Float[Array, "*rows size"] | None  # as reported, after this row; None without a track
    factor: Float[Array, "*rows size k"] | None

    @staticmethod
    def blank(total: int, reported: tuple[int, int] | None, *rows: int) -> "RowLog":
        """Zeros. `reported` is the shape of a factor, if those are kept."""
        zeros: Any = jnp.zeros if is_staging() else np.zeros
        estimate = None if reported is None else zeros((*rows, reported[0]))
        factor = None if reported is None else zeros((*rows, *reported))
        residual, prefit, innovation, variance = (zeros(rows) for _ in range(4))
        partials, deviation = (zeros((*rows, total)) for _ in range(2))
        judged = (prefit, innovation, variance, zeros(rows, bool))
        return RowLog(residual, partials, *judged, deviation, estimate, factor)

    def put(self, rank: Int[Array, ""], log: "RowLog") -> "RowLog":
        """All rows with one replaced; with none, if `rank` is -1."""
        return jax.tree.map(lambda rows, row: put_row(rows, rank, row), self, log)


def put_row(rows: Array, rank: Int[Array, ""], row: Array) -> Array:
    """`rows` as it was, if `rank` is -1."""
    return jnp.asarray(rows).at[rank].set(row, mode="drop", wrap_negative_indices=False)


def tag_edges(problem: Problem, taken: Int[Array, ""]) -> tuple[Int[Array, "rows"], Int[Array, "rows"]]:
    """For each of the first `taken` rows in time order, the first and the last of them with its time tag."""
    padded = problem.rows
    times = jax.lax.stop_gradient(jnp.asarray(padded.time))[padded.order]
    rank = jnp.arange(times.size)
    is_first = (times != jnp.roll(times, 1)) | (rank == 0) | (rank >= taken)
    first = jax.lax.cummax(jnp.where(is_first, rank, 0))
    return first, jax.lax.cummin(jnp.where(jnp.roll(is_first, -1), rank, rank.size), reverse=True)


def _unsorted(problem: Problem, taken: Int[Array, ""], column: Array) -> Array:
    rank = jnp.argsort(problem.rows.order)
    missing = False if column.dtype == bool else jnp.nan
    return jnp.where(jnp.expand_dims(rank < taken, range(1, column.ndim)), column[rank], missing)


def by_row(problem: Problem, logs: RowLog, taken: Int[Array, ""]) -> Rows:
    last = tag_edges(problem, taken)[1]
    # To first order, from the deviation after the last row of the same time tag.
    postfit = logs.residual - jnp.sum(logs.partials * logs.deviation[last], axis=1)
    columns = (logs.residual, logs.prefit, postfit, logs.innovation, logs.variance)
    padded = (
        jnp.where(problem.rows.valid, _unsorted(problem, taken, column), padding)
        for column, padding in zip(columns, (0.0, 0.0, 0.0, 0.0, 1.0), strict=True)
    )
    return Rows(*padded, is_gated=_unsorted(problem, taken, logs.is_gated))  # type: ignore[misc]


def track_of(
    problem: Problem,
    rows: Rows,
    taken: Int[Array, ""],
    estimates: Float[Array, "rows size"],
    factors: Float[Array, "rows size k"],
) -> Track:
    """The track by padded row, from the estimates and factors after each row in time order."""
    last = tag_edges(problem, taken)[1]
    if factors.shape[1] != factors.shape[2]:
        factors = jax.vmap(compress)(factors)
    estimates, factors = (_unsorted(problem, taken, column[last]) for column in (estimates, factors))
    return Track(jnp.asarray(problem.rows.time), estimates, factors, rows.innovation, rows.variance)
