"""Which stations and windows have observations, and so may be matched by a wildcard."""

from typing import Any

import jax
import numpy as np

from jaxod.measurements._biases import Biases
from jaxod.measurements._observations import Observations
from jaxod.numerics._arrays import is_traced
from jaxod.numerics._leaves import Stacked
from jaxod.time import Epoch


def observed_rows(system: Any, observations: Observations) -> set[str]:
    """The dotted name of each labelled row of `system`, but for stations and windows with no observations."""
    rows = set()
    for keys, node in jax.tree.flatten_with_path(system, is_leaf=lambda node: isinstance(node, Stacked))[0]:
        if not isinstance(node, Stacked):
            continue
        labels: Any = node.names
        if node is getattr(system, "stations", None):
            labels = observations.stations
        elif isinstance(node, Biases):
            labels = _observed_windows(node, system, observations)
        prefix = jax.tree_util.keystr(keys, simple=True, separator=".")
        rows |= {f"{prefix}.{label}" for label in labels}
    return rows


def _observed_windows(table: Biases, system: Any, observations: Observations) -> list[str]:
    kinds = [kind for kind in observations.kinds if table.quantity in (None, system.quantity(kind))]
    chosen = observations[np.isin(observations.kind, kinds)]
    if not len(chosen):
        return []
    edges: Any
    with jax.ensure_compile_time_eval():
        edges, time = table.edges(system.environment), chosen.time
        seconds = system.environment.seconds(time) if isinstance(time, Epoch) else time
    if is_traced(edges, seconds):  # only the stations can be told apart
        edges, seconds = np.tile([-1.0, 1.0], (len(table), 1)), np.zeros(len(chosen))
    stations, row = np.unique([*chosen.station, *table.stations], return_inverse=True)
    tags, row = np.asarray(seconds)[:, None], row[: len(chosen), None]
    holds = table._holds(np.asarray(edges), tags, row, tuple(stations.tolist()))
    return [label for label, is_used in zip(table.names, holds.any(axis=0), strict=True) if is_used]
