"""The fixed-interval smoother, in square-root form and with no inverse.

A belief's error is `factor @ u` for a standard normal `u`. Each thing that the filter does relates the `u`
before it to the `u` after it by a `SmootherStep`, `u = shift + gain @ u' + rest @ e`:

- A step in time without noise multiplies the factor by the STM and leaves `u` as it is.
- A row is an update of `u` itself, with a shift and no rest: see `take_row`.
- Added noise makes `u` a part of a longer vector, which is compressed again: see `add_columns`.

After the last row, `u` has the mean `m = 0` and the factor `F = I` given all the data. Going back,

    m <- shift + gain @ m,      F <- compress([gain @ F, rest]),

and at each row the smoothed estimate is the filter's plus `factor @ m`, with the factor `factor @ F`. The
result is Rauch, Tung and Striebel's. Their gain inverts the predicted covariance, which is singular here
whenever a value is held, and because of the copy of the state. This form needs no full rank.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxod.estimation._filter.row_log import put_row
from jaxod.numerics._internal import compress, compress_with_basis


class SmootherStep(NamedTuple):
    """`u before = shift + gain @ (u after) + rest @ e`, where later data say nothing of the normal `e`."""

    shift: Float[Array, "k"]
    gain: Float[Array, "k k"]
    rest: Float[Array, "k k"]

    @staticmethod
    def identity(columns: int) -> "SmootherStep":
        return SmootherStep(jnp.zeros(columns), jnp.eye(columns), jnp.zeros((columns, columns)))


def add_columns(
    factor: Float[Array, "k k"], columns: Float[Array, "k _"], will_smooth: bool
) -> tuple[Float[Array, "k k"], SmootherStep | None]:
    """The factor with the independent errors of `columns` added, and the smoother's step if wanted."""
    wide = jnp.hstack([factor, columns])
    if not will_smooth:
        return compress(wide), None
    # The error is wide @ v, where v is u followed by the new noise, and the new u' is basis^T v. So v = basis
    # @ u' + (I - basis @ basis^T) v, whose first rows give u. The second term is independent of u' and does
    # not reach the state, so later data say nothing of it.
    basis, count = compress_with_basis(wide)[1], len(factor)
    unseen = jnp.eye(count, wide.shape[1]) - basis[:count] @ basis.T
    return wide @ basis, SmootherStep(jnp.zeros(count), basis[:count], compress(unseen))


def smooth(
    smoother_steps: SmootherStep,
    is_active: Bool[Array, "steps"],
    ranks: Int[Array, "steps"],
    estimates: Float[Array, "rows size"],
    factors: Float[Array, "rows size k"],
) -> tuple[Float[Array, "rows size"], Float[Array, "rows size k"]]:
    """The filter's `estimates` and `factors` given all the data.

    There is a smoother's step for each turn of the filter, which is skipped unless `is_active`.
    `ranks` says which row that turn took in, and is -1 if it took none.
    """

    def scan_step(carry: tuple, inputs: tuple) -> tuple[tuple, None]:
        (mean, factor, changes, smoothed), (smoother_step, is_due, rank) = carry, inputs
        changes = put_row(changes, rank, mean)
        smoothed = put_row(smoothed, rank, factor)
        mean, factor = jax.lax.cond(
            is_due,
            lambda: (
                smoother_step.shift + smoother_step.gain @ mean,
                compress(jnp.hstack([smoother_step.gain @ factor, smoother_step.rest])),
            ),
            lambda: (mean, factor),
        )
        return (mean, factor, changes, smoothed), None

    rows, _, columns = factors.shape
    end = (
        jnp.zeros(columns),
        jnp.eye(columns),
        jnp.zeros((rows, columns)),
        jnp.zeros((rows, columns, columns)),
    )
    (_, _, changes, smoothed), _ = jax.lax.scan(
        scan_step, end, (smoother_steps, is_active, ranks), reverse=True
    )
    return estimates + jnp.einsum("rsk,rk->rs", factors, changes), factors @ smoothed
