"""The embedded Runge-Kutta pairs of the GMAT Mathematical Specifications, Tables 6.1 to 6.4.

Each advances with its higher order. Coefficients are Prince and Dormand's, and Fehlberg's.
"""

from collections.abc import Callable
from fractions import Fraction
from typing import Any, ClassVar

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PyTree


def _tableau(rows: list[str], higher: str, lower: str) -> diffrax.ButcherTableau:
    *a, b, b_lower = (np.array([Fraction(x) for x in row.split()]) for row in (*rows, higher, lower))
    return diffrax.ButcherTableau(
        c=np.array([float(row.sum()) for row in a]),
        b_sol=b.astype(float),
        b_error=(b - b_lower).astype(float),
        a_lower=tuple(row.astype(float) for row in a),
    )


def stage_matrix(tableau: diffrax.ButcherTableau) -> Float[np.ndarray, "stages stages"]:
    return np.array(
        [np.pad(row, (0, tableau.num_stages - len(row))) for row in (np.zeros(0), *tableau.a_lower)]
    )


def stages(
    slope: Callable[[Array, Array], Array], y0: Float[Array, "n"], matrix: Float[np.ndarray, "stages stages"]
) -> Float[Array, "stages n"]:
    """The explicit stages of a step on which `slope` has a clock from 0 to 1. It is traced once."""

    def stage(k: Array, row: tuple) -> tuple[Array, None]:
        index, fraction, weights = row
        return k.at[index].set(slope(fraction, y0 + weights @ k)), None

    rows = (np.arange(len(matrix)), matrix.sum(axis=1).astype(y0.dtype), matrix.astype(y0.dtype))
    return jax.lax.scan(stage, jnp.zeros((len(matrix), y0.size), y0.dtype), rows)[0]


def _fourth_order_interpolation(tableau: diffrax.ButcherTableau) -> Callable[..., Any]:
    """Dense output from the stages: the least weights that meet the order conditions throughout the step."""
    a = stage_matrix(tableau)
    c = a.sum(axis=1)
    trees = np.array([c**0, c, c**2, a @ c, c**3, c * (a @ c), a @ c**2, a @ a @ c])
    orders, densities = np.array([1, 2, 3, 3, 4, 4, 4, 4]), np.array([1, 2, 3, 6, 4, 8, 12, 24])
    targets = (orders[:, None] == np.arange(1, 5)) / densities[:, None]
    weights = np.linalg.lstsq(trees, targets, rcond=1e-12)[0].T
    # A fifth power makes the polynomial end on the step's own result.
    weights = np.vstack([weights, tableau.b_sol - weights.sum(axis=0)])

    class Interpolation(diffrax.AbstractLocalInterpolation):
        t0: Any  # type: ignore[misc]
        t1: Any  # type: ignore[misc]
        y0: PyTree
        y1: PyTree
        k: PyTree

        def evaluate(self, t0: Any, t1: Any = None, left: bool = True) -> PyTree:
            if t1 is not None:
                return jax.tree.map(jnp.subtract, self.evaluate(t1), self.evaluate(t0))
            fraction = (t0 - self.t0) / jnp.where(self.t1 == self.t0, 1, self.t1 - self.t0)
            b = fraction * jnp.polyval(weights[::-1], fraction)
            return jax.tree.map(lambda y, k: y + jnp.tensordot(b.astype(k.dtype), k, 1), self.y0, self.k)

    return Interpolation


class PrinceDormand45(diffrax.AbstractERK):
    """Prince and Dormand's fifth-order pair with nodes 2/9, 1/3, 5/9, 2/3. It is not `diffrax.Dopri5`."""

    tableau: ClassVar[diffrax.ButcherTableau] = _tableau(
        [
            "2/9",
            "1/12 1/4",
            "55/324 -25/108 50/81",
            "83/330 -13/22 61/66 9/110",
            "-19/28 9/4 1/7 -27/7 22/7",
            "19/200 0 3/5 -243/400 33/40 7/80",
        ],
        "19/200 0 3/5 -243/400 33/40 7/80 0",
        "431/5000 0 333/500 -7857/10000 957/1000 193/2000 -1/50",
    )
    interpolation_cls: ClassVar[Callable[..., Any]] = _fourth_order_interpolation(tableau)

    def order(self, terms: Any) -> int:
        return 5


class PrinceDormand56(diffrax.AbstractERK):
    """Prince and Dormand's sixth-order pair, of eight stages."""

    # Table 6.2 prints 338/495 for 338/459, and has the third and fourth entries of the last row swapped.
    tableau: ClassVar[diffrax.ButcherTableau] = _tableau(
        [
            "1/10",
            "-2/81 20/81",
            "615/1372 -270/343 1053/1372",
            "3243/5500 -54/55 50949/71500 4998/17875",
            "-26492/37125 72/55 2808/23375 -24206/37125 338/459",
            "5561/2376 -35/11 -24117/31603 899983/200772 -5225/1836 3925/4056",
            "465467/266112 -2945/1232 -5610201/14158144 10513573/3212352 -424325/205632 376225/454272 0",
        ],
        "61/864 0 98415/321776 16807/146016 1375/7344 1375/5408 -37/1120 1/10",
        "821/10800 0 19683/71825 175273/912600 395/3672 785/2704 3/50 0",
    )
    interpolation_cls: ClassVar[Callable[..., Any]] = _fourth_order_interpolation(tableau)

    def order(self, terms: Any) -> int:
        return 6


class PrinceDormand78(diffrax.Dopri8):
    """Prince and Dormand's eighth-order pair, which diffrax has as `Dopri8`."""


class Fehlberg56(diffrax.AbstractERK):
    """Fehlberg's sixth-order pair, of eight stages.

    Its error estimate is zero for a state whose rate depends on time alone.
    """

    tableau: ClassVar[diffrax.ButcherTableau] = _tableau(
        [
            "1/6",
            "4/75 16/75",
            "5/6 -8/3 5/2",
            "-8/5 144/25 -4 16/25",
            "361/320 -18/5 407/128 -11/80 55/128",
            "-11/640 0 11/256 -11/160 11/256 0",
            "93/640 -18/5 803/256 -11/160 99/256 0 1",
        ],
        "7/1408 0 1125/2816 9/32 125/768 0 5/66 5/66",
        "31/384 0 1125/2816 9/32 125/768 5/66 0 0",
    )
    interpolation_cls: ClassVar[Callable[..., Any]] = _fourth_order_interpolation(tableau)

    def order(self, terms: Any) -> int:
        return 6
