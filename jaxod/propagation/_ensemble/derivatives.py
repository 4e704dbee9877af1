"""The derivative of an ensemble's states, in both modes and to any order.

The rounds are never differentiated. The rule takes the first leader's followers along its steps again, and
differentiates each step at its solution. With x = (F, t1), the rates at the nodes and the end, a step solves

    F - f(t, Y(y0, t1 - t0, F)) = 0,      g(t1, y1) / g' = 0  or  t1 - (its given end) = 0,

where g is the margin or the event on whose root it ends. So dx = -J^-1 (the change of those with x held), and
the leader's Newton matrix solves with J by iteration. An end on a switch or a root moves with it, which gives
the jumps their share. Every other sample has the derivative of a run of its own.
"""

import functools
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxod.numerics import Status
from jaxod.numerics._internal import call_keeping_rule, largest_in_batch
from jaxod.propagation._collocation.solver import NODES
from jaxod.propagation._ensemble.follow import holds
from jaxod.propagation._ensemble.group import Group, Step, Tracer
from jaxod.propagation._ensemble.iteration import (
    after_step,
    newton_times,
    own_switch,
    root_at_end,
    solve_step,
    with_later_end,
)
from jaxod.propagation._ensemble.leader import Guide, Leader
from jaxod.propagation._ensemble.rounds import Lead, Outcome
from jaxod.propagation._ensemble.samples import Samples
from jaxod.propagation._ensemble.widths import group_width, width_alone
from jaxod.propagation._steps import CHUNK
from jaxod.propagation._tracing.closures import without_derivatives

_TOLERANCE, _ROUNDING = 1e-10, 1e-13  # on a correction: of its own part of the solution, and of the largest
_MOST_ITERATIONS = 60

Unknowns = Float[Array, "N*m+1 W"]
"""The rates and then the end, as one array: JAX cannot transpose a solution if a part is known to be 0."""


def _joined(rates: Float[Array, "N m W"], t1: Float[Array, "W"]) -> Unknowns:
    return jnp.vstack([rates.reshape(-1, len(t1)), t1])


def _parted(x: Unknowns) -> tuple[Float[Array, "N m W"], Float[Array, "W"]]:
    return x[:-1].reshape(NODES, -1, x.shape[1]), x[-1]


def _iterated(near_inverse: Callable, matrix: Callable, values: Unknowns) -> Unknowns:
    """The solution of `matrix(x) = values`, or NaN for a sample for which the iteration does not converge."""

    def by_part(x: Unknowns) -> Float[Array, "m+1 W"]:
        rates, t1 = _parted(abs(x))
        return jnp.vstack([functools.reduce(jnp.maximum, rates), t1])

    def correct(carry: tuple) -> tuple:
        x, _, count = carry
        correction = near_inverse(values - matrix(x))
        sizes = by_part(x + correction)
        limit = _TOLERANCE * sizes + _ROUNDING * sizes.max(axis=0)
        return x + correction, (by_part(correction) > limit).any(axis=0), count + 1

    x, is_unsettled, _ = jax.lax.while_loop(
        lambda carry: largest_in_batch(carry[1].any()) & (carry[2] < _MOST_ITERATIONS),
        correct,
        (near_inverse(values), jnp.ones(values.shape[1], bool), 0),
    )
    return jnp.where(is_unsettled, np.nan, x)


def _past_root(guide: Guide, group: Group, step: Step) -> Float[Array, "W"]:
    """By how many seconds the step ends after its root."""
    value, slope = root_at_end(guide, group, step)
    return value / jax.lax.stop_gradient(slope)


def _lateness_by_rates(guide: Guide, group: Group, step: Step) -> Float[Array, "N m W"] | None:
    if guide.root is None:
        return None
    slopes = jax.grad(lambda rates: _past_root(guide, group, Step(step.t0, step.t1, step.y0, rates)).sum())
    return jax.lax.cond(guide.root.is_at_end, slopes, jnp.zeros_like, step.rates)


