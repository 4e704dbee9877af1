"""A function, for arguments of one outline and set of shapes: traced and compiled when first needed.

A program is found in three ways, the cheapest first.

1. In this process, by the function, the outline, the shapes, and the fingerprint of any code of the user's.
2. On the disk by the same, if all the code is jaxod's. That entry holds the shapes of the results and the
   key of the executable, so that nothing is traced.
3. By tracing and lowering it. The text then finds the executable: see `executables.py`.
"""

import contextlib
import dataclasses
import functools
import gc
import hashlib
import inspect
import logging
import math
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, NamedTuple

import jax

from jaxod.numerics._arrays import promote_floats
from jaxod.numerics._jax import executables
from jaxod.numerics._jax.tracing import outside_transformations
from jaxod.numerics._programs import store
from jaxod.numerics._programs.fingerprint import as_it_is_now, fingerprint
from jaxod.numerics._programs.messages import logger, reason, sign_of_life
from jaxod.numerics._programs.outline import Outline, Packed, pack, pickled, unpickled
from jaxod.numerics._programs.surroundings import code_digest, surroundings

_MOST_PROGRAMS = 2048
LIGHT_ORDER = 2
"""From here on a derivative is not optimised, which would take a minute to save a fraction of a second."""

Shape = tuple[tuple[int, ...], Any]
"""An array's shape and type. Whether that is weak plays no part, so it makes no second program."""

reasons_to_trace: list[Callable[[], bool]] = []
"""While one of these holds, tracing gives the user a warning, so no later process may skip it."""


@dataclasses.dataclass(frozen=True, eq=False)
class Recipe:
    """A function to compile."""

    function: Callable[..., Any]
    what: str
    """Its name in messages."""
    is_light: bool = False
    """Whether it does so little arithmetic that the compiler need not optimise it."""
    order: int = 0
    """Of the derivatives that it computes."""
    light_members: float = math.inf
    """For how many members of a batch it stays light."""

    @functools.cached_property
    def lasting_name(self) -> str | None:
        name = f"{self.function.__module__}.{self.function.__qualname__}"
        return name if name.startswith("jaxod.") and "<" not in name else None

    def run(self, arguments: Packed) -> Packed:
        positional, named = promote_floats(arguments.open())
        with as_it_is_now(arguments.outline.description.foreign):
            return pack(self.function(*positional, **named))


class _Signature(NamedTuple):
    outline: Outline
    shapes: list[Shape]
    executable_key: bytes | None = None


def shapes_of(arrays: list[Any]) -> tuple[Shape, ...]:
    return tuple([(array.shape, array.dtype) for array in arrays])


def placeholders(shapes: Any) -> list[jax.ShapeDtypeStruct]:
    return [jax.ShapeDtypeStruct(*shape) for shape in shapes]


@contextlib.contextmanager
def _tracing() -> Iterator[None]:
    # Tracing makes millions of objects that stay alive, and the collector would go over them again and again.
    was_collecting = gc.isenabled()
    gc.disable()
    try:
        with outside_transformations():
            yield
    finally:
        if was_collecting:
            gc.enable()


