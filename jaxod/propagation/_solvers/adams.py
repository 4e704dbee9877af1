"""The predictor and corrector of the GMAT Mathematical Specifications, section 6.3, for uneven steps."""

from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Float, PyTree

from jaxod.propagation._solvers.base import AbstractFlatSolver, flatten
from jaxod.propagation._solvers.runge_kutta import PrinceDormand45, stage_matrix, stages

_EVEN_NODES = -np.arange(4.0)
_OTHERS = np.array([np.delete(np.arange(4), i) for i in range(4)])
_LONGEST_STEP = 8  # in units of the shortest one remembered; extrapolating further magnifies rounding


class _History(NamedTuple):
    """At the starts of the last three steps, the latest first."""

    times: Float[Array, "3"]
    rates: Float[Array, "3 n"]


def _integral(roots: Float[Array, "*batch degree"]) -> Float[Array, "*batch"]:
    """The integral from 0 to 1 of the monic polynomial with these roots, exact to degree five."""
    points, weights = np.polynomial.legendre.leggauss(3)
    offsets = ((points + 1) / 2).reshape(3, *[1] * roots.ndim) - roots[None]
    return jnp.tensordot(weights / 2, jnp.prod(offsets, axis=-1), 1)


def adams_weights(nodes: Float[Array, "4"]) -> tuple[Float[Array, "4"], Float[Array, "4"], Float[Array, ""]]:
    """The predictor's and the corrector's weights, and the share of their difference that is error.

    `nodes` are the present and past times, in steps from the present. Even ones give 19/270 for the share.
    """
    both = jnp.stack([nodes, jnp.append(1.0, nodes[:3])])
    others = both[:, _OTHERS]
    predictor, corrector = _integral(others) / jnp.prod(both[..., None] - others, axis=-1)
    predictor_error, corrector_error = _integral(both)
    return predictor, corrector, corrector_error / (corrector_error - predictor_error)


class AdamsBashforthMoulton(AbstractFlatSolver):
    """A fourth-order predictor and corrector with variable steps, each of two evaluations.

    The first three steps, and the three after a jump or a very short step, are those of
    `PrinceDormand45`, so the order holds throughout.
    """

    interpolation_cls: ClassVar[Callable[..., Any]] = diffrax.ThirdOrderHermitePolynomialInterpolation

    def order(self, terms: Any) -> int:
        return 4

    def error_order(self, terms: Any) -> int:
        return 5

    def init(self, terms: Any, t0: Any, t1: Any, y0: PyTree, args: Any) -> _History:
        # Past steps of no length are too short to use, which makes the solver start itself.
        y = ravel_pytree(y0)[0]
        return _History(jnp.full(3, t0, jnp.result_type(t0, float)), jnp.zeros((3, y.size), y.dtype))

    def step(
        self, terms: Any, t0: Any, t1: Any, y0: PyTree, args: Any, solver_state: _History, made_jump: Any
    ) -> tuple:
        y, unravel, rate = flatten(terms, y0, args)
        times = jnp.append(t0, jnp.where(made_jump, t0, solver_state.times))
        rates = jnp.concatenate([rate(t0, y)[None], solver_state.rates])
        h = jnp.asarray(t1 - t0)
        has_history = (h > 0) & (h <= _LONGEST_STEP * jnp.min(-jnp.diff(times)))
        # Under vmap both branches run, so this one must stay finite.
        nodes = jnp.where(has_history, (times - t0) / jnp.where(has_history, h, 1), _EVEN_NODES)
        length = h.astype(y.dtype)

        def predict_and_correct() -> tuple[Array, Array, Array]:
            predictor, corrector, share = (part.astype(y.dtype) for part in adams_weights(nodes))
            predicted = length * (predictor @ rates)
            last = rate(t1, y + predicted)
            corrected = length * (corrector[0] * last + corrector[1:] @ rates[:3])
            return corrected, share * (corrected - predicted), length * last

        def start() -> tuple[Array, Array, Array]:
            tableau = PrinceDormand45.tableau
            k = stages(lambda fraction, y: length * rate(t0 + fraction * h, y), y, stage_matrix(tableau))
            return tableau.b_sol.astype(y.dtype) @ k, tableau.b_error.astype(y.dtype) @ k, k[-1]

        change, error, k1 = jax.lax.cond(has_history, predict_and_correct, start)
        y1 = unravel(y + change)
        dense = {"y0": y0, "y1": y1, "k0": unravel(length * rates[0]), "k1": unravel(k1)}
        return y1, unravel(error), dense, _History(times[:3], rates[:3]), diffrax.RESULTS.successful
