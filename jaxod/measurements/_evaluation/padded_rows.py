"""Observations laid out for compiled code: one padded block of rows for each kind.

A compiled program is fixed by the shapes of its arrays, and `vmap` runs one function over all of its rows.
So the rows are grouped by kind, and each group is padded to a `bucket`, which nearby counts share:

    the user's rows   range 0, azimuth 1, range 2
    the padded rows   1 1 1 ... 1 | 0 2 2 ... 2      blocks of 16, in the order of the sorted kinds
    valid             T F F ... F | T T F ... F
    row_index         16, 0, 17                      `padded[row_index]` is in the user's order again

The padding repeats the last row of its block. Zeros could be a time off the tables or a frequency of 0, and
a NaN there would reach the gradients even through a mask.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from jaxod.measurements._context import RowData, StateAt, count_window
from jaxod.measurements._evaluation.columns import block_data, rows_of_stations
from jaxod.measurements._evaluation.observed_system import (
    ObservedCapabilities,
    ObservedSystem,
    check_observations,
)
from jaxod.measurements._observations import Observations
from jaxod.numerics import InputError
from jaxod.numerics._internal import bucket, is_traced, on_device, record
from jaxod.propagation._internal import SystemCapabilities
from jaxod.time import Epoch

OfRow = Callable[[ObservedSystem, StateAt, str, Array, Array, dict[str, Array]], Float[Array, "..."]]
"""Numbers for one row, from the system, the trajectory, and the row's kind, time, observed value and data."""


