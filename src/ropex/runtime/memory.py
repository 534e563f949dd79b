"""Refuse a request that cannot fit in memory, before anything is allocated for it."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

import psutil

from ropex.errors import InputError

GROUPS, OWN_GROUPS = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")
# For cgroup v2 and v1: the subfolder, the file of the limit, and the statistic of the memory that is no cache.
_LAYOUTS = (("", "memory.max", "anon"), ("memory", "memory.limit_in_bytes", "total_rss"))


class OutOfMemory(InputError, MemoryError):
    """An allocation failed that no estimate foresaw."""


def _left_in_groups() -> Iterator[int]:
    """What a container or a cluster job may still take. Its cache of files does not count, since that gives way."""
    with contextlib.suppress(OSError):
        for line in OWN_GROUPS.read_text().splitlines():
            own = Path(line.split(":", 2)[-1].lstrip("/"))
            for group in (own, *own.parents):
                for subfolder, limit, key in _LAYOUTS:
                    with contextlib.suppress(OSError, ValueError):
                        folder = GROUPS / subfolder / group
                        yield int((folder / limit).read_text()) - _statistic(folder / "memory.stat", key)


def _statistic(file: Path, key: str) -> int:
    with contextlib.suppress(OSError, ValueError):
        return int(dict(map(str.split, file.read_text().splitlines())).get(key, 0))
    return 0


def _left_by_ulimit() -> Iterator[tuple[int, str]]:
    if hasattr(process := psutil.Process(), "rlimit"):  # on Linux and FreeBSD
        used = process.memory_info()
        for kind, taken, flag in ((psutil.RLIMIT_AS, used.vms, "-v"), (psutil.RLIMIT_DATA, used.data, "-d")):
            if (limit := process.rlimit(kind)[0]) != psutil.RLIM_INFINITY:
                yield limit - taken, f" under ulimit {flag}"


def _available() -> tuple[int, str]:
    """The bytes that are left, and the limit that leaves so few, in words."""
    in_groups = ((left, " under the limit of this container or job") for left in _left_in_groups())
    left, limit = min([(psutil.virtual_memory().available, ""), *in_groups, *_left_by_ulimit()])
    return max(left, 0), limit


def available() -> int:
    return _available()[0]


def require(key: str, size: float, what: str) -> None:
    """Raise unless `size` more bytes are available."""
    if size < 2**26:
        return
    left, limit = _available()
    if size > left:
        amounts = f"about {size / 1e9:.3g} GB of memory, and {left / 1e9:.3g} GB are available{limit}"
        raise InputError(key, f"{what} would need {amounts}")


def out_of_memory(key: str) -> OutOfMemory:
    return OutOfMemory(key, f"does not fit in the memory that is available{_available()[1]}")


@contextlib.contextmanager
def explained(key: str) -> Iterator[None]:
    """A MemoryError in the block names this key, and the limit that was met."""
    try:
        yield
    except MemoryError as error:
        raise error if isinstance(error, OutOfMemory) else out_of_memory(key) from None
