"""For how many stops a reference arc stands in for the extended filter's own linearisations.

A second arc, the *probe*, starts from the corner of the box that holds all the references' offsets `d`. Its
partials differ from the first arc's by `dJ`, for a row or for the state at the end of a step. A stop whose
offset is the share `s` of that corner then has partials that are wrong by `s dJ`, and a value that is wrong
by `s dJ d / 2`. The first error acts on all that is still uncertain, which is the covariance's factor `L`.
So the stop's error is

    s | dJ [d / 2, L] |,

in the row's sigma or in the state's own covariance. Unlike a difference of values, this holds no noise of
the integration. The values serve only to show a jump, which no partial does.
"""

from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float, Int

from jaxod.estimation._filter.reference_arc import Arc

TOLERANCE = 3e-4  # sigmas, in one window
_NOISE = 0.02  # sigmas, up to which values may disagree with their partials, through rounding
_THINNEST = 1e-3  # of the covariance, in each state's sigmas, so that a singular one still measures
_MOST_STEPS = 128  # that are tested in one window


class Uses(NamedTuple):
    """What the filter asked of an arc at each of its stops."""

    time: Float[np.ndarray, "stops"]
    moves: Bool[np.ndarray, "stops"]
    row: Int[np.ndarray, "stops"]
    offset: Float[np.ndarray, "stops parameters"]
    """The `d` about which the extended filter would have linearised."""
    spread: Float[np.ndarray, "stops parameters k"]
    sigma: Float[np.ndarray, "stops"]
    surprise: Float[np.ndarray, "stops"]
    """The innovation that was taken in, in its own sigmas."""
    is_usable: Bool[np.ndarray, "stops"]


def corner(arc: Arc, uses: Uses) -> Float[np.ndarray, "parameters"]:
    """The offset of the probe. It is zero if the filter never left the arc."""
    furthest = np.abs(uses.offset).argmax(axis=0)
    offset = uses.offset[furthest, np.arange(furthest.size)]
    return np.where(np.abs(offset) > 2 * np.spacing(np.abs(arc.start)), offset, 0.0)


def trusted_stops(arc: Arc, probe: Arc, uses: Uses) -> int:
    """How many of the stops are within the tolerance."""
    offset = probe.start - arc.start
    share = np.max(np.abs(uses.offset) / np.where(offset == 0, np.inf, np.abs(offset)), axis=1)
    count = leading(uses.row < len(probe.residuals))
    uses, share = jax.tree.map(lambda column: column[:count], (uses, share))
    if len(probe.residuals):
        errors = np.where((uses.row >= 0) & (share > 0), share * _of_rows(arc, probe, uses), 0.0)
        count = leading(np.sqrt(np.cumsum(errors**2)) <= TOLERANCE)  # they add up

    # The error of a step is already the whole since the arc's start, and a jump in the state stays. So it is
    # enough to test some, which lie closest where the covariance changes fastest.
    steps = np.flatnonzero((uses.moves & (share > 0))[:count])
    if not steps.size:
        return count
    tested = np.arange(steps.size)
    if steps.size > _MOST_STEPS:
        tested = np.unique(np.rint(np.geomspace(1, steps.size, _MOST_STEPS)).astype(int) - 1)
    own = jax.tree.map(lambda column: column[steps[tested]], uses)
    # Each answers for the largest offset since the one before.
    shares = np.maximum.reduceat(share[steps], np.append(0, tested[:-1] + 1))
    good = leading(shares * _of_steps(arc, probe, own) <= TOLERANCE)
    return count if good == tested.size else int(steps[tested[good - 1] + 1 if good else 0])


def leading(holds: Bool[np.ndarray, "count"]) -> int:
    """How many hold before the first that does not."""
    return int(np.argmin(np.append(holds, False)))


def _jump(change: Any, slopes: Any, other_slopes: Any, offset: Any) -> np.ndarray:
    """What the trapezoid rule leaves unexplained of a change from the arc to the probe."""
    return np.abs(change - np.einsum("...p,p->...", slopes + other_slopes, offset) / 2)


def _of_rows(arc: Arc, probe: Arc, uses: Uses) -> Float[np.ndarray, "stops"]:
    slopes, other, residuals = arc.partials[uses.row], probe.partials[uses.row], arc.residuals[uses.row]
    # A wrong gain does the more harm, the larger the innovation that it multiplies.
    by_gain = np.linalg.norm(np.einsum("tp,tpk->tk", other - slopes, uses.spread), axis=1)
    by_gain *= np.maximum(uses.surprise, 1.0)
    by_value = np.abs(np.einsum("tp,tp->t", other - slopes, uses.offset)) / 2
    jump = _jump(residuals - probe.residuals[uses.row], slopes, other, probe.start - arc.start)
    error = (by_gain + by_value) / uses.sigma + np.maximum(jump / uses.sigma - _NOISE, 0.0)
    # A row that is left out may have no value on any trajectory.
    return np.where(uses.is_usable | np.isfinite(residuals), error, 0.0)


def _of_steps(arc: Arc, probe: Arc, uses: Uses) -> Float[np.ndarray, "stops"]:
    (states, slopes), (other_states, other) = (one.at(uses.time) for one in (arc, probe))
    factor = slopes @ uses.spread
    sigma = np.maximum(np.linalg.norm(factor, axis=2, keepdims=True), 1e-300)
    scaled = np.nan_to_num(factor / sigma)
    correlation = scaled @ scaled.mT + _THINNEST**2 * np.eye(sigma.shape[1])
    wrong = (other - slopes) @ np.concatenate([uses.offset[..., None] / 2, uses.spread], axis=2) / sigma
    error = np.linalg.norm(np.linalg.solve(np.linalg.cholesky(correlation), wrong), axis=(1, 2))
    jump = _jump(other_states - states, slopes, other, probe.start - arc.start) / sigma[..., 0]
    return error + np.maximum(jump.max(axis=1) - _NOISE, 0.0)
