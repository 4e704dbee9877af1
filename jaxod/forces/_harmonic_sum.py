"""The recursion for the solid harmonics, and their sum with given weights.

With (x, y, z) the position over r^2, the basis of `_solid_harmonics.py` is

    V + i W = K[n,m] H[n,m] (x + iy)^m / r,        K[n,m] = sqrt((n+m)! / (n-m)!) / (2^m m!).

The real polynomial H is Gegenbauer's, scaled to be z^(n-m) over a pole. The constant K goes into the weights.
Each order m runs up through the degrees from H[m,m] = 1 (the forward column method):

    H[n] = z H[n-1] + (n-m-1) / (n+m) (z (H[n-1] - z H[n-2]) - (x^2 + y^2) H[n-2]).

The usual form has 1/r^2 in the place of x^2 + y^2 + z^2. Near a pole its rounding would grow as n^2.

Orders do not mix, so they run side by side in the *lanes* of a vector, and a loop takes a *block* of rows at
a time. The basis is never stored whole, so it stays in the cache. The terms fill only a triangle. That of a
large field is folded: the blocks that a lane has to spare before its own order begins hold a high order.

                          lane 0   lane 1   lane 2   lane 3
        block 0   row 0   H[0,0]                     H[4,4]
                  row 1   H[1,0]   H[1,1]   H[5,5]   H[5,4]
        block 1   row 2   H[2,0]   H[2,1]   H[2,2]
                  row 3   H[3,0]   H[3,1]   H[3,2]   H[3,3]
        block 2   row 4   H[4,0]   H[4,1]   H[4,2]   H[4,3]
                  row 5   H[5,0]   H[5,1]   H[5,2]   H[5,3]
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxod.numerics._internal import computed_once, dot

_VECTOR = 8  # numbers in the widest register of a CPU
_MOST_WRITTEN_OUT = 12  # degrees. So few are one block, and one kernel with no loop
_FEWEST_FOLDED = 24  # lanes. A shorter loop over them is not vectorised well

Weights = Float[Array, "blocks rows 2 k lanes"]
"""The factors of V and of W in k series."""
Row = Float[Array, "lanes"]


class _Places(NamedTuple):
    """Which term lies where."""

    degree: Int[np.ndarray, "blocks rows lanes"]
    order: Int[np.ndarray, "blocks rows lanes"]
    is_used: Bool[np.ndarray, "blocks rows lanes"]
    factors: Float[np.ndarray, "blocks rows lanes"]
    high: Int[np.ndarray, "lanes"] | None
    """The order that comes first in each lane, if the triangle is folded."""
    since_own: Float[np.ndarray, "blocks lanes"]
    """How many blocks have passed since the first of each lane's own order."""


def recursion_factors(n: Int[np.ndarray, "..."] | int, m: Int[np.ndarray, "..."]) -> Float[np.ndarray, "..."]:
    """They are negative up to the start of an order."""
    return (n - m - 1) / np.maximum(n + m, 1)


