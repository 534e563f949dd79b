"""A way out of long computations, for a time limit or a signal.

The driver can stop a run only between its slices. Work that may take far longer than a slice calls `check`.
"""

import contextlib
import math
import time
from collections.abc import Callable, Iterator
from contextvars import ContextVar

from ropex.runtime.signals import deferred_signals

# How long work that must not be given up may go on all the same.
GRACE_SECONDS = 0.7


class Halt(Exception):
    """The computation was given up. Whoever started it leaves its own state as it was before."""


_reason_to_stop: ContextVar[Callable[[], bool] | None] = ContextVar("reason_to_stop", default=None)
_overdue: ContextVar[Callable[[], bool] | None] = ContextVar("overdue", default=None)


@contextlib.contextmanager
def stopping_when(reason: Callable[[], bool]) -> Iterator[None]:
    """Within the block, and on this thread, `check` raises as soon as `reason()` is true."""
    token = _reason_to_stop.set(reason)
    try:
        yield
    finally:
        _reason_to_stop.reset(token)


@contextlib.contextmanager
def haltable(reason: Callable[[], bool]) -> Iterator[None]:
    """As `stopping_when`, for the driver. The block ends quietly, and `is_overdue` knows the reason throughout."""
    since = math.inf

    def overdue() -> bool:
        nonlocal since
        since = min(since, time.monotonic()) if reason() else since
        return time.monotonic() > since + GRACE_SECONDS

    token = _overdue.set(overdue)
    try:
        with contextlib.suppress(Halt), stopping_when(reason):
            yield
    finally:
        _overdue.reset(token)


def is_overdue() -> bool:
    return (overdue := _overdue.get()) is not None and overdue()


def check() -> None:
    if (reason := _reason_to_stop.get()) is not None and reason():
        raise Halt


@contextlib.contextmanager
def in_library() -> Iterator[Callable[[], bool]]:
    """Yields what a library's callback should answer. No KeyboardInterrupt is raised within that callback."""
    around = _reason_to_stop.get() or bool
    with deferred_signals() as caught, stopping_when(reason := lambda: bool(caught) or around()):
        yield reason
    check()
