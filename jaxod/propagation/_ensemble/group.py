"""The dynamics of a group of samples, which lie on the last axis of every array.

Each force is then one vector operation over the group. What no sample changes, such as a gravity field, is
held once and has no such axis.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxod.propagation._collocation.interpolation import state_from_sums
from jaxod.propagation._collocation.solver import NODES
from jaxod.propagation._collocation.weights import weights
from jaxod.propagation._ensemble.edges import has_edges
from jaxod.propagation._ensemble.triggers import Triggers
from jaxod.propagation._tracing.dynamics import TracedDynamics
from jaxod.propagation._tracing.jaxpr import operation_count

_CHEAP_TABLES = 40  # operations. A uniform rotation has about 20, and the real Earth's over 60.


def _which_are_batched(row: Array, tree: Any) -> Any:
    """Directly under a `vmap` over `row`: for each leaf of `tree`, whether it differs between the rows."""
    flags = []
    note = jax.custom_batching.custom_vmap(lambda row, tree: row)

    @note.def_vmap
    def _(size: int, batched: list, row: Array, tree: Any) -> tuple[Array, bool]:
        flags.append(batched[1])
        return row, True

    note(row, tree)
    return flags[0]


class Traced(NamedTuple):
    """One sample."""

    dynamics: TracedDynamics
    triggers: Triggers | None


Tracer = Callable[[Float[Array, "size"], Float[Array, "K"]], Traced]
"""From a sample's row, and the times of its events."""


class Group(eqx.Module):
    shared: Traced
    own: Traced
    """Each has None in the places of the other's arrays."""

    def __init__(self, trace: Tracer, rows: Float[Array, "W size"], starts: Float[Array, "K W"]) -> None:
        def parts(row: Array, starts: Array) -> tuple[Traced, Traced]:
            traced = trace(row, starts)
            return eqx.partition(traced, _which_are_batched(row, traced))

        self.own, self.shared = jax.vmap(parts, (0, -1), (-1, None))(rows, starts)

    @property
    def has_own_times(self) -> bool:
        """Whether each sample has its own ends of steps.

        Without anchors of their own, that only saves iterations. For cheap forces on a real Earth they cost
        less than the Earth's rotation would at each sample's own times.
        """
        dynamics, switches = self.shared.dynamics, self.own.dynamics.switches
        has_anchors = has_edges(dynamics) or (switches is not None and switches.times is not None)
        has_cheap_tables = dynamics.of_time is None or operation_count(dynamics.of_time) <= _CHEAP_TABLES
        return has_anchors or has_cheap_tables or dynamics.main_gravity is not None

    def each(self, function: Callable[..., Any], *columns: Any) -> Any:
        """`function(dynamics, *arguments)` of every sample."""
        return self._each(0, function, columns)

    def each_trigger(self, function: Callable[..., Any], *columns: Any) -> Any:
        """`function(triggers, *arguments)` of every sample."""
        return self._each(1, function, columns)

    def _each(self, part: int, function: Callable[..., Any], columns: tuple) -> Any:
        def one(own: Any, *arguments: Any) -> Any:
            return function(eqx.combine(self.shared[part], own), *arguments)

        return jax.vmap(one, -1, -1)(self.own[part], *columns)

    def at_points(
        self, function: Callable[..., Array], times: Float[Array, "P W"], states: Float[Array, "P n W"]
    ) -> Float[Array, "P _ W"]:
        """`function(dynamics, t, y)` at several points of every sample."""
        return jax.vmap(lambda t, y: self.each(function, t, y))(times, states)

    def rates(
        self, segment: Array | None, times: Float[Array, "N W"], states: Float[Array, "N n W"]
    ) -> Float[Array, "N m W"]:
        def rates(dynamics: TracedDynamics, t: Array, y: Array) -> Array:
            return rates_at(dynamics.within(segment), t, y)

        if self.has_own_times:
            return self.at_points(rates, times, states)
        return jax.vmap(lambda t, y: self.each(lambda dynamics, y: rates(dynamics, t, y), y))(
            times[:, 0], states
        )


def rates_at(dynamics: TracedDynamics, t: Float[Array, ""], y: Float[Array, "n"]) -> Float[Array, "m"]:
    return dynamics.rates(dynamics.tables(t), y)


class Step(eqx.Module):
    """One collocation step of every sample. See `_collocation/weights.py` for its polynomial."""

    t0: Float[Array, "W"]
    t1: Float[Array, "W"]
    y0: Float[Array, "n W"]
    rates: Float[Array, "N m W"]

    @property
    def h(self) -> Float[Array, "W"]:
        return self.t1 - self.t0

    @property
    def positions(self) -> int:
        return len(self.y0) - self.rates.shape[1]

    def nodes(self) -> tuple[Float[Array, "N W"], Float[Array, "N n W"]]:
        """The times and states at the nodes."""
        table, p, h = weights(NODES), self.positions, self.h
        once, twice = jnp.tensordot(table.at_nodes, self.rates, 1)
        mean_velocity = table.nodes[:, None, None] * self.y0[p : 2 * p] + h * twice[:, :p]
        states = jnp.concatenate([self.y0[:p] + h * mean_velocity, self.y0[p:] + h * once], axis=1)
        return self.t0 + h * table.nodes[:, None], states

    def with_ends(self) -> tuple[Float[Array, "N+2 W"], Float[Array, "N+2 n W"]]:
        """The times and states at the start, the nodes and the end."""
        times, states = self.nodes()
        return jnp.vstack([self.t0, times, self.t1]), jnp.concatenate(
            [self.y0[None], states, self.end()[None]]
        )

    def end(self) -> Float[Array, "n W"]:
        """The state before any impulse there."""
        return state_from_sums(
            self.y0, self.h, jnp.tensordot(weights(NODES).at_end, self.rates, 1), self.positions
        )

    def state_at(self, t: Float[Array, "*W"]) -> Float[Array, "n W"]:
        elapsed = t - self.t0
        at = jax.vmap(weights(NODES).at, out_axes=-1)(elapsed / jnp.where(self.h == 0, 1.0, self.h))
        return state_from_sums(self.y0, elapsed, jnp.sum(at[:, :, None] * self.rates, axis=1), self.positions)
