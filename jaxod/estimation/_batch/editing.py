"""Sigma editing: rejecting the observations whose post-fit residuals are too large.

It works on the linearised problem, so its rounds of solving and judging need no further propagation.

It has three states. It is *open* at first: each better point chooses its rows afresh. It is *delayed*, with
all rows kept, while it would leave the unknowns undetermined and the last step was not linear. It is
*closed*, with the rows fixed, from `_LAST_EDIT` linear steps on.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from jaxod.estimation._batch.information import Linearized, frozen
from jaxod.estimation._problem.rows import any_of_observation
from jaxod.numerics import InputError
from jaxod.numerics._internal import as_checked, as_float

_MAX_ROUNDS = 100  # ends any cycle; the largest residual can halve 60 times and leave room to settle
_LAST_EDIT = 2  # so that a borderline row cannot cycle
_SIGMA_PER_MEDIAN = 1.4826  # of the absolute value of a normal variable


def rejection_threshold(reject: ArrayLike | None) -> Any:
    """`reject` as a number. Infinity turns editing off, so that one program serves both cases."""
    if isinstance(reject, (bool, np.bool_)):
        raise InputError(f"reject must be a number of sigmas, such as 4.0, or None, not {reject}.")
    if reject is None or (isinstance(reject, float) and reject == np.inf):
        return as_float(np.inf, "reject")
    return as_checked(reject, "reject", positive=True)


class Editing(NamedTuple):
    kept: Bool[Array, "rows"]
    """The rows that make up the best point's cost and information."""
    is_delayed: Bool[Array, ""]
    linear_steps: Int[Array, ""]
    """How many steps so far gave the residuals that were predicted."""

    @classmethod
    def first(cls, usable: Bool[Array, "rows"]) -> "Editing":
        return cls(usable, np.False_, np.int64(0))  # type: ignore[arg-type]

    def is_open(self, is_better: Bool[Array, ""], was_linear: Bool[Array, ""]) -> Bool[Array, ""]:
        """Whether a trial may choose its own rows."""
        return self.is_delayed | (is_better & (self.linear_steps + was_linear < _LAST_EDIT))

    def after(
        self,
        edited: Bool[Array, "rows"],
        is_singular: Bool[Array, ""],
        usable: Bool[Array, "rows"],
        is_open: Bool[Array, ""],
        was_linear: Bool[Array, ""],
    ) -> "Editing":
        """That of a trial, for which `edit` gave `edited` and `is_singular`."""
        is_delayed = is_singular & ~was_linear
        kept = jnp.where(is_delayed, usable, jnp.where(is_open, edited, self.kept))
        return Editing(kept, is_delayed, self.linear_steps + was_linear)


class _Round(NamedTuple):
    kept: Bool[Array, "rows"]
    is_peeling: Bool[Array, ""]
    is_singular: Bool[Array, ""]
    number: Int[Array, ""]
    done: Bool[Array, ""]


def edit(
    linear: Linearized,
    usable: Bool[Array, "rows"],
    observation: Int[Array, "rows"],
    threshold: Float[Array, ""],
) -> tuple[Bool[Array, "rows"], Bool[Array, ""]]:
    """The `usable` rows that pass sigma editing, and whether they leave the unknowns undetermined.

    Rows are judged by the residuals predicted for after the correction, so a poor guess is not held against
    them, and every call starts from all of them, so any can return. A row passes if it is within
    `threshold` times the weighted RMS of those kept, or `threshold` sigmas if that is more.

    Many outliers would inflate that RMS and hide in it, so they are first peeled off against the median.
    Only the worst go in each round, because a gross one drags good rows out with it. With
    `size = |r - H d|` in sigmas, and `d` the correction from the rows of the round before, the limits are

        peeling:  size <= max(threshold * max(median_scatter, 1), largest kept size / 2)
        then:     size <= threshold * max(weighted_rms, 1)

    and each phase lasts until a round changes nothing.
    """
    # The choice of rows is discrete, so it has no derivative.
    linear, threshold = frozen(linear), jax.lax.stop_gradient(threshold)

    def judge(last: _Round) -> _Round:
        information = linear.information(last.kept)
        size = jnp.abs(linear.after(information.correction()))
        scatter = jnp.where(last.is_peeling, median_scatter(size, usable), weighted_rms(size, last.kept))
        worst = jnp.max(jnp.where(last.kept & last.is_peeling, size, 0))
        limit = jnp.maximum(threshold * jnp.maximum(scatter, 1), worst / 2)
        is_singular = information.is_singular()
        kept = jnp.where(is_singular, last.kept, usable & ~any_of_observation(size > limit, observation))
        is_steady = jnp.all(kept == last.kept)
        done = is_singular | (is_steady & ~last.is_peeling) | (last.number >= _MAX_ROUNDS)
        return _Round(kept, last.is_peeling & ~is_steady, is_singular, last.number + 1, done)

    first = _Round(usable, jnp.array(True), jnp.array(False), jnp.ones((), int), jnp.isinf(threshold))
    final = jax.lax.while_loop(lambda state: ~state.done, judge, first)
    return final.kept, final.is_singular


def median_scatter(whitened: Float[Array, "rows"], kept: Bool[Array, "rows"]) -> Float[Array, ""]:
    """What `weighted_rms` would be without outliers, from the median."""
    return _SIGMA_PER_MEDIAN * jnp.sort(jnp.where(kept, jnp.abs(whitened), jnp.inf))[kept.sum() // 2]


def weighted_rms(whitened: Float[Array, "rows"], kept: Bool[Array, "rows"]) -> Float[Array, ""]:
    """The RMS of the kept rows' residuals, given in units of their sigmas."""
    return jnp.sqrt(jnp.sum(jnp.where(kept, whitened, 0) ** 2) / kept.sum())
