"""What the releases documented still prints the same, and what they stored still opens.

tests/data/released was written by 0d5ae8d, and its folders b07d22e and 104a2ee by those releases. The first two hold
the code of the release's pages and examples with their output, and all hold runs. An example that both have is kept
once, and the upgrade steps of CHANGELOG.md are applied to the code.
"""

import csv
import re
import shutil

import numpy as np
import pytest
from helpers import ROOT, relative_error, runs_of

import ropex
from ropex.suite.runs import checkpoint

RELEASED = ROOT / "tests/data/released"
ADAPTIVE = "method=adaptive", "evaluations=20000", "replications=1"
POLYHEDRON = (
    *("problem=affine", "problem.inner_matrix=[[1,1],[1,1]]", "problem.inner_offset=-1", "problem.outer_offset=[-1,0]"),
    *("problem.inequality_matrix=[[1,0]]", "problem.inequality_bound=0.75", "problem.lower=0", "problem.upper=2"),
)
LEAST_NORM, CITY = ("problem=least_norm", "problem.size=8"), ("problem=grid_city", "problem.size=3", "method=adaptive")
SHORTEST, VALLEY = ropex.gallery.least_norm(8).reference.solution, [0, 0.25]
# The command, its status, the answer where one is known, and how near the run must come.
INTERRUPTED = {
    "runs/smooth": ((*LEAST_NORM, *ADAPTIVE), "converged", SHORTEST, 1e-5),
    "runs/rough": (("problem=valley", *ADAPTIVE), "budget_exhausted", None, None),
    "runs/polyhedron": ((*POLYHEDRON, "iterations=20000"), "completed", [0.75, 0.25], 0.05),
    **{
        f"{folder}/{name}": (
            ("problem=valley", "problem.noise=0.0", f"method={name}", *ADAPTIVE[1:]),
            *("completed", VALLEY, 0.1),
        )
        for folder, name in (("runs", "ir_eg_strong"), ("runs", "ine_ireg"), ("b07d22e/runs", "bi_sg"))
    },
    "runs/roads": ((*CITY, "evaluations=2000"), "converged", None, None),
    "b07d22e/runs/smooth": ((*LEAST_NORM, *ADAPTIVE, "method.polish=false"), "converged", SHORTEST, 1e-5),
    "b07d22e/runs/rough": (("problem=valley", *ADAPTIVE), "budget_exhausted", VALLEY, 2.0),
    "b07d22e/runs/finite_sum": (
        ("problem=regression", *ADAPTIVE),
        *("budget_exhausted", ropex.gallery.regression().reference.solution, 0.05),
    ),
    "b07d22e/runs/auto": (
        (*LEAST_NORM, "problem.noise=0.1", "method=auto", *ADAPTIVE[1:]),
        *("budget_exhausted", SHORTEST, 0.5),
    ),
    "b07d22e/runs/repaired": (
        ("problem=valley", "policy=repaired", "iterations=20000", "replications=1"),
        *("completed", VALLEY, 1.0),
    ),
    "104a2ee/runs/arb_irg": (
        ("problem=valley", "method=arb_irg", "evaluations=8000", "replications=1"),
        *("completed", VALLEY, 2.0),
    ),
    "b07d22e/runs/roads": ((*CITY, "evaluations=2000", "method.polish=false"), "converged", None, None),
}


