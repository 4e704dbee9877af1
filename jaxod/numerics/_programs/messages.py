"""What the user hears of compiling: a sign of life when it is slow, and on request the reason for it."""

import contextlib
import logging
import os
import sys
import threading
from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxod.numerics._programs.fingerprint import fingerprint
from jaxod.numerics._programs.outline import Packed, pack

PATIENCE = 2.0  # s
_MOST_REASONS = 3
_MOST_EARLIER = 32

logger = logging.getLogger("jaxod.compile")

if "compile" in os.environ.get("JAXOD_LOG", "").replace(",", " ").lower().split():
    logger.setLevel(logging.INFO)
    if not logger.hasHandlers():
        _handler = logging.StreamHandler()
        _handler.setFormatter(logging.Formatter("jaxod: %(message)s"))
        logger.addHandler(_handler)


def _has_audience() -> bool:
    """Whether standard error is a terminal or a notebook, and not a file that would fill with notices."""
    try:
        return type(sys.stderr).__module__.startswith("ipykernel") or sys.stderr.isatty()
    except (AttributeError, ValueError):  # there is none, or it is closed
        return False


_waiting = threading.local()


@contextlib.contextmanager
def sign_of_life(what: str) -> Iterator[None]:
    """Say what is being compiled, if the block takes longer than PATIENCE. One inside another is silent."""
    if not _has_audience() or getattr(_waiting, "is_timed", False):
        yield
        return
    timer = threading.Timer(
        PATIENCE, lambda: print(f"jaxod: compiling {what}...", file=sys.stderr, flush=True)
    )
    timer.daemon = True
    timer.start()
    _waiting.is_timed = True
    try:
        yield
    finally:
        _waiting.is_timed = False
        timer.cancel()


class _Entry(NamedTuple):
    text: str
    content: bytes | None = None
    """A digest of what the text leaves out, such as the code of a function."""


_earlier: dict[str, list[dict[str, _Entry]]] = {}


def reason(what: str, arguments: dict[str, Any]) -> str:
    """How `arguments` differ from the nearest for which `what` was prepared before."""
    now = dict(_entries("", arguments))
    before = _earlier.setdefault(what, [])
    differences = min((_differences(one, now) for one in before), key=len, default=None)
    before[:] = [now, *before[:_MOST_EARLIER]]
    if differences is None:
        return "it is the first use in this process"
    if not differences:
        return "a function of yours, or something that it reads, has changed"
    more = len(differences) - _MOST_REASONS
    return "; ".join(differences[:_MOST_REASONS]) + (f"; and {more} more" if more > 0 else "")


def _differences(old: dict[str, _Entry], new: dict[str, _Entry]) -> list[str]:
    found: dict[str, str] = {}
    for name in {**new, **old}:
        was, now = old.get(name), new.get(name)
        if was == now or any(name.startswith(f"{above}.") for above in found):
            continue
        if was is None or now is None:
            found[name] = "is new" if was is None else "is gone"
        elif was.text == now.text:
            found[name] = "has changed, or something that it reads has"
        else:
            found[name] = f"was {was.text} and is {now.text}"
    return [f"{name} {change}" for name, change in found.items()]


def _fixed(value: Any) -> _Entry:
    """The entry of a class, a static field, or a leaf that is not a number."""
    digest, foreign = pack(value).outline.description
    found = fingerprint(foreign)
    text = getattr(value if callable(value) else None, "__qualname__", None)
    if text is None:  # the `repr` of a user's object may hold its address
        text = type(value).__name__ if foreign else repr(value)[:60]
    return _Entry(str(text), None if found is None else digest + found.digest)


def _entries(name: str, node: Any) -> Iterator[tuple[str, _Entry]]:
    """The dotted name of each part of a tree, with what a compiled program takes as fixed about it."""
    if isinstance(node, Packed):
        node = node.open()
    if node is None:
        return
    if isinstance(node, jax.ShapeDtypeStruct | jax.Array | np.ndarray | np.generic):
        yield name, _Entry(f"{node.dtype}{list(node.shape)}")
        return
    if jax.tree_util.all_leaves([node]):
        yield name, _fixed(node)
        return
    if not isinstance(node, dict | list | tuple):
        yield name, _fixed(type(node))
    for field in getattr(type(node), "__dataclass_fields__", {}).values():
        if field.metadata.get("static"):
            yield f"{name}.{field.name}", _fixed(getattr(node, field.name))
    for keys, child in jax.tree.flatten_with_path(node, is_leaf=lambda one: one is not node)[0]:
        yield from _entries(f"{name}.{jax.tree_util.keystr(keys, simple=True)}".lstrip("."), child)
