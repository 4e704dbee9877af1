"""Weights of collocation at Gauss-Legendre nodes.

With rates F at the nodes of a step, and `elapsed` the time since its start,

    first-order states and velocities:  y = y0 + elapsed * (once @ F)
    positions:                          r = r0 + elapsed * v0 + elapsed**2 * (twice @ F)

where `once` and `twice` depend only on the fraction of the step that has elapsed.
"""

import decimal
import functools
from typing import NamedTuple

import numpy as np
from jaxtyping import Array, Float


class Weights(NamedTuple):
    nodes: Float[np.ndarray, "N"]
    """Fractions of the step, in (0, 1)."""
    at_nodes: Float[np.ndarray, "2 N N"]
    """`once` times the fraction, and `twice` times its square, at each node."""
    at_end: Float[np.ndarray, "2 N"]
    tail: Float[np.ndarray, "2 N"]
    """Gives the last two Legendre coefficients of F."""
    centres: Float[np.ndarray, "N"]

    def at(self, fraction: Float[Array, ""], order: int = 0) -> Float[Array, "2 N"]:
        """`once` and `twice` anywhere in the step, or their derivatives of some `order` by the fraction."""
        differences = _newton_form(len(self.nodes), order)
        value = differences[-1]
        for centre, difference in zip(self.centres[-2::-1], differences[-2::-1], strict=True):
            value = difference + (fraction - centre) * value
        return value


def _leja_order(points: np.ndarray) -> np.ndarray:
    """The order in which a Newton form is numerically stable."""
    ordered = [points[-1]]
    while len(ordered) < len(points):
        ordered.append(points[np.argmax(np.abs(points[:, None] - ordered).prod(axis=1))])
    return np.array(ordered)


def legendre_terms(count: int) -> Float[np.ndarray, "N N"]:
    """Gives the Legendre coefficients of a polynomial from its values at the nodes."""
    roots, quadrature = np.polynomial.legendre.leggauss(count)
    return (np.polynomial.legendre.legvander(roots, count - 1) * (np.arange(count) + 0.5)).T * quadrature


def _nodes(count: int) -> Float[np.ndarray, "N"]:
    return (np.polynomial.legendre.leggauss(count)[0] + 1) / 2


# Power series cancel badly, so these are worked in 60 digits and rounded once.
_DIGITS = decimal.Context(prec=60)
_exact = np.vectorize(decimal.Decimal, otypes=[object])


@functools.cache
def _series(count: int) -> np.ndarray:
    """The coefficients of `once` and `twice` in powers of the fraction, which are on the last axis."""
    with decimal.localcontext(_DIGITS):
        c, lagrange = _exact(_nodes(count)), []
        for j in range(count):
            series = np.array([decimal.Decimal(1)])
            for other in np.delete(c, j):
                series = (np.append(0, series) - other * np.append(series, 0)) / (c[j] - other)
            lagrange.append(series)
        power = np.arange(count).astype(object)
        once = np.array(lagrange) / (power + 1)
        return np.stack([once, once / (power + 2)])


def _summed(series: np.ndarray, fraction: decimal.Decimal) -> np.ndarray:
    return (series * fraction ** np.arange(series.shape[-1]).astype(object)).sum(axis=-1)


@functools.cache
def _newton_form(count: int, order: int) -> Float[np.ndarray, "N 2 N"]:
    """The divided differences of that derivative, over the centres."""
    with decimal.localcontext(_DIGITS):
        series, z = _series(count), _exact(weights(count).centres)
        for _ in range(order):
            series = np.roll(series * np.arange(count).astype(object), -1, axis=-1)
        differences = np.stack([_summed(series, s) for s in z])
        for k in range(1, count):
            differences[k:] = (differences[k:] - differences[k - 1]) / (z[k:] - z[k - 1])[:, None, None]
    return differences.astype(float)


@functools.cache
def weights(count: int) -> Weights:
    nodes, series = _nodes(count), _series(count)
    with decimal.localcontext(_DIGITS):
        at_nodes = np.stack([_summed(series, s) * np.array([[s], [s * s]]) for s in _exact(nodes)], axis=1)
        at_end = _summed(series, decimal.Decimal(1))
    tail = legendre_terms(count)[-2:]
    return Weights(nodes, at_nodes.astype(float), at_end.astype(float), tail, _leja_order(nodes))
