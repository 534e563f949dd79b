"""A sweep that is resumed with another grid, or with other code."""

import pytest
from helpers import S, runs_of

import ropex

COMMON = "-m", "evaluations=100", *S[1:], "hydra.sweep.dir=s", "resume=true"
OWN = "import ropex\n\ndef make():\n    return ropex.ROpEx(ropex.Policy('monotone', {}))\n"


def current(shell):
    return sorted(run.info.run_name for run in runs_of(shell.client()) if "sweep" in run.data.tags)


def test_a_grid_that_grows_runs_only_what_is_new(shell):
    shell.run(*COMMON, "problem=game,valley", "method=ropex")
    before = [shell.record(f"s/{job}")["key"] for job in range(2)]
    output = shell.run(*COMMON, "problem=game,valley", "method=ropex,ir_scg")
    assert output.count("has finished already") == 2 and not list(shell.folder.glob("s/*/previous"))
    assert [shell.record(f"s/{job}")["key"] for job in range(2)] == before
    results = ropex.load(shell.folder / "s").results
    assert results["folder"].tolist() == [str(shell.folder / f"s/{job}") for job in range(4)]
    names = [f"problem={problem} method={method}" for problem in ("game", "valley") for method in ("ir_scg", "ropex")]
    assert current(shell) == sorted(results["name"]) == names


@pytest.mark.slow
def test_a_run_that_a_grid_drops_comes_back_with_it(shell):
    shell.run(*COMMON, "seed=0,1,2")
    assert shell.run(*COMMON, "seed=2,1").count("has finished already") == 2
    assert current(shell) == ["seed=1", "seed=2"] == sorted(ropex.load(shell.folder / "s").results["name"])
    assert shell.run(*COMMON, "seed=0,1,2").count("has finished already") == 3
    assert len(current(shell)) == len(runs_of(shell.client())) == 3


@pytest.mark.slow
def test_an_edited_method_supersedes_its_runs(shell):
    for exponent in (0.25, 0.375):
        shell.write({"own.py": OWN.format(exponent), "method/own.yaml": "_target_: own.make\n"})
        shell.run("--config-dir", ".", *COMMON, "method=own", "seed=0,1")
    runs = runs_of(shell.client())
    kept = {run.info.run_id for run in runs if "sweep" in run.data.tags}
    assert len(runs) == 4 and kept == {shell.record(f"s/{job}")["mlflow_run_id"] for job in range(2)}
    (page,) = (shell.folder / "outputs/mlartifacts").rglob("report.html")
    assert page.read_bytes() == (shell.folder / "s/report.html").read_bytes()


@pytest.mark.slow
def test_a_key_of_every_swept_option_can_be_set(shell):
    shell.run(*COMMON, "problem=matrix_game,least_norm", "problem.size=12", "method=auto", "tracking=none")
    assert ropex.load(shell.folder / "s").parameters["problem.size"].tolist() == [12, 12]
    assert "sise" in shell.run(*COMMON, "problem=matrix_game,least_norm", "problem.sise=12", code=1)


def test_a_key_of_a_swept_group_leaves_the_name_of_the_folder_as_it_was(shell):
    """That name ends in a digest of the command, by which `resume` finds the sweeps of earlier releases too."""
    shell.run("-m", "problem=game,valley", "problem.noise=1e-1", "iterations=10", "tracking=none")
    assert [folder.name[-8:] for folder in (shell.folder / "outputs/sweeps").iterdir()] == ["6a573013"]
