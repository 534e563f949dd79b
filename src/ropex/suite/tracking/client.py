"""Any store, through MLflow's own client. It is opened once in a process, and quickly refused if it is down."""

import contextlib
import functools
import gc
import itertools
import logging
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from ropex.suite import secrets
from ropex.suite.tracking import local
from ropex.suite.tracking.entities import KEY_TAG, KIND_TAG, PATIENCE_SECONDS, Experiment, Point, StoredRun

# MLflow's own defaults retry for minutes, and a retried request could create a run twice.
os.environ.setdefault("MLFLOW_HTTP_REQUEST_MAX_RETRIES", "0")
os.environ.setdefault("MLFLOW_HTTP_REQUEST_TIMEOUT", str(PATIENCE_SECONDS))
os.environ.setdefault("PGCONNECT_TIMEOUT", str(PATIENCE_SECONDS))
os.environ.setdefault("MLFLOW_DISABLE_TELEMETRY", "true")
os.environ.setdefault("MLFLOW_ENABLE_ARTIFACTS_PROGRESS_BAR", "false")
# MLflow prints and logs the URI with its password. Its errors are reported here, redacted.
os.environ["MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT"] = "true"

import sqlalchemy
from mlflow import MlflowClient
from mlflow.entities import Metric, Param, Run, RunTag, ViewType
from mlflow.exceptions import MlflowException

from ropex.suite.tracking import schema

logging.getLogger("mlflow").setLevel(logging.CRITICAL)
logging.getLogger("alembic").setLevel(logging.ERROR)

PAGE = 1000  # of search results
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


def pages(search: Callable[..., Any], *arguments: object, **options: object) -> Iterator[Any]:
    """All that one of the client's searches finds."""
    yield from (page := search(*arguments, **options))
    while page.token:
        yield from (page := search(*arguments, **options, page_token=page.token))


class Store:
    def __init__(self, uri: str) -> None:
        self.client = connect(uri)

    def experiments(self) -> list[str]:
        return [experiment.experiment_id for experiment in pages(self.client.search_experiments)]

    def search(self, experiments: Sequence[str], query: str, most: int | None = None) -> list[Run]:
        """The latest first. A database limits the length of a query, so the experiments go in batches."""
        found, options = (
            list[Run](),
            {"max_results": min(most or PAGE, PAGE), "order_by": ["attributes.start_time DESC"]},
        )
        for first in range(0, len(experiments), PAGE // 2):
            some = list(experiments[first : first + PAGE // 2])
            found += itertools.islice(pages(self.client.search_runs, some, query, **options), most)
        return sorted(found, key=lambda run: -run.info.start_time)[:most]

    def experiment(self, name: str) -> Experiment | None:
        if (found := self.client.get_experiment_by_name(name)) is None:
            return None
        deleted = found.lifecycle_stage == "deleted"
        return Experiment(str(found.experiment_id), found.creation_time, deleted, found.tags.get(KIND_TAG, ""))

    def create_experiment(self, name: str, artifacts: str | None) -> None:
        self.client.create_experiment(name, artifacts)

    def tag_experiment(self, experiment: str, key: str, value: str) -> None:
        self.client.set_experiment_tag(experiment, key, value)

    def run(self, run: str) -> StoredRun | None:
        try:
            return _stored(self.client.get_run(run))
        except MlflowException as error:
            if error.error_code != "RESOURCE_DOES_NOT_EXIST":
                raise
            return None

    def runs_with_key(self, experiment: str, key: str) -> list[StoredRun]:
        """Deleted ones too."""
        query = f"tags.`{KEY_TAG}` = '{int(key, 16):032x}'"
        return [_stored(run) for run in self.client.search_runs([experiment], query, ViewType.ALL)]

    def create_run(self, experiment: str, name: str, started: int, tags: Mapping[str, str]) -> str:
        return str(self.client.create_run(experiment, started, dict(tags), name).info.run_id)

    def steps(self, run: str, metric: str) -> set[int]:
        return {point.step for point in self.client.get_metric_history(run, metric)}

    def log(self, run: str, points: Sequence[Point], parameters: Mapping[str, str], tags: Mapping[str, str]) -> None:
        pairs = [Param(*pair) for pair in parameters.items()], [RunTag(*pair) for pair in tags.items()]
        self.client.log_batch(run, [Metric(*point) for point in points], *pairs, synchronous=True)

    def rename(self, run: str, name: str) -> None:
        self.client.update_run(run, name=name)

    def delete_tag(self, run: str, key: str) -> None:
        self.client.delete_tag(run, key)

    def set_status(self, run: str, status: str, ended: int | None) -> None:
        if ended is None:
            self.client.update_run(run, status=status)
        else:
            self.client.set_terminated(run, status, ended)

    def artifacts(self, run: str) -> set[str]:
        return {file.path for file in self.client.list_artifacts(run)}

    def add_artifacts(self, run: str, files: Sequence[Path]) -> None:
        for file in files:
            self.client.log_artifact(run, os.fspath(file))


def _stored(run: Run) -> StoredRun:
    info, data = run.info, run.data
    deleted = info.lifecycle_stage == "deleted"
    return StoredRun(
        info.run_id, info.experiment_id, deleted, info.status, info.end_time, data.params, data.metrics, data.tags
    )