@record
class PaddedRows:
    """Observations matched to a system. Its methods model all the rows, some of them, or one."""

    kinds: tuple[str, ...] = eqx.field(static=True)
    quantities: tuple[str, ...] = eqx.field(static=True)
    """The type under which each kind's residuals are reported."""
    edges: tuple[int, ...] = eqx.field(static=True)
    """Kind k has the rows from `edges[k]` up to `edges[k + 1]`."""
    time: Float[Array, "row"]
    """Seconds from the system's epoch."""
    value: Float[Array, "row"]
    sigma: Float[Array, "row"]
    valid: Bool[Array, "row"]
    """False in the padding."""
    kind_index: Int[Array, "row"]
    order: Int[Array, "row"]
    """The rows by time, padding last."""
    data: tuple[dict[str, Array], ...]
    """The extra columns of each kind's block."""
    counts: Float[Array, "2"] | None = None
    """The most seconds by which a Doppler count starts before its time tag, and ends after it."""

    def reach(self, system: ObservedSystem, t: ArrayLike) -> tuple[Any, Any]:
        """Seconds of trajectory needed before and after the time tag `t`."""
        return reach_of_kinds(system, self.kinds, self.counts, t)

    def needs_trajectory(self, system: ObservedSystem) -> bool:
        """Whether any row may read the trajectory away from its time tag. Known while tracing."""
        # Only a Python zero is known to be zero: an array may be traced.
        return not all(isinstance(side, (int, float)) and side == 0 for side in self.reach(system, 0.0))

    def span(self, system: ObservedSystem) -> Float[Array, "2"]:
        """The first and last time at which the trajectory is needed, with 0 between them."""
        before, after = jax.vmap(partial(self.reach, system))(self.time)
        first, last = jnp.min(self.time - before), jnp.max(self.time + after)
        return jax.lax.stop_gradient(jnp.stack([jnp.minimum(first, 0.0), jnp.maximum(last, 0.0)]))

    def predict(self, system: ObservedSystem, trajectory: StateAt) -> Float[Array, "row"]:
        """The modelled value of every row."""
        return self.each(_measure, system, trajectory)

    def scales(self, system: ObservedSystem, trajectory: StateAt) -> Float[Array, "row"]:
        """The change of each row's residual per unit of its value: 1, or cos(declination)."""
        return self.each(_scale, system, trajectory)

    def residuals(self, system: ObservedSystem, trajectory: StateAt) -> Float[Array, "row"]:
        """Observed minus computed, and 0 in the padding."""
        return jnp.where(self.valid, self.each(_residual, system, trajectory), 0.0)

    def predict_at(
        self, system: ObservedSystem, trajectory: StateAt, row: Int[ArrayLike, ""]
    ) -> Float[Array, ""]:
        """The modelled value of one row, whose index may be traced."""
        return self._one_row(partial(_measure, system, trajectory), row)

    def scale_at(
        self, system: ObservedSystem, trajectory: StateAt, row: Int[ArrayLike, ""]
    ) -> Float[Array, ""]:
        """One of `scales`, whose index may be traced."""
        return self._one_row(lambda *at: jnp.float64(_scale(system, trajectory, *at)), row)

    def residual_at(
        self, system: ObservedSystem, trajectory: StateAt, row: Int[ArrayLike, ""]
    ) -> Float[Array, ""]:
        """Observed minus computed for one row, whose index may be traced; 0 in the padding."""
        residual = self._one_row(partial(_residual, system, trajectory), row)
        return jnp.where(jnp.asarray(self.valid)[row], residual, 0.0)

    def residuals_at(
        self, system: ObservedSystem, trajectory: StateAt, rows: Int[Array, "block"], kinds: tuple[int, ...]
    ) -> Float[Array, "block"]:
        """`residuals` for some rows of these `kinds`, and 0 for a row of -1. An absent kind costs nothing."""

        def as_kind(k: int) -> Array:
            # Rows of other kinds are replaced by one of this kind, and their results are dropped below.
            own = jnp.clip(rows, self.edges[k], self.edges[k + 1] - 1)
            data = {name: column[own - self.edges[k]] for name, column in self.data[k].items()}
            residual = partial(_residual, system, trajectory, self.kinds[k])
            return jax.vmap(residual)(self.time[own], self.value[own], data)

        result = jnp.zeros(rows.shape)
        for k in kinds:
            is_own = (rows >= 0) & self.valid[rows] & (self.kind_index[rows] == k)
            values = jax.lax.cond(is_own.any(), partial(as_kind, k), partial(jnp.zeros, rows.shape))
            result = jnp.where(is_own, values, result)
        return result

    def each(self, function: OfRow, system: ObservedSystem, trajectory: StateAt) -> Float[Array, "row ..."]:
        """`function` of every row."""
        blocks = zip(self.kinds, self.edges[:-1], self.edges[1:], self.data, strict=True)
        return jnp.concatenate(
            [
                jax.vmap(partial(function, system, trajectory, kind))(
                    self.time[start:stop], self.value[start:stop], data
                )
                for kind, start, stop, data in blocks
            ]
        )

    def _one_row(self, function: Callable[..., Array], row: Int[ArrayLike, ""]) -> Float[Array, ""]:
        time, value, kind_index = (jnp.asarray(a)[row] for a in (self.time, self.value, self.kind_index))

        def as_kind(k: int) -> Array:
            # Under vmap every branch runs, so each must read a row of its own block.
            within = jnp.clip(row, self.edges[k], self.edges[k + 1] - 1) - self.edges[k]
            data = {name: jnp.asarray(column)[within] for name, column in self.data[k].items()}
            return function(self.kinds[k], time, value, data)

        return jax.lax.switch(kind_index, [partial(as_kind, k) for k in range(len(self.kinds))])


def reach_of_kinds(
    system: ObservedSystem, kinds: tuple[str, ...], counts: Any, t: ArrayLike
) -> tuple[Any, Any]:
    before, after = ObservedCapabilities(system).reach(kinds, t)
    return (before, after) if counts is None else (before + counts[0], after + counts[1])


def modelled_and_residual(*row: Any) -> Float[Array, "2"]:
    """Minus the residual, whose partials are those of a fit, and the residual."""
    residual = _residual(*row)
    return jnp.stack([-residual, residual])


def value_and_scale(*row: Any) -> Float[Array, "2"]:
    """The modelled value, and the change of the residual per unit of it: 1, or cos(declination)."""
    return jnp.stack([_measure(*row), jnp.float64(_scale(*row))])


def _measure(system: ObservedSystem, trajectory: StateAt, kind: str, t: Array, _: Array, data: dict) -> Array:
    computed = system.measure(kind, trajectory, t, RowData(data))
    if computed is None or jnp.shape(jnp.asarray(computed)) != ():
        got = "None" if computed is None else f"shape {jnp.asarray(computed).shape}"
        raise InputError(
            f"The measurement {kind!r} must return one number, not {got}. Give each component its own kind."
        )
    return jnp.asarray(computed, dtype=jnp.float64)


