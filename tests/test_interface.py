"""What editors, terminals and impatient users see of the library."""

import os
import pty
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
from helpers import ROOT

import ropex
from ropex.driver.driver import Driver
from ropex.driver.method import Request

LONG = "import ropex; ropex.solve(ropex.valley(), 'ropex', iterations=1e15, replications=2, threads=1, time_limit=3)"


@pytest.mark.slow
def test_a_type_checker_sees_every_public_name_and_no_other(tmp_path):
    assert sorted(ropex.__all__) == sorted(name for names in ropex._HOMES.values() for name in names)
    lines = ["import ropex", *(f"reveal_type(ropex.{name})" for name in ropex.__all__), "ropex.slove"]
    (tmp_path / "use.py").write_text("\n".join(lines))
    command = [sys.executable, "-m", "mypy", "--no-implicit-reexport", "--follow-imports=silent", tmp_path / "use.py"]
    output = subprocess.run(command, cwd=ROOT, capture_output=True, text=True).stdout
    assert output.count("Revealed type") == len(ropex.__all__)
    assert 'is "Any"' not in output
    assert output.count(": error:") == 1
    assert "slove" in output


@pytest.mark.slow
def test_a_long_call_shows_a_bar_in_a_terminal_and_nothing_in_a_log(shell):
    reader, writer = pty.openpty()
    shell.finish(shell.start(LONG, program=["-c"], stderr=writer, env={"TERM": "xterm"}))
    os.close(writer)
    assert "━".encode() in os.read(reader, 2**16)
    os.close(reader)
    assert shell.run(LONG, program=["-c"]) == ""


def test_a_notebook_gets_the_bar_on_one_line(shell):
    stream = "class Stream(io.StringIO): __module__ = 'ipykernel.iostream'"
    script = f"import io, sys\n{stream}\nsys.stderr = Stream()\n{LONG}\nprint(repr(sys.stderr.getvalue()))"
    output = shell.run(script, program=["-c"])
    assert "\\rropex" in output
    assert "\\n" not in output


def slow(x):
    time.sleep(0.002)
    return np.tanh(x.sum() - 1) * np.ones(len(x))


@pytest.mark.slow_but("problem0-ropex")
@pytest.mark.parametrize(
    ("problem", "method"),
    [
        (ropex.valley(), "ropex"),
        (ropex.valley(), "auto"),
        (ropex.Problem(slow, lambda x: x, ropex.Reals(400)), "adaptive"),
        (ropex.Problem(ropex.Affine(0.0, np.zeros(400)), slow, ropex.Box(-1, 1, 400)), "exact"),
    ],
)
def test_a_time_limit_ends_any_method_with_an_answer(problem, method):
    solution = ropex.solve(problem, method, max_evaluations=1e14, tolerance=0, time_limit=0.3)
    assert solution.status == "budget_exhausted"
    assert "time limit of 0.3 s" in solution.message
    np.testing.assert_array_equal(problem.domain.project(solution.x), solution.x)
    assert solution.trace["iteration"][-1] == solution.details["iterations"]


def test_a_bad_time_limit_is_refused():
    with pytest.raises(ropex.InputError, match="time_limit: must be"):
        ropex.solve(ropex.valley(), time_limit=0)


@pytest.mark.slow
@pytest.mark.parametrize("polish", [True, False])
def test_ctrl_c_among_the_probes_leaves_a_state_that_resumes_to_the_same_answer(polish):
    known, fuse = ropex.gallery.least_norm(10), []

    def inner(x):
        if fuse and fuse.pop():
            signal.raise_signal(signal.SIGINT)
        return known.inner(x)

    def driver(**options):
        problem = ropex.Problem(inner, known.outer, known.domain)
        return Driver(problem, ropex.Adaptive(polish=polish), Request(1, 50_000, check=False), gaps="none", **options)

    whole, cut = driver().solve(), driver()
    fuse[:] = [True] + [False] * int(whole.metrics["oracle_calls_inner"] - 30)  # The last calls are probes.
    with pytest.raises(KeyboardInterrupt):
        cut.solve()
    resumed = driver(saved=cut.snapshot()).solve()
    np.testing.assert_equal([resumed.status, resumed.x, resumed.trace], [whole.status, whole.x, whole.trace])
