"""From a lowered program to an executable: one that this process has, one from the disk, or a new one.

The key is the lowered text with its constants, which is all that the compiler sees. So it is as safe for a
user's own forces as for jaxod's.
"""

import contextlib
import copyreg
import functools
import hashlib
import pickle
import pkgutil
import weakref
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import Any

import jax
import numpy as np
from jax.experimental import serialize_executable

from jaxod.numerics._programs import store
from jaxod.numerics._programs.surroundings import surroundings

Executable = Callable[..., list[jax.Array]]

# Measured on these programs, which are long loops of small operations.
_CPU_OPTIONS = {
    "xla_cpu_use_fusion_emitters": False,  # the older code generator takes half the time
    "xla_cpu_prefer_vector_width": 512,
    # Waking a second thread costs more than any one operation.
    "xla_cpu_enable_concurrency_optimized_scheduler": False,
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner",
    # The kernel library is kept for matrix products: its short sums are ten times slower than XLA's own.
    "xla_cpu_experimental_ynn_fusion_type": "LIBRARY_FUSION_TYPE_INDIVIDUAL_DOT",
    "xla_cpu_parallel_codegen_split_count": 2,  # each further part repeats some of the work
}
_LIGHT = {"xla_backend_optimization_level": 0}

_in_use: weakref.WeakValueDictionary[bytes, Executable] = weakref.WeakValueDictionary()
_loading: dict[bytes, Future] = {}
_KEY_BYTES = 32

# JAX 0.12 knows this by identity. With a copy in their types, a loaded executable's results fail `grad`.
with contextlib.suppress(ImportError, AttributeError):
    _AUTO = "jax._src.layout:AutoLayout"
    copyreg.pickle(type(pkgutil.resolve_name(_AUTO)), lambda _: (pkgutil.resolve_name, (_AUTO,)))


@functools.cache
def compiler_options(is_light: bool = False) -> dict[str, Any]:
    """They change only the speed. None is a stable interface, so those that this XLA refuses are left out.

    A light program is compiled in a third of the time, and its arithmetic takes four times as long.
    """

    def accepts(options: dict[str, Any]) -> bool:
        try:
            jax.jit(lambda: None, compiler_options=options).lower().compile()
        except (RuntimeError, ValueError, TypeError):
            return False
        return True

    if jax.default_backend() != "cpu":
        return {}
    wanted = _CPU_OPTIONS | _LIGHT if is_light else _CPU_OPTIONS
    if accepts(wanted):
        return dict(wanted)
    return {name: value for name, value in wanted.items() if accepts({name: value})}


def key_of(lowered: Any, is_light: bool) -> bytes | None:
    """None if its text does not say all that it does."""
    text = lowered.as_text()
    # From JAX 0.12 on, constant arrays are hidden arguments, and so are missing from the text.
    constants = getattr(getattr(lowered, "_lowering", None), "const_args", None)
    if constants is None or "callback" in text:
        return None
    digest = hashlib.sha256(surroundings() + repr((_CPU_OPTIONS, is_light)).encode() + text.encode())
    for constant in constants:
        if jax.dtypes.issubdtype(constant.dtype, jax.dtypes.extended):
            constant = jax.random.key_data(constant)
        digest.update(np.asarray(constant).tobytes())
    return digest.digest()


def shared(key: bytes) -> Executable | None:
    """The executable with this key, if another program of this process uses it."""
    return _in_use.get(key)


def load(key: bytes) -> Executable | None:
    folder = store.cache_folder()
    if folder is None:
        return None
    if (loading := _loading.get(key)) is not None:
        _link_lapack()  # while it waits
    found = _read(folder, key) if loading is None else loading.result()
    if found is not None:
        _link_lapack()
        _in_use[key] = found
    return found


def _read(folder: Path, key: bytes) -> Executable | None:
    content = store.read(folder, key)
    try:
        return None if content is None else serialize_executable.deserialize_and_load(*pickle.loads(content))
    except Exception:  # whatever is wrong with it, compiling mends
        return None


@contextlib.contextmanager
def loading_ahead(job: str) -> Iterator[None]:
    """Load on a thread what the last `job` of this name used, while Python imports and reads files.

    That is only a guess at what will be asked for. Each executable is still found by its own key.
    """
    if (folder := store.cache_folder()) is None:
        yield
        return
    name = hashlib.sha256(b"job" + surroundings() + job.encode(errors="backslashreplace")).digest()
    listed, thread = store.read(folder, name) or b"", ThreadPoolExecutor(1, "jaxod-load")
    keys = [listed[first : first + _KEY_BYTES] for first in range(0, len(listed), _KEY_BYTES)]
    _loading.update({key: thread.submit(_read, folder, key) for key in keys if key not in _in_use})
    try:
        yield
    finally:
        _loading.clear()
        thread.shutdown(cancel_futures=True)
    if (used := b"".join(_in_use)) != listed:
        store.write(folder, name, used)


def build(lowered: Any, key: bytes | None, options: dict[str, Any]) -> Executable:
    executable = lowered.compile(options)
    if key is not None:
        _in_use[key] = executable
        if (folder := store.cache_folder()) is not None:
            with contextlib.suppress(Exception):  # some programs cannot be serialised
                store.write(folder, key, pickle.dumps(serialize_executable.serialize(executable)))
    return executable


@functools.cache
def _link_lapack() -> None:
    """JAX finds LAPACK's routines when it first lowers one, and a stored program may never be lowered."""
    jax.jit(jax.lax.linalg.cholesky).lower(np.eye(1))
