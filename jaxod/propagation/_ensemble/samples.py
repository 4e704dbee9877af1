"""The samples of an ensemble, as rows of numbers that replace some of a system's."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Bool, Float, Int

from jaxod.numerics._internal import Selection
from jaxod.propagation._driver.dense_output import DenseSolution
from jaxod.propagation._driver.integrate import integrate
from jaxod.propagation._ensemble.group import Traced, Tracer
from jaxod.propagation._ensemble.triggers import Triggers
from jaxod.propagation._integrator import Integrator
from jaxod.propagation._maneuvers.start_times import first_starts, starts_in, with_starts, with_times
from jaxod.propagation._system import Layout, System, SystemCapabilities
from jaxod.propagation._tracing.dynamics import TracedDynamics

_FEWEST_TO_SHARE = 16  # fewer would never win back the compilation


class Samples(eqx.Module):
    """The state of each holds at `start`. The integrator's `max_steps` must be set."""

    system: System
    selection: Selection
    rows: Float[Array, "count size"]
    times: Float[Array, "T"]
    start: Float[Array, ""]
    integrator: Integrator

    @property
    def has_events(self) -> bool:
        """Whether some manoeuvres start at events, or some tanks may run empty."""
        return SystemCapabilities(self.system).is_unscheduled

    @property
    def can_share_steps(self) -> bool:
        has_hidden_events = self.has_events and SystemCapabilities(self.system).maneuvers is None
        is_worth_it = len(self.rows) >= _FEWEST_TO_SHARE and len(self.times) > 0
        return self.integrator.solver is None and not has_hidden_events and is_worth_it

    def one(self, row: Float[Array, "size"]) -> System:
        return self.selection.set(self.system, row)

    def tracer(self) -> Tracer:
        """It traces the forces once, for all the places that call it."""

        @eqx.filter_jit
        def trace(row: Array, starts: Array) -> Traced:
            system = self.one(row)
            if not self.has_events:
                return Traced(TracedDynamics(system), None)
            return Traced(TracedDynamics(with_starts(system, list(starts))), Triggers(system))

        return trace

    def at_start(self, rows: Float[Array, "W size"]) -> tuple[Float[Array, "n W"], Float[Array, "K W"]]:
        """The states in the solver's order, and the times of the events as far as they are known."""

        def of_row(row: Array) -> tuple[Array, Array]:
            system = self.one(row)
            starts = first_starts(system) if self.has_events else []
            return Layout(system.state).flatten(system.state), jnp.array(starts, float)

        return jax.vmap(of_row, out_axes=-1)(rows)

    def alone(
        self, row: Float[Array, "size"]
    ) -> tuple[Float[Array, "T n"], DenseSolution, Float[Array, "K"]]:
        """One sample on steps of its own: its raveled states, its dense output and its events' times."""
        span = jnp.stack([jnp.min(self.times, initial=self.start), jnp.max(self.times, initial=self.start)])
        system, starts = self.one(row), []
        if self.has_events and self.can_share_steps:
            system = with_times(
                system, jax.lax.stop_gradient(jnp.maximum(span[1], 0.0)), self.integrator, False
            )
            starts = starts_in(self.system, system)
        solution = integrate(system, span, self.integrator, self.start)
        return (
            jax.vmap(lambda t: ravel_pytree(solution(t))[0])(self.times),
            solution,
            jnp.array(starts, float),
        )

    def has_emptied(self, empty_at: dict[str, Array] | None) -> Bool[Array, ""]:
        """Whether any of these times at which tanks run empty is within the run."""
        return jnp.any(jnp.array(list((empty_at or {}).values())) <= jnp.max(self.times, initial=self.start))

    def runs_empty(self, row: Float[Array, "size"], starts: Float[Array, "K"]) -> Bool[Array, ""]:
        """The same for a sample whose events are at `starts`."""
        system = with_starts(self.one(row), list(starts)) if self.has_events else self.one(row)
        return self.has_emptied(SystemCapabilities(system).empty_at)

    def raveled(self, states: Float[Array, "T n W"]) -> Float[Array, "W T n"]:
        """From the solver's order to that of `ravel_pytree`."""
        layout = Layout(self.system.state)
        places = layout.unflatten(np.arange(layout.size))  # type: ignore[arg-type]
        order: Int[np.ndarray, " n"] = np.concatenate([np.ravel(leaf) for leaf in jax.tree.leaves(places)])
        return jnp.moveaxis(states[:, order], -1, 0)
