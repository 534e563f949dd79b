"""An Optuna study continues under resume=true."""

import contextlib
import shutil
import sqlite3

import optuna
import pytest
import yaml
from helpers import S, runs_of

import ropex

STUDY = (
    *("-m", *S, "problem=valley", "policy.eta_exponent=interval(0.1,0.5)", "policy=monotone,anytime"),
    *("hydra/sweeper=optuna", "metric=abs/optimality_gap", "hydra.sweeper.sampler.seed=0"),
)
OWN_STORAGE = "hydra.sweeper.storage=sqlite:///study.db", "hydra.sweeper.study_name=mine"


def make_storage(shell):
    """Optuna 2.10 does not commit its schema's version under SQLAlchemy 2, and then refuses its own storage."""
    script = "import optuna; print(optuna.storages.RDBStorage('sqlite:///study.db', None, True).get_head_version())"
    head = shell.run(script, program=["-c"]).split()[-1]
    with contextlib.closing(sqlite3.connect(shell.folder / "study.db", isolation_level=None)) as database:
        database.execute("INSERT OR IGNORE INTO alembic_version VALUES (?)", (head,))


@pytest.mark.slow
@pytest.mark.parametrize("storage", [(), OWN_STORAGE], ids=["in memory", "in a storage"])
def test_a_resumed_study_keeps_its_trials_and_adds_new_ones(shell, storage):
    if storage:
        make_storage(shell)
    shell.run(*STUDY, *storage, "hydra.sweeper.n_trials=3")
    (sweep,) = (shell.folder / "outputs/sweeps").iterdir()
    before = ropex.load(sweep).results
    for _ in range(2):
        shell.run(*STUDY, *storage, "hydra.sweeper.n_trials=7", "resume=true")
    results = ropex.load(sweep).results
    assert not list(sweep.rglob("previous"))
    assert results["mlflow_run_id"][:3].tolist() == before["mlflow_run_id"].tolist()
    assert results["policy.eta_exponent"].nunique() == len(results) == len(runs_of(shell.client())) == 7
    assert len((sweep / "summary.csv").read_text().splitlines()) == 8
    best = yaml.safe_load((sweep / "optimization_results.yaml").read_text())
    assert best["best_value"] == results["optimality_gap"].abs().min()
    if storage:
        study = optuna.load_study("mine", f"sqlite:///{shell.folder}/study.db")
        assert [trial.value for trial in study.trials] == results["optimality_gap"].abs().tolist()


@pytest.mark.slow
def test_an_unfinished_trial_runs_again_with_its_values(shell):
    command = *STUDY[:-1], "hydra.sweeper.n_trials=4", "hydra.sweep.dir=sweep", "tracking=none"
    shell.run(*command)
    before = ropex.load(shell.folder / "sweep").results
    shutil.rmtree(shell.folder / "sweep/1")  # In parallel, a later job may start first.
    (shell.folder / "sweep/2/result.json").unlink()
    assert shell.run(*command, "resume=true").count("has finished already") == 2
    after = ropex.load(shell.folder / "sweep").results
    assert len(after) == 4 and after["optimality_gap"].drop(1).tolist() == before["optimality_gap"].drop(1).tolist()
