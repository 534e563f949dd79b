"""Stores that are old, locked, silent, oddly placed, or in PostgreSQL."""

import contextlib
import gzip
import os
import shlex
import shutil
import socket
import sqlite3
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest
from helpers import ROOT, S, client, free_port, runs_of

from ropex.suite.tracking import local
from ropex.suite.tracking.entities import KEY_TAG, SchemaError

POSTGRESQL = max(Path("/usr/lib/postgresql").glob("*/bin"), default=None)


@pytest.fixture
def old_store(shell):
    file = shell.folder / "outputs/mlflow.db"
    file.parent.mkdir()
    with contextlib.closing(sqlite3.connect(file)) as database:
        database.executescript(gzip.decompress((ROOT / "tests/data/mlflow_3_15.sql.gz").read_bytes()).decode())
    return file


@pytest.mark.slow
def test_an_older_store_is_left_as_it_is_and_the_advice_works(shell, old_store):
    before = old_store.read_bytes()
    output = shell.run(*S, "hydra.run.dir=run")
    refusals = shell.run("ui", "--port", 0, code=1), shell.run("upload", "run", code=1)
    assert all("mlflow db upgrade sqlite:///" in text for text in (output, *refusals))
    assert old_store.read_bytes() == before and shell.result("run")["status"] == "completed"
    for words in ("back it up: ", "upgrade it: ", "upload it later with: "):
        subprocess.run(shlex.split(output.partition(words)[2].splitlines()[0]), cwd=shell.folder, check=True)
    assert Path(f"{old_store}.backup").read_bytes() == before
    assert [len(runs_of(shell.client(), name)) for name in ("theirs", "ropex")] == [1, 1]


def test_only_a_store_of_a_release_is_upgraded_unasked(old_store, monkeypatch):
    from ropex.suite.tracking import schema

    uri = local.uri_of(old_store)
    with contextlib.closing(sqlite3.connect(old_store, isolation_level=None)) as database:
        monkeypatch.setattr(schema, "RELEASED", database.execute("SELECT * FROM alembic_version").fetchone())
        with pytest.raises(SchemaError, match="older"), schema.guarded(uri, uri):
            pass
        database.execute("INSERT INTO tags SELECT ?, 'key', run_uuid FROM runs", (KEY_TAG,))
        with schema.guarded(uri, uri):
            assert database.execute("SELECT * FROM alembic_version").fetchone() != schema.RELEASED
        database.execute("UPDATE alembic_version SET version_num = 'future'")
        with pytest.raises(SchemaError, match="newer"), schema.guarded(uri, uri):
            pass


@pytest.mark.slow
@pytest.mark.parametrize("options", ["", "?timeout=20"])
def test_a_folders_name_is_no_part_of_the_uris_syntax(shell, options):
    project = shell.folder / "does it converge? 100%25 #1"
    project.mkdir()
    assert "warning" not in shell.run(*S, f"tracking.uri='sqlite:///outputs/mlflow.db{options}'", cwd=project)
    assert "is MLflow run" in shell.run("upload", project / "outputs")
    assert list(shell.folder.iterdir()) == [project]
    store = client(local.uri_of(project / "outputs/mlflow.db"))
    assert [len(store.list_artifacts(run.info.run_id)) for run in runs_of(store)] == [5]


@pytest.mark.slow
def test_a_locked_store_is_waited_for_once_and_loses_nothing(shell):
    shell.run(*S)
    with contextlib.closing(sqlite3.connect(shell.folder / "outputs/mlflow.db", isolation_level=None)) as database:
        database.execute("BEGIN EXCLUSIVE")
        output = shell.run("-m", *S, "seed=0,1,2", "hydra.sweep.dir=sweep", program=["-X", "importtime", "-m", "ropex"])
    assert output.count("database is locked") == 1 and "mlflow.tracking" not in output
    subprocess.run(shlex.split(output.partition("Send them with: ")[2].splitlines()[0]), cwd=shell.folder, check=True)
    assert len(runs_of(shell.client())) == 4


