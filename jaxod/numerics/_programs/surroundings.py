"""All that a stored program depends on beside its own text: the versions, the settings and the machine."""

import functools
import hashlib
import os
import platform
import sys
import time
from importlib import metadata
from pathlib import Path

import jax
import numpy as np

_PACKAGE = Path(__file__).parents[2]
_LIBRARIES = ("jax", "jaxlib", "equinox", "diffrax", "optimistix", "lineax", "optax", "numpy", "scipy")
_DATA = ("pyerfa", "astropy-iers-data")  # a program may hold their numbers as constants
_IMPORTED_AT = time.time()


@functools.cache
def _installation() -> str:
    features = sorted(name for name, has in np._core._multiarray_umath.__cpu_features__.items() if has)  # type: ignore[attr-defined]
    device = jax.devices()[0]
    machine = (platform.machine(), _processor(), features, device.device_kind, device.client.platform_version)
    return repr((sys.version, [metadata.version(name) for name in _LIBRARIES + _DATA], machine))


def _processor() -> list[str]:
    """XLA compiles for the very processor, and Linux lists more of its features than NumPy does."""
    try:
        first = Path("/proc/cpuinfo").read_text().partition("\n\n")[0]
    except OSError:
        return [platform.node(), platform.processor()]
    return [
        line for line in first.splitlines() if line.startswith(("model", "flags", "Features", "CPU part"))
    ]


def surroundings() -> bytes:
    variables = sorted(item for item in os.environ.items() if item[0].startswith("XLA_"))
    # Settings that only report, or that concern JAX's own cache, change no program.
    idle = ("cache", "_log", "traceback", "explain", "dump")
    settings = sorted(
        (name, str(value)) for name, value in jax.config.values.items() if not any(w in name for w in idle)
    )
    return hashlib.sha256(repr((_installation(), variables, settings)).encode()).digest()


def code_files() -> list[Path]:
    """The source of the whole package, and the tables that a program may hold as constants."""
    return [path for path in sorted(_PACKAGE.rglob("*")) if path.suffix in (".py", ".txt", ".npz")]


@functools.cache
def _code() -> tuple[bytes, list[str]]:
    files = code_files()
    digest = hashlib.sha256()
    for path in files:
        digest.update(path.relative_to(_PACKAGE).as_posix().encode())
        digest.update(hashlib.sha256(path.read_bytes()).digest())
    return digest.digest(), list(map(str, files))


def code_digest() -> bytes | None:
    """Of jaxod's own files. None if one has been edited since the import, and so may not be what runs."""
    try:
        digest, files = _code()
        is_edited = any(_IMPORTED_AT < os.stat(file).st_mtime <= time.time() for file in files)  # noqa: PTH116
    except OSError:
        return None
    return None if is_edited or not files else digest