def _with_derivatives(guide: Guide, group: Group, t0: Array, y0: Array, solved: Step) -> Step:
    """`solved`, which has none, as a function of the group and of the start."""
    given = solved.t1
    if guide.segments[0] is not None:
        is_on_switch = guide.anchor.is_at_end & (guide.anchor.switch >= 0)
        given = jnp.where(is_on_switch, own_switch(group, guide.anchor.switch, t0), given)

    def residuals(x: Unknowns) -> Unknowns:
        rates, t1 = _parted(x)
        step = Step(t0, t1, y0, rates)
        late = step.t1 - given
        if guide.root is not None:
            late = jax.lax.cond(guide.root.is_at_end, lambda: _past_root(guide, group, step), lambda: late)
        return _joined(rates - group.rates(guide.segments[0], *step.nodes()), late)

    by_rates = _lateness_by_rates(guide, without_derivatives(group), solved)

    def near_inverse(x: Unknowns) -> Unknowns:
        # The rates first and then the end, as in `solve_step`. Both at once diverge on a shallow root.
        rates, late = _parted(x)
        rates = newton_times(guide, rates)
        if by_rates is not None:
            late -= jnp.sum(by_rates * rates, axis=(0, 1))
        return _joined(with_later_end(guide, rates, late), late)

    def solve_linear(matrix: Callable, values: Unknowns) -> Unknowns:
        def transposed(x: Unknowns) -> Unknowns:
            return jax.linear_transpose(near_inverse, x)(x)[0]

        solvers = (functools.partial(_iterated, one) for one in (near_inverse, transposed))
        return jax.lax.custom_linear_solve(matrix, values, *solvers)

    known = _joined(solved.rates, solved.t1)
    rates, t1 = _parted(
        call_keeping_rule(jax.lax.custom_root, residuals, known, lambda _, x: x, solve_linear)
    )
    return Step(t0, t1, y0, rates)


