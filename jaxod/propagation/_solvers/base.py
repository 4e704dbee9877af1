"""What the solvers that work on the state as one vector share."""

from collections.abc import Callable
from typing import Any, ClassVar

import diffrax
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Float, PyTree


class AbstractFlatSolver(diffrax.AbstractAdaptiveSolver):
    term_structure: ClassVar = diffrax.ODETerm

    def func(self, terms: Any, t0: Any, y0: PyTree, args: Any) -> PyTree:
        return terms.vf(t0, y0, args)


def flatten(terms: Any, y0: PyTree, args: Any) -> tuple[Float[Array, "n"], Callable, Callable]:
    """The state as a vector, the way back, and the vector's rate on diffrax's clock, which runs forward."""
    vector, unravel = ravel_pytree(y0)
    direction = terms.contr(0.0, 1.0)

    def rate(t: Any, y: Float[Array, "n"]) -> Float[Array, "n"]:
        return ravel_pytree(terms.vf_prod(t, unravel(y), args, direction))[0].astype(vector.dtype)

    return vector, unravel, rate
