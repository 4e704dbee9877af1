"""The times and places at which one signal meets each participant on its route.

Event k is the signal's arrival at participant k, or for k = 0 its transmission. Each leg obeys

    c (t[k+1] - t[k]) = L[k] = |r[k+1](t[k+1]) - r[k](t[k]) - drift[k]| + c hold[k] + Shapiro's delay,

where a transponder holds the signal for `hold` seconds and moves by `drift` meanwhile. One event is at the
time tag, and the equations give the others. All legs are solved together, so the program holds each
participant once however often the signal visits it, and the tagged event may differ from row to row.

A length is always formed from positions, never as c times a difference of times. A time of 1e6 s is rounded
to 1e-10 s, in which light travels 3 cm but an Earth orbiter less than a micrometre.
"""

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float, Int, PyTree

from jaxod.bodies import SPEED_OF_LIGHT
from jaxod.numerics._internal import call_keeping_rule

_MAX_ITERATIONS = 30  # each gains a factor v/c: an Earth orbiter needs three or four
_TOLERANCE = 1e-11  # s, in which a participant moves by under a micrometre


class Masses(NamedTuple):
    """The bodies whose gravity delays a signal, as one participant sees them."""

    offsets: Float[Array, "body 3"]
    """From each body to the participant (m)."""
    radii: Float[Array, "body"]
    """2 GM / c² (m)."""


class Point(NamedTuple):
    """A participant at one instant."""

    position: Float[Array, "3"]
    """Inertial, in metres."""
    attached: PyTree = None
    """Whatever else is wanted at that instant, such as a station's zenith."""
    hold: Float[Array, ""] | None = None
    """The seconds that pass before it sends the signal on."""
    drift: Float[Array, "3"] | None = None
    """How far it moves meanwhile (m)."""
    masses: Masses | None = None


Participant = Callable[[Float[Array, ""]], Point]


class LightPath(NamedTuple):
    """The events of one signal, from transmission to reception."""

    times: Float[Array, "event"]
    points: tuple[Point, ...]

    @property
    def legs(self) -> Float[Array, "leg 3"]:
        """The vector from each event to the next (m)."""
        return jnp.stack([_leg(*ends) for ends in pairwise(self.points)])

    @property
    def lengths(self) -> Float[Array, "leg"]:
        """The speed of light times the time from each event to the next (m)."""
        return _lengths(self.points)


def solve_light_path(route: Sequence[Participant], t: ArrayLike, tagged: Int[ArrayLike, ""]) -> LightPath:
    """Follow a signal in straight lines at the speed of light along `route`, transmitter first.

    Event number `tagged` happens at `t`. Derivatives of every order, in either mode, are those of the
    solution and not of the iteration. The result is NaN if the iteration does not settle.
    """

    def locate(times: Float[Array, "event"]) -> tuple[Point, ...]:
        # All visits to one participant go through one vmap, so that it is traced once.
        points: dict[int, Point] = {}
        for participant in {id(participant): participant for participant in route}.values():
            visits = [event for event, other in enumerate(route) if other is participant]
            visited = jax.vmap(participant)(jnp.stack([times[event] for event in visits]))
            for visit, event in enumerate(visits):
                points[event] = _row(visited, visit)
        return tuple(points[event] for event in range(len(route)))

    times = jnp.full(len(route), t, dtype=jnp.float64)
    # Closure conversion turns whatever the participants depend on into arguments of the derivative rule.
    converted = eqx.filter_closure_convert(locate, times)
    return call_keeping_rule(_solve, converted, times, jnp.arange(len(route)) == tagged)


def _row(tree: PyTree, row: int) -> PyTree:
    return jax.tree.map(lambda leaf: leaf[row], tree)


def _leg(sender: Point, receiver: Point) -> Float[Array, "3"]:
    line = receiver.position - sender.position
    return line if sender.drift is None else line - sender.drift


@jax.jit
def _length(sender: Point, receiver: Point) -> Float[Array, ""]:
    delays: Any = 0.0 if sender.hold is None else SPEED_OF_LIGHT * sender.hold
    if sender.masses is not None and receiver.masses is not None:
        # Shapiro's delay: IERS Conventions (2010), equation 11.17. With R = 2 GM / c², each body adds
        #     R ln((near + far + across + R) / (near + far - across + R)) = R ln(1 + 2 across / detour).
        # Each end is taken relative to the body at that end's own time. The R inside the logarithm allows for
        # the bending of a ray that grazes the Sun. With the square metre under the root it keeps a ray
        # through a centre finite, and the floor keeps rounding from making the detour negative.
        (start, radii), (end, _) = sender.masses, receiver.masses
        near, far, across = jnp.sqrt(jnp.sum(jnp.stack([start, end, end - start]) ** 2, axis=-1) + 1.0)
        detour = jnp.maximum(near + far - across, 0.0) + radii
        delays += jnp.sum(radii * jnp.log1p(2 * across / detour))
    return jnp.linalg.norm(_leg(sender, receiver)) + delays


_length_gradient = jax.jit(jax.grad(_length, argnums=(0, 1)))


def _lengths(points: Sequence[Point]) -> Float[Array, "leg"]:
    return jnp.stack([_length(*ends) for ends in pairwise(points)])


