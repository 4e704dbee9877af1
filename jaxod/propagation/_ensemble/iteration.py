"""Solving one step for a group: where each sample's step ends, and its rates at the nodes.

The samples share the number of steps, but not the times. Each step of a sample ends when the sample is
foreseen to pass the place at which the leader's step ended. The two then stay close although the sample falls
behind along its orbit, so the leader's linearisation predicts it well. At an anchor, the end is the sample's
own switch, or the root of its own margin or event, which is found by Newton's method along with the rates.
"""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxod.propagation._collocation.solver import ITERATION_SHARE, MOST_ITERATIONS, NODES, ROUNDING
from jaxod.propagation._collocation.weights import legendre_terms
from jaxod.propagation._ensemble.edges import margins_at, with_slopes
from jaxod.propagation._ensemble.group import Group, Step, Tracer
from jaxod.propagation._ensemble.leader import Guide, Leader
from jaxod.propagation._ensemble.triggers import Triggers
from jaxod.propagation._system import by_vector
from jaxod.propagation._tracing.dynamics import TracedDynamics

_STRETCH = 0.02  # of a step. Its error goes as h^16, so this adds a third to it.
_SAFETY = 4.0  # on the ratio of one correction to the last
_MOST_NEWTON_ITERATIONS = 16
_MOST_EVALUATIONS = 8  # of costly forces
_ROUGHNESS = 1e3  # a force that the leader does not predict is taken to vary over this share of the state
_LAST_TO_SETTLE = (NODES // 2, NODES - 2, NODES - 1)

Rates = Float[Array, "N m W"]


def own_switch(group: Group, number: Array, like: Float[Array, "W"]) -> Float[Array, "W"]:
    """The time of each sample's switch with this number."""
    return group.each(lambda dynamics, _: dynamics.switches.times[number], like)


def _planned_end(guide: Guide, group: Group, t0: Float[Array, "W"], y0: Float[Array, "n W"]) -> Array:
    """The leader's end plus a delay, which follows the sample's lag as far as the next anchor allows."""
    lead, anchor = guide.step, guide.anchor
    if not group.has_own_times:
        return jnp.broadcast_to(lead.t1, t0.shape)
    delay = t0 - lead.t0
    lag = delay - jnp.sum(guide.gain[:, None] * (y0 - lead.y0), axis=0)
    at_anchor = anchor.t + jnp.where(anchor.is_root, lag, 0.0)
    if guide.segments[0] is not None:
        at_anchor = jnp.where(anchor.switch >= 0, own_switch(group, anchor.switch, t0), at_anchor)
    goal, length, left = at_anchor - anchor.t, abs(lead.h), abs(anchor.t - lead.t1)
    # The steps that are left must make up the rest of the way to the goal, each stretched in proportion.
    pace = jnp.maximum(_STRETCH, abs(goal - delay) / jnp.maximum(length + left, np.finfo(float).tiny))
    delay = jnp.clip(lag, delay - _STRETCH * length, delay + _STRETCH * length)
    delay = jnp.clip(delay, goal - pace * left, goal + pace * left)
    # The leader may take a tiny step on either side of a root. A sample's free ends keep clear of its own.
    back = anchor.is_root * jnp.maximum(_STRETCH * length - left, 0.0)
    on = jnp.maximum(_STRETCH * guide.room - length, 0.0)
    return jnp.where(
        anchor.is_at_end, at_anchor, lead.t1 + delay + jnp.where(guide.is_forward, on - back, back - on)
    )


def sizes_of(step: Step) -> Float[Array, "m W"]:
    """A velocity or a first-order state is as large as its value, or as its change over the step."""
    p = step.positions
    return by_vector(jnp.maximum(abs(step.y0[p:]), abs(step.h) * abs(step.rates).max(axis=0)), p // 3)


def _limit(leader: Leader, guide: Guide, step: Step) -> Float[Array, "m #W"]:
    """The change in the rates below which they have settled. An error dF moves the states by about h dF."""
    rtol, atol = leader.integrator.rtol, leader.integrator.atol
    share = jnp.maximum(ITERATION_SHARE * rtol, 8 * ROUNDING)
    # Velocities are all about the leader's. Another state may be zero in the leader alone.
    scale = sizes_of(guide.step if step.rates.shape[1] == step.positions else step)
    return (ITERATION_SHARE * atol + share * scale) / jnp.maximum(abs(step.h), 1e-100)


def _in_limits(change: Rates, limit: Float[Array, "m #W"], positions: int) -> Float[Array, "_ W"]:
    """One row for all the accelerations, and one for each first-order state."""
    rows = sum(abs(change[node]) for node in _LAST_TO_SETTLE) / limit
    if not positions:
        return rows
    return jnp.concatenate([functools.reduce(jnp.add, rows[:positions])[None], rows[positions:]])


def newton_times(guide: Guide, residuals: Rates) -> Rates:
    if guide.linear is None:
        return residuals
    return (guide.linear.newton @ residuals.reshape(guide.step.rates.size, -1)).reshape(residuals.shape)


def with_later_end(guide: Guide, rates: Rates, delay: Float[Array, "W"]) -> Rates:
    """`rates`, with their linear change when the step ends later by `delay`."""
    if guide.linear is None:
        return rates
    return rates + guide.linear.response[:, 0].reshape(guide.step.rates.shape) * delay


def root_at_end(guide: Guide, group: Group, step: Step) -> tuple[Float[Array, "W"], Float[Array, "W"]]:
    """The margin or the event's function whose root should end the step, and its slope."""
    root, edges = guide.root, guide.edges
    assert root is not None
    point = step.t1, step.end(), jnp.tensordot(legendre_terms(NODES).sum(axis=0), step.rates, 1)

    def of_edge(dynamics: TracedDynamics, *point: Array) -> tuple[Array, Array]:
        assert edges is not None
        within = dynamics.within(guide.segments[0])
        return with_slopes(lambda t, y: margins_at(within, edges.sides, t, y)[edges.which], *point)

    def of_event(triggers: Triggers, *point: Array) -> tuple[Array, Array]:
        return with_slopes(lambda t, y: triggers.values(t, y)[jnp.argmax(root.firing)], *point)

    at_edge, at_event = lambda: group.each(of_edge, *point), lambda: group.each_trigger(of_event, *point)
    if edges is None or not root.firing.size:
        return at_event() if edges is None else at_edge()
    return jax.lax.cond(root.firing.any(), at_event, at_edge)


def _settle(
    leader: Leader,
    guide: Guide,
    group: Group,
    rates_of: Callable[[Array, Array], Rates],
    guess: Step,
    last_change: Float[Array, "_ W"],
    is_live: Bool[Array, "W"],
) -> tuple[Step, Bool[Array, "W"]]:
    """The step on which the rates are `rates_of(times, states)`, and for which samples it was found."""
    t0, y0 = guess.t0, guess.y0

    def to_root(t1: Array, rates: Rates) -> tuple[Array, Rates]:
        assert guide.root is not None
        margin, slope = root_at_end(guide, group, Step(t0, t1, y0, rates))
        delay = jnp.where(abs(margin) <= guide.root.near * abs(slope), 0.0, -margin / slope)
        return t1 + delay, with_later_end(guide, rates, delay)

    def correct(carry: tuple) -> tuple:
        t1, rates, last_change, _, count = carry
        step = Step(t0, t1, y0, rates)
        correction = newton_times(guide, rates_of(*step.nodes()) - rates)
        rates += correction
        change = _in_limits(correction, _limit(leader, guide, Step(t0, t1, y0, rates)), step.positions)
        # What the next correction will be, if they go on shrinking in the same ratio.
        expected = jnp.where(_SAFETY * change < last_change, _SAFETY * change**2 / last_change, change)
        expected = functools.reduce(jnp.maximum, expected)
        if guide.root is not None:
            t1, rates = jax.lax.cond(guide.root.is_at_end, to_root, lambda *same: same, t1, rates)
            expected += jnp.where(abs(t1 - step.t1) > 0, np.inf, 0.0)
        return t1, rates, change, expected, count + 1

    most = MOST_ITERATIONS if guide.linear is None else _MOST_NEWTON_ITERATIONS
    t1, rates, _, expected, _ = jax.lax.while_loop(
        lambda carry: jnp.any(is_live & (carry[3] > 1)) & (carry[4] < most),
        correct,
        (guess.t1, guess.rates, last_change, jnp.full(is_live.shape, np.inf, float), 0),
    )
    return Step(t0, t1, y0, rates), expected <= 1


def _points(step: Step) -> Float[Array, "N 1+n W"]:
    times, states = step.nodes()
    return jnp.concatenate([times[:, None], states], axis=1)


def _times(matrices: Float[Array, "N m k"], vectors: Float[Array, "N k W"]) -> Rates:
    return sum(matrices[:, :, k, None] * vectors[:, None, k] for k in range(vectors.shape[1]))  # type: ignore[return-value]


def _settle_about_main_gravity(
    leader: Leader, guide: Guide, group: Group, guess: Step, is_live: Bool[Array, "W"]
) -> tuple[Step, Bool[Array, "W"]]:
    """The same for costly forces, which are mostly evaluated once.

    The iteration solves F = main(Z) + B (Z - Z_leader) + offset, where Z is the time and state at a node, and
    B is the leader's derivative of all but the main gravity. The offset starts as the leader's, and each
    evaluation of the true forces renews it. If the nodes then move by dZ, the offset is wrong by the error in
    B times dZ. That error is taken to be as large as B, plus a share for whatever the leader did not predict.
    """
    main, lead, p = leader.dynamics.main_gravity, guide.step, guess.positions
    assert main is not None
    assert guide.linear is not None
    centres, others = _points(lead), guess.rates.shape[1] - p
    tables = jax.vmap(main.tables)(centres[:, 0, 0])

    def main_rates(tables: list[Array], point: Float[Array, "1+n"]) -> Float[Array, "m"]:
        return jnp.pad(main.rates(tables, point[1 : 1 + 2 * p]), (0, others))

    b = guide.linear.a - jax.vmap(jax.jacfwd(main_rates, 1))(tables, centres[..., 0])

    def modelled(points: Array) -> Rates:
        return jax.vmap(jax.vmap(main_rates, (None, -1), -1))(tables, points) + _times(b, points - centres)

    def improve(carry: tuple) -> tuple:
        step, offset, surprise, evaluated_at, _, is_live, count = carry

        def rates_of(times: Array, states: Array) -> Rates:
            return modelled(jnp.concatenate([times[:, None], states], axis=1)) + offset

        unknown = jnp.zeros((1 + others, len(is_live)))
        step, has_settled = _settle(leader, guide, group, rates_of, step, unknown, is_live)
        points = _points(step)
        moved = abs(points - evaluated_at)
        sizes = (
            jnp.concatenate([by_vector(abs(step.y0[:p]), p // 3), sizes_of(step)]) + leader.integrator.atol
        )
        share = jnp.minimum(_ROUGHNESS * jnp.max(moved[:, 1:] / sizes, axis=(0, 1)), 1.0)
        doubt = jnp.minimum(_times(abs(b), moved) + share * surprise, surprise)
        is_done = (count > 0) & jnp.all(doubt <= _limit(leader, guide, step), axis=(0, 1))
        is_live &= has_settled

        def renew() -> tuple[Rates, Rates]:
            new = group.rates(guide.segments[0], points[:, 0], points[:, 1:]) - modelled(points)
            return new, jnp.broadcast_to(abs(new - offset).max(axis=0), new.shape)

        offset, surprise = jax.lax.cond(jnp.any(is_live & ~is_done), renew, lambda: (offset, surprise))
        return step, offset, surprise, points, is_done, is_live, count + 1

    offset = jnp.broadcast_to(lead.rates - modelled(centres), guess.rates.shape)
    points = jnp.broadcast_to(centres, (*centres.shape[:2], len(is_live)))
    step, _, _, _, is_done, is_live, _ = jax.lax.while_loop(
        lambda carry: jnp.any(carry[5] & ~carry[4]) & (carry[6] <= _MOST_EVALUATIONS),
        improve,
        (guess, offset, jnp.zeros_like(offset), points, jnp.zeros_like(is_live), is_live, 0),
    )
    return step, is_done & is_live


def solve_step(
    leader: Leader,
    guide: Guide,
    group: Group,
    t0: Float[Array, "W"],
    y0: Float[Array, "n W"],
    is_live: Bool[Array, "W"],
) -> tuple[Step, Bool[Array, "W"]]:
    """Each sample's step from (t0, y0), and whether it converged. Only live samples are waited for."""
    lead, t1 = guide.step, _planned_end(guide, group, t0, y0)
    change = jnp.zeros((*lead.rates.shape[:2], len(t0)))
    if guide.linear is not None:
        offsets = jnp.vstack([t1 - lead.t1, t0 - lead.t0, y0 - lead.y0])
        change = (guide.linear.response @ offsets).reshape(change.shape)
    guess = Step(t0, t1, y0, lead.rates + change)
    if leader.dynamics.main_gravity is not None and guide.linear is not None:
        return _settle_about_main_gravity(leader, guide, group, guess, is_live)
    # The linear change counts as a first correction, which may have been luckier than the next will be.
    first = _in_limits(change, _limit(leader, guide, guess), lead.positions) / _SAFETY
    return _settle(
        leader, guide, group, functools.partial(group.rates, guide.segments[0]), guess, first, is_live
    )


def after_step(
    guide: Guide, trace: Tracer, rows: Float[Array, "W size"], starts: Float[Array, "K W"], step: Step
) -> tuple[Float[Array, "n W"], Float[Array, "K W"]]:
    """The state after any impulse at the end, and `starts` with the times of the events that happen there."""
    if guide.root is not None:
        starts = jnp.where(guide.root.firing[:, None], step.t1, starts)
    group, end = Group(trace, rows, starts), step.end()
    if group.shared.dynamics.kick is None:
        return end, starts

    def kicked() -> Array:
        return group.each(lambda dynamics, t, y: dynamics.cross(guide.segments, t, y), step.t1, end)

    return jax.lax.cond(guide.segments[0] != guide.segments[1], kicked, lambda: end), starts
