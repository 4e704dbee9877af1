"""Traced functions, and taking them apart.

A custom derivative rule sees only the arguments of its function, so a number that a user's force takes from
a closure would have no derivative. Tracing the force once exposes exactly the numbers that it uses, and the
rule is then given those.

A jaxpr is a list of equations `outvars = primitive(invars)` in the order of evaluation, each variable being
assigned once. An input of an equation is a variable or a literal.
"""

# No annotation is evaluated, so that a JAX which lacks one of these classes can still import jaxod.
from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.extend import core
from jaxtyping import Array


def variables(atoms: Sequence[Any]) -> list[core.Var]:
    """Those of `atoms` that are not literals."""
    return [atom for atom in atoms if isinstance(atom, core.Var)]


def needed_for(outputs: Sequence[Any], equations: Sequence[Any]) -> list[Any]:
    """Those of `equations` on which `outputs` depend, and any with an effect, such as `jax.debug.print`."""
    needed, live = set(variables(outputs)), []
    for equation in reversed(equations):
        if equation.effects or needed.intersection(equation.outvars):
            needed.update(variables(equation.invars))
            live.append(equation)
    return live[::-1]


def operation_count(jaxpr: core.Jaxpr) -> int:
    """A rough measure of cost, in which a loop counts as ten iterations."""
    count = 0
    for equation in jaxpr.eqns:
        inner = sum(map(operation_count, core.jaxprs_in_params(equation.params)))
        count += 1 + inner * (10 if equation.primitive.name in ("scan", "while") else 1)
    return count


def assemble(like: core.Jaxpr, inputs: Sequence[Any], outputs: Sequence[Any], equations: list) -> core.Jaxpr:
    """An open jaxpr of these parts. JAX counts the names in its `debug_info`, so they are dropped."""
    names = like.debug_info._replace(arg_names=None, result_paths=None)
    return like.replace(invars=inputs, outvars=outputs, eqns=equations, debug_info=names)


class Program(eqx.Module):
    """A function of arrays that returns one array, as a pytree of the numbers that it captured.

    Equinox does the tracing, so this needs none of the interfaces that the functions above lean on.
    """

    captured: list[Array | None]
    body: tuple[Any, tuple] = eqx.field(static=True)
    """The structure of Equinox's converted function, and those of its leaves that are not arrays."""
    size: int = eqx.field(static=True)
    """How many numbers it returns."""

    def __init__(self, function: Callable[..., Array], *examples: Any) -> None:
        converted: Any = eqx.filter_closure_convert(function, *examples)
        leaves, structure = jax.tree.flatten(converted)
        arrays, others = eqx.partition(leaves, eqx.is_array)
        self.captured, self.body = jax.tree.map(jnp.asarray, arrays), (structure, tuple(others))
        self.size = math.prod(converted.out_struct.shape)

    def __call__(self, *arguments: Any) -> Array:
        structure, others = self.body
        converted = jax.tree.unflatten(structure, eqx.combine(self.captured, list(others)))
        return converted(*map(jnp.asarray, arguments))
