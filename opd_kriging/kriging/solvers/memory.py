"""Refuse work that cannot fit in memory, before any of it is allocated."""

import contextlib
import functools
import os
from pathlib import Path

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
_ASSUMED_WHEN_UNKNOWN = 16 * 2**30


@functools.cache
def memory_limit() -> int:
    """Return the bytes of memory in this machine or container."""
    limits = []
    with contextlib.suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    for path in _CONTAINER_LIMITS:
        with contextlib.suppress(ValueError, OSError):
            limits.append(int(Path(path).read_text()))
    return min(limits, default=_ASSUMED_WHEN_UNKNOWN)


def require_memory(float_count: float, task: str, alternative: str) -> None:
    """Raise MemoryError if `float_count` doubles would take over 80% of the memory."""
    needed = 8 * float_count
    if needed > 0.8 * memory_limit():
        raise MemoryError(
            f"{task} needs about {needed / 1e9:,.1f} GB of memory, and this machine has "
            f"{memory_limit() / 1e9:,.1f} GB. {alternative}"
        )