def _rows_in_block(degrees: int) -> int:
    """Each is a kernel to compile, while each block reads and writes the sums once more."""
    if degrees <= _MOST_WRITTEN_OUT:
        return degrees
    sizes = range(4, 7) if degrees <= 32 else range(6, 9)
    return min(sizes, key=lambda size: -(-degrees // size) * (size + 2))


@functools.lru_cache(maxsize=16)
def _places(degrees: int, orders: int) -> _Places:
    size = _rows_in_block(degrees)
    rows = -(-degrees // size) * size
    # Lane j has rows - degrees + j rows to spare, less part of a block, for order 2 lanes - 1 - j.
    folded = max(_FEWEST_FOLDED, degrees - (rows - size) // 2)
    lanes = -(-min(folded, orders) // _VECTOR) * _VECTOR
    low, row = np.arange(lanes), np.arange(rows)[:, None]
    high, first_block = 2 * lanes - 1 - low, (rows - degrees + low) // size
    is_low = row // size >= first_block
    m = np.where(is_low, low, high)
    n = degrees + row - np.where(is_low, rows, first_block * size)
    is_used = (m <= n) & (m < orders)
    n, m = n * is_used, m * is_used
    factors = recursion_factors(n, m)
    shape = (-1, size, lanes)
    parts = n.reshape(shape), m.reshape(shape), is_used.reshape(shape), factors.reshape(shape)
    since_own = 1.0 * (row[::size] // size - first_block)
    return _Places(*parts, high if lanes < orders else None, since_own)


def _scale(degrees: int) -> float:
    """About the root of the largest K. H is multiplied and K divided by it, so that neither is extreme."""
    return 2.0 ** (degrees // 3)


def _constants(degrees: int, orders: int) -> Float[np.ndarray, "degrees orders"]:
    """K, from the ratio of each to that of the order before."""
    n, m = np.arange(degrees)[:, None], np.arange(1, orders)
    ratios = np.sqrt((n + m) * np.maximum(n - m + 1, 0)) / (2 * m)
    return np.cumprod(np.hstack([np.full((degrees, 1), 1 / _scale(degrees)), ratios]), axis=1)


def laid_out(series: Float[Array, "2 k degrees orders"]) -> Weights:
    """The weights for k series of the basis. Linear in them."""
    degrees, orders = series.shape[2:]
    places = _places(degrees, orders)
    flat = series.reshape(2, -1, degrees * orders)
    terms = flat.at[:, :, places.degree * orders + places.order].get(mode="promise_in_bounds")
    return (terms * (places.is_used * _constants(degrees, orders)[places.degree, places.order])).transpose(
        2, 3, 0, 1, 4
    )


class Point:
    """The parts of the basis at one position."""

    def __init__(self, r: Float[Array, "3"], degrees: int) -> None:
        self.sectoral = _scale(degrees)
        self.inverse_square = 1 / dot(r, r)
        self.x, self.y, self.z = r * self.inverse_square

    def powers(self, exponents: Int[np.ndarray, "*shape"]) -> tuple[Array, Array]:
        """The real and imaginary parts of (x + iy)^exponents, by repeated squaring."""

        def next_bit(carry: tuple, is_set: Any) -> tuple[tuple, None]:
            x, y, real, imaginary = carry
            a, b = jnp.where(is_set, x, 1.0), jnp.where(is_set, y, 0.0)
            return (x * x - y * y, 2 * x * y, real * a - imaginary * b, real * b + imaginary * a), None

        bits = np.stack([(exponents >> bit) % 2 == 1 for bit in range(int(exponents.max()).bit_length())])
        start = self.x, self.y, jnp.ones(exponents.shape), jnp.zeros(exponents.shape)
        *_, real, imaginary = lax.scan(next_bit, start, bits, unroll=True)[0]
        return computed_once(real), computed_once(imaginary)

    def following(self, before: tuple[Row, Row], factor: Row | np.ndarray, start: Row | float = 1.0) -> Row:
        """The row of H after two others. An order is multiplied by the `start` that it begins with."""
        last, row = before
        change = self.z * (row - self.z * last) - (self.x * self.x + self.y * self.y) * last
        return jnp.where(factor < 0, self.sectoral * start, self.z * row + factor * change)

    def advance(self, before: tuple[Row, Row], factor: Row, start: Row | float = 1.0) -> tuple[Row, Row]:
        return before[1], computed_once(self.following(before, factor, start))


def _sum_small_series(point: Point, weights: Weights, places: _Places) -> Float[Array, "k"]:
    """Each series repeats the recursion, which costs less than a kernel for each row would."""
    last = row = jnp.zeros(weights.shape[-1])
    sums = jnp.zeros(weights.shape[2:])
    for factor, own in zip(places.factors[0], weights[0], strict=True):
        last, row = row, point.following((last, row), factor)
        sums += own * row
    cos, sin = point.powers(np.arange(weights.shape[-1]))
    return jnp.sqrt(point.inverse_square) * jnp.sum(cos * sums[0] + sin * sums[1], axis=1)


def sum_series(r: Float[Array, "3"], weights: Weights, degrees: int, orders: int) -> Float[Array, "k"]:
    """The series at `r`. Each lane keeps its own sums until the end, so the loop holds no reduction."""
    places, (blocks, _, _, count, lanes) = _places(degrees, orders), weights.shape
    if blocks == 1:
        return _sum_small_series(Point(r, degrees), weights, places)
    point, low = Point(r, degrees), np.arange(lanes)
    cos, sin = point.powers(low[None] if places.high is None else np.stack([low, places.high - low]))

    def add_row(carry: tuple, row: tuple) -> tuple[tuple, None]:
        rows = point.advance(carry[0], row[0])
        return (rows, carry[1] + row[1] * rows[1]), None

    def add_block(carry: tuple, block: tuple) -> tuple[tuple, None]:
        # XLA does not vectorise a kernel that picks its own block out of a table, or one that overwrites
        # what it reads. Copying the block prevents the first, and the change of shape the second.
        (rows, sums), (since_own, factors, own) = carry, map(computed_once, block)
        sums = sums.reshape(2, count, lanes)
        if places.high is not None:
            # A step of Horner's rule takes the sums of a finished high order down to the lane's own:
            # the series is the real part of (C - iS) (x + iy)^m.
            turned = sums[::-1] * np.array([1.0, -1.0])[:, None, None]
            sums = jnp.where(since_own == 0, cos[1] * sums + sin[1] * turned, sums)
        (rows, sums), _ = lax.scan(add_row, (rows, sums), (factors, own), unroll=True)
        return (rows, sums.reshape(2 * count, lanes)), None

    start = (jnp.zeros(lanes),) * 2, jnp.zeros((2 * count, lanes))
    (_, sums), _ = lax.scan(add_block, start, (places.since_own, places.factors, weights))
    return jnp.sqrt(point.inverse_square) * jnp.sum(cos[0] * sums[:count] + sin[0] * sums[count:], axis=1)


def sum_varied_series(r: Float[Array, "3"], weights: Weights, degrees: int, orders: int) -> Float[Array, "k"]:
    """The same for tangents of the weights. A row holds V and W themselves, and is summed by a product.

    That suits many tangents at once, and its transpose sums the adjoints over all positions. Reverse mode
    keeps two rows of each block, and finds the others again on the way back.
    """
    places, (blocks, size, _, count, lanes) = _places(degrees, orders), weights.shape
    if blocks == 1:
        return _sum_small_series(Point(r, degrees), weights, places)
    point, low = Point(r, degrees), np.arange(lanes)
    exponents = low[None] if places.high is None else np.stack([low, places.high])
    phases = jnp.where(np.arange(2 * lanes) < lanes, *point.powers(np.tile(exponents, 2)))

    @functools.partial(jax.checkpoint, prevent_cse=False)
    def add_block(before: tuple[Row, Row], block: tuple) -> tuple[tuple[Row, Row], Float[Array, "rows k"]]:
        since_own, factors = map(computed_once, block[:2])
        start = computed_once(jnp.where(since_own < 0, phases[-1], phases[0]))

        def add_row(before: tuple[Row, Row], row: tuple) -> tuple[tuple[Row, Row], Float[Array, "k"]]:
            rows = point.advance(before, row[0], start)
            return rows, row[1] @ rows[1]

        return lax.scan(add_row, before, (factors, block[2]), unroll=True)

    side_by_side = weights.swapaxes(2, 3).reshape(blocks, size, count, 2 * lanes)
    by_block = np.tile(places.since_own, 2), np.tile(places.factors, 2), side_by_side
    _, sums = lax.scan(add_block, (jnp.zeros(2 * lanes),) * 2, by_block)
    return jnp.sqrt(point.inverse_square) * sums.sum(axis=(0, 1))
