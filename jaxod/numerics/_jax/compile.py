"""`compiled`, which is jaxod's `jit`."""

import contextlib
import contextvars
import functools
import math
from collections.abc import Callable, Iterator
from typing import Any, ParamSpec, TypeVar

import jax
import numpy as np

from jaxod.numerics._arrays import is_traced, on_device, require_float64
from jaxod.numerics._jax.executables import compiler_options
from jaxod.numerics._jax.memory import bytes_of
from jaxod.numerics._jax.program import LIGHT_ORDER, Program, Recipe, find_program
from jaxod.numerics._jax.rehearsal import is_made_up, run_or_rehearse
from jaxod.numerics._jax.tracing import is_outermost, is_staging
from jaxod.numerics._jax.transformations import bind
from jaxod.numerics._programs.fingerprint import fingerprint
from jaxod.numerics._programs.outline import Packed, pack

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

_LIGHT_MEMBERS = 16
_BARE = (type(None), float, np.ndarray)  # these hold no code


_is_run_once = contextvars.ContextVar("is_run_once", default=False)


@contextlib.contextmanager
def run_once() -> Iterator[None]:
    """For a command, whose process will not repeat its work as a notebook's may."""
    token = _is_run_once.set(True)
    try:
        yield
    finally:
        _is_run_once.reset(token)


def is_run_once() -> bool:
    return _is_run_once.get()


def stage(
    what: str, *, is_light: bool | Callable[..., bool] = False, order: int = 0
) -> Callable[[Callable[Arguments, Result]], Callable[Arguments, Result]]:
    """`compiled`, with a name for messages. `Recipe` describes the options.

    `is_light` may be a function of the arguments' shapes. A large batch of such a stage is never light.
    """

    def decorate(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
        members = _LIGHT_MEMBERS if callable(is_light) else math.inf
        recipes = [
            Recipe(function, what, one or order >= LIGHT_ORDER, order, members) for one in (False, True)
        ]

        def recipe_for(*arguments: Any, **keywords: Any) -> Recipe:
            return recipes[is_light(*arguments, **keywords) if callable(is_light) else is_light]

        @functools.wraps(function)
        def call(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Result:
            require_float64()
            return _run(recipe_for(*arguments, **keywords), pack((arguments, keywords)))

        call.recipe_for = recipe_for  # type: ignore[attr-defined]
        return call

    return decorate


def compiled(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Like `equinox.filter_jit`, but a Python float is an input too, and every real becomes float64.

    Its programs are kept on the disk, and an edited function among the arguments is noticed. Inside another
    program it becomes part of that one.
    """
    return stage(function.__name__.strip("_").replace("_", " "))(function)


def numpy_or_stage(what: str) -> Callable[[Callable[Arguments, Result]], Callable[Arguments, Result]]:
    """For small work between stages, written with `array_module`: in NumPy, or for tracers as one stage."""

    def decorate(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
        staged = stage(what, is_light=True)(function)

        @functools.wraps(function)
        def call(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Result:
            leaves, structure = jax.tree.flatten((arguments, keywords))
            if is_traced(leaves):
                return staged(*arguments, **keywords)
            known = [np.asarray(leaf) if isinstance(leaf, jax.Array) else leaf for leaf in leaves]
            positional, named = jax.tree.unflatten(structure, known)
            return function(*positional, **named)

        return call

    return decorate


def _run(recipe: Recipe, arguments: Packed) -> Any:
    if jax.config.jax_disable_jit:  # type: ignore[attr-defined]
        return recipe.run(arguments).open()
    program = find_program(recipe, arguments)
    if program is None:
        return jax.jit(lambda arrays: recipe.run(Packed(arrays, arguments.outline)))(arguments.arrays).open()
    is_alone = is_outermost()
    if not is_alone and is_staging():
        return program.inline(*arguments.arrays).open()
    if _needs_jit():
        return _placed(program)(*arguments.arrays).open()
    if is_alone:
        results = run_or_rehearse(program, arguments.arrays)
        return program.signature.outline.filled(results)
    return bind(program, arguments.arrays)


def _program_of(function: Callable[..., Any], arguments: tuple) -> tuple[Program | None, Packed]:
    """That of a stage, if it runs as one."""
    packed = pack((arguments, {}))
    if jax.config.jax_disable_jit:  # type: ignore[attr-defined]
        return None, packed
    return find_program(function.recipe_for(*arguments), packed), packed  # type: ignore[attr-defined]


def free_running(function: Callable[..., Any], fixed: tuple, last: Any) -> Callable[[list], Any] | None:
    """A stage as a function of the arrays of its `last` argument, which any thread may call.

    None if JAX's state in the present thread matters, or if a user's code is not safe on others.
    """
    if not is_outermost() or _needs_jit() or is_made_up():
        return None
    program, packed = _program_of(function, (*fixed, last))
    if program is None or not program.suits_threads:
        return None
    shared = on_device(packed.arrays[: -len(jax.tree.leaves(last))])
    return lambda own: program.signature.outline.filled(list(map(np.asarray, program.run(*shared, *own))))


def bytes_needed(function: Callable[..., Any], *arguments: Any) -> int:
    """The memory that a stage takes for these known arguments. It is compiled for them, but not run."""
    program, packed = _program_of(function, arguments)
    if program is None:
        return 0
    if "bytes" not in program.derived:
        placed: Any = _placed(program) if _needs_jit() else None
        executable = program.finish() if placed is None else placed.lower(*packed.arrays).compile()
        program.derived["bytes"] = bytes_of(executable)  # type: ignore[assignment]
    return program.derived["bytes"]  # type: ignore[return-value]


def _needs_jit() -> bool:
    """An executable is bound to one device, and cannot be run again step by step to find a NaN."""
    return _has_choice_of_devices() or jax.config.jax_debug_nans or jax.config.jax_debug_infs  # type: ignore[attr-defined]


@functools.cache
def _has_choice_of_devices() -> bool:
    return jax.device_count() > 1 or jax.default_backend() != "cpu"


def _placed(program: Any) -> Callable[..., Packed]:
    if not is_outermost():  # only the outermost `jit` may carry options
        return program.inline
    if "placed" not in program.derived:
        options = compiler_options(program.recipe.is_light)
        program.derived["placed"] = jax.jit(program.inline.__wrapped__, compiler_options=options)
    return program.derived["placed"]


def runs_on_host(*trees: Any) -> bool:
    """Whether stages that take these run as they are called, so that Python can steer by their results."""
    if is_staging():
        return False
    others = (tree for tree in trees if not isinstance(tree, _BARE))
    outlines = (tree.outline if isinstance(tree, Packed) else pack(tree).outline for tree in others)
    foreign = [one for outline in outlines for one in outline.description.foreign]
    return not foreign or fingerprint(foreign) is not None
