"""Keeping a custom derivative rule alive inside `lax.scan`."""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax.extend import core

Result = TypeVar("Result")


def call_keeping_rule(function: Callable[..., Result], *arguments: Any) -> Result:
    """Call a `custom_jvp` function whose own iterations must never be differentiated.

    In reverse mode JAX moves loop-invariant work out of a `scan`. Before version 0.12 it then inlines such a
    function, if only some of its arguments are invariant, and forgets its rule, so that a second derivative
    is silently wrong. It leaves alone a `cond` whose predicate depends on all the inputs.
    """
    program, shapes = jax.make_jaxpr(lambda: function(*arguments), return_shape=True)()
    inputs = [value for value in program.consts if isinstance(value, jax.core.Tracer)]
    # The barrier hides that the flag is a constant, and ties it to every traced input.
    always, _ = jax.lax.optimization_barrier((True, jax.lax.stop_gradient(inputs)))
    results = jax.lax.cond(
        always,
        core.jaxpr_as_fun(program),
        lambda: [jnp.zeros(shape.shape, shape.dtype) for shape in jax.tree.leaves(shapes)],
    )
    return jax.tree.unflatten(jax.tree.structure(shapes), results)
