"""Compiled programs in the user's cache folder. Any trouble with it only costs time."""

import contextlib
import os
import re
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import jax
import platformdirs

from jaxod.cli._cache.executables import StoredPrograms
from jaxod.numerics._internal import program_sources

MAX_BYTES = 2**30

_TROUBLE = re.compile(r"Error (reading|writing) persistent compilation cache entry for '([^']*)'")


def cache_folder() -> Path | None:
    """Where compiled programs are kept. An empty JAXOD_CACHE_DIR means nowhere."""
    root = os.environ.get("JAXOD_CACHE_DIR")
    if root == "":
        return None
    return Path(root or platformdirs.user_cache_dir("jaxod", appauthor=False)).expanduser() / "compiled"


@contextlib.contextmanager
def compilation_cache() -> Iterator[None]:
    """Turn the cache on for the rest of the process, unless the user has set up JAX's own."""
    folder = None if os.environ.get("JAX_COMPILATION_CACHE_DIR") else _prepared_folder()
    if folder is None:
        yield
        return
    jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.0)
    program_sources.append(StoredPrograms(folder))
    show_warning = warnings.showwarning

    def mend_or_show(message: Warning | str, *details: Any, **named: Any) -> None:
        trouble = _TROUBLE.match(str(message))
        if trouble is None:
            show_warning(message, *details, **named)
        else:
            _discard(folder, program=trouble[2])

    with warnings.catch_warnings():
        warnings.filterwarnings("always", message=_TROUBLE.pattern)
        warnings.showwarning = mend_or_show
        yield


def _prepared_folder() -> Path | None:
    try:
        folder = cache_folder()
        if folder is not None:
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)  # Its files are run as code.
    except (OSError, RuntimeError):
        return None
    if folder is not None:
        _trim(folder)
    return folder


def _discard(folder: Path, program: str) -> None:
    """JAX never overwrites an entry, so a damaged one would cost time at every run."""
    with contextlib.suppress(OSError):
        for entry in folder.glob("*-cache"):
            if entry.name.startswith(f"{program}-"):
                entry.unlink()


def _trim(folder: Path) -> None:
    """Drop the oldest entries beyond MAX_BYTES."""
    with contextlib.suppress(OSError):
        total = 0
        for entry in sorted(folder.glob("*-cache"), key=lambda entry: -entry.stat().st_mtime):
            total += entry.stat().st_size
            if total > MAX_BYTES:
                entry.unlink()
