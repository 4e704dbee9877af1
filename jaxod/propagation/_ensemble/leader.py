"""What the samples take from the leader: where its steps end and why, and its linearisation on each.

An *anchor* is an end that is not free: it lies on a switch, an edge, an event or the end of the span.

The rates F at the nodes of a step obey F = f(t, Y(y0, h, F)), as in `_collocation/solver.py`. With A the
leader's A matrix at the nodes, every sample is solved by Newton's method with the one matrix

    newton = (I - A dY/dF)^-1,

and starts from the leader's rates plus their linear change with the start (t0, y0) and the end t1.
"""

import functools
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxod.propagation._collocation.solver import NODES
from jaxod.propagation._ensemble import edges
from jaxod.propagation._ensemble.group import Step, rates_at
from jaxod.propagation._integrator import Integrator
from jaxod.propagation._steps import Steps
from jaxod.propagation._tracing.dynamics import TracedDynamics

_MOST_RATES = 12  # Newton's matrix grows as the square of this. Beyond it Picard's iteration is cheaper.
_SQUARINGS = 6
_EVENT_SLACK = 0.1  # in tolerances, of a step
_INSTANT = 128 * np.finfo(float).eps  # of the time


class Linearization(NamedTuple):
    a: Float[Array, "N m 1+n"]
    """The derivative of the rates at each node by its time and its state."""
    newton: Float[Array, "N*m N*m"]
    response: Float[Array, "N*m 2+n"]
    """That of the step's rates by t1, t0 and y0."""


class Edges(NamedTuple):
    sides: Float[Array, "S"]
    which: Int[Array, ""]
    """The margin whose root ends the step, if any does."""
    slack: Float[Array, ""]
    """By what share of the step the end may miss that root."""
    floors: Float[Array, "N+2 E"]
    """The least that the margins may be at the start, the nodes and the end."""


class Root(NamedTuple):
    """Of a margin or an event, at the end of the step."""

    is_at_end: Bool[Array, ""]
    near: Float[Array, ""]
    """How near it the end must be, in seconds."""
    firing: Bool[Array, "K"]
    """Which events happen there."""


class Anchor(NamedTuple):
    """The next one, which may be this step's own end."""

    t: Float[Array, ""]
    is_root: Bool[Array, ""]
    switch: Int[Array, ""]
    """Its number among the switches, or -1."""
    is_at_end: Bool[Array, ""]


class Guide(NamedTuple):
    """One step of the leader's."""

    step: Step
    """As a group of one."""
    is_forward: Bool[Array, ""]
    is_first: Bool[Array, ""]
    is_last: Bool[Array, ""]
    segments: tuple[Array, Array] | tuple[None, None]
    """Of this step and the next."""
    anchor: Anchor
    room: Float[Array, ""]
    """If it starts on a root, the length of a full step from there, short of the anchor. Else zero."""
    linear: Linearization | None
    gain: Float[Array, "n"]
    """By how many seconds a change of the state at the start puts the end ahead along the orbit."""
    edges: Edges | None
    root: Root | None


