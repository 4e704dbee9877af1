"""`jit` for the public functions, whose Python overhead would otherwise exceed a short propagation."""

import dataclasses
import functools
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any, ParamSpec, TypeVar

import jax
import numpy as np
from jax.extend import core

from jaxod.numerics._arrays import promote_floats, require_float64

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

_NUMBERS = (jax.Array, np.ndarray, np.generic, float)

ProgramSource = Callable[[str, Any, list[Any], Any], Any]
"""Given a function's name and its `jit`, calls that or a program that is as good."""
program_sources: list[ProgramSource] = []
"""The owner of the process may add one."""


def _partition(tree: Any) -> tuple[list[Any], tuple[Any, tuple[tuple[int, Any], ...]]]:
    leaves, structure = jax.tree.flatten(tree)
    others = tuple((i, leaf) for i, leaf in enumerate(leaves) if not isinstance(leaf, _NUMBERS))
    for i, _ in others:
        leaves[i] = None
    return leaves, (structure, others)


def _combine(leaves: list[Any], rest: Any) -> Any:
    structure, others = rest
    leaves = list(leaves)
    for i, leaf in others:
        leaves[i] = leaf
    return jax.tree.unflatten(structure, leaves)


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True)
class _Static:
    value: Any


# Measured on these programs, which are long loops of small operations.
_CPU_OPTIONS = {
    "xla_cpu_use_fusion_emitters": False,  # the older code generator takes half the time
    "xla_cpu_prefer_vector_width": 512,
    # Waking a second thread costs more than any one operation.
    "xla_cpu_enable_concurrency_optimized_scheduler": False,
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner",
    # The kernel library is kept for matrix products: its short sums are ten times slower than XLA's own.
    "xla_cpu_experimental_ynn_fusion_type": "LIBRARY_FUSION_TYPE_INDIVIDUAL_DOT",
}


def compiler_options() -> dict[str, Any]:
    """They change only the speed. None is a stable interface, so those that this XLA refuses are left out."""

    def accepts(options: dict[str, Any]) -> bool:
        try:
            jax.jit(lambda: 0, compiler_options=options).lower().compile()
        except (RuntimeError, ValueError, TypeError):
            return False
        return True

    if jax.default_backend() != "cpu":
        return {}
    if accepts(_CPU_OPTIONS):
        return dict(_CPU_OPTIONS)
    return {name: value for name, value in _CPU_OPTIONS.items() if accepts({name: value})}


def outside_transformations() -> AbstractContextManager:
    """A context in which known arrays are computed at once, as if no JAX transformation were under way."""
    return jax.core.eval_context()


# Taken in this context, since jaxod may first be imported while something is being traced.
with outside_transformations():
    _NO_TRACE = core.get_opaque_trace_state()


def _is_outermost() -> bool:
    """Whether no JAX transformation is under way. Only then may a `jit` carry compiler options."""
    return core.get_opaque_trace_state() == _NO_TRACE


def compiled(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Like `equinox.filter_jit`, but a Python float is an input too, and every real becomes float64."""

    def flat(leaves: list[Any], rest: Any) -> tuple[list[Any], _Static]:
        arguments, keywords = promote_floats(_combine(leaves, rest))
        results, others = _partition(function(*arguments, **keywords))
        return results, _Static(others)

    flat.__name__ = function.__name__

    @functools.cache
    def jitted(is_outermost: bool) -> Callable:
        return jax.jit(flat, static_argnums=1, compiler_options=compiler_options() if is_outermost else None)

    @functools.wraps(function)
    def call(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Result:
        require_float64()
        leaves, rest = _partition((arguments, keywords))
        # A Python float is weakly typed, which would compile apart from the same number in an array.
        leaves = [np.float64(leaf) if type(leaf) is float else leaf for leaf in leaves]
        if (is_outermost := _is_outermost()) and program_sources:
            name = f"{function.__module__}.{function.__qualname__}"
            results, others = program_sources[-1](name, jitted(True), leaves, rest)
        else:
            results, others = jitted(is_outermost)(leaves, rest)
        return _combine(results, others.value)

    return call
