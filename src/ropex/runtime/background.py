"""A library's call that cannot be interrupted runs on a thread or in a process, where it can be given up."""

import atexit
import ctypes
import math
import pickle
import subprocess
import sys
import tempfile
import threading
import weakref
from collections.abc import Callable
from concurrent.futures import Future, wait
from contextvars import copy_context
from typing import Any, TypeVar

from scipy.sparse.linalg import splu

from ropex.errors import RopexError
from ropex.runtime import clock
from ropex.runtime.arrays import Array

# So many operations are over in a fraction of a second.
QUICK_WORK = 2e9
LOOK_SECONDS = 0.05
Result = TypeVar("Result")

_outcomes: weakref.WeakSet[Future[Any]] = weakref.WeakSet()

_thread_state = ctypes.PYFUNCTYPE(ctypes.c_void_p)(("PyThreadState_GetDict", ctypes.pythonapi))
_hold, _release = (
    ctypes.PYFUNCTYPE(None, ctypes.c_void_p)((name, ctypes.pythonapi)) for name in ("Py_IncRef", "Py_DecRef")
)


def abandonable(task: Callable[[], Result], work: float, afterwards: Callable[[], None] = lambda: None) -> Result:
    """`work` bounds the task's floating-point operations. It must change no state that others read.

    If the task needs a thread, `afterwards` runs on that thread once the result is handed over.
    """
    clock.check()
    if work <= QUICK_WORK:
        return task()
    outcome: Future[Result] = Future()
    _outcomes.add(outcome)

    def run() -> None:
        # SuperLU lists its memory in the thread's state. If Python cleared that on leaving, the exit code would be 120.
        _hold(state := _thread_state())
        try:
            outcome.set_result(task())
        except BaseException as error:
            outcome.set_exception(error)
        afterwards()
        _release(state)

    threading.Thread(target=copy_context().run, args=(run,), daemon=True).start()
    while not wait([outcome], LOOK_SECONDS).done:
        clock.check()
    return outcome.result()


def in_process(script: str, arguments: Any) -> Any:
    """For a call that holds Python's lock. The script reads its pickled arguments, and prints its pickled result."""
    with tempfile.TemporaryFile() as given, tempfile.TemporaryFile() as found:
        pickle.dump(arguments, given)
        given.seek(0)
        with subprocess.Popen([sys.executable, "-P", script], stdin=given, stdout=found, process_group=0) as child:
            try:
                abandonable(child.wait, math.inf)
            finally:
                child.kill()
        if child.returncode:
            raise RopexError(f"the process that ran {script} ended with code {child.returncode}, as if out of memory")
        found.seek(0)
        return pickle.load(found)


def superlu(matrix: Any, **options: Any) -> Callable[[Array], Array]:
    """The solver of a sparse LU. SciPy frees factors only on the thread that made them, so that waits for their end."""
    factors, unused = list[Any](), threading.Event()

    def solve(right: Array) -> Array:
        solution: Array = factors[0].solve(right)
        return solution

    def free() -> None:
        unused.wait()
        factors.clear()

    weakref.finalize(solve, unused.set).atexit = False
    abandonable(lambda: factors.append(splu(matrix, **options)), matrix.shape[0] ** 3, free)
    return solve


@atexit.register
def _leave() -> None:
    """HiGHS and Clarabel abort the process if they return while Python shuts down, and once told to stop they soon do.

    OpenBLAS's destructor hangs if a call is still under way, so the process then ends without C's destructors.
    """
    is_busy = wait(list(_outcomes), clock.GRACE_SECONDS).not_done
    if is_busy and sys.platform == "linux" and hasattr(libc := ctypes.CDLL(None), "on_exit"):
        libc.on_exit(libc._exit, None)