def _chunk_count(leader: Leader) -> int:
    return -(-leader.anchors.size // CHUNK)


def _followed(
    leader: Leader, samples: Samples, trace: Tracer, rows: Float[Array, "W size"]
) -> Float[Array, "W T n"]:
    """As `follow` does for samples that it kept, but in loops that can be reversed.

    Reverse mode holds the states between chunks of steps, and those of one chunk. It recomputes the rest.
    """
    y0, starts = samples.at_start(rows)
    count, width = largest_in_batch(leader.count), len(rows)

    def take_step(carry: tuple, index: Array) -> tuple[tuple, tuple[Step, Array]]:
        guide = leader.guide(jnp.minimum(index, leader.count - 1))
        t, y = jnp.where(guide.is_first, leader.start, carry[0]), jnp.where(guide.is_first, y0, carry[1])
        group = Group(trace, rows, carry[2])
        solved, _ = solve_step(leader, guide, *without_derivatives((group, t, y)), jnp.ones(width, bool))
        step = _with_derivatives(guide, group, t, y, solved)
        is_held = jax.vmap(functools.partial(holds, guide, solved))(without_derivatives(samples.times))
        return (step.t1, *after_step(guide, trace, rows, carry[2], step)), (
            step,
            is_held & (index < leader.count),
        )

    def skip_step(carry: tuple, index: Array) -> tuple[tuple, tuple[Step, Array]]:
        rates = jnp.zeros((*leader.steps.rates.shape[2:], width))  # type: ignore[union-attr]
        return carry, (
            Step(carry[0], carry[0], carry[1], rates),
            jnp.zeros((len(samples.times), width), bool),
        )

    def only_if_used(function: Callable, skip: Callable) -> Callable:
        # Without the inner checkpoint, what is skipped would still fill all its residuals with zeros.
        used = jax.checkpoint(function, prevent_cse=False)
        return jax.checkpoint(lambda carry, index: jax.lax.cond(index < count, used, skip, carry, index))

    def take_chunk(carry: tuple, first: Array) -> tuple[tuple, None]:
        progress, (steps, is_held) = jax.lax.scan(
            only_if_used(take_step, skip_step), carry[0], first + jnp.arange(CHUNK)
        )

        def read(t: Array, is_held: Bool[Array, "CHUNK W"], old: Array) -> Array:
            last = CHUNK - 1 - jnp.argmax(is_held[::-1], axis=0)
            step = jax.tree.map(lambda part: jax.vmap(lambda own, k: own[k], -1, -1)(part, last), steps)
            is_here = is_held.any(axis=0)
            return jnp.where(is_here, step.state_at(jnp.where(is_here, t, step.t0)), old)

        return (progress, jax.vmap(read, (0, 1, 0))(samples.times, is_held, carry[1])), None

    begun = (jnp.zeros(width), y0, starts), jnp.zeros((len(samples.times), *y0.shape))
    firsts = CHUNK * jnp.arange(_chunk_count(leader))
    (_, found), _ = jax.lax.scan(only_if_used(take_chunk, lambda carry, _: (carry, None)), begun, firsts)
    return samples.raveled(found)


def _of_chosen(
    function: Callable[[Array], Array],
    samples: Samples,
    is_chosen: Bool[Array, "count"],
    width: int,
    like: Array,
) -> Float[Array, "count T n"]:
    """`function` of the chosen rows, `width` at a time, and zero for the others.

    Those never reach it, so that a failed sample puts no NaN into the derivative by a number that all share.
    """
    count = len(is_chosen)
    (places,) = jnp.nonzero(is_chosen, size=-(-count // width) * width, fill_value=count)
    rows = samples.rows[jnp.where(places < count, places, places[0])]
    nothing = jnp.zeros((width, *like.shape[1:]))

    @jax.checkpoint
    def of_group(group: tuple[Array, Array]) -> Array:
        used = jax.checkpoint(function, prevent_cse=False)
        return jax.lax.cond(largest_in_batch(group[0] < count), used, lambda _: nothing, group[1])

    found = jax.lax.map(of_group, (places[::width], rows.reshape(len(rows) // width, width, rows.shape[1])))
    return jnp.zeros_like(like).at[places].set(found.reshape(len(rows), *like.shape[1:]))


def flown_again(
    samples: Samples, outcome: Outcome, lead: Lead | None, is_wide: bool
) -> Float[Array, "count T n"]:
    """The states as a differentiable function of `samples`. Those of a failed sample are zero."""

    def alone(rows: Array) -> Array:
        return samples.alone(rows[0])[0][None] if len(rows) == 1 else jax.vmap(samples.alone)(rows)[0]

    is_alone = (outcome.status == Status.OK) & (outcome.round != 0)
    # Behind a leader they are few, and then go in turn on any device.
    states = _of_chosen(
        alone, samples, is_alone, width_alone(samples, is_wide and lead is None), outcome.states
    )
    if lead is None:
        return states
    trace = samples.tracer()
    leader = without_derivatives(lead.leader(samples, trace))
    rates = lead.steps.rates
    assert rates is not None
    of_times, of_step = outcome.states[0].nbytes, rates[0, 0].nbytes
    kept_bytes = 2 * (_chunk_count(leader) * of_times + (CHUNK + len(samples.times)) * of_step)
    width = group_width(samples, leader.dynamics, is_wide, kept_bytes)
    followed = functools.partial(_followed, leader, samples, trace)
    return states + _of_chosen(followed, samples, outcome.round == 0, width, outcome.states)


@eqx.filter_custom_jvp
def differentiable_states(samples: Samples, outcome: Outcome, lead: Lead | None, *, is_wide: bool) -> Array:
    """Those of `outcome`, which has no derivative of its own."""
    return outcome.states


@differentiable_states.def_jvp
def _states_jvp(primals: tuple, tangents: tuple, *, is_wide: bool) -> tuple[Array, Any]:
    samples, outcome, lead = primals
    _, slopes = eqx.filter_jvp(
        lambda varied: flown_again(varied, outcome, lead, is_wide), (samples,), tangents[:1]
    )
    states = differentiable_states(*primals, is_wide=is_wide)
    return states, jnp.zeros_like(states) if slopes is None else slopes
