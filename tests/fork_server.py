"""Runs `python -m ropex` in forks of a process that has imported its libraries, which halves a short command.

No module of ropex is imported beforehand, so each command starts with a state of its own.
"""

import contextlib
import gc
import importlib
import json
import os
import runpy
import select
import signal
import subprocess
import sys
import tempfile
import warnings

LIBRARIES = (
    "clarabel",
    "filelock",
    "fontTools.subset",
    "highspy",
    "hydra._internal.hydra",
    "jinja2",
    "matplotlib.backends.backend_agg",
    "matplotlib.backends.backend_pdf",
    "matplotlib.figure",
    "mlflow.store.tracking.sqlalchemy_store",
    "numba.core.ccallback",
    "optuna",
    "psutil",
    "rich.console",
    "rich.table",
    "scipy.sparse.csgraph",
    "scipy.sparse.linalg",
    "scipy.special",
    "seaborn",
)


class ForkServer:
    def __init__(self):
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        self._process = subprocess.Popen([sys.executable, __file__], bufsize=0, **pipes)

    def run(self, arguments, folder, timeout):
        """The exit code, and all that the command printed."""
        with tempfile.NamedTemporaryFile("r") as output:
            request = [[str(one) for one in arguments], str(folder), dict(os.environ), output.name]
            self._process.stdin.write(json.dumps(request).encode() + b"\n")
            pid = int(self._process.stdout.readline())
            try:
                select.select([self._process.stdout], [], [], timeout)
            finally:
                with contextlib.suppress(ProcessLookupError):
                    os.killpg(pid, signal.SIGKILL)
                code = int(self._process.stdout.readline())
            return code, output.read()

    def close(self):
        self._process.communicate()


def _become_ropex(arguments, folder, environment, output):
    os.setsid()
    os.chdir(folder)
    os.environ.clear()
    os.environ.update(environment)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(os.open(output, os.O_WRONLY | os.O_APPEND), 1)
    os.dup2(1, 2)
    sys.argv[1:], sys.path[0] = arguments, folder
    sys.modules["numpy"].random.seed()  # Or all forks would share one stream, which would hide its use.
    runpy.run_module("ropex", run_name="__main__", alter_sys=True)


def _serve():
    for name in LIBRARIES:
        importlib.import_module(name)
    with warnings.catch_warnings(action="ignore"):  # MLflow's client would do this in every fork.
        sys.modules["sqlalchemy.orm"].configure_mappers()
    gc.freeze()
    while line := sys.stdin.readline():
        if not (pid := os.fork()):
            return _become_ropex(*json.loads(line))
        print(pid, flush=True)
        print(os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1]), flush=True)


if __name__ == "__main__":
    _serve()
