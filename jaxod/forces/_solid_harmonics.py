"""Series of exterior solid harmonics, and their derivatives of any order.

With the position in units of the reference radius, the basis is

    V[n,m] + i W[n,m] = sqrt((n-m)! / (n+m)!) P[n,m](z/r) exp(i m longitude) / r^(n+1).

Two facts shape this file. Each basis function is a real polynomial in the position over r^2, times
((x + iy)/r^2)^m / r, so nothing is singular at the poles (Pines, 1973). And a derivative of a series by
x, y or z is another series, one degree higher (Cunningham, 1970), so derivatives by position cost a few more
sums over one recursion, which is never differentiated for them.

The potential is mu / radius times the sum of C V + S W, where C and S are the fully normalised coefficients
times `_normalisation`. `_harmonic_sum.py` has the recursion, `_differentiate` the series of a derivative, and
`_partials_jvp` the rule that puts the latter in the place of autodiff.
"""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.custom_derivatives import SymbolicZero
from jaxtyping import Array, Float

from jaxod.forces._changing_field import sum_changing_field
from jaxod.forces._harmonic_sum import Weights, laid_out, sum_series, sum_varied_series
from jaxod.numerics._internal import dot

MAX_DEGREE = 1400
"""Near a pole (x + iy)^m counts down to 10^(-0.21 degree), and float64 ends at 10^-308."""

Coefficients = Float[Array, "2 degrees orders"]
"""The factors of V and of W."""
Partial = tuple[int, ...]
"""The axes by which to differentiate, sorted: (0, 2) is the second derivative by x and z."""

_GRADIENT = ((0,), (1,), (2,))
_LARGEST_CHANGING = 12  # the degree up to which `sum_changing_field` is the faster for a tide


def inertial_acceleration(
    r: Float[Array, "3"],
    fixed_from_inertial: Float[Array, "3 3"],
    mu: Array,
    radius: Array,
    c: Array,
    s: Array,
    is_changing: bool = False,
) -> Float[Array, "3"]:
    """`harmonic_acceleration`, with the position and the result in inertial axes."""
    fixed = dot(fixed_from_inertial.T, r)
    return dot(fixed_from_inertial, harmonic_acceleration(fixed, mu, radius, c, s, is_changing))


def harmonic_acceleration(
    r: Float[Array, "3"],
    mu: Float[Array, ""],
    radius: Float[Array, ""],
    c: Float[Array, "degrees orders"],
    s: Float[Array, "degrees orders"],
    is_changing: bool = False,
) -> Float[Array, "3"]:
    """Acceleration (m/s^2) at `r` (m), both in body-fixed axes, of the fully normalised field `c`, `s`.

    The point mass is included through `c[0,0]`. Entries whose order exceeds their degree, and `s[:,0]`,
    have no effect. `is_changing` says that the field depends on the time, and affects only the speed.
    """
    # Two calls, so that an integrator can lift the one that does not depend on `r` out of its loops.
    unit, has_weights = lax.stop_gradient(radius), not is_changing or len(c) - 1 > _LARGEST_CHANGING
    return _acceleration(r, unit, *_prepared(c, s, mu / unit**2, radius / unit, has_weights))


@jax.jit(static_argnums=4)
def _prepared(
    c: Array, s: Array, gravity: Array, radius: Array, has_weights: bool
) -> tuple[Coefficients, Weights | None]:
    """`radius` is 1, in units of itself. Its derivative and mu's so join the coefficients', in one sum."""
    by_degree = gravity * radius ** np.arange(float(len(c)))[:, None]
    coefficients = jnp.stack([c, s]) * _normalisation(*c.shape) * by_degree
    return coefficients, _weights(_GRADIENT, coefficients) if has_weights else None


@jax.jit
def _acceleration(r: Array, unit: Array, coefficients: Coefficients, weights: Weights | None) -> Array:
    return _partials(_GRADIENT, r / unit, coefficients, weights)


def _weights(wanted: tuple[Partial, ...], coefficients: Coefficients) -> Weights:
    """The series of the `wanted` partial derivatives. Linear in the coefficients."""
    depth = max(map(len, wanted))
    padded = jnp.pad(coefficients, ((0, 0), (0, depth), (0, depth)))

    @functools.cache
    def series(partial: Partial) -> Coefficients:
        return _differentiate(series(partial[:-1]), partial[-1]) if partial else padded

    return laid_out(jnp.stack([series(partial) for partial in wanted], axis=1))


def _size(wanted: tuple[Partial, ...], coefficients: Coefficients) -> tuple[int, int]:
    """How many degrees and orders the series of the `wanted` partial derivatives have."""
    depth = max(map(len, wanted))
    return coefficients.shape[1] + depth, coefficients.shape[2] + depth


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _partials(
    wanted: tuple[Partial, ...], r: Array, coefficients: Coefficients, weights: Weights | None
) -> Array:
    """The `wanted` partial derivatives at `r`, from their `_weights`. The coefficients give higher ones."""
    if weights is None:
        return sum_changing_field(wanted, r, coefficients)
    return sum_series(r, weights, *_size(wanted, coefficients))


