"""Compiling a sequence of stages side by side.

Each stage needs the results of the one before in order to run, but only their shapes in order to be
compiled. So a *rehearsal* runs the sequence as far as the first stage that must be compiled, starts that on
a thread, and goes on with zeros in place of all results, starting a thread for each further one.
"""

import contextvars
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from jaxod.numerics._jax.program import Program

Result = TypeVar("Result")


class _Rehearsal:
    def __init__(self) -> None:
        self.unfinished: list[Program] = []
        """The programs whose results were made up."""


class _ShapesUnknown(Exception):
    pass


_current: contextvars.ContextVar[_Rehearsal | None] = contextvars.ContextVar("rehearsal", default=None)


def side_by_side(function: Callable[[], Result]) -> Result:
    """`function()`, which must change nothing, since it is run up to three times if anything is compiled."""
    for _ in range(2):
        rehearsal = _Rehearsal()
        token = _current.set(rehearsal)
        try:
            with np.errstate(all="ignore"):
                result = function()
            if not rehearsal.unfinished:
                return result
            break
        except _ShapesUnknown:
            rehearsal.unfinished[0].finish()
        except Exception:
            if not rehearsal.unfinished:
                raise
            break  # it may be the zeros' fault. If not, the real run raises it again
        finally:
            _current.reset(token)
    return function()


def run_or_rehearse(program: Program, arrays: list[Any]) -> list[Any]:
    rehearsal = _current.get()
    if rehearsal is not None and (rehearsal.unfinished or not program.recipe.is_light):
        if not program.start():
            rehearsal.unfinished.append(program)
        if rehearsal.unfinished:
            return [np.zeros(*shape) for shape in program.signature.shapes]
    return program.run(*arrays)


def is_made_up() -> bool:
    """Whether the latest results are a rehearsal's zeros."""
    rehearsal = _current.get()
    return rehearsal is not None and bool(rehearsal.unfinished)


def wait_for_real_results() -> None:
    """For where the shapes of later stages depend on results that `is_made_up`."""
    raise _ShapesUnknown
