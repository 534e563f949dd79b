"""Real processes, stopped by real signals."""

import json
import os
import shutil
import signal
import time

import numpy as np
import psutil
import pytest
from helpers import ROOT, relative_error, runs_of, wait_for

import ropex
from ropex.suite.runs import checkpoint

LONG = "iterations=7e7", "replications=1", "threads=1", "save_seconds=0.1", "checkpoints=12"


def saved(shell, pattern="outputs/runs/*"):
    return {file.parent: file.stat().st_mtime_ns for file in shell.folder.glob(f"{pattern}/checkpoint.npz")}


def saved_iteration(folder):
    if not (folder / "checkpoint.npz").exists():
        return 0
    fingerprint = json.loads((folder / "run.json").read_text())["fingerprint"]
    return checkpoint.load(folder / "checkpoint.npz", fingerprint)["runs"]["0"]["iteration"]


def wait_until_gone(workers):
    wait_for(lambda: not any(w.is_running() and w.status() != psutil.STATUS_ZOMBIE for w in workers))


def test_ctrl_c_leaves_a_checkpoint(shell):
    process = shell.start(*LONG, "iterations=1e10", "replications=2", "tracking=none", "hydra.run.dir=run")
    before = wait_for(lambda: saved_iteration(shell.folder / "run"), process)
    process.send_signal(signal.SIGINT)
    assert "resume=true" in shell.finish(process, code=130)
    assert saved_iteration(shell.folder / "run") >= before


@pytest.mark.slow
def test_each_signal_in_turn_leads_to_the_bytes_of_an_uninterrupted_run(shell):
    command = *LONG, "iterations=4e7", "replications=2"
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGKILL):
        before, process = saved(shell), shell.start(*command, "resume=true")
        wait_for(lambda before=before: saved(shell) != before, process)
        process.send_signal(number)
        output = shell.finish(process, code=-9 if number == signal.SIGKILL else 130)
        assert "Traceback" not in output
        assert number == signal.SIGKILL or "resume=true" in output
        (run,) = runs_of(shell.client())
        assert run.info.status == "KILLED"
    (folder,) = saved(shell)
    assert "feasibility_gap" in run.data.metrics  # The curves arrive while it runs.
    assert not (folder / "result.json").exists()

    assert "Resuming" in shell.run(*command, "resume=true")
    shell.run(*command, "hydra.run.dir=whole", "tracking=none")
    assert shell.same_results(folder, "whole")
    assert not saved(shell)
    (run,) = runs_of(shell.client())
    steps = [point.step for point in shell.client().get_metric_history(run.info.run_id, "feasibility_gap")]
    assert (run.info.status, len(steps), len(set(steps))) == ("FINISHED", 13, 13)


@pytest.fixture(scope="module")
def uninterrupted():
    return ropex.solve(ropex.traffic(), "ropex", iterations=7e7, seed=1, checkpoints=1).x.tolist()


@pytest.mark.slow
@pytest.mark.xdist_group("uninterrupted")
@pytest.mark.parametrize("how", ["ctrl_c", "kill_the_sweep_alone"])
def test_a_parallel_sweep_resumes(shell, uninterrupted, how):
    command = "-m", *LONG, "iterations=100,7e7", "seed=1,2", "hydra/launcher=joblib", "hydra.launcher.n_jobs=2"
    process = shell.start(*command)
    wait_for(lambda: len(saved(shell, "outputs/sweeps/*/[23]")) >= 1, process)
    workers = process.children()
    if how == "ctrl_c":
        os.killpg(process.pid, signal.SIGINT)
        assert "Traceback" not in shell.finish(process, code=130)
        assert "RUNNING" not in {run.info.status for run in runs_of(shell.client())}
    else:
        process.kill()
    output = shell.run(*command, "resume=true")
    assert "Resuming" in output and "has finished already" in output
    assert [run.info.status for run in runs_of(shell.client())] == ["FINISHED"] * 4
    (sweep,) = (shell.folder / "outputs/sweeps").iterdir()
    assert shell.result(sweep / "2")["x"] == [uninterrupted]
    wait_until_gone(workers)


@pytest.mark.slow
def test_an_idle_worker_ends_with_its_killed_sweep(shell):
    sweep = "-m", *LONG, "iterations=7e7,1e10", "hydra/launcher=joblib", "hydra.launcher.n_jobs=2"
    process = shell.start(*sweep, "hydra.sweep.dir=sweep", "tracking.enabled=false")
    wait_for(lambda: (shell.folder / "sweep/0/result.json").exists() and saved(shell, "sweep/1"), process)
    time.sleep(1)
    workers = process.children()
    process.kill()
    wait_until_gone(workers)


