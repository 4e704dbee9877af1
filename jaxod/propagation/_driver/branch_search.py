"""The first place along a step at which a user's derivative changes sides. See `_tracing/branches.py`.

Each level has a *margin*, which is positive while it keeps the side that it had at the start. The step is cut
into cells, and the search zooms in on the first in which a margin is negative or may dip below zero. A pulse
is therefore found however short it is, so long as its levels slope towards it from a cell away.

Times here are on diffrax's clock, which is the true time multiplied by the direction.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxod.propagation._system import by_vector
from jaxod.propagation._tracing.dynamics import TracedDynamics
from jaxod.propagation._tracing.jumps import have_changed

_CELLS = 16
# These two are irrational, so that a wave with a round period cannot have one phase at all the samples.
_NEIGHBOUR = 2**-8.5  # of a cell: where the second sample lies that gives a slope
_LOOK_AHEAD = 14**-0.5  # of the step, so that one which fell short of a root is followed by one that hits it
_ON_ROOT = 1e-6  # of a cell
_KINK_SLACK = 1e-9  # of the step
_PATTERNS = 3
STEEPENING = 2.0  # from one sample to the next, beyond which a margin may have a spike of any depth
FLAT = 1e-9  # of the margin: a change over one cell that may be rounding
_FINEST_DIP = 1024  # instants. Below this, slopes are mostly rounding.
_MOST_PASSES = 96  # a root takes a dozen, and so does a margin that only touches zero
_ROUNDING = 8 * np.finfo(float).eps
# A level that flickers about its root is left to the error test. Each flicker adds to its count. A step
# with none takes one away, or as many as a flicker adds if the level has moved well clear.
_FLICKER, _IGNORED_FROM, _MOST_FLICKERS = 4, 16, 32
_CLINGING = 1e3  # times the level's rounding, or so many instants


class Step(NamedTuple):
    """One that has been tried, before any impulse at its end."""

    interpolation: diffrax.AbstractLocalInterpolation
    t0: Float[Array, ""]
    t1: Float[Array, ""]
    y0: Float[Array, "n"]
    y1: Float[Array, "n"]
    direction: Any


class Root(NamedTuple):
    time: Float[Array, ""]
    """Just beyond it, or infinity."""
    slack: Float[Array, ""]
    """How long before its end a step may hold it."""
    is_exact: Bool[Array, ""]
    """Whether it depends on the time alone, and so not on how good the step was."""


def blurs_of(y: Float[Array, "n"], dynamics: TracedDynamics, count: int) -> Float[Array, "count n"]:
    """A few units in the last place of the state, whose effect on a function is the size of its rounding.

    There are several patterns of them, because any one cancels somewhere on an orbit.
    """
    patterns = np.cos(np.outer(1 + np.arange(count), 1 + np.arange(y.size)) ** 2)
    return 2 * _ROUNDING * by_vector(abs(y), 2 * dynamics.layout.positions // 3) * patterns


@eqx.filter_jit  # diffrax traces a step several times; this way it is traced once
def first_root(
    dynamics: TracedDynamics, step: Step, instant: Float[Array, ""], flickers: Int[Array, "L"]
) -> tuple[Root, Int[Array, "L"]]:
    """The root, to a quarter of its slack, and the levels' counts of flickers after this step."""
    assert dynamics.branches is not None
    kinds, (interpolation, t0, t1, y0, y1, direction) = dynamics.branches.kinds, step
    blurs = blurs_of(y0, dynamics, _PATTERNS)
    times = jnp.stack([t0, (t0 + t1) / 2, t1, *[t0] * (2 * _PATTERNS)])
    points = jnp.vstack([y0, interpolation.evaluate(times[1]), y1, y0 + blurs, y0 - blurs])
    left, right, sides = jax.vmap(dynamics.levels, out_axes=1)(times * direction, points)
    levels, side = left - right, sides[0]
    # One of two opposite changes may cross an earlier root, where a level can jump.
    blurred = abs(levels[3:] - levels[0]).reshape(2, _PATTERNS, -1).min(axis=0).max(axis=0)
    noise = blurred + _ROUNDING * (abs(left[0]) + abs(right[0]))

    def margins_of(level: Array) -> Float[Array, "2 L"]:
        own = jnp.where(kinds.counts, level - side, (2 * side - 1) * level)
        return jnp.stack([own, jnp.where(kinds.counts, side + 1 - level, np.inf)]) + noise

    def margins_at(t: Array) -> Float[Array, "2 L"]:
        left, right, _ = dynamics.levels(t * direction, interpolation.evaluate(t))
        return jnp.where(flickers < _IGNORED_FROM, margins_of(left - right), np.inf)

    root = _search(margins_at, t0, t1 + _LOOK_AHEAD * (t1 - t0), noise, instant, kinds)
    clings = (margins_of(levels[1]).min(axis=0) < _CLINGING * noise) | (t1 - t0 < _CLINGING * instant)
    change = jnp.where(have_changed(side, sides[2]), _FLICKER, -1)
    return root, jnp.clip(
        flickers + jnp.where(clings & kinds.has_state, change, -_FLICKER), 0, _MOST_FLICKERS
    )


