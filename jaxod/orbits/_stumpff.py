"""Stumpff's functions, which carry the formulas of two-body motion smoothly through the parabola."""

import math

import jax.numpy as jnp

from jaxod.orbits._geometry import Scalar

# The closed forms cancel as z goes to 0. Below 1, the first term that the series leaves out is under 1e-21.
_SERIES_BELOW = 1.0
_TERMS = 10


def _series(z: Scalar, order: int) -> Scalar:
    """The sum of (-z)^k / (2k + order)!."""
    total = jnp.zeros_like(z)
    for k in reversed(range(_TERMS)):
        total = 1 / math.factorial(2 * k + order) - z * total
    return total


def stumpff(z: Scalar) -> tuple[Scalar, Scalar]:
    """c2 = (1 - cos x)/x^2 and c3 = (x - sin x)/x^3 for z = x^2 of either sign."""
    is_small = jnp.abs(z) < _SERIES_BELOW
    small, large = jnp.where(is_small, z, 0.0), jnp.where(is_small, 1.0, z)
    x = jnp.sqrt(jnp.abs(large))
    growth = jnp.exp(jnp.where(large < 0, x, 0.0))
    versine = jnp.where(large < 0, 1 - (growth + 1 / growth) / 2, 2 * jnp.sin(x / 2) ** 2)
    sine = jnp.where(large < 0, (growth - 1 / growth) / 2, jnp.sin(x))
    return (
        jnp.where(is_small, _series(small, 2), versine / large),
        jnp.where(is_small, _series(small, 3), (x - sine) / (x * large)),
    )
