"""Solving for the rates at the nodes of one step, by Picard's iteration."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

MOST_ITERATIONS = 40
_FIRST_TOLERANCE = 1e-7  # of the rough solution, which the first correction changes by more than that
_SAFETY = 30.0  # on the ratio of one correction to the last

Rates = Float[Array, "N m"]
Accelerations = Float[Array, "N p"]


def iterate(
    update: Callable[[Array], Array], guess: Array, limit: Callable[[Array], Array]
) -> tuple[Array, Array]:
    """The fixed point of `update`, and whether the last change was within `limit`."""

    def turn(carry: tuple) -> tuple:
        old, _, count = carry
        new = update(old)
        return new, jnp.max(jnp.abs(new - old) - limit(new)), count + 1

    found, excess, _ = jax.lax.while_loop(
        lambda carry: (carry[1] > 0) & (carry[2] < MOST_ITERATIONS), turn, (guess, jnp.inf, 0)
    )
    return found, jnp.less_equal(excess, 0)


def iterate_about_rough(
    update: Callable[[Rates], Rates],
    rough: Callable[[Accelerations], Accelerations],
    guess: Rates,
    limit: Callable[[Rates], Rates],
    positions: int,
) -> tuple[Rates, Array]:
    """The same, for an `update` that costs much more than its `rough` part.

    The rough part is iterated with the rest held. The rest hardly depends on the position, so each of its
    evaluations gains about four digits, and two or three do.
    """

    def completed(accelerations: Accelerations, rest: Rates) -> Rates:
        return jnp.concatenate([accelerations, rest[:, positions:]], axis=1)

    def turn(carry: tuple) -> tuple:
        rates, old_rest, old_change, _, _, count = carry
        new = update(rates)
        rest = new - completed(rough(rates[:, :positions]), jnp.zeros_like(new))
        within = limit(new)
        found, has_settled = iterate(
            lambda a: rough(a) + rest[:, :positions], new[:, :positions], lambda _: within[:, :positions]
        )
        change = jnp.max(jnp.abs(rest - old_rest) / within, axis=0)
        change = change.at[:positions].set(jnp.max(change[:positions]))
        next_change = jnp.where(_SAFETY * change < old_change, _SAFETY * change**2 / old_change, change)
        return completed(found, rest), rest, change, jnp.max(next_change), has_settled, count + 1

    near = _FIRST_TOLERANCE * jnp.max(jnp.abs(guess[:, :positions]))
    first, _ = iterate(rough, guess[:, :positions], lambda _: near)
    rates, _, _, next_change, has_settled, _ = jax.lax.while_loop(
        lambda carry: (carry[3] > 1) & carry[4] & (carry[5] < MOST_ITERATIONS),
        turn,
        (completed(first, guess), jnp.zeros_like(guess), jnp.zeros(guess.shape[1]), jnp.inf, True, 0),
    )
    return rates, has_settled & jnp.less_equal(next_change, 1)
