"""A run is labelled with what it did."""

import copy
import csv
import math
import pickle

import pytest
import yaml
from helpers import S, runs_of

import ropex
from ropex.suite.config import build
from ropex.suite.config.usage import Usage

UNSTABLE = {
    "unstable.py": "import ropex\n\ndef make():\n"
    "    inner, outer = ropex.Affine([1.0, 0], [-1.0, 0]), ropex.Affine(1.0, [1.0, 1])\n"
    "    return ropex.Problem(inner, outer, ropex.Reals(2), start=[3, 3], constants=ropex.Constants(D_X=5))\n",
    "problem/unstable.yaml": "_target_: unstable.make\n",
}
OWN = "--config-dir", ".", "problem=unstable", *S


def rows(file):
    with file.open() as text:
        return list(csv.DictReader(text))


@pytest.mark.slow
def test_typed_iterations_win_over_a_files_evaluations(shell):
    shell.run("-m", "+experiment=figure3", "scale=quick", "iterations=100,1000", "hydra.sweep.dir=sweep")
    assert [shell.result(f"sweep/{job}")["details"]["iterations"] for job in range(12)] == [100, 1000] * 6
    logged = {
        (run.data.params["iterations"], run.data.params["evaluations"]) for run in runs_of(shell.client(), "figure3")
    }
    assert logged == {("100", "None"), ("1000", "None")}
    assert yaml.safe_load((shell.folder / "sweep/0/.hydra/config.yaml").read_text())["evaluations"] is None
    assert ropex.solve_config(ropex.compose("+experiment=figure3", "iterations=50")).details["iterations"] == 50


@pytest.mark.slow
def test_typed_evaluations_win_over_a_grid_of_iterations_and_mlflow_has_those_that_ran(shell):
    output = shell.run("-m", "+experiment=figure2", "evaluations=100", "method=ropex,ir_eg", "hydra.sweep.dir=sweep")
    assert "no effect" not in output
    assert sorted(run.data.params["iterations"] for run in runs_of(shell.client(), "figure2")) == ["101", "51"]
    tables = ropex.load(shell.folder / "sweep")
    assert (tables.parameters["iterations"].tolist(), tables.swept) == ([101, 51], ["method"])


@pytest.mark.slow
def test_each_swept_experiment_and_scale_keeps_its_own_grid(shell):
    shell.run("-m", "+experiment=congestion,batch_size", "scale=quick", *S, "hydra.sweep.dir=both")
    table = ropex.load(shell.folder / "both").parameters
    assert table["experiment"].tolist() == ["congestion"] * 2 + ["batch_size"] * 2
    assert (table["problem.n_a"][:2].tolist(), table["batch_size"][2:].tolist()) == ([1, 2], [1, 16])
    assert [len(runs_of(shell.client(), name)) for name in ("congestion", "batch_size")] == [2, 2]
    shell.run("-m", "+experiment=congestion", "scale=quick,full", *S, "tracking.enabled=false", "hydra.sweep.dir=s")
    assert ropex.load(shell.folder / "s").parameters["scale"].tolist() == ["quick"] * 2 + ["full"] * 5
    output = shell.run("+experiment=congestion", "scale=quick", *S, "tracking.enabled=false")
    assert "Add -m" in output and "scale=quick has no effect" in output


def test_an_unused_key_is_named_in_the_run_the_store_and_the_table(shell):
    output = shell.run("-m", "problem=game", "method=ir_eg", "policy.eta_exponent=0.125,0.5", *S, "hydra.sweep.dir=s")
    assert "does not use policy.eta_exponent" in output
    for job, (row, value) in enumerate(zip(rows(shell.folder / "s/summary.csv"), (0.125, 0.5), strict=True)):
        warning = f"policy.eta_exponent={value} has no effect: this run does not use it."
        stored = shell.client().get_run(shell.record(f"s/{job}")["mlflow_run_id"]).data.tags["warnings"]
        assert all(
            warning in place for place in (row["warnings"], stored, shell.result(f"s/{job}")["warnings"], output)
        )


@pytest.mark.slow
def test_a_key_in_a_users_file_counts_as_set(shell):
    shell.write({"experiment/mine.yaml": "# @package _global_\ntolerance: 0.01\nbatch_size: 2\n"})
    output = shell.run("--config-dir", ".", "+experiment=mine", "problem.noise=0", "seed=3", *S, "tracking=none")
    assert [line.split()[1] for line in output.splitlines() if "no effect" in line] == ["seed=3", "tolerance=0.01"]


def unused(*overrides):
    settings = build.resolve(ropex.compose("problem=game", "iterations=50", "gaps=none", *overrides))
    usage = Usage(settings, [text.partition("=")[0] for text in overrides])
    build.driver(settings, *build.build(settings, usage), 1).solve()
    return usage.unread


