"""Whether a margin dips below zero between the points at which it is known, as in a brief eclipse.

About a point that is lower than both its neighbours, a convex margin stays above each chord's continuation.
Where that bound is negative the search zooms in, until the bound clears or the margin is seen below zero.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

_CUSP = 4.0  # times the chord's fall, for a margin such as an elevation, which steepens towards its least
_BEND = 0.1  # of the change over the first or last cell, beyond which that may hold a dip
_MOST_PASSES = 10  # each is 8 times as fine


def lower_bounds(values: Float[Array, "P ..."], places: Float[np.ndarray, "P"]) -> Float[Array, "P-2 ..."]:
    """About each inner point that is lower than both its neighbours. It is infinite at the others."""
    widths = np.diff(places).reshape(-1, *[1] * (values.ndim - 1))
    slopes = jnp.diff(values, axis=0) / widths
    falls, rises = -slopes[:-1], slopes[1:]
    bounds = values[1:-1] - _CUSP * jnp.maximum(falls * widths[1:], rises * widths[:-1])
    return jnp.where((falls >= 0) & (rises >= 0), bounds, np.inf)


def _suspects(
    values: Float[Array, "P E W"], places: Float[np.ndarray, "P"], floor: Float[Array, "E 1"]
) -> Bool[Array, "P W"]:
    """The points beside which a margin may be below `floor`. One that is NaN is beside none."""

    def at_end(*points: int) -> Bool[Array, "E W"]:
        (own, next_, beyond), (near, far) = (values[k] for k in points), np.diff(places[list(points)])
        drop = (beyond - next_) * near / far
        # An end may rightly lie on a root, but then the margin runs straight into it.
        return (own < next_) & (next_ - drop < floor) & (own - (next_ - drop) > _BEND * drop)

    inner = lower_bounds(values, places) < floor
    return jnp.concatenate([at_end(0, 1, 2)[None], inner, at_end(-1, -2, -3)[None]]).any(axis=1)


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
