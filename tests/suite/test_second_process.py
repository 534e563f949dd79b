"""Logging in the second process, which a command has if it starts in an interpreter of its own."""

import pytest
from helpers import S, runs_of, wait_for

from ropex.suite.sweeps.worker import has_ended

OWN_INTERPRETER = {"env": {}}


def second_process(process):
    return next((one for one in process.children() if "second_process" in one.cmdline()[-1]), None)


def test_the_store_is_complete_when_the_command_ends(shell):
    program = ["-X", "importtime", "-m", "ropex"]
    output = shell.run("-m", *S, "seed=0,1", "hydra.sweep.dir=sweep", program=program)
    assert "mlflow.tracking" not in output and "MLflow UI" in output and "warning:" not in output
    for job in range(2):
        record, store = shell.record(f"sweep/{job}"), shell.client()
        run = store.get_run(record["mlflow_run_id"])
        assert record["uploaded"] and run.info.status == "FINISHED" and len(store.list_artifacts(run.info.run_id)) == 5
        assert run.data.metrics["relative_error"] == shell.result(f"sweep/{job}")["metrics"]["relative_error"]


@pytest.mark.slow
def test_a_killed_sweep_loses_nothing(shell):
    command = (
        "-m",
        *S,
        "iterations=1000,7e7",
        "replications=1",
        "threads=1",
        "save_seconds=0.1",
        "hydra.sweep.dir=sweep",
    )
    process = shell.start(*command)
    wait_for((shell.folder / "sweep/1/checkpoint.npz").exists, process)
    second = second_process(process)
    process.kill()
    wait_for(lambda: has_ended(second.pid))
    assert [run.info.status for run in runs_of(shell.client())] == ["KILLED", "FINISHED"]
    assert "Resuming" in shell.run(*command, "resume=true", **OWN_INTERPRETER)
    runs = runs_of(shell.client())
    assert [run.info.status for run in runs] == ["FINISHED"] * 2
    steps = [point.step for point in shell.client().get_metric_history(runs[0].info.run_id, "optimality_gap")]
    assert len(steps) == len(set(steps)) == 9


@pytest.mark.slow
def test_a_run_outlives_its_second_process(shell):
    process = shell.start(*S, "hydra.run.dir=run")
    wait_for(lambda: second_process(process), process).kill()
    assert "ropex upload" in shell.finish(process) and shell.result("run")["status"] == "completed"
    shell.run("upload", "run")
    assert [run.info.status for run in runs_of(shell.client())] == ["FINISHED"]