@pytest.mark.slow
@pytest.mark.parametrize(
    ("overrides", "expected"),
    [
        ("tolerance=0.1 batch_size=2 policy.eta_exponent=0.3 constants.D_X=9", ["tolerance"]),
        ("method=adaptive tolerance=0.1 policy.step_size=1 constants.D_X=9", ["constants.D_X", "policy.step_size"]),
        ("constants.alpha=1 constants.L_F=3", ["constants.alpha"]),
        ("policy=sharp constants.alpha=1 constants.B_H=9", []),
        ("policy.step_size=0.1 constants.D_X=9", ["constants.D_X"]),
        ("iterations=7 evaluations=20", ["iterations"]),
        ("method=ir_eg method.eta_exponent=0.3 method.step_size=0.1", []),
    ],
)
def test_use_follows_from_what_the_run_reads(overrides, expected):
    assert unused(*overrides.split()) == expected


@pytest.mark.slow
@pytest.mark.parametrize("method", sorted(ropex.api.METHODS))
def test_a_key_that_is_called_unused_changes_nothing(method):
    base = "problem.noise=0", f"method={method}"
    names = ("L_F", "L_H", "M_F", "M_H", "sigma_F", "mu_H", "D_X", "alpha")
    candidates = {f"constants.{name}": 70 for name in names} | {"tolerance": 0.5, "policy.eta_exponent": 0.4}
    typed = {key: f"{key}={value}" for key, value in candidates.items()}
    idle = unused(*base, *typed.values())
    assert "constants.alpha" in idle
    kept = [text for key, text in typed.items() if key not in idle]
    with_them, without = (
        ropex.solve_config(ropex.compose("problem=game", "iterations=50", "gaps=none", *base, *keys))
        for keys in (typed.values(), kept)
    )
    assert with_them.x.tolist() == without.x.tolist()


def test_a_watched_method_can_still_be_copied():
    settings = build.resolve(ropex.compose("method=ir_eg", "method.eta_scale=2"))
    _, method, _ = build.build(settings, Usage(settings, ["method.eta_scale"]))
    assert pickle.loads(pickle.dumps(method)) == copy.deepcopy(method) == ropex.IREG(eta_scale=2)


@pytest.mark.slow
def test_a_blow_up_is_diverged_in_the_table_and_in_mlflow(shell):
    shell.write(UNSTABLE)
    # A stable step, one that ends far away, one whose measures overflow, and one whose iterate does.
    steps = "policy.step_size=0.1,0.7,0.9,1.5"
    output = shell.run("-m", *OWN, steps, "save_seconds=0", "hydra.sweep.dir=s", code=1)
    assert "1 of 4 runs did not finish" in output and "Warning" not in output
    expected = ["completed"] + ["diverged"] * 3
    assert [row["status"] for row in rows(shell.folder / "s/summary.csv")] == expected
    assert [shell.result(f"s/{job}")["status"] for job in range(4)] == expected
    assert ropex.load(shell.folder / "s").settings["distance"].notna().tolist() == [True, False, False, False]
    runs = [shell.client().get_run(shell.record(f"s/{job}")["mlflow_run_id"]) for job in range(4)]
    assert [run.data.tags["status"] for run in runs] == expected
    assert [run.info.status for run in runs] == ["FINISHED"] + ["FAILED"] * 3
    assert runs[1].data.metrics["distance"] > 1e100
    assert all(math.isnan(run.data.metrics[name]) for run in runs[2:] for name in ("distance", "abs/feasibility_gap"))


@pytest.mark.slow
@pytest.mark.parametrize(("direction", "best"), [("minimize", 0.1), ("maximize", 0.01)])
def test_optuna_takes_a_diverged_trial_for_the_worst(shell, direction, best):
    shell.write(UNSTABLE)
    sweeper = "hydra/sweeper=optuna", "hydra/sweeper/sampler=grid", f"hydra.sweeper.direction={direction}"
    steps = "policy.step_size=choice(0.01,0.1,0.7,0.9,1.5)"
    shell.run("-m", *OWN, *sweeper, steps, "metric=distance", "tracking=none", "hydra.sweep.dir=s")
    found = yaml.safe_load((shell.folder / "s/optimization_results.yaml").read_text())
    assert found["best_params"] == {"policy.step_size": best}
    assert ropex.load(shell.folder / "s").results["status"].tolist().count("diverged") == 3


@pytest.mark.slow
def test_pythonoptimize_is_refused_in_one_line(shell):
    output = shell.run("-m", *S, "seed=range(2)", "tracking=none", env={"PYTHONOPTIMIZE": "1"}, code=1)
    assert output.startswith("error: Hydra misreads overrides under python -O") and output.count("\n") == 1
