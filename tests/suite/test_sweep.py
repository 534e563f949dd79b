import csv
import json

import hydra
import pytest
import yaml
from helpers import runs_of
from hydra.core.global_hydra import GlobalHydra
from hydra.types import RunMode
from omegaconf import OmegaConf

import ropex
from ropex.runtime.cores import available_cores
from ropex.suite.config.schema import CONF
from ropex.suite.sweeps.loader import SharingLoader


@pytest.mark.slow
def test_a_parallel_sweep_on_a_new_store_survives_a_failing_run(shell):
    axes = "policy.eta_exponent=0.125,0.5", "batch_size=1,16", "problem.n_a=2,0.5", "policy=anytime"
    command = "-m", *axes, "iterations=500", "checkpoints=8", 'tracking.experiment="it\'s $x"'
    output = shell.run(*command, "hydra/launcher=joblib", "hydra.launcher.n_jobs=2", code=1)
    assert "4 of 8 runs did not finish" in output
    runs = {run.info.run_name: run for run in runs_of(shell.client(), "it's $x")}
    assert len(runs) == 8
    assert len({run.data.tags["sweep"] for run in runs.values()}) == 1
    for exponent in (0.125, 0.5):
        for batch in (1, 16):
            good, bad = (runs[f"policy.eta_exponent={exponent} batch_size={batch} problem.n_a={n}"] for n in (2, 0.5))
            policy = ropex.Policy("anytime", exponent)
            expected = ropex.solve(ropex.traffic(2), policy=policy, batch_size=batch, iterations=500, replications=10)
            assert (good.info.status, bad.info.status) == ("FINISHED", "FAILED")
            assert good.data.metrics["feasibility_gap"] == pytest.approx(expected.metrics["feasibility_gap"])
            assert good.data.metrics["oracle_calls_inner"] == 499 * batch
            assert good.data.tags["feasibility_gap.kind"] == "upper_bound"
            assert "problem.n_a: must be" in bad.data.tags["error"]
    (sweep,) = (shell.folder / "outputs/sweeps").iterdir()
    with (sweep / "summary.csv").open() as file:
        assert [row["status"] for row in csv.DictReader(file)] == ["completed", "failed"] * 4
    assert (sweep / "comparison.png").stat().st_size > 10_000
    assert json.loads((sweep / "0/run.json").read_text())["threads"] == max(1, available_cores() // 2)

    assert shell.run(*command, "resume=true", code=1).count("has finished already") == 4
    assert len(runs_of(shell.client(), "it's $x")) == 8


@pytest.mark.parametrize(("launcher", "seeds"), [("joblib", "1,2"), ("submitit_local", "1")])
def test_a_launcher_gives_what_the_library_does(shell, launcher, seeds):
    axes = f"seed={seeds}", "iterations=500", "replications=2"
    shell.run("-m", *axes, f"hydra/launcher={launcher}", "tracking=none", "hydra.sweep.dir=sweep")
    expected = ropex.solve(ropex.traffic(), "ropex", iterations=500, replications=2, seed=1)
    assert shell.result("sweep/0")["x"] == expected.x.tolist()


def test_a_mistyped_key_stops_a_sweep_before_it_starts(shell):
    assert "problem.n_a: is not a key" in shell.run("-m", "problem=traffic,game", "problem.n_a=2", code=1)
    assert not list(shell.folder.rglob("run.json"))


@pytest.mark.slow
def test_the_command_line_overrules_an_experiment(shell):
    arguments = "+experiment=figure3", "problem.n_a=2", "evaluations=100", "tracking.enabled=false"
    shell.run("-m", *arguments, "hydra.sweep.dir=sweep")
    results = [shell.result(f"sweep/{index}") for index in range(6)]
    assert [result["metrics"]["oracle_calls_inner"] for result in results] == [100] * 6
    assert [result["details"]["iterations"] for result in results] == [101, 51] * 3
    assert not (shell.folder / "sweep/6").exists()


def test_the_slurm_launcher_requeues_by_default(shell):
    output = shell.run(
        "hydra/launcher=submitit_slurm", "hydra.launcher.mem_gb=9", "--cfg", "hydra", "-p", "hydra.launcher"
    )
    launcher = yaml.safe_load(output)
    assert launcher["_target_"].endswith("SlurmLauncher")
    assert (launcher["max_num_timeout"], launcher["mem_gb"]) == (20, 9)


@pytest.mark.slow
def test_eight_processes_on_a_new_store_record_each_run_once(shell):
    ropex.solve(ropex.game(), "ropex", iterations=2)
    started = [shell.start("problem=game", "iterations=50", "replications=1", f"seed={i // 2}") for i in range(8)]
    assert not any("warning" in shell.finish(process) for process in started)
    runs = runs_of(shell.client())
    assert sorted(run.data.params["seed"] for run in runs) == list("00112233")
    assert {run.info.status for run in runs} == {"FINISHED"}
    recorded = [shell.record(folder)["mlflow_run_id"] for folder in (shell.folder / "outputs/runs").iterdir()]
    assert sorted(recorded) == sorted(run.info.run_id for run in runs)


@pytest.mark.slow
def test_jobs_that_share_a_composition_get_the_configs_that_hydra_gives():
    jobs = [
        ["seed=1", "problem=game", "problem.noise=2"],
        ["problem=game", "seed=${iterations}", "+problem.extra={a:[1,2]}", "resume=true"],
        ["problem.noise=3", "problem=game", "~problem.start"],
        ["problem={n_a:2}", "tracking=none", "policy=smooth", "policy.step_size=1"],
        ["+experiment=figure4", "iterations=7", "iterations=8"],
        ["problem=program", "problem.path='a b'", "hydra.sweep.subdir=x"],
        [],
    ]
    with hydra.initialize_config_dir(str(CONF), version_base="1.3"):
        plain = GlobalHydra.instance().config_loader()
        master = plain.load_configuration("config", ["hydra.job.chdir=true", "seed=1,2"], RunMode.MULTIRUN)
        sharing = SharingLoader(plain)
        for job in jobs * 2:
            ours, theirs = (loader.load_sweep_config(master, job) for loader in (sharing, plain))
            assert OmegaConf.to_yaml(ours) == OmegaConf.to_yaml(theirs)
            assert OmegaConf.is_struct(ours) and OmegaConf.get_type(ours) == OmegaConf.get_type(theirs)
