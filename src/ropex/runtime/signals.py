"""Hold back signals while a run's state is half-written."""

import _signal  # `signal` wraps these calls in enumerations, which cost a tenth of a small run.
import contextlib
import signal
import threading
from collections.abc import Iterator

# Ctrl-C, a polite kill, and the warnings that cluster schedulers send.
_SIGNALS = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGUSR1", "SIGUSR2") if hasattr(signal, name)]


@contextlib.contextmanager
def deferred_signals() -> Iterator[list[int]]:
    """Run Python's signal handlers at the end of the block. A second signal is not held back.

    Yields the list of the signals that have come, but for those that a block around it holds back already.
    """
    on_main_thread = threading.current_thread() is threading.main_thread()
    handlers = {n: handler for n in _SIGNALS if on_main_thread and callable(handler := _signal.getsignal(n))}
    handlers = {n: handler for n, handler in handlers.items() if getattr(handler, "__module__", None) != __name__}
    caught: list[int] = []

    def release() -> None:
        for number, handler in handlers.items():
            _signal.signal(number, handler)

    def hold(number: int, frame: object) -> None:
        caught.append(number)
        _signal.signal(number, handlers[number])

    try:
        for number in handlers:
            _signal.signal(number, hold)
        yield caught
    finally:
        release()
        for number in caught:
            handlers[number](number, None)
