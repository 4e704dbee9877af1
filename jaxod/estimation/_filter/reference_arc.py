"""One linearisation of the model over a window of rows, and a belief counted at its start.

The arc starts at `t0` from the variables `r`. It has the states `x(t)`, with their partials `S(t)` by those
variables, and each row's residual `y` with its partials `H`. Let `T(t)` be the identity with `S(t)` in the
rows of the state, and `r(t)` be `r` with the state `x(t)`. Any variables at the time `t` are then

    r(t) + T(t) e,

where `e` is their *offset* from the arc, counted at `t0`. To first order in `e`, the dynamics leave it as it
is, and a row has the residual `y - H e`. So in offsets the filter is a linear one with no steps in time but
for process noise. It is the extended filter, but for the terms that `curvature` measures.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxod.estimation._filter.belief import Belief, Variables
from jaxod.numerics._internal import solve
from jaxod.propagation._internal import TangentPartials, sample

_WORST_CONDITION = 1e6  # which leaves ten digits


class Arc(NamedTuple):
    start: Float[np.ndarray, "parameters"]
    dense: TangentPartials
    residuals: Float[np.ndarray, "rows"]
    partials: Float[np.ndarray, "rows parameters"]

    def at(self, times: Any) -> tuple[Float[np.ndarray, "T n"], Float[np.ndarray, "T n parameters"]]:
        """The flat states and their partials. They are NaN beyond the end of a failed integration."""
        distinct, which = np.unique(times, return_inverse=True)
        states, slopes = sample(self.dense, distinct)
        leaves = [leaf.reshape(len(distinct), -1) for leaf in jax.tree.leaves(states)]
        return np.concatenate(leaves, axis=1)[which], np.asarray(slopes)[which]


def as_offsets(
    variables: Variables, slopes: Float[Array, "n parameters"], changes: Float[Array, "total k"]
) -> Float[Array, "total k"]:
    """`T(t)^-1 @ changes`, where the state's partials at `t` are `slopes`."""
    # With S = [Phi Psi], the rows of the state in that inverse are Phi^-1 [I -Psi].
    slots, changes = variables.state, jnp.asarray(changes)
    by_others = slopes @ variables.parameters(changes.at[slots].set(0.0))
    return changes.at[slots].set(solve(slopes[:, slots], changes[slots] - by_others))


class Carried(NamedTuple):
    """Beliefs in offsets, carried along the arc to their own times."""

    states: Float[np.ndarray, "T n"]
    """Of the arc."""
    changes: Float[np.ndarray, "T parameters 2+k"]
    """From the arc to the reference, then the deviation, then the factor."""
    is_finite: Bool[np.ndarray, "T"]
    is_regular: Bool[np.ndarray, "T"]
    """Whether rounding has left enough digits."""

    @classmethod
    def of(
        cls, arc: Arc, times: Any, offsets: Float[np.ndarray, "T parameters 2+k"], slots: Any
    ) -> "Carried":
        (states, slopes), changes = arc.at(times), np.array(offsets)
        changes[:, slots] = of_state = slopes @ offsets
        # Carrying a factor rounds off a share of |S| sigma(e) of each sigma. With process noise that grows
        # without bound if a part of the state decays.
        before, after = (np.einsum("tik,tik->ti", *[one[..., 2:]] * 2) ** 0.5 for one in (offsets, of_state))
        is_regular = np.all(
            np.einsum("tnp,tp->tn", np.abs(slopes), before) <= _WORST_CONDITION * after, axis=1
        )
        return cls(
            states, changes, np.isfinite(np.einsum("tik->t", changes) + states.sum(axis=1)), is_regular
        )

    def belief(self, time: Any, offsets: Float[np.ndarray, "total 2+k"], start: Any, slots: Any) -> Belief:
        """For one time, on an arc that began at the variables `start`."""
        on_arc, changes = np.array(start), np.array(offsets)
        on_arc[slots], changes[slots] = self.states, self.changes[slots]
        parts: Any = (np.asarray(time), on_arc, changes[:, 0] + changes[:, 1], changes[:, 2:])
        return Belief(*parts).about(on_arc + changes[:, 0])
