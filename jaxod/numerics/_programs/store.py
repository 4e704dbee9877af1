"""Files in the user's cache folder, each found by a key. Any trouble with them only costs time.

A file is a checksum and then its content. The checksum covers the key, so a file that is damaged, or copied
to another's name, is never used. Files are replaced whole, so several processes may share the folder.
"""

import contextlib
import functools
import hashlib
import os
import stat
import time
from pathlib import Path

import platformdirs

from jaxod.numerics._errors import InputError
from jaxod.numerics._files import write_atomically
from jaxod.numerics._programs.messages import logger

MAX_BYTES = 2**30
_SUFFIX = "-cache"
_ABANDONED = 86400.0  # s, after which a half-written file has no writer


def cache_folder() -> Path | None:
    """The folder, made if need be; None if it is turned off or cannot be trusted."""
    root = os.environ.get("JAXOD_CACHE_DIR")
    if root == "":
        return None
    try:
        given = Path(root or platformdirs.user_cache_dir("jaxod", appauthor=False)).expanduser()
        folder = given / "compiled"
        for one in (given, folder):
            one.mkdir(mode=0o700, parents=True, exist_ok=True)
        # Its files are run as code. Whoever can write to the folder above could put another in its place.
        above = given.stat()
        if _is_private(folder.stat()) and (_is_private(above) or _keeps_entries(above)):
            return folder
        _say_once(f"The cache folder {given} is not used, because others can write to it.")
    except (OSError, RuntimeError) as error:
        _say_once(f"There is no cache folder: {error}")
    return None


@functools.cache
def _say_once(message: str) -> None:
    logger.info("%s", message)


def _is_private(status: os.stat_result) -> bool:
    if not hasattr(os, "geteuid"):  # Windows has no such modes
        return True
    return status.st_uid in (os.geteuid(), 0) and not status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)


def _keeps_entries(status: os.stat_result) -> bool:
    """Whether it is like /tmp, where nobody can rename what is another's."""
    return status.st_uid in (os.geteuid(), 0) and bool(status.st_mode & stat.S_ISVTX)


def _checksum(key: bytes, content: bytes) -> bytes:
    return hashlib.sha256(key + content).digest()


def read(folder: Path, key: bytes) -> bytes | None:
    path = folder / (key.hex() + _SUFFIX)
    try:
        whole = path.read_bytes()
    except OSError:
        return None
    if whole[:32] != _checksum(key, whole[32:]):
        return None
    with contextlib.suppress(OSError):
        os.utime(path)  # the time of its last use
    return whole[32:]


def write(folder: Path, key: bytes, content: bytes) -> None:
    if len(content) > MAX_BYTES:
        return
    _make_room(folder, len(content))
    with contextlib.suppress(InputError):
        write_atomically(folder / (key.hex() + _SUFFIX), _checksum(key, content) + content)


def _make_room(folder: Path, needed: int) -> None:
    """Drop the files that have been unused for longest, until `needed` bytes more fit in MAX_BYTES."""
    entries = []
    with contextlib.suppress(OSError), os.scandir(folder) as listing:
        for entry in listing:
            with contextlib.suppress(OSError):  # another process may have dropped it
                status = entry.stat()
                if entry.name.endswith(_SUFFIX):
                    entries.append((status.st_mtime, status.st_size, entry.path))
                elif entry.name.startswith(".jaxod-") and status.st_mtime < time.time() - _ABANDONED:
                    Path(entry.path).unlink()
    for _, size, path in sorted(entries, reverse=True):
        needed += size
        if needed > MAX_BYTES:
            with contextlib.suppress(OSError):
                Path(path).unlink()
