"""Traced functions, and taking them apart.

Tracing a user's function once exposes exactly the numbers that it uses, those in a closure included,
which is what a custom derivative rule needs.
"""

from collections.abc import Callable, Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.extend import core
from jaxtyping import Array


def run(program: core.Jaxpr, *arguments: Any) -> list[Array]:
    return core.jaxpr_as_fun(core.ClosedJaxpr(program, ()))(*arguments)


def variables(atoms: Sequence[Any]) -> list[core.Var]:
    return [atom for atom in atoms if isinstance(atom, core.Var)]


def needed_for(outputs: Sequence[Any], equations: Sequence[Any]) -> list[Any]:
    """Those of `equations` on which `outputs` depend."""
    needed, live = set(variables(outputs)), []
    for equation in reversed(equations):
        if equation.effects or needed.intersection(equation.outvars):
            needed.update(variables(equation.invars))
            live.append(equation)
    return live[::-1]


def operation_count(program: core.Jaxpr) -> int:
    """A rough measure of cost, in which a loop counts as ten turns."""
    count = 0
    for equation in program.eqns:
        inner = sum(map(operation_count, core.jaxprs_in_params(equation.params)))
        count += 1 + inner * (10 if equation.primitive.name in ("scan", "while") else 1)
    return count


def assemble(like: core.Jaxpr, inputs: Sequence[Any], outputs: Sequence[Any], equations: list) -> core.Jaxpr:
    names = like.debug_info._replace(arg_names=None, result_paths=None)
    return like.replace(constvars=[], invars=inputs, outvars=outputs, eqns=equations, debug_info=names)


class Program(eqx.Module):
    """A function of arrays that returns one array, as a pytree of the numbers that it captured."""

    captured: list[Array]
    body: core.Jaxpr = eqx.field(static=True)

    def __init__(self, function: Callable[..., Array], *examples: Any) -> None:
        traced = jax.make_jaxpr(function)(*examples)
        whole = traced.jaxpr
        self.captured = [jnp.asarray(value) for value in traced.consts]
        self.body = assemble(whole, [*whole.constvars, *whole.invars], whole.outvars, whole.eqns)

    def __call__(self, *arguments: Any) -> Array:
        return run(self.body, *self.captured, *arguments)[0]
