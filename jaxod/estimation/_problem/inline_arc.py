"""A trajectory with its tangents inside a program, from which a batch and a filter both take partials."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PyTree

from jaxod.numerics._internal import Selection, record
from jaxod.propagation import Integrator
from jaxod.propagation._internal import DenseSolution, Tangents, linearize_inline

OfArc = Callable[[PyTree, DenseSolution], Float[Array, "..."]]
"""Numbers from the system and its trajectory, such as the residuals of some rows."""


@record
class InlineArc:
    """That of `system` with `vector` as its selected numbers, and a tangent along each of them."""

    system: PyTree
    selection: Selection
    vector: Float[Array, "size"]
    dense: DenseSolution
    tangents: Tangents

    @classmethod
    def propagate(
        cls,
        system: PyTree,
        selection: Selection,
        vector: Float[Array, "size"],
        span: Float[Array, "2"],
        integrator: Integrator,
        start: Any = 0.0,
    ) -> "InlineArc":
        found = linearize_inline(selection.set(system, vector), selection, span, integrator, start)
        return cls(system, selection, vector, *found)

    def partials(self, function: OfArc) -> tuple[Float[Array, "..."], Float[Array, "... size"]]:
        """The value of `function`, and its partials by the selected numbers."""
        along = jax.vmap(lambda *one: self._slope(function, *one), out_axes=(None, -1))
        return along(jnp.eye(self.vector.size), self.tangents)

    def along(self, direction: Float[Array, "size"]) -> Callable[[OfArc], tuple[Array, Array]]:
        """Gives a function's value and the product of its partials with `direction`, by one tangent."""
        tangent = jax.tree.map(lambda leaf: jnp.tensordot(direction, leaf, 1), self.tangents)
        return lambda function: self._slope(function, direction, tangent)

    def _slope(self, function: OfArc, direction: Array, tangent: Tangents) -> tuple[Array, Array]:
        def varied(dense: DenseSolution, vector: Array) -> Array:
            return function(self.selection.set(self.system, vector), dense)

        return self.dense.slope(varied, tangent, (self.vector,), (direction,))