@functools.partial(_partials.defjvp, symbolic_zeros=True)
def _partials_jvp(wanted: tuple[Partial, ...], primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    """A series f is linear in its weights w, so df = grad f . dr + f(r; dw).

    The gradient is more series, summed by `_partials` itself. Where there are weights, the value depends
    on the coefficients only through them, so using both tangents would count it twice.
    """
    (r, coefficients, weights), (r_dot, coefficients_dot, weights_dot) = primals, tangents
    # Values and gradients are summed apart, since an A matrix needs only the latter.
    values = _partials(wanted, r, coefficients, weights)
    values_dot = jnp.zeros_like(values)
    if not isinstance(r_dot, SymbolicZero):
        gradients = [tuple(sorted((*partial, axis))) for partial in wanted for axis in range(3)]
        needed = tuple(dict.fromkeys(term for partial in gradients for _, term in _by_laplace(partial)))
        # Calling the function that has this rule keeps every higher derivative on the same cheap path.
        found = _partials(
            needed, r, coefficients, None if weights is None else _weights(needed, coefficients)
        )
        entries = [
            sum(sign * found[needed.index(term)] for sign, term in _by_laplace(one)) for one in gradients
        ]
        values_dot = dot(jnp.stack(entries).reshape(-1, 3).T, r_dot)
    if weights is None and not isinstance(coefficients_dot, SymbolicZero):
        values_dot += sum_changing_field(wanted, r, coefficients_dot)
    elif weights is not None and not isinstance(weights_dot, SymbolicZero):
        values_dot += sum_varied_series(r, weights_dot, *_size(wanted, coefficients))
    return values, values_dot


def _by_laplace(partial: Partial) -> list[tuple[int, Partial]]:
    """A partial as a signed sum of those that hold z at most once, since zz = -xx - yy.

    That is Laplace's equation. It leaves 2k + 1 series to sum for the derivatives of order k.
    """
    if partial.count(2) < 2:
        return [(1, partial)]
    swapped = (tuple(sorted((*partial[:-2], axis, axis))) for axis in (0, 1))
    return [(-sign, term) for other in swapped for sign, term in _by_laplace(other)]


def _differentiate(coefficients: Coefficients, axis: int) -> Coefficients:
    """The series for the derivative along `axis`. The last degree and order must be empty, to make room.

    With E = V + i W, each basis function's derivatives lie one degree higher:

        dE[n,m]/dx = -a E[n+1,m+1] + b E[n+1,m-1],       a = sqrt((n+m+1)(n+m+2)) / 2,
        dE[n,m]/dy = i (a E[n+1,m+1] + b E[n+1,m-1]),    b = sqrt((n-m+1)(n-m+2)) / 2,
        dE[n,m]/dz = -sqrt((n+m+1)(n-m+1)) E[n+1,m].

    So each coefficient is scaled and moved to those places. The factor i turns (C, S) into (S, -C).
    """
    higher_order, same_order, lower_order = _derivative_factors(*coefficients.shape[1:])

    def moved(terms: Array, orders_up: int) -> Array:
        return lax.pad(terms, 0.0, ((0, 0, 0), (1, -1, 0), (orders_up, -orders_up, 0)))

    if axis == 2:
        return moved(-same_order * coefficients, 0)
    up, down = moved(higher_order * coefficients, 1), moved(lower_order * coefficients, -1)
    if axis == 0:
        return down - up
    return (up + down)[::-1] * np.array([1.0, -1.0])[:, None, None]


def _degree_and_order(degrees: int, orders: int) -> tuple[np.ndarray, np.ndarray]:
    return np.arange(float(degrees))[:, None], np.arange(float(orders))[None, :]


@functools.lru_cache(maxsize=16)
def _normalisation(degrees: int, orders: int) -> Float[np.ndarray, "degrees orders"]:
    """From fully normalised coefficients to those of this basis."""
    n, m = _degree_and_order(degrees, orders)
    return np.sqrt((2 * n + 1) * np.where(m == 0, 1, 2)) * (m <= n)


@functools.lru_cache(maxsize=16)
def _derivative_factors(degrees: int, orders: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """What (n, m) gives to (n+1, m+1), to (n+1, m) and to (n+1, m-1)."""
    n, m = _degree_and_order(degrees, orders)
    # Order -1 mirrors order 1, so a zonal term gives both halves to the latter. Its W is zero.
    share = np.where(m == 0, np.array([1.0, 0.0])[:, None, None], 0.5)
    above, below = n + m + 1, np.maximum(n - m + 1, 0)
    return share * np.sqrt(above * (above + 1)), np.sqrt(above * below), np.sqrt(below * (below + 1)) / 2