def _may_spike(values: Array, slopes: Array, noise: Array) -> Bool[Array, "cells 2 L"]:
    """The cells towards whose least a margin falls ever faster, as minus an inverse distance does."""
    is_real = abs(slopes) > FLAT * abs(values) + 4 * noise / _NEIGHBOUR
    beside = jnp.pad(abs(slopes), [(1, 1), (0, 0), (0, 0)], constant_values=np.inf)
    is_steep = is_real & (abs(slopes) > STEEPENING * jnp.where(slopes < 0, beside[:-2], beside[2:]))
    return (slopes[:-1] < 0) & (slopes[1:] > 0) & (is_steep[:-1] | is_steep[1:])


def _search(
    margins_at: Callable[[Array], Array], lower: Array, upper: Array, noise: Array, instant: Array, kinds: Any
) -> Root:
    """If it runs out of passes, it gives the time up to which there is surely no root."""

    def look(carry: tuple) -> tuple:
        (start, _, _), stop, _, passes = carry
        width = (stop - start) / _CELLS
        times = jnp.append(start + width * np.arange(_CELLS), stop)
        values, nearby = jax.vmap(jax.vmap(margins_at))(times + width * np.array([[0], [_NEIGHBOUR]]))
        slopes, chords = (nearby - values) / _NEIGHBOUR, jnp.diff(values, axis=0)  # both for one cell
        first, last = slopes[:-1], slopes[1:]
        # A convex margin lies above its tangents, so it cannot reach zero unless one of those does. Slopes
        # that agree with the chord rule out a dip, and also a wave that is too fast for the cells.
        lowest = jnp.minimum(values[:-1], values[1:]) + noise / (4 * _NEIGHBOUR)
        is_near = (lowest < jnp.maximum(abs(first), abs(last))) | _may_spike(values, slopes, noise)
        is_near &= width > _FINEST_DIP * instant
        is_monotone = (first * last > 0) & (abs(2 * chords - first - last) <= abs(chords))
        # Nor may a whole pulse fit between a sample and its neighbour, unless the sample is on a root.
        is_clear = values[:-1] > _ON_ROOT * abs(last) + _CLINGING * noise
        is_monotone &= ~(is_clear & (values[:-1] < _NEIGHBOUR * last))
        crosses = values[1:] < 0
        is_suspect = (crosses | (is_near & ~is_monotone)).any(axis=(1, 2))
        cell, is_any = jnp.argmax(is_suspect), is_suspect.any()
        # The root of a level of the state is no better than the state, and a kink is not worth another step.
        is_sharp = kinds.jumps | kinds.is_smooth | ~kinds.has_state
        is_kink = crosses[cell].any() & ~jnp.any(crosses[cell] & is_sharp)
        slack = jnp.maximum(instant, is_kink * _KINK_SLACK * (times[cell] - lower))
        is_found = is_any & (width <= slack / 4)
        start = jnp.where(is_any, times[cell + is_found], jnp.where(stop < upper, stop, np.inf))
        root = Root(start, slack, is_found & ~jnp.any(crosses[cell] & kinds.has_state))
        return root, jnp.where(is_any, times[cell + 1], upper), is_found, passes + 1

    def goes_on(carry: tuple) -> Array:
        return (carry[0].time < upper) & ~carry[2] & (carry[3] < _MOST_PASSES)

    begun = Root(jnp.where(lower < upper, lower, np.inf), instant, jnp.array(False))
    return jax.lax.while_loop(goes_on, look, (begun, upper, False, 0))[0]
