"""One linearisation of the model over a window of rows, and the turns that a filter takes on it.

The arc starts at `t0` from the parameters `p0`, which include the state. It has the states `x(t)` with their
partials `S(t)` by `p0`, and each row's residual `y` with its partials `H`. Let `M(t)` be the identity with
`S(t)` in the rows of the state. A filter whose own reference is `p` at the time `t` is then off the arc by

    d = M(t)^-1 (p - p(t)),

as counted at `t0`. To first order in `d`, its own linearisation is

    state at s = x(s) + S(s) d,    partials S(s) M(t)^-1,        residual = y - H d,    partials H M(t)^-1.

So the filter stays an extended one, but for the terms that `curvature` measures.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Bool, Float, Int

from jaxod.estimation._filter.belief import Variables
from jaxod.estimation._filter.process_noise import QUADRATURE_NODES
from jaxod.estimation._filter.row_log import RowLog
from jaxod.estimation._filter.smoother import SmootherStep
from jaxod.estimation._filter.time_update import Local, end_of_step
from jaxod.estimation._filter.turn import Aim, Due, Options, Run, Turn, aim, choose, take_turn
from jaxod.numerics import Status
from jaxod.numerics._internal import solve, stage
from jaxod.propagation._internal import TangentPartials

_WORST_CONDITION = 1e6  # which leaves ten digits


class Arc(NamedTuple):
    start: Float[Array, "parameters"]
    dense: TangentPartials
    residuals: Float[Array | np.ndarray, "rows"]
    partials: Float[Array | np.ndarray, "rows parameters"]


class Window(NamedTuple):
    """The rows from the rank `first` up to `stop`, padded to a fixed number."""

    rows: Due
    first: np.int64
    stop: np.int64
    total: np.int64
    """Of all the rows."""
    shortest: Float[Array, ""]
    """Of the steps in time."""


class Noted(NamedTuple):
    """One turn, or with a leading axis several."""

    rank: Int[Array, "*turns"]
    repeats: Int[Array, "*turns"]
    log: RowLog
    smoother_step: SmootherStep | None
    end: Float[Array, "*turns"]
    offset: Float[Array, "*turns parameters"]
    """The `d` of its reference."""
    spread: Float[Array, "*turns parameters k"]
    """The factor of the covariance before it, counted at the arc's start in the same way."""


def _local(
    arc: Arc, variables: Variables, aimed: Aim, row: Array, has_noise: bool
) -> tuple[Local, Array, Array, Bool[Array, ""]]:
    """The linearisation about the run's reference, its offset and spread, and whether `M` is regular."""
    belief, solution, slots = aimed.run.belief, arc.dense.solution, variables.state
    now = belief.time
    end, _ = end_of_step(solution, now, aimed.goal)
    times = jnp.stack([now, end])
    states, slopes = jax.vmap(arc.dense)(
        jnp.append(times, now + (end - now) * QUADRATURE_NODES) if has_noise else times
    )
    flat = jax.vmap(lambda state: ravel_pytree(state)[0])(states)
    unravel = ravel_pytree(jax.tree.map(lambda leaf: leaf[0], states))[1]

    # With S = [Phi Psi], the rows of the state in the inverse of M are Phi^-1 [I -Psi].
    identity, phi = np.eye(arc.start.size), slopes[0][:, slots]
    of_state = identity[slots]
    undone = solve(phi, of_state - slopes[0] * (1 - of_state.sum(axis=0)))
    inverse = identity + of_state.T @ (undone - of_state)
    # Going back to the start and forward again rounds off a share of |S| |M^-1| of each sigma. That grows
    # without bound if a part of the state decays.
    factor = variables.parameters(belief.factor)
    sigma = jnp.linalg.norm(factor, axis=1)
    is_regular = jnp.all(jnp.abs(slopes[0]) @ (jnp.abs(inverse) @ sigma) <= _WORST_CONDITION * sigma[slots])

    offset = inverse @ (variables.parameters(belief.reference) - arc.start.at[slots].set(flat[0]))
    residual = jnp.where(aimed.is_measuring, arc.residuals[row] - arc.partials[row] @ offset, 0.0)
    partials = jnp.where(aimed.is_measuring, arc.partials[row] @ inverse, 0.0)
    # Beyond the end of a failed integration all is NaN.
    status = jnp.where(jnp.isfinite(residual + flat[1].sum()), Status.OK, solution.status).astype(int)
    moved = jax.vmap(unravel)(flat[1:] + slopes[1:] @ offset)
    local = Local(end, moved, slopes[1:] @ inverse, residual, partials, status)
    return local, offset, inverse @ factor, is_regular


@stage("the filter")
def turns_on_arc(
    start: Run, arc: Arc, window: Window, variables: Variables, options: Options, limit: np.int64, room: int
) -> tuple[Run, Noted, Any]:
    """Up to `limit` turns, while the arc serves: the run after them, `room` notes, and how many hold.

    A turn that fails is not counted, and leaves its status in the run.
    """

    def turn(run: Run, is_first: Array) -> tuple[Run, Noted, Bool[Array, ""]]:
        row = jnp.clip(run.taken - window.first, 0, len(arc.residuals) - 1)
        due = window.rows.at(row)
        aimed = aim(run, due.time, window.total, options)
        local, offset, spread, is_regular = _local(arc, variables, aimed, row, options.has_noise)
        new = take_turn(variables, options, aimed, due, local, None, window.shortest)
        note = Noted(new.rank, run.repeats, new.log, new.smoother_step, local.end, offset, spread)
        is_regular |= is_first  # M is then the identity, or else NaN for a reason that the status gives
        return choose(is_regular, new.run, run), note, is_regular & (new.run.status == Status.OK)

    def goes_on(carry: tuple) -> Array:
        run, _, done, was_taken = carry
        is_inside = (run.taken >= window.first) & ((run.taken < window.stop) | (window.stop == window.total))
        return was_taken & is_inside & run.is_unfinished(window.total) & (done < limit)

    def step(carry: tuple) -> tuple:
        run, notes, done, _ = carry
        run, note, was_taken = turn(run, done == 0)
        notes = jax.tree.map(
            lambda all_, one: jax.lax.dynamic_update_index_in_dim(all_, one, done, 0), notes, note
        )
        return run, notes, done + was_taken, was_taken

    _, rank, log, smoother_step = Turn.idle(start, variables, options)
    columns = start.belief.factor.shape[1]
    one: Any = Noted(
        rank, rank, log, smoother_step, window.shortest, arc.start, jnp.zeros((arc.start.size, columns))
    )
    blank = jax.tree.map(lambda leaf: jnp.zeros((room, *leaf.shape), leaf.dtype), one)
    return jax.lax.while_loop(goes_on, step, (start, blank, np.int64(0), np.True_))[:3]
