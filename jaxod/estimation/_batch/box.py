"""Linear least squares within bounds, by an active set."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxod.numerics._jax.linear_algebra import solve_triangular
from jaxod.numerics._square_root import reduce_rows

Vector = Float[Array, "size"]


def solve_pinned(
    matrix: Float[Array, "size size"], target: Vector, pinned: Bool[Array, "size"], at: Vector
) -> Vector:
    """The least-squares solution whose `pinned` elements are those of `at`."""
    at = jnp.where(pinned, at, 0.0)
    design = jnp.concatenate([matrix * ~pinned, jnp.diag(pinned.astype(float))])
    solution = solve_triangular(*reduce_rows(design, jnp.concatenate([target - matrix @ at, 0 * target])))
    return jnp.where(pinned, at, solution)


def active_sides(
    matrix: Float[Array, "size size"], target: Vector, low: Vector, high: Vector
) -> Int[Array, "size"]:
    """-1 or 1 where the best `x` for `matrix @ x = target` is at `low` or `high`. Zero lies between them."""
    matrix, target, low, high = jax.lax.stop_gradient((matrix, target, low, high))
    slots = jnp.arange(target.size)

    def advance(state: tuple[Array, ...]) -> tuple[Array, ...]:
        x, side, number, _ = state
        goal = solve_pinned(matrix, target, side != 0, x)
        crossed = (goal > high).astype(int) - (goal < low)
        wall = jnp.where(crossed > 0, high, low)
        share = jnp.where(crossed != 0, (wall - x) / jnp.where(crossed != 0, goal - x, 1.0), jnp.inf)
        # Stop at the first wall on the way; with none, let go of the element that pulls inwards most.
        is_blocked, hit = crossed.any(), slots == jnp.argmin(share)
        stopped = jnp.where(hit, wall, jnp.clip(x + share.min() * (goal - x), low, high))
        pull = side * ((matrix @ goal - target) @ matrix)
        released = (slots == jnp.argmax(pull)) & (pull > 1e-14 * jnp.linalg.norm(target))
        side = jnp.where(is_blocked, jnp.where(hit, crossed, side), jnp.where(released, 0, side))
        goes_on = (is_blocked | released.any()) & (number < 10 * target.size)
        return jnp.where(is_blocked, stopped, goal), side, number + 1, goes_on

    start: tuple[Array, ...] = (
        jnp.zeros_like(target),
        (high <= 0).astype(int) - (low >= 0),
        jnp.zeros((), int),
        jnp.array(True),
    )
    return jax.lax.while_loop(lambda state: state[-1], advance, start)[1]
