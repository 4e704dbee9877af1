"""Derivatives by position of a series of a few degrees, summed straight from its coefficients.

The coefficients of a tide change at every instant, and making the series of each derivative from them would
cost far more than summing it. In the basis O[n,m] = sqrt((n+m)! (n-m)!) (V + i W), whose negative orders are
O[n,-m] = (-1)^m conj(O[n,m]), a derivative only shifts the degree and the order:

    dO[n,m]/dx = (O[n+1,m-1] - O[n+1,m+1]) / 2,
    dO[n,m]/dy = (O[n+1,m-1] + O[n+1,m+1]) i / 2,
    dO[n,m]/dz = -O[n+1,m].

So all the derivatives of order k are mixtures of 2k + 1 sums, one for each shift of the order. Each runs the
recursion of `_harmonic_sum.py` for itself, which costs less than a kernel for each degree would.
"""

import functools
import math

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxod.forces._harmonic_sum import Point, recursion_factors

_SHIFTS = np.array([[0.5, 0, -0.5], [0.5j, 0, 0.5j], [0, -1, 0]])  # by x, y and z


def _scales(
    degrees: int, depth: int, shifted: Int[np.ndarray, "shifts orders"]
) -> Float[np.ndarray, "degrees shifts orders"]:
    """From a coefficient of V + i W to one of O, and from H (x + iy)^m / r to O at the shifted place."""
    scales, factorial = np.zeros((degrees, *shifted.shape)), math.factorial
    for n, shift, m in np.ndindex(scales.shape):
        if m <= n:
            order = abs(int(shifted[shift, m]))
            size = factorial(n + depth + order) / (2**order * factorial(order))
            scales[n, shift, m] = size / math.sqrt(factorial(n + m) * factorial(n - m))
    return scales * (-1.0) ** np.minimum(shifted, 0)


def sum_changing_field(
    wanted: tuple[tuple[int, ...], ...], r: Float[Array, "3"], coefficients: Float[Array, "2 degrees orders"]
) -> Float[Array, "k"]:
    """The `wanted` partial derivatives, which are all of one order. Linear in the coefficients."""
    depth, (_, degrees, orders) = len(wanted[0]), coefficients.shape
    shifted = np.arange(-depth, depth + 1)[:, None] + np.arange(orders)
    point, scales = Point(r, degrees=0), _scales(degrees, depth, shifted)
    last = row = c = s = jnp.zeros(shifted.shape)
    for n in range(-depth, degrees):
        last, row = row, point.following((last, row), recursion_factors(n + depth, abs(shifted)))
        if n >= 0:
            term = scales[n] * row
            c, s = c + coefficients[0, n] * term, s + coefficients[1, n] * term
    # Each sum is that of (C - iS) O. A zonal term has no S.
    cos, sin = point.powers(abs(shifted))
    s, sin = s * (np.arange(orders) > 0), sin * np.sign(shifted)
    real, imaginary = jnp.sum(c * cos + s * sin, axis=1), jnp.sum(c * sin - s * cos, axis=1)
    mixtures = np.stack([functools.reduce(np.convolve, _SHIFTS[list(one)]) for one in wanted], axis=1)
    terms = (mixture.real * real[k] - mixture.imag * imaginary[k] for k, mixture in enumerate(mixtures))
    return jnp.sqrt(point.inverse_square) * functools.reduce(jnp.add, terms)
