"""A digest of a user's code and of all that it can read, taken at every call.

JAX knows a function by its identity. So it compiles an equal new `lambda` again, and never notices that a
global or a closure has been edited. Tracing at every call would see both, but takes ten times as long as a
short propagation. This walks what the trace would read instead: the code, its closure and defaults, the
globals and attributes that it names, and so on through the user's other functions, classes and modules.

Equal fingerprints let a program be used again within a process. Different ones cause only a new trace: what
is compiled, or read from the disk, is always found by that trace.
"""

import hashlib
import sys
import types
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxod.numerics._programs.outline import Identity

# Nobody edits these between two calls, and walking them would take seconds.
_LIBRARIES = sys.stdlib_module_names | {
    *("jaxod", "jax", "jaxlib", "equinox", "diffrax", "optimistix", "lineax", "optax", "jaxtyping", "flax"),
    *("numpy", "scipy", "pandas", "astropy", "erfa", "matplotlib", "ml_dtypes", "pytest", "_pytest"),
    *("IPython", "ipykernel", "hypothesis"),
}
_ATOMS = (type(None), bool, int, float, complex, str, bytes, range, slice, type(...))
_LARGEST_READ = 2**12  # numbers of a JAX array. It cannot change, so a larger one is known by its identity.


class Fingerprint(NamedTuple):
    digest: bytes
    known_by_identity: list[Any]
    """Keep these for as long as the digest, or another object could take the `id` of one."""


def fingerprint(objects: Iterable[Any]) -> Fingerprint | None:
    """None if they hold a tracer, which belongs to one call alone."""
    walk = _Walk(list(objects))
    return None if walk.has_tracer else Fingerprint(walk.digest.digest(), walk.known_by_identity)


def _is_library(name: Any) -> bool:
    return isinstance(name, str) and name.partition(".")[0] in _LIBRARIES


