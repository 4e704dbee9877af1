"""What can be propagated, and its state as the flat vector that the solvers work on."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any, Protocol

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, PyTree

from jaxod.environment import Environment
from jaxod.frames import State
from jaxod.numerics import InputError
from jaxod.numerics._internal import (
    Capabilities,
    is_float_leaf,
    optional,
    warn_of_integers,
)
from jaxod.propagation._captured import warn_of_captured_quantities


class System(Protocol):
    """What can be propagated: a pytree with the state at t = 0 and its derivative.

    Each `State` inside `state` is an orbit, whose derivative is `State(v, acceleration, rates of extras)`.
    Every other leaf is a first-order state. `SystemCapabilities` has the optional members.
    """

    @property
    def state(self) -> PyTree: ...

    def derivative(self, t: Float[Array, ""], state: PyTree) -> PyTree: ...


Boundaries = Callable[[Float[Array, ""], PyTree], Float[Array, "..."]]
Kick = Callable[[Float[Array, ""], PyTree, Bool[Array, "K"], Bool[Array, ""]], PyTree]


class SystemCapabilities(Capabilities):
    """The optional members of a `System`. Times are seconds from its epoch."""

    environment = optional[Environment | None](None)
    """Gives the system an epoch, a central body, and a span that no integration may leave."""
    boundaries = optional[Boundaries | None](None)
    """`boundaries(t, state)`: smooth functions that cross zero where the derivative has a kink."""
    gravity_degree = optional[int](2)
    """The highest degree of a gravity field, from which the number of steps is guessed."""

    unset_degree = optional[Float[Array, ""] | None](None, private=True)
    """That of a field whose last coefficients are all zero, and so await an estimate; else zero."""
    dynamics_only = optional[Callable[[], System | None] | None](None, private=True)
    """Makes the system without what its derivative never reads, which promises not to read `state` either."""
    main_gravity = optional[Callable[[], System] | None](None, private=True)
    """Makes a much cheaper system with nearly the same orbits, about which the default solver iterates."""
    impulse_times = optional[Float[Array, "K"] | None](None, private=True)
    """When the state jumps."""
    kick = optional[Kick | None](None, private=True)
    """`kick(t, state, which, forward)` makes the jumps marked in `which`, or undoes them going backward."""
    burn_times = optional[Float[Array, "_"] | None](None, private=True)
    """When a thrust starts or ends. Asked for only if the derivative could not be searched for those."""
    is_unscheduled = optional[bool](False, private=True)
    """Whether some of the system's times are still events. If so, `schedule` must be called first."""
    schedule = optional[Callable[..., System] | None](None)
    """`schedule(until, integrator=, throw=)` gives the system with times in place of those events."""
    maneuvers = optional[dict[str, Any] | None](None)
    """Read only if it is unscheduled, to learn whether it is a single model, whose events can be listed."""
    empty_at = optional[dict[str, Array] | None](None, private=True)
    """When each tank in use runs empty."""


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
        raise InputError(
            "The state must consist of floating-point arrays, such as jnp.array([1.0, 0.0]), not integers."
        )
    warn_of_captured_quantities(type(system).derivative, f"{type(system).__name__}.derivative")
    # Equinox's filter_grad differentiates by every real array, and gives None for the rest without a word.
    if _are_differentiated(leaves) and _are_differentiated(jax.tree.leaves(system)):
        warn_of_integers(system)


def _are_differentiated(leaves: list[Any]) -> bool:
    kinds = {type(leaf).__name__ for leaf in leaves if eqx.is_inexact_array(leaf)}
    return kinds <= {"JVPTracer", "LinearizeTracer"}


def orbits_of(state: PyTree) -> list[State]:
    if isinstance(state, State):
        return [state]
    nodes = jax.tree.leaves(state, is_leaf=lambda node: isinstance(node, State))
    return [node for node in nodes if isinstance(node, State)]


@jax.tree_util.register_static
@dataclasses.dataclass(unsafe_hash=True)
class Layout:
    """Orders the numbers of a state as all positions, then all velocities, then first-order states."""

    structure: Any
    shapes: tuple[tuple[int, ...], ...]
    order: tuple[int, ...]
    positions: int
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
