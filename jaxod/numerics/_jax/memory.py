"""How much memory a compiled program needs, and how much it may have."""

import functools
import os
from typing import Any

import jax

_SHARE = 4  # of a device's memory for one program: two blocks may be under way, beside their results
_IF_UNKNOWN = 2**33


@functools.cache
def memory_budget() -> int:
    """The bytes that one program may take on each of this process's devices."""
    devices = jax.local_devices()
    limits = [(device.memory_stats() or {}).get("bytes_limit", 0) for device in devices]
    if all(limits):
        return min(limits) // _SHARE
    try:  # a CPU's devices share the machine's
        return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") // (_SHARE * len(devices))
    except (AttributeError, ValueError, OSError):
        return _IF_UNKNOWN // _SHARE


def bytes_of(executable: Any) -> int:
    """Of its work space and its results on each device, or zero if the compiler does not say."""
    analysis = executable.memory_analysis()
    return 0 if analysis is None else analysis.temp_size_in_bytes + analysis.output_size_in_bytes
