"""Refuse a request that cannot fit in memory, before anything is allocated for it."""

import contextlib
from pathlib import Path

import psutil

from ropex.errors import InputError


def _group_limits() -> list[int]:
    """The limits that a container or a cluster job sets, which the machine's totals do not show."""
    root, limits = Path("/sys/fs/cgroup"), []
    with contextlib.suppress(OSError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            own = Path(line.split(":", 2)[-1].lstrip("/"))
            for group in (own, *own.parents):
                for file in (root / group / "memory.max", root / "memory" / group / "memory.limit_in_bytes"):
                    with contextlib.suppress(OSError, ValueError):
                        limits.append(int(file.read_text()))
    return limits


def require(key: str, size: float, what: str) -> None:
    """Raise unless `size` more bytes are available."""
    if size < 2**26:
        return
    available = min([psutil.virtual_memory().available, *_group_limits()])
    if size > available:
        amounts = f"about {size / 1e9:.3g} GB of memory, and {available / 1e9:.3g} GB are available"
        raise InputError(key, f"{what} would need {amounts}")
