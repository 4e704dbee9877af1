"""Which of JAX's transformations are under way."""

from contextlib import AbstractContextManager

import jax
import numpy as np
from jax.extend import core
from jax.interpreters import mlir


def outside_transformations() -> AbstractContextManager:
    """A context in which known arrays are computed at once, as if no JAX transformation were under way."""
    return jax.core.eval_context()


# Taken in this context, since jaxod may first be imported while something is being traced.
with outside_transformations():
    _NO_TRACE = core.get_opaque_trace_state()


def is_outermost() -> bool:
    """Whether no transformation at all is under way."""
    return core.get_opaque_trace_state() == _NO_TRACE


# An operation with no input. `grad` and `vmap` let it pass, and only the making of a program records it.
_probe = core.Primitive("jaxod_probe")
_probe.def_impl(lambda: np.False_)
_probe.def_abstract_eval(lambda: jax.core.ShapedArray((), bool))
mlir.register_lowering(_probe, mlir.lower_fun(lambda: np.False_, multiple_results=False))


def is_staging() -> bool:
    """Whether operations are recorded for later, as under `jit` or in a `scan`, rather than done.

    Under `grad`, `jacfwd` or `vmap` alone they are done, so Python can still decide what to do next.
    """
    return not is_outermost() and isinstance(_probe.bind(), jax.core.Tracer)