class Leader(eqx.Module):
    """Its steps are numbered through the backward ones and then the forward ones."""

    dynamics: TracedDynamics
    steps: Steps
    integrator: Integrator
    sides: Float[Array, "2 capacity S"]
    firing: Bool[Array, "2 capacity K"]
    ends_on_root: Bool[Array, "2 capacity"]
    ends_on_switch: Int[Array, "2 capacity"]
    anchors: Int[Array, "2 capacity"]
    """The step that ends on the next anchor."""

    def __init__(
        self, dynamics: TracedDynamics, steps: Steps, starts: Float[Array, "K"], integrator: Integrator
    ) -> None:
        """`starts` has the times of its events."""
        self.dynamics, self.steps, self.integrator = dynamics, steps, integrator
        number = jnp.arange(steps.times.shape[1] - 1)
        is_inner = number + 1 < steps.count[:, None]

        def sides_in(side: Array, number: Array) -> Array:
            step, segments = self._step(side, number)
            times, states = step.nodes()
            return edges.sides_at(
                dynamics.within(segments[0]), times[NODES // 2, 0], states[NODES // 2, :, 0]
            )

        self.sides = jax.vmap(jax.vmap(sides_in, (None, 0)), (0, None))(jnp.arange(2), number)
        self.ends_on_switch = jnp.full(is_inner.shape, -1)
        if steps.segments is not None:
            before, after = steps.segments[:, :-1], steps.segments[:, 1:]
            self.ends_on_switch = jnp.where(is_inner & (before != after), jnp.minimum(before, after), -1)
        is_switch = self.ends_on_switch >= 0
        # An event is a switch of the leader's. Any further ones at that time follow in steps of no length.
        is_due = abs(steps.times[:, 1:, None] - starts) <= _INSTANT * abs(starts)
        is_due &= is_switch[..., None]
        self.firing = is_due & (jnp.cumsum(is_due, axis=1) == 1)
        has_changed = (abs(jnp.roll(self.sides, -1, axis=1) - self.sides) > 0).any(axis=-1)
        self.ends_on_root = (is_inner & has_changed & ~is_switch) | self.firing.any(axis=-1)
        self.ends_on_switch = jnp.where(self.ends_on_root, -1, self.ends_on_switch)
        is_free = is_inner & ~self.ends_on_root & ~is_switch
        self.anchors = jax.lax.cummin(jnp.where(is_free, number.size, number), axis=1, reverse=True)

    @property
    def count(self) -> Int[Array, ""]:
        return self.steps.count.sum()

    @property
    def start(self) -> Float[Array, ""]:
        return self.steps.times[1, 0]

    @property
    def _instant(self) -> Float[Array, ""]:
        return _INSTANT * abs(self.steps.times).max()

    def _step(self, side: Array, number: Array) -> tuple[Step, tuple]:
        steps = self.steps
        assert steps.rates is not None
        times = steps.times[side, number], steps.times[side, number + 1]
        parts = *times, steps.states[side, number], steps.rates[side, number]
        segments = [None if steps.segments is None else steps.segments[side, number + k] for k in (0, 1)]
        return Step(*(part[..., None] for part in parts)), tuple(segments)

    def guide(self, index: Int[Array, ""]) -> Guide:
        side = (index >= self.steps.count[0]).astype(int)
        number = index - side * self.steps.count[0]
        step, segments = self._step(side, number)
        dynamics, ahead = self.dynamics.within(segments[0]), self.anchors[side, number]
        anchor = Anchor(
            self.steps.times[side, ahead + 1],
            self.ends_on_root[side, ahead],
            self.ends_on_switch[side, ahead],
            ahead == number,
        )
        beyond = self.steps.times[side, jnp.minimum(number + 3, ahead + 1)]
        room = (number > 0) * self.ends_on_root[side, number - 1] * abs(beyond - step.t0[0]) / 2
        is_linearized = dynamics.is_differentiable and step.rates.shape[1] <= _MOST_RATES
        linear = _linearization(dynamics, step) if is_linearized else None
        at_edges = self._edges(dynamics, step, side, number) if edges.has_edges(dynamics) else None
        firing, slack = self.firing[side, number], _EVENT_SLACK * self.integrator.rtol
        if at_edges is not None:
            slack = jnp.where(firing.any(), slack, at_edges.slack)
        root = Root(self.ends_on_root[side, number], (slack * abs(step.h[0]) + self._instant) / 4, firing)
        return Guide(
            step,
            side == 1,
            number == 0,
            number + 1 == self.steps.count[side],
            segments,
            anchor,
            room,
            linear,
            _gain(step, linear),
            at_edges,
            root if at_edges is not None or firing.size else None,
        )

    def _edges(self, dynamics: TracedDynamics, step: Step, side: Array, number: Array) -> Edges:
        sides, (times, states) = self.sides[side, number], step.with_ends()
        rates = jnp.pad(step.rates[..., 0], ((1, 1), (0, 0)), mode="edge")
        margins_at = functools.partial(edges.margins_at, dynamics, sides)
        margins, slopes = jax.vmap(functools.partial(edges.with_slopes, margins_at))(
            times[:, 0], states[..., 0], rates
        )
        changes = (abs(self.sides[side, number + 1] - sides) > 0)[edges.owners(dynamics)]
        distances = jnp.nan_to_num(abs(margins[-1] / slopes[-1]), nan=np.inf)
        which = jnp.argmin(jnp.where(changes, distances, np.inf))
        slack = edges.slack(dynamics, self.integrator.rtol)
        # The start was placed by an earlier step, which may have been the longest.
        reach = slack * abs(jnp.diff(self.steps.times)).max() + self._instant
        floors = -reach * jnp.nan_to_num(abs(slopes))
        # A node beyond a jump would have the other side's rates. However short the step, a derivative by its
        # ends would then be wrong.
        is_strict = (np.arange(NODES + 2) % (NODES + 1) > 0)[:, None] & edges.may_jump(dynamics)
        return Edges(sides, which, slack[which], jnp.where(is_strict, 0.0, floors))


def _linearization(dynamics: TracedDynamics, step: Step) -> Linearization:
    size = step.rates.size

    def points(ends: Array, rates: Array) -> Float[Array, "N 1+n"]:
        times, states = Step(ends[1:2], ends[:1], ends[2:, None], rates[..., None]).nodes()
        return jnp.hstack([times, states[..., 0]])

    given = jnp.concatenate([step.t1, step.t0, step.y0[:, 0]]), step.rates[..., 0]
    a = jax.vmap(jax.jacfwd(lambda point: rates_at(dynamics, point[0], point[1:])))(points(*given))
    a = jnp.where(jnp.isfinite(a), a, 0.0)  # it only speeds up an iteration
    by_ends, by_rates = (
        jnp.einsum("imn,in...->im...", a, slopes).reshape(size, -1)
        for slopes in jax.jacfwd(points, (0, 1))(*given)
    )
    # (I - M)^-1 = (I + M)(I + M^2)(I + M^4)..., which converges as the leader's Picard iteration did. LAPACK
    # would wake its own threads for each small matrix, and on a busy machine that takes milliseconds.
    newton, _ = jax.lax.fori_loop(
        0,
        _SQUARINGS,
        lambda _, pair: (pair[0] + pair[0] @ pair[1], pair[1] @ pair[1]),
        (jnp.eye(size), by_rates),
    )
    return Linearization(a, newton, newton @ by_ends)


def _gain(step: Step, linear: Linearization | None) -> Float[Array, "n"]:
    """The derivative of v1 . r1 / (v1 . v1) by y0, with the leader's v1. It is zero if there is no orbit."""
    p, size = step.positions, len(step.y0)
    by_start = jnp.zeros((step.rates.size, size)) if linear is None else linear.response[:, 2:]
    # The step is linear in its start and its rates, so the columns of their changes are a group of steps.
    changes = Step(step.t0, step.t1, jnp.eye(size), by_start.reshape(NODES, -1, size)).end()
    velocity = step.end()[p : 2 * p]
    speed2 = jnp.sum(velocity**2)
    return jnp.sum(velocity * changes[:p], axis=0) / jnp.where(speed2 > 0, speed2, np.inf)
