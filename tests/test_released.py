"""What release 0.1.0 documented still prints the same, and what it stored still opens.

All of tests/data/released was written by that release: the code of its pages and examples with their output, and runs.
"""

import csv
import re
import shutil

import numpy as np
import pytest
from helpers import ROOT, relative_error

import ropex
from ropex.suite.runs import checkpoint

RELEASED = ROOT / "tests/data/released"
ADAPTIVE = "method=adaptive", "evaluations=20000", "replications=1"
POLYHEDRON = (
    *("problem=affine", "problem.inner_matrix=[[1,1],[1,1]]", "problem.inner_offset=-1", "problem.outer_offset=[-1,0]"),
    *("problem.inequality_matrix=[[1,0]]", "problem.inequality_bound=0.75", "problem.lower=0", "problem.upper=2"),
)
# The command, the answer where one is known, and how near the run must come.
INTERRUPTED = {
    "smooth": (
        ("problem=least_norm", "problem.size=8", *ADAPTIVE),
        ropex.gallery.least_norm(8).reference.solution,
        1e-5,
    ),
    "rough": (("problem=valley", *ADAPTIVE), None, None),
    "polyhedron": ((*POLYHEDRON, "iterations=20000"), [0.75, 0.25], 0.05),
    **{
        name: (("problem=valley", "problem.noise=0.0", f"method={name}", *ADAPTIVE[1:]), [0, 0.25], 0.1)
        for name in ("ir_eg_strong", "ine_ireg")
    },
    "roads": (("problem=grid_city", "problem.size=3", "method=adaptive", "evaluations=2000"), None, None),
}


@pytest.mark.parametrize("program", sorted((RELEASED / "programs").glob("*.txt")), ids=lambda path: path.stem)
def test_a_program_prints_the_same(program, capsys):
    exec(program.read_text("utf-8"), {"__name__": "program"})
    # The sign of a zero is that of a rounding error, and NumPy pads the other entries to its width.
    printed, promised = (
        re.sub(r"-(0\.)(?!\d)", r"\1", text).replace("[", "[ ").replace("]", " ]").split()
        for text in (capsys.readouterr().out, program.with_suffix(".out").read_text("utf-8"))
    )
    assert printed == promised


@pytest.mark.parametrize("name", INTERRUPTED)
def test_an_interrupted_run_resumes_with_its_trace(shell, name):
    command, truth, nearness = INTERRUPTED[name]
    folder = shutil.copytree(RELEASED / "runs" / name, shell.folder / "run")
    before = checkpoint.load(folder / "checkpoint.npz", shell.record("run")["fingerprint"])["trace"]
    assert "Resuming" in shell.run(*command, "checkpoints=12", "tracking=none", "hydra.run.dir=run", "resume=true")
    with (folder / "trace.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert len(before["iterations"]) > 2
    for measure, table in before["tables"].items():
        kept = [float(row.get(measure) or "nan") for row in rows[: len(table)]]
        np.testing.assert_array_equal(kept, table[:, 0])
    result = shell.result("run")
    assert result["status"] == (
        "budget_exhausted" if name == "rough" else "converged" if ADAPTIVE[0] in command else "completed"
    )
    assert truth is None or relative_error(result["x"], truth) < nearness


def test_a_finished_run_is_recognised_and_uploaded(shell):
    shutil.copytree(RELEASED / "runs/finished", shell.folder / "run")
    command = "problem=valley", "method=adaptive", "iterations=300", "replications=2", "checkpoints=5"
    assert "has finished already" in shell.run(*command, "hydra.run.dir=run", "resume=true")
    run = shell.client().get_run(shell.record("run")["mlflow_run_id"])
    assert run.data.metrics["distance"] == pytest.approx(shell.result("run")["metrics"]["distance"])