@pytest.mark.slow_but("released/readme", "b07d22e/runs")
@pytest.mark.parametrize(
    "program", sorted(RELEASED.rglob("programs/*.txt")), ids=lambda path: f"{path.parts[-3]}/{path.stem}"
)
def test_a_program_prints_the_same(program, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec(program.read_text("utf-8"), {"__name__": "program"})
    # The sign of a zero is that of a rounding error, and NumPy pads the other entries to its width.
    printed, promised = (
        re.sub(r"-(0\.)(?!\d)", r"\1", text).replace("[", "[ ").replace("]", " ]").split()
        for text in (capsys.readouterr().out, program.with_suffix(".out").read_text("utf-8"))
    )
    assert printed == promised


@pytest.mark.slow_but("b07d22e/runs/smooth")
@pytest.mark.parametrize("name", INTERRUPTED)
def test_an_interrupted_run_resumes_with_its_trace(shell, name):
    command, status, truth, nearness = INTERRUPTED[name]
    folder = shutil.copytree(RELEASED / name, shell.folder / "run")
    before = checkpoint.load(folder / "checkpoint.npz", shell.record("run")["fingerprint"])["trace"]
    assert "Resuming" in shell.run(*command, "checkpoints=12", "tracking=none", "hydra.run.dir=run", "resume=true")
    with (folder / "trace.csv").open() as file:
        _, *rows = csv.DictReader(file)  # The first is the start's.
    assert len(before["iterations"]) > 2
    for measure, table in before["tables"].items():
        kept = [float(row.get(measure) or "nan") for row in rows[: len(table)]]
        np.testing.assert_array_equal(kept, table[:, 0])
    result = shell.result("run")
    assert result["status"] == status
    assert truth is None or relative_error(result["x"], truth) < nearness


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "flows", "is_reread"), [("flows", [75, 25, 25], False), ("zones", [105, 100, 100, 5, 0], True)]
)
def test_a_networks_run_resumes_though_more_of_its_folder_is_read_now(shell, name, flows, is_reread):
    """The release left out the reference flows of the one, and let routes pass through the zones of the other."""
    shutil.copytree(RELEASED / "b07d22e/networks", shell.folder, dirs_exist_ok=True)
    run = f"{name}-run"
    before = checkpoint.load(shell.folder / run / "checkpoint.npz", shell.record(run)["fingerprint"])["trace"]
    options = "evaluations=2000", "checkpoints=12", "tracking=none", f"hydra.run.dir={run}", "resume=true"
    output = shell.run("problem=network", f"problem.path={name}", *options)
    assert "Resuming" in output and ("began anew" in output) == is_reread
    with (shell.folder / run / "trace.csv").open() as file:
        gaps = [float(row["relative_gap"]) for row in csv.DictReader(file)]
    np.testing.assert_array_equal(gaps[1:6], before["tables"]["relative_gap"][:, 0])
    assert (shell.result(run)["status"], shell.result(run)["x"][0]) == ("converged", pytest.approx(flows, abs=1e-3))


FIT = "--config-dir", ".", "problem=fit", "method=adaptive", "evaluations=4000", "replications=1"
PLAN = "problem=program", "problem.path=plan.lp", "policy=monotone", "iterations=3e6", "constants.D_X=10"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "command", "x"),
    [
        ("frozen-false", (*FIT, "problem.frozen=false"), [5, 1, -2, 0.5]),
        ("frozen-true", (*FIT, "problem.frozen=true"), [1, -2, 0.5]),
        ("program", PLAN, [6, 4, 0]),
    ],
)
def test_a_run_resumes_though_its_input_counts_otherwise_now(shell, name, command, x):
    """104a2ee took a loader for a sampler, moved frozen parameters, and took costs as rounded."""
    if name != "program":
        pytest.importorskip("torch")
    shutil.copytree(RELEASED / "104a2ee/inputs", shell.folder, dirs_exist_ok=True)
    before = checkpoint.load(shell.folder / name / "checkpoint.npz", shell.record(name)["fingerprint"])["trace"]
    output = shell.run(*command, "checkpoints=12", "tracking=none", f"hydra.run.dir={name}", "resume=true")
    assert "Resuming" in output and ("began anew" in output) == (name == "frozen-true")
    with (shell.folder / name / "trace.csv").open() as file:
        calls = [float(row["oracle_calls_inner"]) for row in csv.DictReader(file)]
    assert calls[1 : 1 + len(before["iterations"])] == before["tables"]["oracle_calls_inner"][:, 0].tolist()
    assert relative_error(shell.result(name)["x"], x) < 0.05


def test_a_finished_run_is_recognised_and_uploaded(shell):
    shutil.copytree(RELEASED / "runs/finished", shell.folder / "run")
    command = "problem=valley", "method=adaptive", "iterations=300", "replications=2", "checkpoints=5"
    assert "has finished already" in shell.run(*command, "hydra.run.dir=run", "resume=true")
    run = shell.client().get_run(shell.record("run")["mlflow_run_id"])
    assert run.data.metrics["distance"] == pytest.approx(shell.result("run")["metrics"]["distance"])


def test_the_second_releases_sweep_and_store_open_whole(shell):
    shell.unpack_released_project("b07d22e")
    before = {run.info.run_id: run.data.to_dictionary() for run in runs_of(shell.client(), "old")}
    tables = ropex.load(shell.folder / "outputs/sweeps/old")
    assert tables.results["problem.noise"].tolist() == [0.5, 1.0]
    assert len(tables.curves) == 2 * 2 * 6
    assert len(ropex.load(shell.folder / "outputs").results) == 3
    sweep = "-m", "problem=valley", "method=adaptive", "iterations=1000", "replications=2", "checkpoints=6"
    place = "problem.noise=0.5,1.0", "hydra.sweep.dir=outputs/sweeps/old", "tracking.experiment=old"
    assert shell.run(*sweep, *place, "resume=true").count("has finished already") == 2
    after = {run.info.run_id: run.data.to_dictionary() for run in runs_of(shell.client(), "old")}
    assert len(before) == 2
    assert after == before