class _Walk:
    def __init__(self, objects: list[Any]) -> None:
        self.digest, self.has_tracer = hashlib.sha256(), False
        self.known_by_identity: list[Any] = []
        self._seen: dict[int, tuple[int, Any]] = {}
        self._names: set[str] = set()
        self._modules: list[tuple[types.ModuleType, set[str]]] = []
        pending = objects
        while pending:
            while pending:
                pending.extend(self._parts(pending.pop()))
            # A module may be handed from one function to another, so any name in any of them may read it.
            for module, done in self._modules:
                for name in sorted(self._names.intersection(vars(module)) - done):
                    done.add(name)
                    pending += [name, _attribute(module, name)]

    def _note(self, *words: Any) -> None:
        self.digest.update(repr(words).encode())

    def _itself(self, one: Any) -> tuple:
        self.known_by_identity.append(one)
        self._note(id(one))
        return ()

    def _parts(self, one: Any) -> Iterable[Any]:
        """Note what `one` is, and give what it holds."""
        if type(one) in _ATOMS:
            self._note(one)
            return ()
        if id(one) in self._seen:
            self._note("again", self._seen[id(one)][0])
            return ()
        self._seen[id(one)] = (len(self._seen), one)
        if isinstance(one, jax.core.Tracer):
            self.has_tracer = True
            return ()
        if isinstance(one, Identity):
            return self._itself(one.of)
        if isinstance(one, jax.Array | np.ndarray | np.generic):
            return self._array(one)
        if type(one) in (tuple, list, set, frozenset):
            self._note(type(one), len(one))
            return one
        if type(one) is dict:
            self._note(dict, len(one))
            return [*one, *one.values()]
        if isinstance(one, types.ModuleType):
            self._modules.append((one, set()))
            return self._itself(one)
        if isinstance(one, types.FunctionType):
            return self._function(one)
        if isinstance(one, types.CodeType):
            self._note(one.co_code, one.co_names, one.co_varnames, one.co_argcount, len(one.co_consts))
            return one.co_consts
        if isinstance(one, type):
            return self._class(one)
        return self._instance(one)

    def _array(self, array: Any) -> Iterable[Any]:
        if isinstance(array, jax.Array):
            is_numeric = not jax.dtypes.issubdtype(array.dtype, jax.dtypes.extended)
            if array.size > _LARGEST_READ or not is_numeric or array.is_deleted():
                return self._itself(array)
            self._note(array.weak_type)  # type: ignore[attr-defined]
        numbers = np.asarray(array)
        self._note(type(array), numbers.dtype, numbers.shape)
        if numbers.dtype.hasobject:
            return numbers.ravel().tolist()
        self.digest.update(numbers.tobytes())
        is_subclass = isinstance(array, np.ndarray) and type(array) is not np.ndarray  # it may have a unit
        return [getattr(array, "__dict__", None)] if is_subclass else ()

    def _function(self, function: types.FunctionType) -> Iterable[Any]:
        # A library's closure is walked too, because a decorator keeps the user's function there.
        closure = [_contents(cell) for cell in function.__closure__ or ()]
        if _is_library(function.__globals__.get("__name__")):
            self._itself(function.__code__)
            return [closure, function.__defaults__]
        names = sorted(_names_in(function.__code__))
        self._names.update(names)
        read = {name: function.__globals__[name] for name in names if name in function.__globals__}
        # An import inside the function binds no global.
        imported = [sys.modules[name] for name in names if name in sys.modules and not _is_library(name)]
        defaults = (function.__defaults__, function.__kwdefaults__)
        return [function.__code__, closure, defaults, read, imported, vars(function)]

    def _class(self, kind: type) -> Iterable[Any]:
        home = sys.modules.get(kind.__module__)
        if _is_library(kind.__module__) and getattr(home, kind.__name__, None) is kind:
            self._itself(kind)
            if not kind.__module__.startswith("jaxod."):
                return ()
            return [member for member in vars(kind).values() if _is_users_method(member)]
        # Those with double underscores are Python's own records of the class, unless they are methods.
        members = {
            name: member
            for name, member in vars(kind).items()
            if name != "_abc_impl" and (not name.startswith("__") or _is_users_method(member))
        }
        return [kind.__qualname__, kind.__bases__, members]

    def _instance(self, one: Any) -> Iterable[Any]:
        if isinstance(one, types.MethodType):
            return [one.__func__, one.__self__]
        if isinstance(one, property):
            return [one.fget]
        if isinstance(one, staticmethod | classmethod):
            return [one.__func__]
        if isinstance(one, Mapping) and _is_library(type(one).__module__):
            return [type(one), list(one.items()), getattr(one, "__dict__", None)]
        try:
            # What pickle would keep is the object's state, in slots and in C too.
            reduced = one.__reduce_ex__(4)
            if isinstance(reduced, str):
                return self._itself(one)
            return [type(one), *reduced[1:3], *(list(items or ()) for items in reduced[3:5])]
        except Exception:  # any object may refuse in its own way
            self._itself(one)
            return () if _is_library(type(one).__module__) else [type(one), getattr(one, "__dict__", None)]


def _attribute(module: types.ModuleType, name: str) -> Any:
    value = vars(module)[name]
    return Identity(value) if _is_library(module.__name__) and callable(value) else value


def _contents(cell: types.CellType) -> Any:
    try:
        return cell.cell_contents
    except ValueError:  # the variable has no value yet
        return None


def _names_in(code: types.CodeType) -> set[str]:
    """Its globals and attributes, and its texts, with which `getattr` or `globals()` may find others."""
    names = set(code.co_names)
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            names |= _names_in(constant)
        elif isinstance(constant, str):
            names.add(constant)
    return names


def _is_users_method(member: Any) -> bool:
    function = getattr(member, "method", member)  # Equinox wraps the methods of a module
    return isinstance(function, types.FunctionType) and not _is_library(function.__globals__.get("__name__"))
