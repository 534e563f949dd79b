"""A second process for all that touches MLflow, whose client takes as long to load as a small run takes in all.

It loads the client while the first process loads the solver, and logs each run while the next is solved. It carries out
all that it was given, also if the first process is killed.
"""

import contextlib
import os
import pickle
import signal
import subprocess
import sys
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

LOST = "the process that logs to MLflow has ended early. The runs are kept: send them with ropex upload"


class SecondProcess:
    def __init__(self) -> None:
        # -P keeps the user's own modules off its path. In a session of its own, Ctrl-C does not reach it.
        command = [sys.executable, "-P", "-m", __name__]
        self._process = subprocess.Popen(command, stdin=subprocess.PIPE, start_new_session=True)
        self._writer, self._is_used = ThreadPoolExecutor(1), False  # A full pipe must not hold up a run.

    def submit(self, function: Callable[..., object], *arguments: object) -> None:
        self._is_used = True
        self._writer.submit(self._write, pickle.dumps((dict(os.environ), Path.cwd(), function, arguments)))

    def _write(self, message: bytes) -> None:
        assert self._process.stdin is not None
        self._process.stdin.write(message)
        self._process.stdin.flush()

    def close(self) -> bool:
        """Returns whether it has done all."""
        if not self._is_used:
            self._process.kill()
        self._writer.shutdown()
        self._process.communicate()
        return not (self._is_used and self._process.returncode)


_running: list[SecondProcess] = []


def start() -> None:
    if "mlflow" not in sys.modules:
        _running.append(SecondProcess())


def is_running() -> bool:
    """Never in a worker of a parallel sweep, which logs its runs itself."""
    return bool(_running)


def submit(function: Callable[..., object], *arguments: Any) -> None:
    """Have it called there in its turn, or here if there is no second process. It must report its own errors."""
    _running[0].submit(function, *arguments) if _running else function(*arguments)


def finish() -> None:
    """Wait for all that was submitted."""
    from ropex.suite import terminal

    if _running and not _running.pop().close():
        terminal.warn(LOST)


def _serve() -> None:
    import gc

    signal.signal(signal.SIGTERM, signal.SIG_IGN)  # A scheduler sends it to every process of a job.
    # MLflow does without these if they are absent, and logging needs neither. They take a sixth of its start-up.
    sys.modules.update(dict.fromkeys(("pandas", "scipy")))  # type: ignore[arg-type]
    gc.disable()
    from ropex.suite.tracking import client, relay  # noqa: F401

    while True:
        try:
            environment, folder, function, arguments = pickle.load(sys.stdin.buffer)
        except (EOFError, pickle.UnpicklingError):
            break
        os.environ.update(environment)
        os.chdir(folder)
        with contextlib.suppress(BrokenPipeError):  # Whatever read the output has left.
            function(*arguments)
        gc.enable()
    relay.close_abandoned()
    os._exit(0)


if __name__ == "__main__":
    _serve()