def _residual(
    system: ObservedSystem, trajectory: StateAt, kind: str, t: Array, observed: Array, data: dict
) -> Array:
    computed = _measure(system, trajectory, kind, t, observed, data)
    offered = ObservedCapabilities(system)
    change = offered.residual(kind, observed, computed)
    if column := offered.modulus_column(kind):
        change -= data[column] * jnp.round(change / data[column])
    return change * _scale(system, trajectory, kind, t, observed, data)


def _scale(system: ObservedSystem, trajectory: StateAt, kind: str, t: Array, _: Array, data: dict) -> Any:
    return ObservedCapabilities(system).residual_scale(kind, trajectory, t, RowData(data))


def pad_rows(
    system: ObservedSystem, observations: Observations
) -> tuple[PaddedRows, Int[np.ndarray, "observation"]]:
    """Check `observations` against `system` and lay them out. Also returns where each of their rows went."""
    check_observations(system, observations)
    kinds = observations.kinds
    seconds, sort_key = tag_seconds(system, observations)
    station_rows = rows_of_stations(system, observations, observations.station)
    members = [np.flatnonzero(observations.kind == kind) for kind in kinds]
    blocks = [np.pad(rows, (0, bucket(len(rows)) - len(rows)), mode="edge") for rows in members]
    edges = np.cumsum([0, *map(len, blocks)])
    row_index = np.empty(len(observations), dtype=int)
    for rows, start in zip(members, edges, strict=False):
        row_index[rows] = start + np.arange(len(rows))
    origin = np.concatenate(blocks)  # the observation that each padded row holds
    valid = np.zeros(len(origin), dtype=bool)
    valid[row_index] = True
    data = tuple(
        block_data(system, observations, kind, rows, station_rows)
        for kind, rows in zip(kinds, blocks, strict=True)
    )
    padded = PaddedRows(
        kinds=kinds,
        data=data,
        counts=_longest_counts(system, kinds, data),
        quantities=tuple(map(ObservedCapabilities(system).quantity, kinds)),
        edges=tuple(edges.tolist()),
        time=seconds[origin],
        value=observations.value[origin],  # type: ignore[arg-type]
        sigma=observations.sigma[origin],  # type: ignore[arg-type]
        valid=valid,  # type: ignore[arg-type]
        kind_index=np.repeat(np.arange(len(kinds)), np.diff(edges)),  # type: ignore[arg-type]
        order=np.lexsort((sort_key[origin], ~valid)),  # type: ignore[arg-type]
    )
    # What is known stays known inside a caller's `jit`.
    return on_device(padded), row_index


def tag_seconds(system: ObservedSystem, observations: Observations) -> tuple[Any, np.ndarray]:
    """Seconds from the system's epoch, traced if that is, and concrete numbers that sort alike."""
    time, environment = observations.time, SystemCapabilities(system).environment
    seconds = sort_key = time
    if isinstance(time, Epoch):
        if environment is None:
            raise InputError("This system has no environment, so tag its observations with seconds.")
        seconds, sort_key = environment.seconds(time), time - time[0]
    if not is_traced(seconds):
        seconds = np.asarray(seconds)
        if environment is not None and not is_traced(environment):
            environment.check_covers(seconds.min(), seconds.max())
    return seconds, np.asarray(sort_key)


def _longest_counts(system: ObservedSystem, kinds: tuple[str, ...], data: tuple[dict[str, Any], ...]) -> Any:
    """`PaddedRows.counts`, or None if no kind reads a count."""
    library, optional_data = jnp if is_traced(data) else np, ObservedCapabilities(system).optional_data
    windows = [
        count_window(columns, library)
        for kind, columns in zip(kinds, data, strict=True)
        if "count_interval" in columns and "count_interval" in optional_data(kind)
    ]
    sides = [library.stack([before.max(), (length - before).max()]) for before, length in windows]
    return library.stack(sides).max(axis=0) if sides else None
