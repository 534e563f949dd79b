"""How a worker of a parallel sweep on this machine answers signals, and the end of its sweep's process."""

import contextlib
import functools
import os
import signal
import threading
import time
from collections.abc import Iterator

import psutil

_busy = threading.Lock()


def has_ended(process: int) -> bool:
    try:
        return psutil.Process(process).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@contextlib.contextmanager
def working_for(sweep_process: int) -> Iterator[None]:
    """A worker stops its job on a signal, and between jobs leaves Ctrl-C to the sweep."""
    _leave_with(sweep_process)
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.default_int_handler)
    try:
        with _busy:
            yield
    except KeyboardInterrupt:
        # At once, since a resumed sweep may own the folder by now, and must not be told to stop.
        if has_ended(sweep_process):
            os._exit(130)
        raise
    finally:
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        signal.signal(signal.SIGTERM, signal.SIG_DFL)


@functools.cache
def _leave_with(sweep_process: int) -> None:
    """An idle worker would wait on for a killed sweep. A busy one first stops its job at a checkpoint."""

    def watch() -> None:
        while not has_ended(sweep_process):
            time.sleep(1)
        with _busy:
            os._exit(130)

    threading.Thread(target=watch, daemon=True).start()
