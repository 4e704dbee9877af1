"""Programs under `grad`, `jacfwd` and `vmap`, with no `jit` around them.

JAX would transform the whole of an inner `jit` and compile the outcome by itself: with no options, no disk
cache, and the function's own value compiled once more for each transformation. So a program is bound as one
primitive, whose rules call other programs:

    jvp        the program itself for the values, and a second, linear in the tangents, for theirs
    transpose  the transpose of that second program
    vmap       the program under `vmap`

Each is a program too, so the rules compose to any order. A tangent program computes again whichever values
it needs, so a stage should take what is costly as an argument.
"""

import functools
import hashlib
from collections.abc import Callable, Sequence
from typing import Any

import equinox as eqx
import jax
from jax.extend import core
from jax.interpreters import ad, batching, mlir

from jaxod.numerics._jax.program import LIGHT_ORDER, Program, Recipe, placeholders, shapes_of
from jaxod.numerics._programs.outline import pack

_call = core.Primitive("jaxod_program")
_call.multiple_results = True


def bind(program: Program, arrays: Sequence[Any]) -> Any:
    """The results of `program`, whose arguments may be tracers."""
    return program.signature.outline.filled(_call.bind(*arrays, program=program))


def _inline(*arrays: Any, program: Program) -> list[Any]:
    return program.inline(*arrays).arrays


_call.def_impl(lambda *arrays, program: program.run(*arrays))
mlir.register_lowering(_call, mlir.lower_fun(_inline, multiple_results=True))


@_call.def_abstract_eval
def _abstract(*avals: Any, program: Program) -> list[Any]:
    return [jax.core.ShapedArray(*shape) for shape in program.signature.shapes]


def _derived(rule: Callable, what: str, parent: Program, *arguments: Any, members: int = 1) -> Any:
    """`rule(parent, *arguments)`, as a program of its own."""
    packed = pack((arguments, {}))
    key = (rule, packed.outline, shapes_of(packed.arrays))
    if key not in parent.derived:
        function = functools.wraps(rule)(functools.partial(rule, parent))
        del function.__wrapped__  # so that its signature is without the parent
        order = parent.recipe.order + (rule is _tangents)
        light_members = parent.recipe.light_members / max(members, 1)
        is_light = (parent.recipe.is_light and light_members >= 1) or order >= LIGHT_ORDER
        recipe = Recipe(function, what.format(parent.recipe.what), is_light, order, light_members)
        function.__name__ = f"{parent}{rule.__name__}"
        program = Program(recipe, *key[1:])
        own, above = program.identity, parent.identity
        program.identity = None if own is None or above is None else hashlib.sha256(own + above).digest()
        program.origin = parent.origin
        parent.derived[key] = program
    return bind(parent.derived[key], packed.arrays)


def _tangents(program: Program, values: list[Any], tangents: list[Any]) -> list[Any]:
    """None stands for a zero, in the results too."""
    return eqx.filter_jvp(lambda given: _inline(*given, program=program), (values,), (tangents,))[1]


def _transposed(program: Program, values: list[Any], cotangents: list[Any]) -> list[Any]:
    """`values` has None for each argument in which the program is linear."""
    linear = [shape for shape, value in zip(program.shapes, values, strict=True) if value is None]

    def used_results(*varied: Any) -> list[Any]:
        given = iter(varied)
        results = _inline(*(next(given) if value is None else value for value in values), program=program)
        return [one for one, cotangent in zip(results, cotangents, strict=True) if cotangent is not None]

    transposed = jax.linear_transpose(used_results, *placeholders(linear))
    return list(transposed([cotangent for cotangent in cotangents if cotangent is not None]))


def _batched(program: Program, arrays: list[Any], axes: tuple[int | None, ...]) -> list[Any]:
    return jax.vmap(functools.partial(_inline, program=program), axes)(*arrays)


def _or_none(tangents: Sequence[Any]) -> list[Any]:
    return [None if type(one) is ad.Zero or one.dtype == jax.dtypes.float0 else one for one in tangents]


def _jvp_rule(values: Sequence[Any], tangents: Sequence[Any], *, program: Program) -> tuple[list, list]:
    results = _call.bind(*values, program=program)
    changes, found = _or_none(tangents), [None] * len(results)
    if any(change is not None for change in changes):
        found = _derived(_tangents, "the derivative of {}", program, list(values), changes)
    pairs = zip(results, found, strict=True)
    return results, [ad.Zero(jax.typeof(one).to_tangent_aval()) if dot is None else dot for one, dot in pairs]


def _transpose_rule(cotangents: Sequence[Any], *arguments: Any, program: Program) -> list[Any]:
    values = [None if ad.is_undefined_primal(one) else one for one in arguments]
    given = _or_none(cotangents)
    if all(cotangent is None for cotangent in given):
        return [None] * len(values)
    found = iter(_derived(_transposed, "{}, in reverse", program, values, given))
    return [next(found) if value is None else None for value in values]


def _batching_rule(arrays: Sequence[Any], axes: Sequence[Any], *, program: Program) -> tuple[list, list]:
    members = next(array.shape[axis] for array, axis in zip(arrays, axes, strict=True) if axis is not None)
    results = _derived(_batched, "{}, for a batch", program, list(arrays), tuple(axes), members=members)
    return results, [0] * len(results)


ad.primitive_jvps[_call] = _jvp_rule
ad.primitive_transposes[_call] = _transpose_rule
batching.primitive_batchers[_call] = _batching_rule
