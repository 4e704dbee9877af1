"""What the user hears of compiling: a sign of life when it is slow, and on request the reason for it."""

import contextlib
import logging
import os
import sys
import threading
from collections.abc import Iterator
from typing import Any

import jax

from jaxod.numerics._programs.outline import Packed

PATIENCE = 2.0  # s
_MOST_REASONS = 3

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


@contextlib.contextmanager
def sign_of_life(what: str) -> Iterator[None]:
    """Say what is being compiled, if the block takes longer than PATIENCE."""
    if not _has_audience():
        yield
        return
    timer = threading.Timer(
        PATIENCE, lambda: print(f"jaxod: compiling {what}...", file=sys.stderr, flush=True)
    )
    timer.daemon = True
    timer.start()
    try:
        yield
    finally:
        timer.cancel()


_earlier: dict[str, list[dict[str, str]]] = {}


def reason(what: str, arguments: dict[str, Any]) -> str:
    """How `arguments` differ from the nearest for which `what` was prepared before."""
    now = dict(_entries("", arguments))
    before = _earlier.setdefault(what, [])
    differences = min((_differences(one, now) for one in before), key=len, default=None)
    before.append(now)
    if differences is None:
        return "it is the first use in this process"
    if not differences:
        return "a function of yours, or something that it reads, has changed"
    more = len(differences) - _MOST_REASONS
    return "; ".join(differences[:_MOST_REASONS]) + (f"; and {more} more" if more > 0 else "")


def _differences(old: dict[str, str], new: dict[str, str]) -> list[str]:
    found: dict[str, str] = {}
    for name in {**new, **old}:
        if old.get(name) != new.get(name) and not any(name.startswith(f"{above}.") for above in found):
            was, now = old.get(name), new.get(name)
            found[name] = "is new" if was is None else "is gone" if now is None else f"was {was} and is {now}"
    return [f"{name} {change}" for name, change in found.items()]


def _entries(name: str, node: Any) -> Iterator[tuple[str, str]]:
    """The dotted name of each part of a tree, with what a compiled program takes as fixed about it."""
    if isinstance(node, Packed):
        node = node.open()
    if node is None:
        return
    if hasattr(node, "shape") and hasattr(node, "dtype"):
        yield name, f"{node.dtype}{list(node.shape)}"
        return
    if jax.tree_util.all_leaves([node]):
        yield name, getattr(node, "__qualname__", None) or repr(node)[:60]
        return
    if not isinstance(node, dict | list | tuple):
        yield name, type(node).__name__
    for field in getattr(node, "__dataclass_fields__", {}).values():
        if field.metadata.get("static"):
            yield f"{name}.{field.name}", repr(getattr(node, field.name))[:60]
    for keys, child in jax.tree.flatten_with_path(node, is_leaf=lambda one: one is not node)[0]:
        yield from _entries(f"{name}.{jax.tree_util.keystr(keys, simple=True)}".lstrip("."), child)
