"""Corrections taken along equinoctial elements, in which orbital motion is far closer to linear."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import block_diag
from jaxtyping import Array, Float

from jaxod.estimation._batch.bounds import Limits
from jaxod.estimation._problem.problem import Problem
from jaxod.estimation._problem.several_arcs import Arcs
from jaxod.numerics import InputError
from jaxod.numerics._internal import is_traced
from jaxod.orbits import Equinoctial
from jaxod.propagation._internal import SystemCapabilities, orbits_of

_UPSIDE_DOWN = np.array([1.0, -1, -1, 1, -1, -1])  # half a turn about x makes a retrograde orbit prograde


class ElementSteps(eqx.Module):
    """Coordinates for the unknowns: (n, h, k, p, q, mean longitude) for each orbit, the rest as they are.

    The mean motion stands in for the semi-major axis, because the longitude at any time is linear in it.
    An orbit that is no ellipse keeps its Cartesian coordinates.
    """

    slots: tuple[tuple[int, ...], ...] = eqx.field(static=True)
    """Where each orbit's position and velocity lie among the unknowns."""
    gm: Float[Array, "orbits"]

    def jacobian(self, vector: Float[Array, "size"]) -> Float[Array, "size size"]:
        """The derivative of the unknowns by the coordinates."""
        slots = np.array(self.slots)
        blocks = jax.vmap(jax.jacfwd(_change))(jnp.zeros(slots.shape), vector[slots], self.gm)
        return jnp.eye(vector.size).at[np.ix_(slots.ravel(), slots.ravel())].set(block_diag(*blocks))

    def change(self, vector: Float[Array, "size"], step: Float[Array, "size"]) -> Float[Array, "size"]:
        """What a `step` in the coordinates adds to the unknowns; NaN if it leads to no ellipse."""
        slots = np.array(self.slots)
        return step.at[slots].set(jax.vmap(_change)(step[slots], vector[slots], self.gm))


def _change(step: Float[Array, "6"], state: Float[Array, "6"], gm: Float[Array, ""]) -> Float[Array, "6"]:
    """What a `step` in the elements adds to a Cartesian `state`."""
    # The elements are singular at an inclination of 180 degrees.
    flip = jnp.where(jnp.cross(state[:3], state[3:])[2] < 0, _UPSIDE_DOWN, 1.0)
    position, velocity = jnp.split(flip * state, 2)
    start, problems = Equinoctial._from_cartesian(position, velocity, gm)
    start_vector = start.vector.at[0].set(jnp.sqrt(gm / start.a**3))

    # a = (gm / n^2)^(1/3), written so that a negative mean motion gives NaN.
    def cartesian(elements: Array) -> Array:
        r, v, _ = Equinoctial(
            (gm / elements[0] / jnp.abs(elements[0])) ** (1 / 3), *elements[1:]
        )._to_cartesian(gm)
        return flip * jnp.concatenate([r, v])

    # A difference of two conversions, so that the error of the round trip cancels.
    before, after = jax.vmap(cartesian)(jnp.stack([start_vector, start_vector + step]))
    return jnp.where(jnp.any(jnp.array([found for _, found in problems])), step, after - before)


def choose_elements(problem: Problem, elements: Any, limits: Limits | None) -> ElementSteps | None:
    """The coordinates that `elements` names, for every orbit whose six numbers are all free."""
    name = elements.lower() if isinstance(elements, str) else elements
    if name is None or name == "cartesian":
        return None
    if name != "equinoctial":
        raise InputError(f"elements must be 'cartesian' or 'equinoctial', not {elements!r}.")
    is_free = np.ones(problem.unknowns.selection.size, bool)
    if not is_traced(problem.unknowns.sigma):
        is_free &= np.asarray(problem.unknowns.sigma) > 0
    if limits is not None and not is_traced(limits):
        is_free &= np.isinf(np.asarray(limits)).all(axis=0)
    slots, gms, remaining = [], [], iter(problem.unknowns.state_slots)
    for system in problem.system.values() if isinstance(problem.system, Arcs) else [problem.system]:
        # The state with, in place of each number, its slot among the unknowns or -1.
        places = jax.tree.map(
            lambda leaf: np.array([next(remaining) for _ in range(leaf.size)]), system.state
        )
        if (environment := SystemCapabilities(system).environment) is None:
            continue
        for orbit in orbits_of(places):
            own = np.append(orbit.r, orbit.v)
            if own.min() >= 0 and is_free[own].all() and tuple(own) not in slots:
                slots.append(tuple(own.tolist()))
                gms.append(environment.gm(environment.center))
    if not slots:
        raise InputError(
            "elements='equinoctial' needs a Model whose position and velocity are all solved for, with none "
            "of the six held or bounded."
        )
    return ElementSteps(tuple(slots), (jnp if is_traced(gms) else np).stack(gms))