@pytest.mark.slow
def test_a_silent_server_is_not_asked_by_every_run(shell):
    with socket.create_server(("127.0.0.1", 0)) as server:
        uri = f"http://127.0.0.1:{server.getsockname()[1]}"
        output = shell.run("-m", *S, "seed=range(6)", f"tracking.uri={uri}", "hydra.sweep.dir=sweep")
        assert "6 of 6 runs are not in MLflow" in output
        assert "5 more were not tried" in shell.run("upload", "sweep", code=1)
        server.setblocking(False)
        requests = 0
        with contextlib.suppress(BlockingIOError):
            while not server.accept()[0].close():
                requests += 1
    assert 2 <= requests <= 3  # The first run's, the upload's, and perhaps one at the end of the sweep


@pytest.fixture
def postgresql():
    """An empty database whose password is also its user, its name and the start of its scheme."""
    if POSTGRESQL is None and not os.environ.get("CI"):
        pytest.skip("needs Debian's PostgreSQL")
    user = {"user": "postgres", "group": "postgres"} if os.geteuid() == 0 else {}  # It refuses to run as root.
    with tempfile.TemporaryDirectory() as folder:
        if user:
            shutil.chown(folder, **user)

        def run(program, *arguments):
            command = [POSTGRESQL / program, "-D", f"{folder}/data", *arguments]
            subprocess.run(command, cwd=folder, check=True, stdout=subprocess.DEVNULL, **user)

        Path(folder, "password").write_text("postgres")
        run("initdb", "--no-sync", "-U", "postgres", "-A", "scram-sha-256", f"--pwfile={folder}/password")
        options = f"-h 127.0.0.1 -p {(port := free_port())} -k '' -F"
        run("pg_ctl", "start", "-w", "-o", options, "-l", f"{folder}/log")
        try:
            yield f"postgresql://postgres:postgres@127.0.0.1:{port}/postgres"
        finally:
            run("pg_ctl", "stop", "-m", "immediate")


def test_a_run_into_postgresql(shell, postgresql):
    assert "warning" not in shell.run(*S, f"tracking.uri={postgresql}")
    assert [run.info.status for run in runs_of(client(postgresql))] == ["FINISHED"]


@pytest.mark.slow
def test_a_parallel_sweep_into_an_empty_postgresql(shell, postgresql):
    launcher = "hydra/launcher=joblib", "hydra.launcher.n_jobs=3"
    output = shell.run("-m", *S, "seed=range(6)", *launcher, f"tracking.uri={postgresql}", "hydra.sweep.dir=postgres")
    assert "warning" not in output and "Sweep folder: postgres" in output
    assert [run.info.status for run in runs_of(client(postgresql))] == ["FINISHED"] * 6
    masked = postgresql.replace("postgres:postgres@", "hidden@")
    for text in (
        output,
        *((shell.folder / "postgres" / n).read_text() for n in ("multirun.yaml", "0/.hydra/config.yaml")),
    ):
        assert masked in text and "postgres:postgres" not in text


@pytest.mark.slow
def test_a_temporary_dvc_experiment_keeps_its_artifacts_with_postgresql(shell, postgresql):
    stage = f"stages:\n  solve:\n    cmd: {sys.executable} -m ropex {' '.join(S)}\n    params: [seed]\n"
    shell.write({"dvc.yaml": stage, "params.yaml": "seed: 0\n"})
    names = {f"GIT_{who}_{what}": "ropex" for who in ("AUTHOR", "COMMITTER") for what in ("NAME", "EMAIL")}
    environment = (
        os.environ | names | {"MLFLOW_TRACKING_URI": postgresql, "DVC_SITE_CACHE_DIR": str(shell.folder / ".site")}
    )
    dvc = f"{sys.executable} -m dvc"
    script = f"git init && {dvc} init && git add dvc.yaml params.yaml && git commit -m Start && {dvc} exp run --temp"
    subprocess.run(script, shell=True, cwd=shell.folder, env=environment, check=True)
    (run,) = runs_of(store := client(postgresql))
    assert len(store.list_artifacts(run.info.run_id)) == 5 and ".dvc" not in run.info.artifact_uri
