"""Refuse work that cannot fit in memory, before any of it is allocated."""

import contextlib
import os
import re
import sys
from collections.abc import Iterator
from pathlib import Path

_PROCESS, _CONTROL_GROUPS = Path("/proc/self"), Path("/sys/fs/cgroup")
_ASSUMED_WHEN_UNKNOWN = 16 * 2**30
# The estimates leave out small arrays, and other processes need memory too.
_USABLE_SHARE = 0.8
# In bytes. A search makes thousands of small fits, which should not each read the system's files.
_ALWAYS_FITS = 2**25


def require_memory(float_count: float, task: str, remedy: str) -> None:
    """Raise MemoryError if `float_count` doubles would take over 80% of the memory that is left."""
    needed = 8.0 * float_count
    if needed > _ALWAYS_FITS and needed > _USABLE_SHARE * (left := memory_limit()):
        raise MemoryError(
            f"{task} needs about {needed / 1e9:,.1f} GB of memory, which is over "
            f"{_USABLE_SHARE:.0%} of the {left / 1e9:,.1f} GB that this process has left. {remedy}"
        )


def memory_limit() -> int:
    """Return the bytes that the machine, the container and the process's own limits still allow."""
    held = _held()
    shared = min([*_of_machine(), *_of_control_groups()], default=_ASSUMED_WHEN_UNKNOWN)
    left = [shared - held.get("RssAnon", 0)]
    if sys.platform != "win32":
        import resource

        for kind, field in ((resource.RLIMIT_AS, "VmSize"), (resource.RLIMIT_DATA, "VmData")):
            if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                left.append(limit - held.get(field, 0))
    return max(min(left), 0)


def _held() -> dict[str, int]:
    """Return the bytes that this process holds, by Linux's names for them. Elsewhere, nothing."""
    found = re.findall(r"(?m)^(\w+):\s+(\d+) kB$", _text_of(_PROCESS / "status"))
    return {name: 1024 * int(size) for name, size in found}


def _of_machine() -> Iterator[int]:
    with contextlib.suppress(AttributeError, ValueError, OSError):
        if (pages := os.sysconf("SC_PHYS_PAGES")) > 0:
            yield pages * os.sysconf("SC_PAGE_SIZE")


def _of_control_groups() -> Iterator[int]:
    """Yield the limits of the process's control group and of all above it, in versions 2 and 1.

    A container sees its own group as the root. A scheduler or systemd puts a job further down.
    """
    memberships = _text_of(_PROCESS / "cgroup")
    for controller, mount, name in (
        ("", _CONTROL_GROUPS, "memory.max"),
        (r"[^:]*\bmemory\b[^:]*", _CONTROL_GROUPS / "memory", "memory.limit_in_bytes"),
    ):
        found = re.search(rf"(?m)^\d+:{controller}:/(.*)$", memberships)
        own = Path(found[1] if found else "")
        for group in (own, *own.parents):
            if (limit := _text_of(mount / group / name).strip()).isdigit():
                yield int(limit)


def _text_of(path: Path) -> str:
    try:
        return path.read_text(errors="replace")
    except OSError:
        return ""
