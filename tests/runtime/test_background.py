"""Work that cannot be interrupted is left behind, and harms nothing there."""

import signal
import threading
import time

import numpy as np
import psutil
import pytest
from scipy import sparse

import ropex
from ropex.polyhedral import backends, level
from ropex.runtime import background, clock
from ropex.runtime.background import abandonable
from ropex.runtime.signals import deferred_signals


def test_a_call_that_cannot_be_interrupted_is_left_behind():
    started, release = threading.Event(), threading.Event()
    with pytest.raises(clock.Halt), clock.stopping_when(started.is_set):
        abandonable(lambda: started.set() or release.wait(), np.inf)
    release.set()
    assert abandonable(lambda: 7, np.inf) == 7
    with pytest.raises(ZeroDivisionError):
        abandonable(lambda: 1 / 0, np.inf)


def test_the_time_limit_ends_a_factorisation_and_keeps_the_answer_so_far(monkeypatch):
    release, matrix = threading.Event(), np.random.default_rng(0).standard_normal((5, 20))
    for module in (background, level):
        monkeypatch.setattr(module, "QUICK_WORK", 0)
    monkeypatch.setattr(np.linalg, "svd", lambda *_, **__: release.wait())
    solution = ropex.solve(ropex.builders.least_norm(matrix, np.ones(5)), time_limit=0.5)
    release.set()
    assert solution.status == "budget_exhausted" and "time limit" in solution.message


def test_the_time_limit_ends_slow_estimates():
    calls = []
    problem = ropex.Problem(lambda x: calls.append(time.sleep(0.3)) or x - 1, lambda x: x, ropex.Reals(2))
    solution = ropex.solve(problem, ropex.Adaptive(polish=False), time_limit=0.1, check=False, gaps="none")
    assert solution.status == "budget_exhausted" and len(calls) <= 6


def test_sparse_factors_are_freed_on_their_own_thread():
    before = set(threading.enumerate())
    solve = background.superlu(2 * sparse.eye_array(2000, format="csc"))
    (owner,) = set(threading.enumerate()) - before
    assert solve(np.ones(2000)) == pytest.approx(0.5) and owner.is_alive()
    del solve
    owner.join(60)
    assert not owner.is_alive()


@pytest.mark.slow
@pytest.mark.parametrize("call", ["background.superlu(matrix)", "level.decompose(dense)"])
def test_python_ends_cleanly_with_a_factorisation_left_behind(shell, call):
    script = f"""
import time
import numpy, threadpoolctl
from scipy import sparse
from ropex.runtime import background, clock
from ropex.polyhedral import level
threadpoolctl.threadpool_limits(2)
matrix = (sparse.random_array((20_000, 20_000), density=3e-4, rng=0) + sparse.eye_array(20_000)).tocsc()
dense = numpy.random.default_rng(0).random((3000, 3000))
end = time.monotonic() + 0.5
with clock.haltable(lambda: time.monotonic() > end):
    {call}
print("left")
"""
    assert shell.run(script, program=["-c"]).strip() == "left"


def test_clarabel_in_a_process_gives_the_same_bits(monkeypatch):
    system = ropex.Simplex(5).region().pose(ropex.Affine(np.arange(1.0, 6.0)).level)
    here = backends.InteriorPoint(system).minimise(system.offset)
    monkeypatch.setattr(backends, "OWN_PROCESS_ENTRIES", 0)
    there = backends.InteriorPoint(system).minimise(system.offset)
    assert np.array_equal(here.x, there.x) and here.x == pytest.approx(60 / 137 / np.arange(1, 6))


def test_a_process_that_is_given_up_ends(tmp_path):
    script, mark = tmp_path / "slow.py", tmp_path / "pid"
    script.write_text(f"import os, time\nos.symlink(str(os.getpid()), {str(mark)!r})\ntime.sleep(600)")
    with pytest.raises(clock.Halt), clock.stopping_when(mark.is_symlink):
        background.in_process(str(script), None)
    assert not psutil.pid_exists(int(str(mark.readlink())))


def test_a_signal_reaches_a_library_within_the_drivers_block():
    before, seen = signal.signal(signal.SIGUSR2, lambda *_: seen.append("handled")), []
    with deferred_signals() as caught, clock.haltable(lambda: bool(caught)), clock.in_library() as must_stop:
        signal.raise_signal(signal.SIGUSR2)
        seen.append((must_stop(), list(caught)))
    signal.signal(signal.SIGUSR2, before)
    assert seen == [(True, [signal.SIGUSR2]), "handled"]
