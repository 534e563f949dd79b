"""`resume=true` keeps an answer only while all that it came from is unchanged."""

import os

import numpy as np
import pytest

import ropex
from ropex.suite.runs.inputs import changed_input

RESUME = "method=adaptive", "replications=1", "checkpoints=4", "hydra.run.dir=run", "resume=true", "tracking=none"
OWN = {
    "problem/own.yaml": "_target_: own.make\ntables: [listed.txt]\n",
    "own.py": """
from pathlib import Path
import numpy as np
import ropex
from package.helper import SHIFT

AT_IMPORT = float(Path("at_import.txt").read_text())

def make(tables):
    target = SHIFT + AT_IMPORT + np.loadtxt("at_build.txt") + np.loadtxt(tables[0])
    def outer(x):
        import late
        return x - target - late.VALUE
    return ropex.Problem(lambda x: 0 * x, outer, ropex.Box(-100, 100, 1))
""",
    "package/__init__.py": "",
    "package/helper.py": "SHIFT = 1\n",
    "late.py": "VALUE = 1\n",
    "at_import.txt": "1",
    "at_build.txt": "1",
    "listed.txt": "1",
}


def test_an_array_in_an_archive(shell):
    command = "problem=affine", "problem.inner_matrix=data.npz:M", "problem.inner_offset=-1", *RESUME
    for value in (2, 4):
        np.savez(shell.folder / "data.npz", M=[[value]], other=0)
        output = shell.run(*command)
        assert shell.result("run")["x"][0] == pytest.approx([1 / value], abs=1e-6)
    assert "data.npz has changed" in output
    assert "has finished already" in shell.run(*command)


@pytest.mark.slow
def test_a_users_modules_and_the_files_that_they_read(shell):
    shell.write(OWN)
    command = "--config-dir", ".", "problem=own", *RESUME
    shell.run(*command)
    assert set(shell.record("run")["inputs"]) == set(OWN) - {"problem/own.yaml"}
    shell.write({"unrelated.py": "", "notes.txt": ""})
    assert "has finished already" in shell.run(*command)
    for count, name in enumerate(("package/helper.py", "late.py", "at_import.txt", "at_build.txt"), 1):
        shell.write({name: OWN[name].replace("1", "2.0")})
        assert f"{name} has changed" in shell.run(*command)
        assert shell.result("run")["x"][0] == pytest.approx([5 + count], abs=1e-4)


@pytest.mark.slow
def test_a_later_job_of_a_sweep_has_the_inputs_that_an_earlier_one_read(shell):
    shell.write(OWN)
    command = "-m", "--config-dir", ".", "problem=own", *RESUME, "seed=0,1", "hydra.sweep.dir=sweep"
    shell.run(*command)
    assert shell.run(*command).count("has finished already") == 2
    shell.write({"at_import.txt": "3"})
    shell.run(*command)
    assert [shell.result(f"sweep/{job}")["x"][0][0] for job in (0, 1)] == pytest.approx([7, 7], abs=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("changed", [False, True])
def test_a_released_run_goes_by_the_time_of_an_input_that_it_did_not_record(shell, changed):
    shell.unpack_released_project()
    if changed:
        np.savez(shell.folder / "data.npz", M=4 * np.eye(2), q=-np.ones(2))
    parts = "problem=affine", "problem.inner_matrix=data.npz:M", "problem.inner_offset=data.npz:q"
    output = shell.run(*parts, "method=adaptive", "checkpoints=4", "hydra.run.dir=outputs/runs/member", "resume=true")
    assert ("has finished already" in output) != changed
    assert shell.result("outputs/runs/member")["x"][0] == pytest.approx([0.25 if changed else 0.5] * 2, abs=1e-6)


@pytest.mark.slow
def test_what_numba_reads_while_it_compiles_is_no_input(shell):
    shell.run(
        "problem=regression", "iterations=10", "tracking=none", "hydra.run.dir=run", env={"ROPEX_CACHE_DIR": "compiled"}
    )
    assert shell.record("run")["inputs"] == {}
    own = os.path.relpath(ropex.__file__)
    assert changed_input({own: "another release's"}) is None


SHARED = """
import itertools
import numpy as np
import ropex

STEP = 0.1

def make():
    return ropex.Problem(ropex.Affine(0.0, [0]), ropex.Affine(1.0, -np.loadtxt("target.txt", ndmin=1)), ropex.Reals(1))

@ropex.algorithm
def descent(oracle, x):
    while True:
        yield (x := x - STEP * oracle.H(x))
"""


def test_an_edit_of_a_method_reruns_only_that_though_the_problem_shares_its_file(shell):
    files = {"problem/own.yaml": "_target_: own.make", "method/descent.yaml": "_target_: own.descent"}
    shell.write(files | {"own.py": SHARED, "target.txt": "2"})
    command = "-m", "--config-dir", ".", "problem=own", *RESUME[1:], "method=tikhonov,descent", "iterations=2"

    def kept():
        output = shell.run(*command, "hydra.sweep.dir=sweep")
        return [job for job in (0, 1) if f"sweep/{job} has finished already" in output]

    assert kept() == []
    shell.write({"own.py": SHARED.replace("0.1", "0.25").replace("import np", "import math") + "# A comment"})
    assert kept() == [0]
    assert shell.result("sweep/1")["x"] == [[0.5]]
    shell.write({"target.txt": "4"})
    assert kept() == []
