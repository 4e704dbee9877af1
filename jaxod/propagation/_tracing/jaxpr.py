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

from jaxod.numerics._internal import open_jaxpr, run_jaxpr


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
    """A function of arrays that returns one array, as a pytree of the numbers that it captured."""

    captured: list[Array]
    body: core.Jaxpr = eqx.field(static=True)
    size: int = eqx.field(static=True)
    """How many numbers it returns."""

    def __init__(self, function: Callable[..., Array], *examples: Any) -> None:
        closed, result = jax.make_jaxpr(function, return_shape=True)(*examples)
        self.body, captured = open_jaxpr(closed)
        self.captured = [jnp.asarray(value) for value in captured]
        self.size = math.prod(result.shape)

    def __call__(self, *arguments: Any) -> Array:
        return run_jaxpr(self.body, *self.captured, *arguments)[0]
