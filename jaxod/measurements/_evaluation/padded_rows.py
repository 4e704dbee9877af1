"""Observations laid out for compiled code: one padded block of rows per kind.

An *observed system* is a system with `measure(kind, trajectory, t, data) -> scalar`. It may also have
`residual(kind, observed, computed)`, `quantity(kind)`, `requires(kind)`, `reach(kinds, t)`, `stations`
and `environment`.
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
from jaxod.measurements._observables.built_in import FLAGS, LIMITS, is_plausible
from jaxod.measurements._observations import Observations
from jaxod.numerics import InputError
from jaxod.numerics._internal import bucket, is_traced, suggest
from jaxod.propagation._internal import SystemCapabilities
from jaxod.time import Epoch

_OTHER_SOURCES = {
    "transmit_frequency": ", and its measurement has no frequency or ramps",
    "turnaround_ratio": ", and its measurement has no turnaround_ratio",
}


class PaddedRows(eqx.Module):
    """Observations matched to a system. Padding rows repeat a real row, so they are finite wherever it is."""

    kinds: tuple[str, ...] = eqx.field(static=True)
    quantities: tuple[str, ...] = eqx.field(static=True)
    """The type under which each kind's residuals are reported."""
    edges: tuple[int, ...] = eqx.field(static=True)
    """Kind k has the rows from `edges[k]` up to `edges[k + 1]`."""
    time: Float[Array, "row"]
    value: Float[Array, "row"]
    sigma: Float[Array, "row"]
    valid: Bool[Array, "row"]
    kind_index: Int[Array, "row"]
    order: Int[Array, "row"]
    """The rows by time, padding last."""
    data: tuple[dict[str, Array], ...]
    """The extra columns of each kind's block."""
    counts: Float[Array, "2"] | None = None
    """The most seconds by which a Doppler count starts before its time tag, and ends after it."""

    def reach(self, system: Any, t: ArrayLike) -> tuple[Any, Any]:
        """Seconds of trajectory needed before and after the time tag `t`."""
        before, after = system.reach(self.kinds, t) if hasattr(system, "reach") else (0.0, 0.0)
        return (before, after) if self.counts is None else (before + self.counts[0], after + self.counts[1])

    def needs_arc(self, system: Any) -> bool:
        """Whether any row may read the trajectory away from its time tag. Known while tracing."""
        return not all(isinstance(side, (int, float)) and side == 0 for side in self.reach(system, 0.0))

    def span(self, system: Any) -> Float[Array, "2"]:
        """The first and last time at which the trajectory is needed, with 0 between them."""
        before, after = jax.vmap(partial(self.reach, system))(self.time)
        first, last = jnp.min(self.time - before), jnp.max(self.time + after)
        return jax.lax.stop_gradient(jnp.stack([jnp.minimum(first, 0.0), jnp.maximum(last, 0.0)]))

    def predict(self, system: Any, trajectory: StateAt) -> Float[Array, "row"]:
        """The modelled value of every row."""
        return self._each_block(partial(_measure, system, trajectory))

    def residuals(self, system: Any, trajectory: StateAt) -> Float[Array, "row"]:
        """Observed minus computed, and 0 in the padding."""
        return jnp.where(self.valid, self._each_block(partial(_residual, system, trajectory)), 0.0)

    def scales(self, system: Any, trajectory: StateAt) -> Float[Array, "row"]:
        """The change of each row's residual per unit of its value: 1, or cos(declination)."""
        return self._each_block(partial(_scale, system, trajectory))

    def predict_at(self, system: Any, trajectory: StateAt, row: Int[ArrayLike, ""]) -> Float[Array, ""]:
        """The modelled value of one row, whose index may be traced."""
        return self._one_row(partial(_measure, system, trajectory), row)

    def scale_at(self, system: Any, trajectory: StateAt, row: Int[ArrayLike, ""]) -> Float[Array, ""]:
        """One of `scales`, whose index may be traced."""
        return self._one_row(lambda *at: jnp.float64(_scale(system, trajectory, *at)), row)

    def residual_at(self, system: Any, trajectory: StateAt, row: Int[ArrayLike, ""]) -> Float[Array, ""]:
        """Observed minus computed for one row, whose index may be traced; 0 in the padding."""
        residual = self._one_row(partial(_residual, system, trajectory), row)
        return jnp.where(jnp.asarray(self.valid)[row], residual, 0.0)

    def residuals_at(
        self, system: Any, trajectory: StateAt, rows: Int[Array, "block"], kinds: tuple[int, ...]
    ) -> Float[Array, "block"]:
        """`residuals` for some rows of these `kinds`, and 0 for a row of -1. An absent kind costs nothing."""

        def as_kind(k: int) -> Array:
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

    def _each_block(self, function: Callable[..., Array]) -> Float[Array, "row"]:
        blocks = zip(self.kinds, self.edges[:-1], self.edges[1:], self.data, strict=True)
        return jnp.concatenate(
            [
                jax.vmap(partial(function, kind))(self.time[start:stop], self.value[start:stop], data)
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


def _measure(system: Any, trajectory: StateAt, kind: str, t: Array, _: Array, data: dict) -> Array:
    computed = system.measure(kind, trajectory, t, RowData(data))
    if computed is None or jnp.shape(jnp.asarray(computed)) != ():
        got = "None" if computed is None else f"shape {jnp.asarray(computed).shape}"
        raise InputError(
            f"The measurement {kind!r} must return one number, not {got}. Give each component its own kind."
        )
    return jnp.asarray(computed, dtype=jnp.float64)


def _residual(system: Any, trajectory: StateAt, kind: str, t: Array, observed: Array, data: dict) -> Array:
    computed = _measure(system, trajectory, kind, t, observed, data)
    change = system.residual(kind, observed, computed) if hasattr(system, "residual") else observed - computed
    if column := hasattr(system, "_modulus_column") and system._modulus_column(kind):
        change -= data[column] * jnp.round(change / data[column])
    return change * _scale(system, trajectory, kind, t, observed, data)


def _scale(system: Any, trajectory: StateAt, kind: str, t: Array, _: Array, data: dict) -> Any:
    if not hasattr(system, "residual_scale"):
        return 1.0
    return system.residual_scale(kind, trajectory, t, RowData(data))


def check_observations(system: Any, observations: Observations) -> None:
    if not isinstance(observations, Observations):
        raise InputError(f"observations must be an Observations table, not {type(observations).__name__}.")
    if not len(observations):
        raise InputError("There are no observations.")
    if not callable(getattr(system, "measure", None)):
        raise InputError(f"{type(system).__name__} needs a method measure(kind, trajectory, t, data).")


def pad_rows(system: Any, observations: Observations) -> tuple[PaddedRows, Int[np.ndarray, "observation"]]:
    """Check `observations` against `system` and lay them out. Also returns where each of their rows went."""
    check_observations(system, observations)
    kinds = observations.kinds
    seconds, sort_key = tag_seconds(system, observations)
    station_rows = _station_rows(system, observations, observations.station)
    members = [np.flatnonzero(observations.kind == kind) for kind in kinds]
    blocks = [np.pad(rows, (0, bucket(len(rows)) - len(rows)), mode="edge") for rows in members]
    edges = np.cumsum([0, *map(len, blocks)])
    position = np.empty(len(observations), dtype=int)
    for rows, start in zip(members, edges, strict=False):
        position[rows] = start + np.arange(len(rows))
    origin = np.concatenate(blocks)
    valid = np.zeros(len(origin), dtype=bool)
    valid[position] = True
    data = tuple(
        _block_data(system, observations, kind, rows, station_rows)
        for kind, rows in zip(kinds, blocks, strict=True)
    )
    bound = PaddedRows(
        kinds=kinds,
        data=data,
        counts=_longest_counts(system, kinds, data),
        quantities=tuple(system.quantity(kind) if hasattr(system, "quantity") else kind for kind in kinds),
        edges=tuple(edges.tolist()),
        time=seconds[origin],
        value=observations.value[origin],  # type: ignore[arg-type]
        sigma=observations.sigma[origin],  # type: ignore[arg-type]
        valid=valid,  # type: ignore[arg-type]
        kind_index=np.repeat(np.arange(len(kinds)), np.diff(edges)),  # type: ignore[arg-type]
        order=np.lexsort((sort_key[origin], ~valid)),  # type: ignore[arg-type]
    )
    with jax.ensure_compile_time_eval():
        return jax.tree.map(lambda leaf: leaf if is_traced(leaf) else jax.device_put(leaf), bound), position


def tag_seconds(system: Any, observations: Observations) -> tuple[Any, np.ndarray]:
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


def _longest_counts(system: Any, kinds: tuple[str, ...], data: tuple[dict[str, Any], ...]) -> Any:
    library = jnp if is_traced(data) else np
    windows = [
        count_window(columns, library)
        for kind, columns in zip(kinds, data, strict=True)
        if "count_interval" in columns and "count_interval" in _optional_data(system, kind)
    ]
    sides = [library.stack([before.max(), (length - before).max()]) for before, length in windows]
    return library.stack(sides).max(axis=0) if sides else None


def _optional_data(system: Any, kind: str) -> Any:
    return system.optional_data(kind) if hasattr(system, "optional_data") else ()


def _station_rows(system: Any, observations: Observations, column: np.ndarray) -> np.ndarray:
    """The row in the system's stations of each name in a `column` of the observations, or -1."""
    stations = getattr(system, "stations", None)
    if stations is None:
        return np.full(len(observations), -1)
    row_of = {"": -1} | {name: row for row, name in enumerate(stations.names)}
    names, inverse = np.unique(column, return_inverse=True)
    for name in names.tolist():
        if name not in row_of:
            hint = suggest(name, stations.names)
            first = observations.describe(int(np.argmax(column == name)))
            raise InputError(f"The model has no station {name!r}, which {first} names. {hint}")
    return np.array([row_of[name] for name in names.tolist()])[inverse]


def _block_data(
    system: Any, observations: Observations, kind: str, rows: np.ndarray, station_rows: np.ndarray
) -> dict[str, Any]:
    """The columns that every observation of one kind has, after checking those that it must have."""
    required = system.requires(kind) if hasattr(system, "requires") else ()
    others = observations.kind != kind
    data: dict[str, Any] = {}
    if "station" in required and getattr(system, "stations", None) is None:
        raise InputError(f"Observations of the kind {kind!r} need stations: give the model stations=.")
    # A bias would be lost in silence if only some rows of a kind had a station.
    if "station" in required or (station_rows[rows] >= 0).any():
        observations.require(others | (station_rows >= 0), "names no station")
        data["station"] = station_rows[rows]
        senders = _station_rows(system, observations, observations.transmitter)[rows]
        if ((senders >= 0) & (senders != data["station"])).any():
            data["transmitter"] = np.where(senders >= 0, senders, data["station"])
    for name in dict.fromkeys([*required, *observations.data]):
        if name == "station":
            continue
        column = observations.data.get(name, np.full(len(observations), np.nan))
        if not is_traced(column):
            if name in FLAGS:
                column = np.nan_to_num(column)
                allowed = others | np.isin(column, FLAGS[name])
                observations.require(allowed, f"has the {name} {{}}, not one of {FLAGS[name]}", column)
            elif name in required:
                hint = _OTHER_SOURCES.get(name, "")
                observations.require(others | ~np.isnan(column), f"lacks data[{name!r}]{hint}")
                if name in LIMITS:
                    fault = "has the {name} {{}}, outside {:g} to {:g} ({})".format(*LIMITS[name], name=name)
                    observations.require(others | is_plausible(name, column), fault, column)
            elif name in _optional_data(system, kind):
                if name in LIMITS:
                    fault = "has the {name} {{}}, outside {:g} to {:g} ({})".format(*LIMITS[name], name=name)
                    observations.require(
                        others | np.isnan(column) | is_plausible(name, column), fault, column
                    )
            elif np.isnan(column[rows]).any():
                continue
        data[name] = column[rows]
    if hasattr(system, "_check_rows"):
        system._check_rows(kind, observations)
    return data
