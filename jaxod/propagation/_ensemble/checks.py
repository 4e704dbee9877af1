"""Whether a step that the leader chose is right for a sample. One that fails a check is *lost*."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxod.environment import Environment
from jaxod.environment._internal import conic_meets
from jaxod.propagation._collocation.solver import NODES
from jaxod.propagation._collocation.weights import weights
from jaxod.propagation._driver.surface.search import INSIDE
from jaxod.propagation._ensemble.dips import may_dip
from jaxod.propagation._ensemble.edges import between_nodes, margins_at
from jaxod.propagation._ensemble.group import Group, Step
from jaxod.propagation._ensemble.iteration import root_at_end, sizes_of
from jaxod.propagation._ensemble.leader import Guide, Leader
from jaxod.propagation._ensemble.triggers import END_MARGIN, Tally
from jaxod.propagation._system import by_vector
from jaxod.propagation._tracing.dynamics import TracedDynamics

_MOST_ERROR = 2.0  # in tolerances; the leader's steps may have up to 1
_LONGEST = 1.05  # of `max_step`
_NEARLY = 1.005  # radii. Between two nodes an orbit dips by less than the difference from 1.


def is_sound(
    leader: Leader, guide: Guide, group: Group, step: Step, is_live: Bool[Array, "W"], env: Environment | None
) -> Bool[Array, "W"]:
    end = step.end()
    passes = (
        is_live & _is_accurate(leader, guide, step, end) & (jnp.where(guide.is_forward, step.h, -step.h) >= 0)
    )
    if leader.integrator.max_step is not None:
        passes &= abs(step.h) <= _LONGEST * leader.integrator.max_step
    if guide.segments[0] is not None:
        passes &= group.each(functools.partial(_is_in_segment, guide), step.t0, step.t1)
    if guide.edges is not None:
        passes &= _leaves_at_root(guide, group, step)
        passes &= _keeps_sides(guide, group, step, passes)
    if env is not None and step.positions:
        passes &= _stays_above(leader, step, end, env)
    return passes


def _is_accurate(leader: Leader, guide: Guide, step: Step, end: Array) -> Bool[Array, "W"]:
    """The error test of `_collocation/solver.py`. It fails for NaN."""
    p, integrator = step.positions, leader.integrator
    tail = functools.reduce(jnp.add, abs(jnp.tensordot(weights(NODES).tail, step.rates, 1)))
    reach = abs(step.h) / (2 * NODES + 1)
    error = reach * jnp.concatenate([reach * tail[:p], tail])
    sizes = by_vector(jnp.maximum(abs(step.y0), abs(end)), 2 * p // 3)
    swing = sizes_of(guide.step if len(tail) == p else step)
    sizes = jnp.concatenate([sizes[:p], jnp.maximum(sizes[p:], swing)])
    is_within = (error <= _MOST_ERROR * (integrator.atol + integrator.rtol * sizes)) & jnp.isfinite(end)
    return is_within.all(axis=0)


def _is_in_segment(guide: Guide, dynamics: TracedDynamics, t0: Array, t1: Array) -> Bool[Array, ""]:
    switches, segment = dynamics.switches, guide.segments[0]
    assert switches is not None
    assert segment is not None
    first, last = -switches.ahead(segment, -1), switches.ahead(segment, 1)
    is_inside = (first <= jnp.minimum(t0, t1)) & (jnp.maximum(t0, t1) <= last)
    return is_inside & (~guide.is_first | (switches.segment_at(t0) == segment))


def _leaves_at_root(guide: Guide, group: Group, step: Step) -> Bool[Array, "W"]:
    """Whether a margin that ends the step is falling there. Newton's method may find a pulse's other edge."""
    assert guide.root is not None

    def is_falling() -> Bool[Array, "W"]:
        slope = root_at_end(guide, group, step)[1]
        return ~(jnp.where(guide.is_forward, slope, -slope) > 0)

    is_on_edge = guide.root.is_at_end & ~guide.root.firing.any()
    return jax.lax.cond(is_on_edge, is_falling, lambda: jnp.ones(step.h.shape, bool))


def _keeps_sides(guide: Guide, group: Group, step: Step, is_live: Bool[Array, "W"]) -> Bool[Array, "W"]:
    """A margin is NaN in a branch that is not taken, and then passes."""
    assert guide.edges is not None
    sides, floors, segment = guide.edges.sides, guide.edges.floors[..., None], guide.segments[0]
    at_points = functools.partial(
        group.at_points, lambda dynamics, t, y: margins_at(dynamics.within(segment), sides, t, y)
    )

    def at_fractions(fractions: Float[Array, "P W"]) -> Float[Array, "P E W"]:
        times = step.t0 + fractions * step.h
        return at_points(times, jax.vmap(step.state_at)(times))

    margins, floor = at_points(*step.with_ends()), floors.min(axis=0)
    between = jnp.tensordot(between_nodes(), margins[1:-1], 1)
    holds = is_live & ~((margins < floors).any(axis=(0, 1)) | (between < floor).any(axis=(0, 1)))
    places = np.concatenate([[0.0], weights(NODES).nodes, [1.0]])
    return holds & ~may_dip(at_fractions, places, margins, floor, holds)


def tally_events(
    guide: Guide, group: Group, step: Step, starts: Float[Array, "K W"], tally: Tally
) -> tuple[Tally, Bool[Array, "W"]]:
    """The tally after this step, and whether each sample's events happen just when the leader's do."""
    if not len(starts):
        return tally, jnp.ones(step.h.shape, bool)
    assert guide.root is not None
    times, states = step.nodes()
    edges = [step.t0 + share * step.h for share in (END_MARGIN, 1 - END_MARGIN)]
    times = jnp.vstack([edges[0], times, edges[1], step.t1])
    states = jnp.concatenate(
        [step.state_at(edges[0])[None], states, step.state_at(edges[1])[None], step.end()[None]]
    )
    place = guide.is_first, guide.is_last, guide.root.firing, guide.root.near
    counted, is_right = group.each_trigger(
        lambda triggers, *own: triggers.count(*own, *place), times, states, starts, tally
    )
    # Events are looked for only forward, and a step of no length crosses nothing.
    is_idle = ~guide.is_forward | ((step.h == 0) & ~guide.root.firing.any())
    return jax.tree.map(functools.partial(jnp.where, is_idle), tally, counted), is_idle | is_right


def _stays_above(leader: Leader, step: Step, end: Array, env: Environment) -> Bool[Array, "W"]:
    """Whether it is clear of the central body. If not, it needs the search that a run of its own gets."""
    p, radius = step.positions, env.shape.radius
    is_orbit = _distances(leader.steps.states[1, 0, :p, None]) > INSIDE * radius * (1 - env.shape.flattening)

    def is_above(states: Float[Array, "P n W"], least: Array) -> Bool[Array, "W"]:
        return ((jax.vmap(_distances)(states[:, :p]) > least) | ~is_orbit).all(axis=(0, 1))

    def may_meet(y: Float[Array, "n W"]) -> Bool[Array, ""]:
        r, v = (jnp.swapaxes(y[k : k + p].reshape(-1, 3, y.shape[1]), 1, 2) for k in (0, p))
        return jnp.any(conic_meets(env, r, v) & is_orbit)

    # The conics at the two ends mostly settle it, at much less cost.
    return jax.lax.cond(
        may_meet(step.y0) | may_meet(end),
        lambda: is_above(step.with_ends()[1], _NEARLY * radius),
        lambda: jnp.ones(step.h.shape, bool),
    )


def _distances(positions: Float[Array, "p W"]) -> Float[Array, "orbits W"]:
    x, y, z = jnp.moveaxis(positions.reshape(-1, 3, positions.shape[-1]), 1, 0)
    return jnp.sqrt(x * x + y * y + z * z)
