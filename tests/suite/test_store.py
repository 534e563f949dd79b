"""The local store, read back through MLflow's own client."""

import shutil

import pytest
from helpers import S, client, runs_of
from hypothesis import given, strategies
from mlflow.entities import ViewType
from mlflow.utils.validation import _validate_param_name

from ropex.suite.tracking import content, local

ODD = {
    "own.py": "import ropex\n\ndef make(prices):\n    return ropex.game()\n",
    "problem/own.yaml": "_target_: own.make\n"
    "prices: {'cost (EUR)': 1, 'cost [EUR]': 2, 'a/../b': 3, 7: 1e5, x: '1e5'}\n",
}


def artifacts(store, run):
    return {file.path for file in store.list_artifacts(run.info.run_id)}


@pytest.mark.slow
def test_a_damaged_copy_of_the_empty_store_is_made_again(tmp_path, monkeypatch):
    monkeypatch.setattr(local, "cache_folder", lambda: tmp_path)
    local.create(tmp_path / "first.db")
    (empty,) = tmp_path.glob("mlflow-*.db")
    empty.write_bytes(empty.read_bytes()[:50_000])
    local.create(tmp_path / "second.db")
    for file in (tmp_path / "second.db", empty):
        assert client(local.uri_of(file)).get_experiment_by_name("Default") is not None


@pytest.mark.slow
def test_mlflows_variables(shell):
    shell.run(*S, env={"MLFLOW_TRACKING_URI": "", "MLFLOW_EXPERIMENT_NAME": "from the shell"})
    shell.run(*S, "tracking.experiment=typed", env={"MLFLOW_EXPERIMENT_NAME": "from the shell"})
    assert [len(runs_of(shell.client(), name)) for name in ("from the shell", "typed", "ropex")] == [1, 1, 0]


@pytest.mark.slow
def test_keys_that_mlflow_refuses_are_logged_under_others(shell):
    shell.write(ODD)
    assert "warning" not in shell.run("--config-dir", ".", "problem=own", *S, "hydra.run.dir=run")
    (run,) = runs_of(shell.client())
    prices = {key.removeprefix("problem.prices."): value for key, value in run.data.params.items() if "prices" in key}
    assert (run.info.status, prices["cost _EUR_"]) == ("FINISHED", "1")
    assert sorted(prices.values()) == ["1", "100000.0", "1e5", "2", "3"]
    shell.run("upload", "run")
    shell.run("--config-dir", ".", "--config-path", "run")
    assert [one.data.params for one in runs_of(shell.client())] == [run.data.params] * 2


@pytest.mark.slow
@given(strategies.text(max_size=300) | strategies.text("./a ", max_size=6))
def test_every_key_becomes_legal_and_a_legal_one_stays(key):
    name = content.legal_key(key)
    _validate_param_name(name)
    assert len(name) <= 250 and content.legal_key(name) == name


@pytest.mark.slow
def test_a_deleted_experiment_says_what_to_do(shell):
    shell.run(*S, "hydra.run.dir=first")
    shell.client().delete_experiment("1")
    for output in (shell.run(*S, "hydra.run.dir=run"), shell.run("upload", "run", code=1)):
        assert "'ropex' is deleted" in output and "mlflow experiments restore -x 1" in output
    shell.run("upload", "run", "--experiment", "other")
    assert [run.info.status for run in runs_of(shell.client(), "other")] == ["FINISHED"]


@pytest.mark.slow
def test_an_upload_changes_nothing_that_is_there_and_revives_nothing(shell):
    shell.run("-m", *S, "seed=0,1,2", "hydra.sweep.dir=sweep")
    store = shell.client()
    kept, deleted, purged = (shell.record(f"sweep/{job}")["mlflow_run_id"] for job in range(3))
    store.set_tag(kept, "message", "my note")
    store.delete_run(deleted)
    store.delete_run(purged)
    store._tracking_client.store._hard_delete_run(purged)  # as `mlflow gc` does
    before = store.get_run(kept).to_dictionary()
    assert shell.run("upload", ".", cwd=shell.folder / "sweep").count("is left out") == 2
    assert shell.run("-m", *S, "seed=0,1,2", "hydra.sweep.dir=sweep", "resume=true").count("--deleted") == 2
    assert len(store.search_runs(["1"], run_view_type=ViewType.ALL)) == 2
    assert store.get_run(kept).to_dictionary() == before
    shell.run("upload", "sweep", "--deleted")
    ends = sorted(run.info.end_time for run in runs_of(store))
    assert ends == [int(1000 * shell.record(f"sweep/{job}")["ended"]) for job in range(3)]

    store.rename_experiment("1", "renamed")
    shell.run("upload", "sweep")
    assert (len(runs_of(store, "renamed")), runs_of(store)) == (3, [])


@pytest.mark.slow
def test_a_finished_run_is_sent_to_a_new_store_on_resuming(shell):
    shell.run(*S)
    output = shell.run(*S, "resume=true", "tracking.uri=sqlite:///other.db")
    assert "has finished already" in output and "ui --uri sqlite:///other.db" in output
    (first,), (second,) = runs_of(shell.client()), runs_of(shell.client("other.db"))
    assert (second.data.metrics, second.info.end_time) == (first.data.metrics, first.info.end_time)
    output = shell.run(*S, "resume=true", "tracking.uri=http://127.0.0.1:1")
    assert "--uri http://127.0.0.1:1" in output and "MLflow UI" not in output


@pytest.mark.slow
@pytest.mark.parametrize("transfer", [shutil.move, shutil.copytree])
def test_a_project_takes_its_artifacts_along(shell, transfer):
    old, new = shell.folder / "old", shell.folder / "new place"
    old.mkdir()
    shell.run(*S, cwd=old)
    transfer(old, new)
    before = set(old.rglob("*"))
    shell.run(*S, cwd=new)
    assert set(old.rglob("*")) == before and old.exists() == (transfer is shutil.copytree)
    store = shell.client("new place/outputs/mlflow.db")
    assert [len(artifacts(store, run)) for run in runs_of(store)] == [5, 5]
    assert all(run.info.artifact_uri.startswith(new.as_uri()) for run in runs_of(store))


@pytest.mark.slow
def test_a_location_that_the_user_chose_stays(shell):
    shell.run(*S)
    chosen = (shell.folder / "disk/mlartifacts").as_uri()
    (shell.folder / "disk").mkdir()
    shell.client().create_experiment("mine", chosen)
    for _ in range(2):
        shell.run(*S, "tracking.experiment=mine")
    assert [run.info.artifact_uri.startswith(chosen) for run in runs_of(shell.client(), "mine")] == [True, True]


def test_a_released_store_opens_whole_after_a_move(shell):
    shell.unpack_released_project()
    store = shell.client()

    def state():
        runs = store.search_runs(["1", "2"])
        return [(run.info.run_id, run.info.end_time, run.data.to_dictionary()) for run in runs]

    before = state()
    shell.run("upload", "outputs")
    assert len(before) == 3 and state() == before
    assert [len(artifacts(store, run)) for run in store.search_runs(["1", "2"])] == [5] * 3
    for name in ("old", "ropex"):
        experiment = store.get_experiment_by_name(name)
        assert experiment.artifact_location == (shell.folder / "outputs/mlartifacts").as_uri()
