"""Any store, through MLflow's own client. It is opened once in a process, and quickly refused if it is down."""

import contextlib
import functools
import gc
import logging
import os
from collections.abc import Mapping, Sequence
from pathlib import Path

from ropex.suite import secrets
from ropex.suite.tracking import local
from ropex.suite.tracking.backend import KEY_TAG, KIND_TAG, PATIENCE_SECONDS, Experiment, Point, StoredRun

# MLflow's own defaults retry for minutes, and a retried request could create a run twice.
os.environ.setdefault("MLFLOW_HTTP_REQUEST_MAX_RETRIES", "0")
os.environ.setdefault("MLFLOW_HTTP_REQUEST_TIMEOUT", str(PATIENCE_SECONDS))
os.environ.setdefault("PGCONNECT_TIMEOUT", str(PATIENCE_SECONDS))
os.environ.setdefault("MLFLOW_DISABLE_TELEMETRY", "true")
# MLflow prints and logs the URI with its password. Its errors are reported here, redacted.
os.environ["MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT"] = "true"

import sqlalchemy
from mlflow import MlflowClient
from mlflow.entities import Metric, Param, Run, RunTag, ViewType
from mlflow.exceptions import MlflowException

from ropex.suite.tracking import schema

logging.getLogger("mlflow").setLevel(logging.CRITICAL)
logging.getLogger("alembic").setLevel(logging.ERROR)

_SERVED_DATABASES = ("postgresql", "mysql", "mssql")


@functools.cache
def connect(uri: str) -> MlflowClient:
    """The client for a masked URI."""
    full = secrets.reveal(uri)
    with contextlib.ExitStack() as stack:
        if uri.startswith(("sqlite", *_SERVED_DATABASES)):
            stack.enter_context(schema.guarded(uri, full))
        if uri.startswith(_SERVED_DATABASES):  # MLflow puts artifacts below the folder in which it opens the store.
            stack.enter_context(contextlib.chdir(local.workspace()))
        client = MlflowClient(full)
        client.get_experiment_by_name("Default")
    gc.freeze()  # MLflow's many objects live on, and would slow every later collection.
    return client


def create_tables(file: Path) -> None:
    """An empty SQLite store, in the schema of the installed MLflow."""
    from mlflow.store.db.utils import _initialize_tables

    engine = sqlalchemy.create_engine(local.uri_of(file), poolclass=sqlalchemy.NullPool)
    sqlalchemy.event.listen(engine, "connect", lambda connection, _: connection.execute("PRAGMA synchronous = OFF"))
    _initialize_tables(engine)


class ClientStore:
    """A `Backend`."""

    def __init__(self, uri: str) -> None:
        self._client = connect(uri)

    def experiment(self, name: str) -> Experiment | None:
        if (found := self._client.get_experiment_by_name(name)) is None:
            return None
        deleted = found.lifecycle_stage == "deleted"
        return Experiment(str(found.experiment_id), found.creation_time, deleted, found.tags.get(KIND_TAG, ""))

    def create_experiment(self, name: str, artifacts: str | None) -> None:
        self._client.create_experiment(name, artifacts)

    def tag_experiment(self, experiment: str, key: str, value: str) -> None:
        self._client.set_experiment_tag(experiment, key, value)

    def run(self, run: str) -> StoredRun | None:
        try:
            return _stored(self._client.get_run(run))
        except MlflowException as error:
            if error.error_code != "RESOURCE_DOES_NOT_EXIST":
                raise
            return None

    def runs_with_key(self, experiment: str, key: str) -> list[StoredRun]:
        query = f"tags.`{KEY_TAG}` = '{int(key, 16):032x}'"
        return [_stored(run) for run in self._client.search_runs([experiment], query, ViewType.ALL)]

    def create_run(self, experiment: str, name: str, started: int, tags: Mapping[str, str]) -> str:
        return str(self._client.create_run(experiment, started, dict(tags), name).info.run_id)

    def steps(self, run: str, metric: str) -> set[int]:
        return {point.step for point in self._client.get_metric_history(run, metric)}

    def log(self, run: str, points: Sequence[Point], parameters: Mapping[str, str], tags: Mapping[str, str]) -> None:
        pairs = [Param(*pair) for pair in parameters.items()], [RunTag(*pair) for pair in tags.items()]
        self._client.log_batch(run, [Metric(*point) for point in points], *pairs, synchronous=True)

    def delete_tag(self, run: str, key: str) -> None:
        self._client.delete_tag(run, key)

    def set_status(self, run: str, status: str, ended: int | None) -> None:
        if ended is None:
            self._client.update_run(run, status=status)
        else:
            self._client.set_terminated(run, status, ended)

    def artifacts(self, run: str) -> set[str]:
        return {file.path for file in self._client.list_artifacts(run)}

    def add_artifacts(self, run: str, files: Sequence[Path], subfolder: str = "") -> None:
        for file in files:
            self._client.log_artifact(run, os.fspath(file), subfolder or None)


def _stored(run: Run) -> StoredRun:
    info, data = run.info, run.data
    deleted = info.lifecycle_stage == "deleted"
    return StoredRun(info.run_id, deleted, info.status, info.end_time, data.params, data.metrics, data.tags)
