"""The measurement update: rows one by one, with a gate, and Schmidt's treatment of considered parameters.

For a row with partials `h` and a belief with factor `S`, Potter's update (`condition_on_scalar`) is

    f = h S,    variance = f f^T + sigma^2,    gain = S f^T / variance,
    deviation <- deviation + gain (residual - h deviation),
    S <- S - gain f / (1 + sigma / sqrt(variance)).

That takes `gain gain^T variance` from the covariance, and cannot make it indefinite.

Within a time tag the considered parameters are updated like the rest, and at its end they get back their
mean and variance. That equals Schmidt's update by all the rows at once, so their order does not matter:
it differs from the optimal update only in the mean and the covariance of the considered among themselves.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxod.estimation._filter.belief import Belief, Variables
from jaxod.estimation._filter.smoother import SmootherStep, add_columns
from jaxod.numerics._internal import compress, condition_on_scalar


class Row(NamedTuple):
    """An observation linearised about a belief's reference."""

    residual: Float[Array, ""]
    partials: Float[Array, "total"]
    sigma: Float[Array, ""]

    def innovation(self, belief: Belief) -> tuple[Float[Array, ""], Float[Array, ""]]:
        """Observed minus predicted, and its variance."""
        projected = self.partials @ belief.factor
        return self.residual - self.partials @ belief.deviation, projected @ projected + self.sigma**2

    def passes(self, gate: Float[Array, ""], belief: Belief) -> Bool[Array, ""]:
        innovation, variance = self.innovation(belief)
        return ~(innovation**2 > gate**2 * variance)  # a NaN must go on to stop the filter


class Update(NamedTuple):
    belief: Belief
    learned: Float[Array, "count count"] | None
    """A factor of the variance that the considered parameters have lost at this time tag."""
    smoother_step: SmootherStep | None


def nothing_learned(variables: Variables) -> Float[Array, "count count"] | None:
    count = variables.considered.stop - variables.considered.start
    return np.zeros((count, count)) if count else None  # type: ignore[return-value]


def take_row(
    variables: Variables,
    belief: Belief,
    learned: Float[Array, "count count"] | None,
    row: Row,
    is_used: Bool[Array, ""],
    will_smooth: bool,
) -> Update:
    """The belief after one row, or as it was unless `is_used`."""
    # Zero partials make the update do nothing, with no branch.
    partials = jnp.where(is_used, row.partials, 0)
    factor, gain, variance = condition_on_scalar(belief.factor, partials, row.sigma)
    innovation = jnp.where(is_used, row.residual - partials @ belief.deviation, 0)
    if learned is not None:
        learned = compress(jnp.column_stack([learned, gain[variables.considered] * jnp.sqrt(variance)]))
    smoother_step = None
    if will_smooth:
        # The same update on the smoother's u, whose factor is the identity and whose partials are h S.
        identity = jnp.eye(factor.shape[1])
        shrink, own_gain, _ = condition_on_scalar(identity, partials @ belief.factor, row.sigma)
        smoother_step = SmootherStep(own_gain * innovation, shrink, jnp.zeros_like(identity))
    updated = belief._replace(deviation=belief.deviation + gain * innovation, factor=factor)
    return Update(updated, learned, smoother_step)


def forget_considered(variables: Variables, update: Update, units: Float[Array, "total count"]) -> Update:
    """The end of a time tag: give the considered parameters back their mean and what they `learned`.

    Each column of `units` changes one of them by its sigma, and leaves the other variables as they are.
    """
    belief, learned, smoother_step = update
    assert learned is not None
    factor, after = add_columns(belief.factor, units @ learned, smoother_step is not None)
    if smoother_step is not None and after is not None:
        smoother_step = SmootherStep(
            smoother_step.shift, smoother_step.gain @ after.gain, smoother_step.gain @ after.rest
        )
    deviation = belief.deviation - units @ belief.deviation[variables.considered]
    return Update(belief._replace(deviation=deviation, factor=factor), jnp.zeros_like(learned), smoother_step)
