"""For how many turns a reference arc stands in for the extended filter's own linearisations.

A second arc, the *probe*, starts from the corner of the box that holds all the turns' offsets `d`. Its
partials differ from the first arc's by `dJ`, for a row or for the state at the end of a step. A turn whose
offset is the share `s` of that corner then has partials that are wrong by `s dJ`, and a value that is wrong
by `s dJ d / 2`. The first error acts on all that is still uncertain, which is the covariance's factor `L`.
So the turn's error is

    s | dJ [d / 2, L] |,

in the row's sigma or in the state's own covariance. Unlike a difference of values, this holds no noise of
the integration. The values serve only to show a jump, which no partial does.
"""

from typing import Any

import jax
import numpy as np
from jaxtyping import Float

from jaxod.estimation._filter.reference_arc import Arc, Noted, Window
from jaxod.propagation._internal import sample

TOLERANCE = 3e-4  # sigmas, in one window
_NOISE = 0.02  # sigmas, up to which values may disagree with their partials, through rounding
_THINNEST = 1e-3  # of the covariance, in each state's sigmas, so that a singular one still measures


def corner(arc: Arc, notes: Noted) -> Float[np.ndarray, "parameters"]:
    """The offset of the probe. It is zero if the filter never left the arc."""
    furthest = np.abs(notes.offset).argmax(axis=0)
    offset = notes.offset[furthest, np.arange(furthest.size)]
    return np.where(np.abs(offset) > 2 * np.spacing(np.abs(arc.start)), offset, 0.0)


def trusted_turns(arc: Arc, probe: Arc, window: Window, notes: Noted) -> int:
    """How many of the noted turns are within the tolerance."""
    offset, is_row = probe.start - arc.start, notes.rank >= 0
    share = np.max(np.abs(notes.offset) / np.where(offset == 0, np.inf, np.abs(offset)), axis=1)
    error = np.zeros(share.size)
    with np.errstate(all="ignore"):
        for chosen, measure in ((is_row, _of_rows), (~is_row, _of_steps)):
            if (chosen := chosen & (share > 0)).any():
                own = jax.tree.map(lambda column, chosen=chosen: column[chosen], notes)
                error[chosen] = share[chosen] * measure(arc, probe, window, own)
        # The rows' errors add up, while that of a step is already the whole since the arc's start.
        so_far = np.sqrt(np.cumsum(np.where(is_row, error, 0.0) ** 2))
        is_trusted = (error <= TOLERANCE) & (so_far <= TOLERANCE)
    return int(np.argmin(np.append(is_trusted, False)))


def _jump(change: Any, slopes: Any, other_slopes: Any, offset: Any) -> np.ndarray:
    """What the trapezoid rule leaves unexplained of a change from the arc to the probe."""
    return np.abs(change - (slopes + other_slopes) @ offset / 2)


def _of_rows(arc: Arc, probe: Arc, window: Window, notes: Noted) -> Float[np.ndarray, "turns"]:
    rows = notes.rank - window.first
    slopes, other, sigma = arc.partials[rows], probe.partials[rows], window.rows.sigma[rows]
    # A wrong gain does the more harm, the larger the innovation that it multiplies.
    surprise = np.maximum(np.abs(notes.log.innovation) / np.sqrt(notes.log.variance), 1.0)
    by_gain = np.linalg.norm(np.einsum("tp,tpk->tk", other - slopes, notes.spread), axis=1)
    by_gain *= np.where(notes.log.is_gated, 1.0, surprise)
    by_value = np.abs(np.sum((other - slopes) * notes.offset, axis=1)) / 2
    jump = _jump(arc.residuals[rows] - probe.residuals[rows], slopes, other, probe.start - arc.start)
    error = (by_gain + by_value) / sigma + np.maximum(jump / sigma - _NOISE, 0.0)
    # A row that is left out may have no value on any trajectory.
    return np.where(window.rows.is_usable[rows] | np.isfinite(arc.residuals[rows]), error, 0.0)


def _sampled(arc: Arc, times: Any) -> tuple[Float[np.ndarray, "T n"], Float[np.ndarray, "T n parameters"]]:
    states, slopes = sample(arc.dense, times)
    flat = np.concatenate([leaf.reshape(len(times), -1) for leaf in jax.tree.leaves(states)], axis=1)
    return flat, np.asarray(slopes)


def _of_steps(arc: Arc, probe: Arc, window: Window, notes: Noted) -> Float[np.ndarray, "turns"]:
    (states, slopes), (other_states, other) = (_sampled(one, notes.end) for one in (arc, probe))
    factor = slopes @ notes.spread
    sigma = np.maximum(np.linalg.norm(factor, axis=2, keepdims=True), 1e-300)
    scaled = np.nan_to_num(factor / sigma)
    correlation = scaled @ scaled.mT + _THINNEST**2 * np.eye(sigma.shape[1])
    wrong = (other - slopes) @ np.concatenate([notes.offset[..., None] / 2, notes.spread], axis=2) / sigma
    error = np.linalg.norm(np.linalg.solve(np.linalg.cholesky(correlation), wrong), axis=(1, 2))
    jump = _jump(other_states - states, slopes, other, probe.start - arc.start) / sigma[..., 0]
    return error + np.maximum(jump.max(axis=1) - _NOISE, 0.0)
