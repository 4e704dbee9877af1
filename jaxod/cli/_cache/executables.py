"""Compiled programs on disk, found by their arguments' structure, so that a later run need not trace them.

JAX's own cache spares only the compiler: its key is the traced program. That this key can stand in for it
holds only where all the code is jaxod's, as it is in the command.
"""

import contextlib
import functools
import hashlib
import io
import os
import pickle
import platform
import sys
from collections.abc import Callable
from importlib import metadata
from pathlib import Path
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jax.experimental import serialize_executable

import jaxod
from jaxod.numerics import InputError
from jaxod.numerics._internal import write_atomically
from jaxod.propagation._internal import has_left_forces_whole

_LIBRARIES = ("jax", "jaxlib", "diffrax", "equinox", "numpy", "pyerfa", "astropy-iers-data")
_WRITING_THRESHOLD = "jax_persistent_cache_min_compile_time_secs"


class StoredPrograms:
    """A `ProgramSource` for `numerics/_jax/compile.py`. Any trouble with a file only costs time."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._loaded: dict[Any, Callable] = {}

    def __call__(self, name: str, jitted: Any, leaves: list[Any], rest: Any) -> Any:
        shapes = tuple(
            None if x is None else (x.shape, str(x.dtype), getattr(x, "weak_type", False)) for x in leaves
        )
        key = (name, rest, shapes)
        if key not in self._loaded:
            path = self._path(key)
            if path is None:
                return jitted(leaves, rest)
            self._loaded[key] = _load(path) or _compile_and_store(jitted.lower(leaves, rest), path)
        return self._loaded[key](leaves)

    def _path(self, key: tuple) -> Path | None:
        """None if the key holds something with no lasting name, such as a closure."""
        text = io.BytesIO()
        pickler = pickle.Pickler(text)
        pickler.fast = True  # or equal keys would differ by which of their parts are the same object
        try:
            pickler.dump((key, _surroundings()))
        except (pickle.PicklingError, TypeError, AttributeError, ValueError, RecursionError):
            return None
        return (
            None
            if "<" in key[0]
            else self._folder / f"program-{hashlib.sha256(text.getvalue()).hexdigest()}-cache"
        )


def code_files() -> list[Path]:
    """The source of the whole package, and the tables that a program may hold as constants."""
    package = Path(jaxod.__file__).parent
    return [path for path in sorted(package.rglob("*")) if path.suffix in (".py", ".txt", ".npz")]


@functools.cache
def _surroundings() -> list[Any]:
    """All else that a program depends on: the code, the settings and the machine."""
    code = hashlib.sha256()
    for path in code_files():
        code.update(path.read_bytes())
    settings = sorted(
        (name, value) for name, value in os.environ.items() if name.startswith(("JAX_", "XLA_"))
    )
    features = sorted(name for name, has in np._core._multiarray_umath.__cpu_features__.items() if has)  # type: ignore[attr-defined]
    machine = [
        platform.node(),
        platform.machine(),
        features,
        [device.device_kind for device in jax.devices()],
    ]
    return [code.hexdigest(), sys.version, [metadata.version(name) for name in _LIBRARIES], settings, machine]


@functools.cache
def _link_lapack() -> None:
    """JAX finds LAPACK's routines when it first lowers one, and a stored program is never lowered."""
    jax.jit(jax.lax.linalg.cholesky).lower(np.eye(1))


class _Plain(eqx.Module):
    pass


def _markers() -> list[Any]:
    """The objects with which Equinox marks the structure of every module, and which it knows by identity."""
    structure: Any = jax.tree.structure(_Plain())
    parts = jax.tree.leaves(structure.node_data()[1], is_leaf=lambda part: not isinstance(part, tuple))
    return [part for part in parts if type(part).__module__.startswith("equinox")]


def _pickled(value: Any) -> bytes:
    class Pickler(pickle.Pickler):
        def persistent_id(self, one: Any) -> int | None:
            return numbers.get(id(one))

    content, numbers = io.BytesIO(), {id(marker): number for number, marker in enumerate(_markers())}
    Pickler(content).dump(value)
    return content.getvalue()


def _unpickled(content: bytes) -> Any:
    class Unpickler(pickle.Unpickler):
        def persistent_load(self, number: int) -> Any:
            return markers[number]

    markers = _markers()
    return Unpickler(io.BytesIO(content)).load()


def _load(path: Path) -> Callable | None:
    try:
        content = path.read_bytes()
        if hashlib.sha256(content[32:]).digest() != content[:32]:
            return None
        _link_lapack()
        program, inputs, outputs = _unpickled(content[32:])
        return serialize_executable.deserialize_and_load(
            program, inputs, outputs, execution_devices=jax.devices()[:1]
        )
    except Exception:  # whatever is wrong with it, compiling mends
        return None


def _compile_and_store(lowered: Any, path: Path) -> Callable:
    # Kept out of JAX's cache, where it would only stand twice.
    threshold = getattr(jax.config, _WRITING_THRESHOLD)
    jax.config.update(_WRITING_THRESHOLD, 1e9)
    try:
        program = lowered.compile()
    finally:
        jax.config.update(_WRITING_THRESHOLD, threshold)
    if has_left_forces_whole():  # the warning comes from tracing, which a stored program would skip
        return program
    with contextlib.suppress(
        InputError, pickle.PicklingError, TypeError, AttributeError, ValueError, RuntimeError
    ):
        parts = serialize_executable.serialize(program)
        content = _pickled(parts)
        if _unpickled(content) == parts:
            write_atomically(path, hashlib.sha256(content).digest() + content)
    return program
