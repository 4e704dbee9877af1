"""A pytree as its arrays and its *outline*: everything else, which is fixed in a compiled program."""

import dataclasses
import functools
import hashlib
import io
import pickle
import sys
import types
from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np

_NUMBERS = (jax.Array, np.ndarray, np.generic, jax.ShapeDtypeStruct, float)
_PLAIN = (type(None), bool, int, float, complex, str, bytes, tuple, list, dict, frozenset, slice)
_HOLDERS = (functools.partial, np.dtype, jax.tree_util.PyTreeDef, type(jax.tree_util.default_registry))
# The packages whose versions are in the key of the disk cache, so that a name in them stands for its code.
_VERSIONED = frozenset({"jaxod", "jax", "jaxlib", "equinox", "diffrax", "optimistix", "lineax", "numpy"})
_STANDARD = frozenset({"builtins", "collections", "copyreg", "functools"})


class Description(NamedTuple):
    digest: bytes
    """The same in any process. Each foreign object counts only by its place."""
    foreign: tuple[Any, ...]
    """What has no lasting name, or may change under it: users' functions, classes and other objects."""


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True, eq=False)
class Outline:
    """Equal outlines are one object, so that comparing them costs nothing."""

    structure: Any
    others: tuple[tuple[int, Any], ...]
    """The leaves that are not numbers, with their places."""

    def filled(self, arrays: list[Any]) -> Any:
        leaves = list(arrays)
        for place, leaf in self.others:
            leaves.insert(place, leaf)
        return jax.tree.unflatten(self.structure, leaves)

    def __reduce__(self) -> tuple:
        return _outline, (self.structure, self.others)

    @functools.cached_property
    def description(self) -> Description:
        foreign: list[Any] = []

        class Describer(pickle.Pickler):
            def persistent_id(self, one: Any) -> Any:
                if isinstance(one, Outline):
                    foreign.extend(one.description.foreign)
                    return one.description.digest.hex()
                if _has_lasting_meaning(one):
                    return None
                foreign.append(one)
                return "foreign"

        text = io.BytesIO()
        describer = Describer(text)
        describer.fast = True  # or equal outlines would differ by which of their parts are one object
        try:
            describer.dump((self.structure, self.others))
        except Exception:  # any object may refuse in its own way; the outline then stands for itself
            return Description(id(self).to_bytes(16, "little"), (*foreign, Identity(self)))
        return Description(hashlib.sha256(text.getvalue()).digest(), tuple(foreign))


@dataclasses.dataclass(frozen=True, eq=False)
class Identity:
    """Marks an object that is known only as itself, and keeps it alive so that no other takes its `id`."""

    of: Any


@functools.lru_cache(maxsize=4096)
def _outline(structure: Any, others: tuple[tuple[int, Any], ...]) -> Outline:
    return Outline(structure, others)


class Packed(NamedTuple):
    """A pytree that is quick to flatten. Pack a model once if it is to go through several programs."""

    arrays: list[Any]
    outline: Outline

    def open(self) -> Any:
        return self.outline.filled(self.arrays)


def pack(tree: Any) -> Packed:
    leaves, structure = jax.tree.flatten(tree)
    arrays: list[Any] = []
    others = []
    for place, leaf in enumerate(leaves):
        if (
            type(leaf) is float
        ):  # it is weakly typed, and would compile apart from the same number in an array
            arrays.append(np.float64(leaf))
        elif isinstance(leaf, _NUMBERS):
            arrays.append(leaf)
        else:
            others.append((place, leaf))
    return Packed(arrays, _outline(structure, tuple(others)))


def part_of(whole: Packed, cut: Callable[[Any], Any]) -> tuple[Packed, tuple[int, ...]]:
    """`cut(tree)`, and where each of its arrays is in the whole. If `cut` gives None, it is all of it."""
    outline, places = _part(whole.outline, len(whole.arrays), cut)
    return Packed([whole.arrays[place] for place in places], outline), places


@functools.lru_cache(maxsize=4096)
def _part(outline: Outline, count: int, cut: Callable[[Any], Any]) -> tuple[Outline, tuple[int, ...]]:
    part = cut(outline.filled(list(np.arange(count))))
    if part is None:
        return outline, tuple(range(count))
    places, own = pack(part)
    return own, tuple(map(int, places))


def _package(one: Any) -> str:
    return str(getattr(one, "__module__", "")).partition(".")[0]


def _has_lasting_meaning(one: Any) -> bool:
    """Whether pickling `one` says all about it, given the versions of the packages and of what it holds."""
    if type(one) in _PLAIN or isinstance(one, _HOLDERS):
        return True
    if not isinstance(one, type | types.FunctionType | types.BuiltinFunctionType):
        # A traced program of JAX's may hold anything, and is not data.
        return _package(type(one)) in _VERSIONED - {"jax", "jaxlib"}
    if _package(one) not in _VERSIONED | _STANDARD or "<" in one.__qualname__:
        return False
    if isinstance(one, type):
        return _package(one) != "jaxod" or not _is_patched(one)
    return True


def _is_patched(kind: type) -> bool:
    """Whether someone has put a method of their own on one of jaxod's classes."""
    methods = (getattr(member, "method", member) for base in kind.__mro__ for member in vars(base).values())
    homes = (one.__globals__.get("__name__", "") for one in methods if isinstance(one, types.FunctionType))
    return any(home.partition(".")[0] not in _VERSIONED | sys.stdlib_module_names for home in homes)


class _Empty(eqx.Module):
    pass


@functools.cache
def _markers() -> list[Any]:
    """The objects with which Equinox marks the structure of every module, and which it knows by identity."""
    structure: Any = jax.tree.structure(_Empty())
    parts = jax.tree.leaves(structure.node_data()[1], is_leaf=lambda part: not isinstance(part, tuple))
    return [part for part in parts if _package(type(part)) == "equinox"]


def pickled(value: Any) -> bytes:
    """Like `pickle.dumps`, for a value that holds outlines."""

    class Pickler(pickle.Pickler):
        def persistent_id(self, one: Any) -> int | None:
            return numbers.get(id(one))

    content, numbers = io.BytesIO(), {id(marker): number for number, marker in enumerate(_markers())}
    Pickler(content).dump(value)
    return content.getvalue()


def unpickled(content: bytes) -> Any:
    class Unpickler(pickle.Unpickler):
        def persistent_load(self, number: int) -> Any:
            return _markers()[number]

    return Unpickler(io.BytesIO(content)).load()