def _change(gradient: Point, change: Point) -> Float[Array, ""]:
    """The change of a leg's length for a `change` of one of its ends: its product with the `gradient`."""
    pairs = zip(*(jax.tree.leaves(one._replace(attached=None)) for one in (gradient, change)), strict=True)
    return sum((jnp.sum(slope * step) for slope, step in pairs), jnp.zeros(()))


def _at_tag(values: Float[Array, "event"], is_tagged: Bool[Array, "event"]) -> Float[Array, ""]:
    return jnp.sum(jnp.where(is_tagged, values, 0.0))


@eqx.filter_custom_jvp
def _solve(locate: Any, tag: Float[Array, "event"], is_tagged: Bool[Array, "event"]) -> LightPath:
    """Iterate the legs' equations to a fixed point, from all events at the tag.

    The unknowns are the events' offsets from the tag, which keep digits that the times themselves have lost.
    Each iteration locates the participants at `tag + offsets`, adds up the legs' L / c from the transmission,
    and shifts those sums so that the tagged event has the offset 0.
    """

    def unsettled(change: Array, offsets: Array) -> Array:
        # The change cannot fall below the rounding of a long light time, nor below that of the tag, which
        # reaches a light time reduced by v/c.
        return change > _TOLERANCE + 4e-15 * jnp.max(jnp.abs(offsets)) + 1e-19 * jnp.abs(tag[0])

    def proceed(carry: tuple) -> Array:
        iteration, change, offsets, _ = carry
        return unsettled(change, offsets) & (iteration < _MAX_ITERATIONS)

    def iterate(carry: tuple) -> tuple:
        iteration, _, offsets, _ = carry
        points = locate(tag + offsets)
        durations = _lengths(points) / SPEED_OF_LIGHT
        elapsed = jnp.stack([jnp.sum(durations[:event]) for event in range(len(points))])
        improved = elapsed - _at_tag(elapsed, is_tagged)
        return iteration + 1, jnp.max(jnp.abs(improved - offsets)), improved, points

    # The points travel in the carry, so that the program need not hold the participants a second time.
    # They are those of the last iteration's start, which is within the tolerance of its result.
    blank = jax.tree.map(lambda leaf: jnp.zeros(leaf.shape, leaf.dtype), jax.eval_shape(lambda: locate(tag)))
    _, change, offsets, points = jax.lax.while_loop(
        proceed, iterate, (0, jnp.float64(jnp.inf), jnp.zeros_like(tag), blank)
    )
    failed = unsettled(change, offsets)
    return jax.tree.map(lambda leaf: jnp.where(failed, jnp.nan, leaf), LightPath(tag + offsets, points))


@_solve.def_jvp
def _solve_jvp(primals: tuple, tangents: tuple) -> tuple[LightPath, LightPath]:
    """Differentiate the legs' equations at their solution, by the implicit function theorem.

    A point p changes by `frozen + rate dt`: by itself at a fixed time, and through the shift dt of its event.
    With g the gradient of L by the sender, and primes for the receiver, c (dt' - dt) = dL becomes

        (c - g'·rate') dt' = (c + g·rate) dt + g·frozen + g'·frozen'.

    With no delays, g' = -g = u, the leg's direction: (c - u·v') dt' = (c - u·v) dt + u·(dr' - dr). Holding
    the light time fixed would drop the terms in v, and leave the partials wrong by v/c.

    The rule is linear in the tangents, so JAX can transpose it for reverse mode. It gets the solution from
    `_solve`, so derivatives of higher order come through this rule too.
    """
    (locate, tag, is_tagged), (locate_tangent, tag_tangent, _) = primals, tangents
    path = _solve(locate, tag, is_tagged)
    # Each point depends on its own time alone, so one tangent of ones gives all the velocities.
    _, rates = jax.jvp(locate, (path.times,), (jnp.ones_like(tag),))
    frozen = jax.tree.map(jnp.zeros_like, path.points)
    if jax.tree.leaves(locate_tangent):
        _, moved = eqx.filter_jvp(lambda function: function(path.times), (locate,), (locate_tangent,))
        frozen = jax.tree.map(lambda zero, leaf: zero if leaf is None else leaf, frozen, moved)

    # The recurrence is linear, so dt[k] = forced[k] + free[k] dt[0]. dt[0] is then chosen so that the tagged
    # event shifts as the tag does. That needs no branch on which event it is.
    forced, free = [jnp.zeros(())], [jnp.ones(())]
    for leg, ends in enumerate(pairwise(path.points)):
        by_sender, by_receiver = _length_gradient(*(end._replace(attached=None) for end in ends))
        leaving = SPEED_OF_LIGHT + _change(by_sender, rates[leg])
        arriving = SPEED_OF_LIGHT - _change(by_receiver, rates[leg + 1])
        stretch = _change(by_sender, frozen[leg]) + _change(by_receiver, frozen[leg + 1])
        forced.append((leaving * forced[-1] + stretch) / arriving)
        free.append(leaving * free[-1] / arriving)
    missing = _at_tag((0.0 if tag_tangent is None else tag_tangent) - jnp.stack(forced), is_tagged)
    shifts = jnp.stack(forced) + jnp.stack(free) * (missing / _at_tag(jnp.stack(free), is_tagged))
    points = tuple(_shifted(*event) for event in zip(frozen, rates, shifts, strict=True))
    return path, LightPath(shifts, points)


def _shifted(frozen: Point, rate: Point, shift: Float[Array, ""]) -> Point:
    return jax.tree.map(lambda change, speed: change + speed * shift, frozen, rate)
