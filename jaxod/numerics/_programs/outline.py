"""A pytree as its arrays and its *outline*: everything else, which is fixed in a compiled program."""

import dataclasses
import functools
import hashlib
import io
import pickle
import sys
import types
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np

_NUMBERS = (jax.Array, np.ndarray, np.generic, jax.ShapeDtypeStruct)
_PLAIN = (type(None), bool, int, float, complex, str, bytes, tuple, list, dict, frozenset, slice)
_HOLDERS = (np.dtype, np.generic, np.ufunc, jax.tree_util.PyTreeDef, type(jax.tree_util.default_registry))
# The packages whose versions are in the key of the disk cache, so that a name in them stands for its code.
_VERSIONED = frozenset({"jaxod", "jax", "jaxlib", "equinox", "diffrax", "optimistix", "lineax", "numpy"})
_STANDARD = frozenset({"builtins", "collections", "copyreg", "functools"})
_MOST_OUTLINES = 4096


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
            whole = (Identity(self), self.structure, self.others)
            return Description(id(self).to_bytes(16, "little"), (*foreign, whole))
        if any(isinstance(one, type) for one in foreign):
            # A list or a dictionary in a static field of the user's may be edited after this is cached.
            foreign.append(tuple(_users_static_fields(self.structure)))
        return Description(hashlib.sha256(text.getvalue()).digest(), tuple(foreign))

    @functools.cached_property
    def has_own_equality(self) -> bool:
        """Whether it holds an object, such as a user's dataclass, that may be equal to one that differs."""
        known = (type, tuple, types.MethodType, types.BuiltinFunctionType)
        kinds = {type(one) for one in self.description.foreign}
        return any(kind.__eq__ is not object.__eq__ and not issubclass(kind, known) for kind in kinds)


def _users_static_fields(structure: Any) -> Iterator[Any]:
    if (node := structure.node_data()) is not None and not _has_lasting_meaning(node[0]):
        yield node[1]
    for child in structure.children():
        yield from _users_static_fields(child)


@dataclasses.dataclass(frozen=True, eq=False)
class Identity:
    """Marks an object that is known only as itself, and keeps it alive so that no other takes its `id`."""

    of: Any


_by_identity: dict[Any, Outline] = {}


def _outline(structure: Any, others: tuple[tuple[int, Any], ...]) -> Outline:
    kinds: tuple[Any, ...] = tuple([type(leaf) for _, leaf in others])  # as 1 == True
    try:
        found = _by_equality(structure, others, kinds)
        if not found.has_own_equality:
            return found
    except (TypeError, ValueError):  # something has no hash, or compares arrays
        pass
    new = Outline(structure, others)
    digest, foreign = new.description
    if len(_by_identity) >= _MOST_OUTLINES:
        _by_identity.pop(next(iter(_by_identity)), None)
    held = jax.tree.leaves(foreign, is_leaf=lambda one: type(one) is not tuple)
    editable = [id(one) for one in held if isinstance(one, list | dict) or type(one) not in _PLAIN]
    return _by_identity.setdefault((digest, *editable), new)


@functools.lru_cache(maxsize=_MOST_OUTLINES)
def _by_equality(structure: Any, others: tuple[tuple[int, Any], ...], kinds: tuple[Any, ...]) -> Outline:
    return Outline(structure, others)


class Packed(NamedTuple):
    """A pytree that is quick to flatten. Pack a model once if it is to go through several programs."""

    arrays: list[Any]
    outline: Outline

    def open(self) -> Any:
        return self.outline.filled(self.arrays)


@functools.cache
def _is_array_type(kind: type) -> bool:
    return issubclass(kind, np.ndarray | np.generic | jax.core.Tracer) or kind.__name__ == "ArrayImpl"


def pack(tree: Any) -> Packed:
    leaves, structure = jax.tree.flatten(tree)
    if all(map(_is_array_type, set(map(type, leaves)))):  # the usual case, in a fraction of the time
        return Packed(leaves, _outline(structure, ()))
    arrays: list[Any] = []
    others = []
    for place, leaf in enumerate(leaves):
        # A float is weakly typed, and would compile apart from the same number in an array.
        if isinstance(leaf, float):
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
    if type(one) is functools.partial:  # a user's may be edited in place
        kinds = set(map(type, (*one.args, *one.keywords.values())))
        return _package(one.func) == "jaxod" and not kinds & {list, dict}
    if not isinstance(one, type | types.FunctionType | types.BuiltinFunctionType):
        # A traced program of JAX's may hold anything, and is not data. NumPy's objects may be edited.
        return _package(type(one)) in _VERSIONED - {"jax", "jaxlib", "numpy"}
    if _package(one) not in _VERSIONED | _STANDARD or "<" in one.__qualname__:
        return False
    if isinstance(one, type):
        return _package(one) != "jaxod" or not _is_patched(one)
    # `functools.wraps` gives a user's function the name of another.
    home = getattr(one, "__globals__", {"__name__": "builtins"}).get("__name__", "")
    return home.partition(".")[0] in _VERSIONED | sys.stdlib_module_names | {"jaxtyping"}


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
