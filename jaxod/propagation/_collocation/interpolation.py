"""The state between the ends of a step, written so that many times and tangents cost little.

The sums `W(fraction) @ F` of `weights` are linear in the rates `F`, so their change is

    W(fraction) @ dF + (W'(fraction) @ F) dfraction.

The weights and the bracket are the same for every tangent. Plain differentiation would instead carry each
tangent through the polynomial of the weights.
"""

import functools
from typing import Any

import jax
import jax.numpy as jnp
from jax.custom_derivatives import SymbolicZero
from jaxtyping import Array, Float

from jaxod.numerics._internal import computed_once
from jaxod.propagation._collocation.weights import weights


def _weighted(order: int, fraction: Float[Array, ""], rates: Float[Array, "N m"]) -> Float[Array, "2 m"]:
    # XLA would otherwise evaluate the weights again for each element of each tangent.
    at = computed_once(weights(len(rates)).at(fraction, order))
    return jnp.sum(at[:, :, None] * rates, axis=1)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _sums(order: int, fraction: Float[Array, ""], rates: Float[Array, "N m"]) -> Float[Array, "2 m"]:
    return _weighted(order, fraction, rates)


@functools.partial(_sums.defjvp, symbolic_zeros=True)
def _sums_jvp(order: int, primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    (fraction, rates), (fraction_dot, rates_dot) = primals, tangents
    change: Any = 0.0
    if not isinstance(fraction_dot, SymbolicZero):
        change = _sums(order + 1, fraction, rates) * fraction_dot
    if not isinstance(rates_dot, SymbolicZero):
        change += _weighted(order, fraction, rates_dot)
    return _sums(order, fraction, rates), change


def state_in_step(
    y0: Float[Array, "n"],
    elapsed: Float[Array, ""],
    h: Float[Array, ""],
    rates: Float[Array, "N m"],
    positions: int,
) -> Float[Array, "n"]:
    """The state `elapsed` seconds into a step of length `h`, which has these `rates` at its nodes."""
    return state_from_sums(y0, elapsed, _sums(0, elapsed / jnp.where(h == 0, 1.0, h), rates), positions)


def state_from_sums(
    y0: Float[Array, "n *W"], elapsed: Float[Array, "*W"], sums: Float[Array, "2 m *W"], positions: int
) -> Float[Array, "n *W"]:
    """The state `elapsed` seconds into a step, given `once @ F` and `twice @ F` there."""
    once, twice = sums
    mean_velocity = y0[positions : 2 * positions] + elapsed * twice[:positions]
    return y0 + elapsed * jnp.concatenate([mean_velocity, once])
