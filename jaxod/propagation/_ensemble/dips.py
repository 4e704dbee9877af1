"""Whether a margin dips below zero between the points at which it is known, as in a brief eclipse.

About a point that is lower than both its neighbours, a convex margin stays above each chord's continuation.
Where that bound is negative the search zooms in, until the bound clears or the margin is seen below zero.
It also zooms in on a spike, by the same measure as a single run.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxod.propagation._driver.branch_search import FLAT, STEEPENING

_CUSP = 4.0  # times the chord's fall, for a margin such as an elevation, which steepens towards its least
_BEND = 0.1  # of the change over the first or last cell, beyond which that may hold a dip
_ON_ROOT = 1e-5  # of that change
_MOST_PASSES = 10  # each is 8 times as fine


def _slopes(values: Float[Array, "P ..."], places: Float[np.ndarray, "P"]) -> tuple[Array, np.ndarray]:
    widths = np.diff(places).reshape(-1, *[1] * (values.ndim - 1))
    return jnp.diff(values, axis=0) / widths, widths


def may_fall_below(values: Float[Array, "P ..."], places: Float[np.ndarray, "P"], floor: Any) -> Array:
    """For each point, whether a convex margin may be below `floor` beside it. One that is NaN is not."""

    def at_end(*points: int) -> Array:
        (own, next_, beyond), (near, far) = (values[k] for k in points), np.diff(places[list(points)])
        drop = (beyond - next_) * near / far
        # An end may rightly lie on a root, but then the margin runs straight into it.
        is_odd = (own > jnp.maximum(-floor, _ON_ROOT * drop)) | (own - (next_ - drop) > _BEND * drop)
        return (own < next_) & (next_ - drop < floor) & is_odd

    slopes, widths = _slopes(values, places)
    falls, rises = -slopes[:-1], slopes[1:]
    bounds = values[1:-1] - _CUSP * jnp.maximum(falls * widths[1:], rises * widths[:-1])
    inner = (falls >= 0) & (rises >= 0) & (bounds < floor)
    return jnp.concatenate([at_end(0, 1, 2)[None], inner, at_end(-1, -2, -3)[None]])


def _may_spike(values: Float[Array, "P E W"], places: Float[np.ndarray, "P"]) -> Bool[Array, "P E W"]:
    """The lowest points towards which a margin falls ever faster, as minus an inverse distance does."""
    slopes, widths = _slopes(values, places)
    sizes, is_real = abs(slopes), abs(slopes) * widths > FLAT * abs(values[1:])
    # Each cell is compared with its neighbour on the higher side.
    higher = jnp.where(slopes < 0, jnp.roll(sizes, 1, axis=0), jnp.roll(sizes, -1, axis=0))
    is_steep = is_real & (sizes > STEEPENING * higher)
    edges = [(1, 1), (0, 0), (0, 0)]
    falls, rises = (jnp.pad(holds, edges, constant_values=True) for holds in (slopes <= 0, slopes >= 0))
    is_steep = jnp.pad(is_steep, edges)
    return falls[:-1] & rises[1:] & (is_steep[:-1] | is_steep[1:])


def _suspects(
    values: Float[Array, "P E W"], places: Float[np.ndarray, "P"], floor: Float[Array, "E 1"]
) -> Bool[Array, "P W"]:
    return (may_fall_below(values, places, floor) | _may_spike(values, places)).any(axis=1)


def may_dip(
    margins_at: Callable[[Float[Array, "P W"]], Float[Array, "P E W"]],
    places: Float[np.ndarray, "P"],
    values: Float[Array, "P E W"],
    floor: Float[Array, "E 1"],
    is_live: Bool[Array, "W"],
) -> Bool[Array, "W"]:
    """`values` are the margins at `places`, which are fractions of the step from 0 to 1."""
    even = np.linspace(0, 1, len(places))

    def bracket(suspects: Bool[Array, "P W"], at: np.ndarray) -> Float[Array, "2 W"]:
        """All the suspects with their neighbours. It is empty if there are none."""
        before, after = np.append(0.0, at[:-1])[:, None], np.append(at[1:], 1.0)[:, None]
        return jnp.stack([jnp.where(suspects, before, 1.0).min(axis=0), (suspects * after).max(axis=0)])

    def is_open(ends: Array, has_dipped: Array) -> Bool[Array, "W"]:
        return is_live & (ends[0] < ends[1]) & ~has_dipped

    def zoom(carry: tuple) -> tuple:
        (low, high), has_dipped, passes = carry
        was_open = is_open(*carry[:2])
        found = margins_at(low + even[:, None] * (high - low))
        ends = jnp.where(was_open, low + bracket(_suspects(found, even, floor), even) * (high - low), 0.0)
        return ends, has_dipped | (was_open & (found < floor).any(axis=(0, 1))), passes + 1

    ends, has_dipped, _ = jax.lax.while_loop(
        lambda carry: is_open(*carry[:2]).any() & (carry[2] < _MOST_PASSES),
        zoom,
        (bracket(_suspects(values, places, floor), places), jnp.zeros_like(is_live), 0),
    )
    return has_dipped | is_open(ends, has_dipped)
