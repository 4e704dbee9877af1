"""The states of all the samples, in rounds.

In each round one run, the leader, is integrated on steps of its own, and the samples that are left try to
follow it. The next leader is one of those that were lost. So samples that differ in kind, as when only some
pass through a shadow, end up behind different leaders, and one that can follow none is integrated alone.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxod.numerics import Status
from jaxod.propagation._driver.surface.in_program import contact_time
from jaxod.propagation._ensemble.follow import follow
from jaxod.propagation._ensemble.group import Tracer
from jaxod.propagation._ensemble.leader import Leader
from jaxod.propagation._ensemble.samples import Samples
from jaxod.propagation._ensemble.widths import CACHED_WIDTH, group_width, width_alone
from jaxod.propagation._steps import Steps
from jaxod.propagation._system import SystemCapabilities

_GAIN = 8  # a sample on shared steps takes at most about this share of the time that it takes alone
_FREE_TRIES = 3  # for each sample, before any has followed


class Outcome(NamedTuple):
    states: Float[Array, "count T n"]
    """As `ravel_pytree` orders them. They are all NaN for a sample that failed."""
    status: Int[Array, "count"]
    contact: Float[Array, "count"]
    """When it met the surface of the central body, or NaN."""
    reached: Float[Array, "count 2"]
    """The first and last time of a sample that went alone; else NaN."""
    round: Int[Array, "count"]
    """That in which it followed a leader, from 0; or -1 if it went alone."""
    has_emptied: Bool[Array, "count"]
    """Whether a tank ran empty."""


class Lead(NamedTuple):
    """The run of a leader."""

    row: Float[Array, "size"]
    steps: Steps
    starts: Float[Array, "K"]
    """The times of its events."""

    def leader(self, samples: Samples, trace: Tracer) -> Leader:
        return Leader(trace(self.row, self.starts).dynamics, self.steps, self.starts, samples.integrator)


def _alone(samples: Samples, row: Array) -> tuple[Outcome, Lead]:
    states, solution, starts = samples.alone(row)
    contact = contact_time(solution, SystemCapabilities(samples.one(row)).environment)
    states = jnp.where(solution.status == Status.OK, states, np.nan)
    has_emptied = samples.has_emptied(solution.empty_at)
    outcome = Outcome(states, solution.status, contact, solution.reached, jnp.array(-1, int), has_emptied)
    return outcome, Lead(row, solution.steps, starts)


def run_rounds(samples: Samples, first: Float[Array, "size"], is_wide: bool) -> tuple[Outcome, Lead | None]:
    """The outcome, and the run of the `first` leader. They have no derivative: see `derivatives.py`."""
    count = len(samples.rows)
    if not samples.can_share_steps:
        batch = width_alone(samples, is_wide) if is_wide else None
        return jax.lax.map(lambda row: _alone(samples, row)[0], samples.rows, batch_size=batch), None
    trace, alone = samples.tracer(), jax.jit(lambda row: _alone(samples, row))
    shapes = alone.eval_shape(first)
    no_outcome, no_lead = jax.tree.map(lambda one: jnp.zeros(one.shape, one.dtype), shapes)
    width = group_width(samples, trace(first, no_lead.starts).dynamics, is_wide)
    groups = -(-count // width)

    def lead_on(lead: Lead, number: Array, outcome: Outcome, is_left: Array) -> tuple[Outcome, Array]:
        (places,) = jnp.nonzero(is_left, size=groups * width, fill_value=count)
        rows = samples.rows[jnp.where(places < count, places, places[0])].reshape(groups, width, len(first))
        is_live = (places < count).reshape(groups, width)
        found, starts, is_kept = follow(lead.leader(samples, trace), samples, trace, rows, is_live)
        kept = jnp.where(is_kept.ravel(), places, count)  # a place beyond the end is not written to
        states = jax.vmap(samples.raveled)(found).reshape(groups * width, *outcome.states.shape[1:])
        has_emptied = jax.vmap(jax.vmap(samples.runs_empty, (0, 1)))(rows, starts).ravel()
        outcome = outcome._replace(
            states=outcome.states.at[kept].set(states),
            round=outcome.round.at[kept].set(number),
            has_emptied=outcome.has_emptied.at[kept].set(has_emptied),
        )
        return outcome, is_left.at[kept].set(False)

    def one_round(carry: tuple) -> tuple:
        number, outcome, is_left, tries, first_lead = carry
        place = jnp.where(number == 0, count, jnp.argmax(is_left))
        own, lead = alone(jnp.where(number == 0, first, samples.rows[place]))
        outcome = jax.tree.map(lambda column, value: column.at[place].set(value), outcome, own)
        is_left = is_left.at[place].set(False)
        # A round costs at least a group, and is tried only while the earlier ones have paid.
        cost = jnp.maximum(is_left.sum(), min(width, CACHED_WIDTH))
        is_led = (own.status == Status.OK) & (_GAIN * is_left.sum() >= cost) & (tries >= cost)
        # A loop of one pass or none, since a `cond` would copy the outcome.
        outcome, still_left = jax.lax.fori_loop(
            0, is_led.astype(int), lambda _, pair: lead_on(lead, number, *pair), (outcome, is_left)
        )
        tries += is_led * (_GAIN * (is_left.sum() - still_left.sum()) - cost)
        return (
            number + 1,
            outcome,
            still_left,
            tries,
            jax.lax.cond(number == 0, lambda: lead, lambda: first_lead),
        )

    fills = Outcome._make([np.nan, Status.OK, np.nan, np.nan, -1, False])
    blank = jax.tree.map(lambda one, fill: jnp.full((count, *one.shape), fill, one.dtype), no_outcome, fills)
    _, outcome, _, _, first_lead = jax.lax.while_loop(
        lambda carry: carry[2].any(),
        one_round,
        (0, blank, jnp.ones(count, bool), _FREE_TRIES * count, no_lead),
    )
    return outcome, first_lead
