"""Orbits under the central body's gravity alone, about which the default solver iterates."""

from collections.abc import Mapping
from typing import Any

import equinox as eqx
import jax
from jaxtyping import Array, Float, PyTree

from jaxod.environment import Environment
from jaxod.forces import J2, Harmonics, PointMass
from jaxod.forces._internal import Force
from jaxod.frames import State


def _is_orbit(node: Any) -> bool:
    return isinstance(node, State)


def main_gravity_of(forces: Mapping[str, Force], environment: Environment) -> Force:
    """The central gravity as far as J2, or else the centre's point mass if it has one."""
    for force in forces.values():
        if isinstance(force, Harmonics):
            if force.degree < 2:
                return PointMass(force.mu)
            # The coefficients are normalised, so J2 = -√5 C20.
            return J2(mu=force.mu, j2=-(5**0.5) * force.c[2, 0], radius=force.radius)
        if isinstance(force, PointMass | J2):
            return force
    return PointMass() if environment.center in environment._massive else lambda t, state, env: 0 * state.r


class MainGravity(eqx.Module):
    """A system of orbits with no extras. `gravities` has one force for each."""

    state: PyTree
    gravities: list[Force]
    environment: Environment

    def __init__(self, state: PyTree, gravities: list[Force], environment: Environment) -> None:
        self.state = jax.tree.map(lambda orbit: State(orbit.r, orbit.v), state, is_leaf=_is_orbit)
        self.gravities, self.environment = gravities, environment

    def derivative(self, t: Float[Array, ""], state: PyTree) -> PyTree:
        orbits, structure = jax.tree.flatten(state, is_leaf=_is_orbit)
        pairs = zip(orbits, self.gravities, strict=True)
        return jax.tree.unflatten(
            structure, [State(one.v, pull(t, one, self.environment)) for one, pull in pairs]
        )