class Program:
    """Call it with arrays of its `shapes`. `run` takes no tracers; `inline` does."""

    def __init__(self, recipe: Recipe, outline: Outline, shapes: tuple[Shape, ...]) -> None:
        self.recipe, self.outline, self.shapes = recipe, outline, shapes
        self.derived: dict[Any, Program] = {}
        """Its derivatives and batched forms, for `transformations.py`."""
        self.origin = self
        """The program of which it is a derivative or a batched form."""
        self.known_by_identity: list[Any] = []
        self._executable: executables.Executable | None = None
        self._building: Future | None = None

        def flat(*arrays: Any) -> Packed:
            with as_it_is_now(self.origin.outline.description.foreign):  # a user's rules are traced late
                return recipe.run(Packed(list(arrays), self.outline))

        flat.__name__ = recipe.function.__name__
        # Every argument is kept, so that the text says how the executable is called.
        self.inline = jax.jit(flat, keep_unused=True)

    def __repr__(self) -> str:
        return self.recipe.function.__name__

    @functools.cached_property
    def identity(self) -> bytes | None:
        """What stands for it in any process, if it holds no code of the user's."""
        description = self.outline.description
        if self.recipe.lasting_name is None or description.foreign:
            return None
        shapes = [(shape, str(dtype)) for shape, dtype in self.shapes]
        return hashlib.sha256(
            repr((self.recipe.lasting_name, self.recipe.is_light, description.digest, shapes)).encode()
        ).digest()

    @functools.cached_property
    def signature(self) -> _Signature:
        """The outline and shapes of its results."""
        if (stored := self._stored_signature()) is not None:
            return stored
        with _tracing(), sign_of_life(self.recipe.what):
            results = self.inline.eval_shape(*placeholders(self.shapes))
        signature = _Signature(results.outline, list(shapes_of(results.arrays)))
        self._store(signature)
        return signature

    def run(self, *arrays: Any) -> list[jax.Array]:
        return (self._executable or self.finish())(*arrays)

    @functools.cached_property
    def suits_threads(self) -> bool:
        """A user's callback may not be safe on threads, and batches in LAPACK can wait for one another."""
        if not self.outline.description.foreign:
            return True
        with _tracing():
            text = self._lowered().as_text()
        return "callback" not in text and "lapack" not in text

    def start(self) -> bool:
        """Find the executable, or else begin to compile it on a thread. Says whether it is ready."""
        if self._executable is None and self._building is None:
            with _tracing(), sign_of_life(self.recipe.what):
                self._find_or_build(is_threaded=True)
        return self._executable is not None

    def finish(self) -> executables.Executable:
        if self._executable is None:
            with _tracing(), sign_of_life(self.recipe.what):
                if self._building is None:
                    self._find_or_build(is_threaded=False)
                else:
                    self._building.result()
        assert self._executable is not None
        return self._executable

    def _find_or_build(self, is_threaded: bool) -> None:
        started, is_light = time.perf_counter(), self.recipe.is_light
        if not self.signature.shapes:
            self._executable = lambda *arrays: []
            return
        why = self._reason() if logger.isEnabledFor(logging.INFO) else ""

        def keep(executable: executables.Executable, deed: str) -> None:
            seconds = time.perf_counter() - started
            logger.info("%s in %.2f s, because %s.", deed.format(self.recipe.what), seconds, why)
            self._executable = executable

        known = self.signature.executable_key
        if known is not None and (found := self._existing(known)) is not None:
            return keep(*found)
        lowered = self._lowered()
        key = executables.key_of(lowered, is_light)
        self._store(self.signature._replace(executable_key=key))
        if key is not None and (found := self._existing(key)) is not None:
            return keep(*found)
        options = executables.compiler_options(is_light)
        if not is_threaded:
            return keep(executables.build(lowered, key, options), "Compiled {}")
        thread = ThreadPoolExecutor(1, "jaxod-compile")
        self._building = thread.submit(lambda: keep(executables.build(lowered, key, options), "Compiled {}"))
        thread.shutdown(wait=False)

    def _lowered(self) -> Any:
        def arrays_only(*arrays: Any) -> list[Any]:
            return self.inline(*arrays).arrays

        arrays_only.__name__ = self.recipe.function.__name__
        return jax.jit(arrays_only, keep_unused=True).lower(*placeholders(self.shapes))

    @staticmethod
    def _existing(key: bytes) -> tuple[executables.Executable, str] | None:
        if (found := executables.shared(key)) is not None:
            return found, "Traced {}, but did not need to compile it,"
        found = executables.load(key)
        return None if found is None else (found, "Loaded {} from the cache")

    def _reason(self) -> str:
        """A derivative or a batched form is also new whenever the program that it comes from is."""
        own = {} if self.origin is self else {"transformed": self._arguments()}
        return reason(self.recipe.what, self.origin._arguments() | own)

    def _arguments(self) -> dict[str, Any]:
        positional, named = self.outline.filled(placeholders(self.shapes))
        return dict(inspect.signature(self.recipe.function).bind(*positional, **named).arguments)

    def _place(self) -> tuple[Any, bytes] | None:
        if self.identity is None or (folder := store.cache_folder()) is None or not (code := code_digest()):
            return None
        return folder, hashlib.sha256(self.identity + code + surroundings()).digest()

    def _stored_signature(self) -> _Signature | None:
        place = self._place()
        content = None if place is None else store.read(*place)
        try:
            return None if content is None else _Signature(*unpickled(content))
        except Exception:  # whatever is wrong with it, tracing mends
            return None

    def _store(self, signature: _Signature) -> None:
        if signature.outline.description.foreign or any(holds() for holds in reasons_to_trace):
            return
        if (place := self._place()) is not None:
            with contextlib.suppress(Exception):  # some outlines cannot be pickled
                content = pickled(tuple(signature))
                if unpickled(content)[0] is signature.outline:
                    store.write(*place, content)


_programs: dict[Any, Program] = {}


def find_program(recipe: Recipe, arguments: Packed) -> Program | None:
    """None if a function among the arguments has closed over a tracer, and so serves this call alone."""
    outline, shapes = arguments.outline, shapes_of(arguments.arrays)
    if not outline.description.foreign:
        key = (recipe, outline, shapes)
        return _programs.get(key) or _remember(key, Program(recipe, outline, shapes))

    digest, foreign = outline.description
    if (before := fingerprint(foreign)) is None:
        return None
    alike, same = ((recipe, one, shapes, before.digest) for one in (digest, outline))
    if (program := _programs.get(alike) or _programs.get(same)) is not None:
        program.outline = outline  # the equal functions that it was made from may have been edited since
        return program
    program = Program(recipe, outline, shapes)
    # It is traced now, before anything else is edited. If it hands the user's functions back, as a fitted
    # model does, they must be the very ones that were given.
    returns_them = bool(program.signature.outline.description.foreign)
    # Being traced may itself change a function, as it does one that counts its calls.
    if (after := fingerprint(foreign)) is not None:
        program.known_by_identity = after.known_by_identity
        _remember((recipe, outline if returns_them else digest, shapes, after.digest), program)
    return program


def _remember(key: Any, program: Program) -> Program:
    if len(_programs) >= _MOST_PROGRAMS:
        _programs.pop(next(iter(_programs)), None)
    _programs[key] = program
    return program