@pytest.mark.slow
@pytest.mark.xdist_group("uninterrupted")
def test_a_requeued_cluster_job_resumes(shell, uninterrupted):
    launcher = "hydra/launcher=submitit_local", "hydra.sweep.dir=sweep"
    process = shell.start("-m", *LONG, "seed=1", *launcher)
    wait_for(lambda: saved(shell, "sweep/0"), process)
    (job,) = (child for child in process.children(recursive=True) if "submitit.core._submit" in child.cmdline())
    job.send_signal(signal.SIGUSR2)  # What a scheduler sends before it takes the node away.
    assert "completed" in shell.finish(process)
    assert any("Resuming" in log.read_text() for log in (shell.folder / "sweep/.submitit").rglob("*.out"))
    assert [run.info.status for run in runs_of(shell.client())] == ["FINISHED"]
    assert shell.result("sweep/0")["x"] == [uninterrupted]


STORED = "problem=game", "iterations=200000", "replications=2", "checkpoints=6", "hydra.run.dir=run", "resume=true"


@pytest.fixture
def stored(shell):
    """An interrupted run in format version 1, which every later version must continue."""
    return shutil.copytree(ROOT / "tests/data/format_1", shell.folder / "run") / "checkpoint.npz"


def assert_is_the_answer(shell, seed=0):
    expected = ropex.solve(ropex.game(), "ropex", iterations=200_000, replications=2, seed=seed)
    np.testing.assert_allclose(shell.result("run")["x"], expected.x, rtol=1e-12)


@pytest.mark.slow
def test_format_1_still_resumes(shell, stored):
    assert "Resuming" in shell.run(*STORED, "tracking=none")
    assert_is_the_answer(shell)


@pytest.mark.slow
@pytest.mark.parametrize("damage", ["cut", "flipped", "other_config"])
def test_an_unusable_checkpoint_is_named_kept_and_not_used(shell, stored, damage):
    content = bytearray(stored.read_bytes())
    if damage == "cut":
        del content[len(content) // 2 :]
    elif damage == "flipped":
        content[content.index(b"array_3.npy") + 170] ^= 1
    stored.write_bytes(content)
    seed = int(damage == "other_config")
    output = shell.run(*STORED, f"seed={seed}", "tracking=none")
    assert f"checkpoint.npz is {'from another config' if seed else 'damaged'}" in output
    assert "Resuming" not in output
    assert_is_the_answer(shell, seed)
    assert next(stored.parent.glob("previous/*/checkpoint.npz")).read_bytes() == content


@pytest.mark.slow
def test_a_changed_input_file_is_solved_again(shell):
    command = "problem=affine", "problem.inner_matrix=m.csv", "problem.inner_offset=-1", "method=adaptive"
    for value in (2, 4):
        (shell.folder / "m.csv").write_text(f"{value}\n")
        output = shell.run(*command, "hydra.run.dir=run", "resume=true", "tracking=none")
        assert shell.result("run")["x"][0] == pytest.approx([1 / value], abs=1e-6)
    assert "other input files" in output


@pytest.mark.slow
def test_an_interrupted_noisy_run_leaves_its_answer_and_resumes_to_the_same_bytes(shell):
    command = "problem=regression", "method=adaptive", "method.samples_only=true", "evaluations=4e6", "replications=1"
    command += "tracking=none", "save_seconds=0.2", "checkpoints=12"
    process = shell.start(*command, "hydra.run.dir=cut")
    wait_for(lambda: saved_iteration(shell.folder / "cut") > 50_000, process)  # The first cycles give no estimate.
    process.send_signal(signal.SIGINT)
    assert "The answer so far is in cut/answer_so_far.json" in shell.finish(process, code=130)
    early, truth = json.loads((shell.folder / "cut/answer_so_far.json").read_text()), ropex.gallery.regression()
    assert relative_error(early["x"], truth.reference.solution) < 3 * early["error_estimate"] < 0.3
    assert "Error estimate: " in shell.run(*command, "hydra.run.dir=cut", "resume=true")
    shell.run(*command, "hydra.run.dir=whole", env={"OPENBLAS_NUM_THREADS": "2"})
    assert shell.same_results("cut", "whole")
    assert not (shell.folder / "cut/answer_so_far.json").exists()
