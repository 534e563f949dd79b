"""A way out of long computations, for a time limit or a signal.

The driver can stop a run only between its slices. Work that may take far longer than a slice calls `check`.
"""

import contextlib
from collections.abc import Callable, Iterator
from contextvars import ContextVar

from ropex.core.signals import deferred_signals


class Halt(Exception):
    """The computation was given up. Whoever started it leaves its own state as it was before."""


_reason_to_stop: ContextVar[Callable[[], bool] | None] = ContextVar("reason_to_stop", default=None)


@contextlib.contextmanager
def stopping_when(reason: Callable[[], bool]) -> Iterator[None]:
    """Within the block, and on this thread, `check` raises as soon as `reason()` is true."""
    token = _reason_to_stop.set(reason)
    try:
        yield
    finally:
        _reason_to_stop.reset(token)


def check() -> None:
    if (reason := _reason_to_stop.get()) is not None and reason():
        raise Halt


@contextlib.contextmanager
def in_library() -> Iterator[Callable[[], bool]]:
    """Yields what a library's callback should answer. No KeyboardInterrupt is raised within that callback."""
    with deferred_signals() as caught:
        yield _reason_to_stop.get() or (lambda: bool(caught))
    check()
