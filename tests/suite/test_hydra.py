"""What users of Hydra expect: reruns, other sweepers, callbacks and `compose`."""

import json

import pytest
import yaml
from helpers import ROOT, S, runs_of

import ropex

GAME = *S, "problem=game", "policy=anytime", "policy.eta_exponent=0.3"


@pytest.mark.slow
def test_a_saved_config_runs_again_with_its_name_and_parameters(shell):
    shell.run(*GAME, "hydra.run.dir=first", "resume=true")
    shell.run("--config-path", "first", "--config-name", "config")
    shell.run("-cp", shell.folder / "first/.hydra", "hydra.run.dir=third")
    (second,) = (shell.folder / "outputs/runs").iterdir()
    assert shell.same_results("first", second) and shell.same_results("first", "third")
    *again, first = runs_of(shell.client())
    assert [(run.info.run_name, run.data.params) for run in again] == [("game ropex anytime", first.data.params)] * 2
    assert first.data.params["policy.eta_exponent"] == "0.3"

    shell.run("-m", "--config-path=first", "method=ropex,ir_eg", "tracking=none", "hydra.sweep.dir=sweep")
    assert shell.same_results("first", "sweep/0")
    assert shell.record("sweep/1")["tags"].items() >= {"problem": "game", "method": "ir_eg"}.items()
    assert "Use --config-path" in shell.run("--config-dir", "first", "--config-name", "config", code=1)
    assert "there is no absent/config.yaml" in shell.run("--config-path", "absent", code=1)


@pytest.mark.slow
def test_a_released_config_runs_again_and_a_changed_input_is_named(shell):
    shell.unpack_released_project()
    shell.run("--config-path", "outputs/runs/member", "hydra.run.dir=again", "tracking=none")
    assert shell.result("again")["x"][0] == pytest.approx([0.5, 0.5], abs=1e-6)
    with (shell.folder / "data.npz").open("ab") as file:
        file.write(b"\0")
    assert "data.npz is not as it was" in shell.run("--config-path", "again", "tracking=none")


@pytest.mark.slow
def test_labels_follow_the_values(shell):
    shell.write({"mine/problem/game.yaml": "_target_: ropex.game\nnoise: 5.0\n"})
    changed = "problem=game", "problem._target_=ropex.valley", "~problem.start", "policy.name=anytime"
    output = shell.run("--config-dir", "mine", *S, *changed, "tracking=none", "hydra.run.dir=run")
    assert shell.record("run")["tags"] == {"problem": "valley", "method": "ropex", "policy": "anytime"}
    assert "mine/problem/game.yaml is not used" in output


def test_optuna_tunes_the_exponent_against_a_metric(shell):
    sweeper = "hydra/sweeper=optuna", "hydra.sweeper.n_trials=4", "hydra.sweeper.sampler.seed=0"
    command = "-m", *S, "problem=valley", "policy.eta_exponent=interval(0.1,0.5)", *sweeper, "hydra.sweep.dir=sweep"
    assert "Sweep folder" in shell.run(*command, "metric=abs/optimality_gap")
    best = yaml.safe_load((shell.folder / "sweep/optimization_results.yaml").read_text())
    curves = ropex.load(shell.folder / "sweep").curves.query("iteration == 1000")
    gaps = curves.groupby("policy.eta_exponent")["optimality_gap"]
    sizes = gaps.agg(lambda values: values.abs().mean())
    assert len(sizes) == 4 and sizes.min() > gaps.mean().abs().min()  # Signs would cancel.
    assert (best["best_value"], best["best_params"]) == (sizes.min(), {"policy.eta_exponent": sizes.idxmin()})
    runs = runs_of(shell.client())
    assert len({run.data.tags["sweep"] for run in runs}) == 1
    assert {run.info.run_name.partition("=")[0] for run in runs} == {"policy.eta_exponent"}


@pytest.mark.slow
def test_a_missing_or_mistyped_metric_is_named(shell):
    study = "-m", *S, "hydra/sweeper=optuna", "policy.eta_exponent=interval(0.1,0.5)"
    assert "error: metric: is needed" in shell.run(*study, code=1)
    assert "Did you mean distance?" in shell.run(*S, "metric=distanse", "tracking=none", code=1)


CALLBACK = """
from hydra.experimental.callback import Callback

class Watch(Callback):
    def on_job_end(self, config, job_return, **_):
        with open("seen.txt", "a") as file:
            print(config.problem.n_a, job_return.status.name, file=file)
"""


@pytest.mark.slow
@pytest.mark.parametrize(
    ("arguments", "seen"),
    [
        (["problem.n_a=0.5"], {"0.5 FAILED"}),
        (["-m", "problem.n_a=0.5,2.0"], {"0.5 FAILED", "2.0 COMPLETED"}),
        (["-m", "problem.n_a=0.5,2.0", "hydra/launcher=joblib"], {"0.5 FAILED", "2.0 COMPLETED"}),
    ],
)
def test_a_callback_sees_a_failed_job_as_failed(shell, arguments, seen):
    shell.write({"watch.py": CALLBACK})
    output = shell.run(*arguments, *S, "tracking=none", "+hydra.callbacks.watch._target_=watch.Watch", code=1)
    assert set((shell.folder / "seen.txt").read_text().splitlines()) == seen
    assert output.count("problem.n_a: must be") == 1


@pytest.mark.slow
def test_hydras_own_compose_needs_no_import_of_ropex(shell):
    script = f"""
import hydra, json, omegaconf
hydra.initialize_config_dir({str(ROOT / "conf")!r}, version_base="1.3")
config = hydra.compose("config", ["problem.start=[1,1,1,1,1,1,1,1]"], return_hydra_config=True)
assert config.hydra.run.dir.startswith("outputs/runs/")
problem = hydra.utils.instantiate(config.problem)
import ropex
ropex.compose("problem=game")
print(json.dumps([problem.start.tolist(), hydra.compose("config").tracking.uri]))
"""
    assert json.loads(shell.run(script, program=["-c"])) == [[1] * 8, "sqlite:///outputs/mlflow.db"]


def test_a_composed_config_solves_as_the_command_does():
    expected = ropex.solve(ropex.game(), policy=ropex.Policy("anytime", 0.3), iterations=1000, replications=2)
    assert ropex.solve_config(ropex.compose(*GAME)).x.tolist() == expected.x.tolist()
