"""The state pytree as the flat vector that the solvers work on."""

import math
from typing import Any, Protocol

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PyTree

from jaxod.frames._state import State
from jaxod.numerics._arrays import is_float_leaf
from jaxod.numerics._errors import InputError


class System(Protocol):
    """What can be propagated: a pytree with the state at t = 0 and its derivative.

    Each `State` inside `state` is an orbit, whose derivative is `State(v, acceleration, rates of extras)`.
    Every other leaf is a first-order state.
    """

    @property
    def state(self) -> PyTree: ...

    def derivative(self, t: Float[Array, ""], state: PyTree) -> PyTree: ...


def check_system(system: Any) -> None:
    if not (hasattr(system, "state") and hasattr(type(system), "derivative")):
        raise InputError(
            f"Expected a Model, or a module with a field `state` and a method `derivative(t, state)`, "
            f"not {type(system).__name__}."
        )
    if not isinstance(system, eqx.Module) and jax.tree_util.all_leaves([system]):
        raise InputError(f"{type(system).__name__} must be a pytree: derive it from equinox.Module.")
    leaves = jax.tree.leaves(system.state)
    if not leaves or not all(is_float_leaf(leaf) for leaf in leaves):
        raise InputError("The state must consist of floating-point arrays, such as jnp.array([1.0, 0.0]).")


def orbits_of(state: PyTree) -> list[State]:
    if isinstance(state, State):
        return [state]
    nodes = jax.tree.leaves(state, is_leaf=lambda node: isinstance(node, State))
    return [node for node in nodes if isinstance(node, State)]


class Layout(eqx.Module):
    """Orders the numbers of a state as all positions, then all velocities, then first-order states."""

    structure: Any = eqx.field(static=True)
    shapes: tuple[tuple[int, ...], ...] = eqx.field(static=True)
    order: tuple[int, ...] = eqx.field(static=True)
    positions: int = eqx.field(static=True)
    """How many of the numbers are positions: three for each orbit."""

    def __init__(self, state: PyTree) -> None:
        leaves, self.structure = jax.tree.flatten(state)
        self.shapes = tuple(jnp.shape(leaf) for leaf in leaves)
        orbits = orbits_of(jax.tree.unflatten(self.structure, range(len(leaves))))
        second_order: list[Any] = [orbit.r for orbit in orbits] + [orbit.v for orbit in orbits]
        self.order = (*second_order, *(i for i in range(len(leaves)) if i not in second_order))
        self.positions = sum(math.prod(self.shapes[i]) for i in second_order) // 2

    @property
    def size(self) -> int:
        return sum(math.prod(shape) for shape in self.shapes)

    def flatten(self, state: PyTree, skip_positions: bool = False) -> Float[Array, "n"]:
        leaves, structure = jax.tree.flatten(state)
        shapes = tuple(jnp.shape(leaf) for leaf in leaves)
        if structure != self.structure or shapes != self.shapes:
            raise InputError(
                f"The derivative must be shaped like the state: expected {self.structure} with shapes "
                f"{self.shapes}, got {structure} with shapes {shapes}."
            )
        order = self.order[len(orbits_of(state)) :] if skip_positions else self.order
        return jnp.concatenate([jnp.ravel(leaves[i]) for i in order], dtype=jnp.float64)

    def unflatten(self, y: Float[Array, "n"]) -> PyTree:
        leaves, start = {}, 0
        for i in self.order:
            size = math.prod(self.shapes[i])
            leaves[i] = y[start : start + size].reshape(self.shapes[i])
            start += size
        return jax.tree.unflatten(self.structure, [leaves[i] for i in sorted(leaves)])


def by_vector(magnitudes: Float[Array, "n ..."], vectors: int) -> Float[Array, "n ..."]:
    """Give each of the first `vectors` triples its largest value, so that no error test depends on axes."""
    if not vectors:
        return magnitudes
    triples = magnitudes[: 3 * vectors].reshape(vectors, 3, *magnitudes.shape[1:])
    largest = jnp.maximum(jnp.maximum(triples[:, 0], triples[:, 1]), triples[:, 2])
    return jnp.concatenate([jnp.repeat(largest, 3, axis=0), magnitudes[3 * vectors :]])
