"""Gragg's midpoint rule, extrapolated to substeps of zero length.

Every result is a fixed linear combination of the slopes, so the method is tabulated on the host and run
as one loop. With 2, 6, 10, ... substeps the middle of the step is always an odd point, where derivatives
can be extrapolated too. That gives Hairer and Ostermann's dense output.
"""

import functools
import math
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, PyTree

from jaxod.numerics import InputError
from jaxod.propagation._solvers.base import AbstractFlatSolver, flatten
from jaxod.propagation._solvers.runge_kutta import stages

_ORDERS = range(4, 15, 2)


class _Weights(NamedTuple):
    matrix: Float[np.ndarray, "stages stages"]
    """Its last row gives the step's result."""
    error: Float[np.ndarray, "stages"]
    polynomial: Float[np.ndarray, "powers stages"]
    """The change of state, in falling powers of a time that runs from -1 to 1."""


def _extrapolate(values: dict[int, np.ndarray]) -> np.ndarray:
    """The limit of `{substeps: value}`, whose error is a series in even powers of the substep."""
    shares = [math.prod(n**2 / (n**2 - m**2) for m in values if m != n) for n in values]
    return np.array(shares) @ np.array(list(values.values()))


def _polynomial(at_middle: list[np.ndarray], end: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    """The polynomial with these Taylor coefficients in the middle, and values and slopes at the ends."""
    powers = np.arange(len(at_middle) + 4)
    signs = (-1.0) ** powers
    conditions = [*np.eye(powers.size)[:-4], signs, signs**2, -signs * powers, powers]
    return np.linalg.solve(np.array(conditions), np.array([*at_middle, 0 * end, end, *slopes / 2]))[::-1]


@functools.cache
def _weights(order: int) -> _Weights:
    counts = range(2, 2 * order, 4)
    unit = np.eye(sum(n - 1 for n in counts) + 2)
    rows, changes, slopes = [0 * unit[0]], {}, {}
    for n in counts:
        z, k = [0 * unit[0], unit[0] / n], [unit[0]]
        for _ in range(1, n):
            k.append(unit[len(rows)])
            rows.append(z[-1])
            z.append(z[-2] + 2 * k[-1] / n)
        changes[n], slopes[n] = z, np.array(k)
    end = _extrapolate({n: changes[n][n] for n in counts})
    error = end - _extrapolate({n: changes[n][n] for n in counts[1:]})
    at_middle = [_extrapolate({n: changes[n][n // 2] for n in counts})]
    for m in range(order - 3):
        differences = {
            n: np.diff(slopes[n][n // 2 - m : n // 2 + m + 1 : 2], m, axis=0)[0] * (n / 2) ** m
            for n in counts
            if m < n // 2
        }
        at_middle.append(_extrapolate(differences) / (2 ** (m + 1) * math.factorial(m + 1)))
    return _Weights(np.array([*rows, end]), error, _polynomial(at_middle, end, unit[[0, -1]]))


class _Interpolation(diffrax.AbstractLocalInterpolation):
    t0: Any  # type: ignore[misc]
    t1: Any  # type: ignore[misc]
    y0: PyTree
    coefficients: PyTree

    def evaluate(self, t0: Any, t1: Any = None, left: bool = True) -> PyTree:
        if t1 is not None:
            return jax.tree.map(jnp.subtract, self.evaluate(t1), self.evaluate(t0))
        x = 2 * (t0 - self.t0) / jnp.where(self.t1 == self.t0, 1, self.t1 - self.t0) - 1
        return jax.tree.map(lambda y, c: y + jnp.polyval(c, x.astype(c.dtype)), self.y0, self.coefficients)


class BulirschStoer(AbstractFlatSolver):
    """Extrapolation of the midpoint rule, with variable steps and a fixed `order`: 4, 6, ... or 14.

    The compiled program has the same operations at every order.
    """

    _order: int = eqx.field(static=True)

    interpolation_cls: ClassVar[Callable[..., Any]] = _Interpolation

    def __init__(self, *, order: int = 10) -> None:
        if not isinstance(order, (int, np.integer)) or order not in _ORDERS:
            raise InputError(f"order must be one of {', '.join(map(str, _ORDERS))}, not {order!r}.")
        self._order = int(order)

    def order(self, terms: Any) -> int:
        return self._order

    def error_order(self, terms: Any) -> int:
        return self._order - 1

    def init(self, terms: Any, t0: Any, t1: Any, y0: PyTree, args: Any) -> None:
        return None

    def step(
        self, terms: Any, t0: Any, t1: Any, y0: PyTree, args: Any, solver_state: None, made_jump: Any
    ) -> tuple:
        y, unravel, rate = flatten(terms, y0, args)
        matrix, error, polynomial = (part.astype(y.dtype) for part in _weights(self._order))
        h = jnp.asarray(t1 - t0)
        k = stages(lambda fraction, y: h.astype(y.dtype) * rate(t0 + fraction * h, y), y, matrix)
        dense = {"y0": y0, "coefficients": jax.vmap(unravel)(polynomial @ k)}
        return unravel(y + matrix[-1] @ k), unravel(error @ k), dense, None, diffrax.RESULTS.successful
