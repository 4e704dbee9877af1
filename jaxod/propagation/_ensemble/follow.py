"""Taking groups of samples along all the leader's steps, and keeping their states at the times asked for."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxod.propagation._ensemble.checks import is_sound, tally_events
from jaxod.propagation._ensemble.group import Group, Step, Tracer
from jaxod.propagation._ensemble.iteration import after_step, solve_step
from jaxod.propagation._ensemble.leader import Guide, Leader
from jaxod.propagation._ensemble.samples import Samples
from jaxod.propagation._ensemble.triggers import Tally
from jaxod.propagation._system import SystemCapabilities


def holds(guide: Guide, step: Step, t: Array) -> Bool[Array, "W"]:
    """Whether each sample's state at `t` is read off this step. At an impulse, it is the one before."""
    first, last = jnp.minimum(step.t0, step.t1), jnp.maximum(step.t0, step.t1)
    is_earliest = jnp.where(guide.is_forward, guide.is_first, guide.is_last)
    return ((t > first) | (is_earliest & (t == first))) & (t <= last)


class _Progress(NamedTuple):
    """Of a group, or with a first axis of all of them."""

    t: Float[Array, "W"]
    y: Float[Array, "n W"]
    starts: Float[Array, "K W"]
    tally: Tally
    is_live: Bool[Array, "W"]


def follow(
    leader: Leader,
    samples: Samples,
    trace: Tracer,
    rows: Float[Array, "G W size"],
    is_live: Bool[Array, "G W"],
) -> tuple[Float[Array, "G T n W"], Float[Array, "G K W"], Bool[Array, "G W"]]:
    """The flat states of the live `rows` at the samples' times, their events' times, and which were not lost.

    The steps are the outer loop, so that each is linearised once for all the groups.
    """
    order, environment = jnp.argsort(samples.times), SystemCapabilities(samples.system).environment
    in_order = samples.times[order]

    def take_step(guide: Guide, g: Array, old: _Progress, found: Array) -> tuple[_Progress, Array]:
        group = Group(trace, rows[g], old.starts)
        step, has_converged = solve_step(leader, guide, group, old.t, old.y, old.is_live)
        tally, is_on_time = tally_events(guide, group, step, old.starts, old.tally)
        is_kept = is_sound(leader, guide, group, step, old.is_live & has_converged & is_on_time, environment)

        def record(rank: Array, found: Array) -> Array:
            # With a single time, XLA would otherwise lift this out of the loop, and so do it at every step.
            place, t = (g, order[rank]), in_order[rank] + 0.0 * rank
            return found.at[place].set(jnp.where(holds(guide, step, t), step.state_at(t), found[place]))

        first = jnp.min(jnp.where(is_kept, jnp.minimum(step.t0, step.t1), np.inf))
        last = jnp.max(jnp.where(is_kept, jnp.maximum(step.t0, step.t1), -np.inf))
        found = jax.lax.fori_loop(jnp.sum(in_order < first), jnp.sum(in_order <= last), record, found)
        return _Progress(step.t1, *after_step(guide, trace, rows[g], old.starts, step), tally, is_kept), found

    def advance(carry: tuple) -> tuple:
        index, old, found = carry
        guide, has_work = leader.guide(index), old.is_live.any(axis=1)
        old = old._replace(
            t=jnp.where(guide.is_first, leader.start, old.t), y=jnp.where(guide.is_first, y0, old.y)
        )
        (waiting,) = jnp.nonzero(has_work, size=len(rows))

        def advance_group(rank: Array, carry: tuple) -> tuple:
            # Were it read from what it is written to, XLA would copy all the groups for each one.
            g = waiting[rank]
            own, found = take_step(guide, g, jax.tree.map(lambda column: column[g], old), carry[1])
            return jax.tree.map(lambda column, value: column.at[g].set(value), carry[0], own), found

        return index + 1, *jax.lax.fori_loop(0, has_work.sum(), advance_group, (old, found))

    y0, starts = jax.vmap(samples.at_start)(rows)
    begun = _Progress(jnp.zeros(is_live.shape), y0, starts, Tally(*jnp.zeros((3, *starts.shape))), is_live)
    blank = jnp.full((len(rows), len(order), *y0.shape[1:]), np.nan, float)
    _, ended, found = jax.lax.while_loop(
        lambda carry: (carry[0] < leader.count) & carry[1].is_live.any(), advance, (0, begun, blank)
    )
    return found, ended.starts, ended.is_live
