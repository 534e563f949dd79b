"""Opening an MLflow store: once in a process, quickly refused if it is down, and safe when many start at once."""

import contextlib
import functools
import gc
import logging
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from filelock import FileLock

from ropex.suite import secrets

_SQLITE = "sqlite:///"
# MLflow's own defaults retry for minutes, and a retried request could create a run twice.
_DEFAULTS = {
    "MLFLOW_HTTP_REQUEST_MAX_RETRIES": "0",
    "MLFLOW_HTTP_REQUEST_TIMEOUT": "5",
    "MLFLOW_DISABLE_TELEMETRY": "true",
}


def sqlite_file(uri: str) -> Path | None:
    return Path(uri.removeprefix(_SQLITE).partition("?")[0]) if uri.startswith(_SQLITE) else None


@contextlib.contextmanager
def _alone(uri: str) -> Iterator[None]:
    """Processes that create one SQLite store or experiment together collide, so they take turns."""
    file = sqlite_file(uri)
    if file is not None:
        file.parent.mkdir(parents=True, exist_ok=True)
    with FileLock(f"{file}.lock") if file else contextlib.nullcontext():
        yield


@functools.cache
def client(uri: str) -> Any:
    """The client for a masked URI."""
    for name, value in _DEFAULTS.items():
        os.environ.setdefault(name, value)
    # MLflow prints and logs the URI with its password. Its errors are reported here, redacted.
    os.environ["MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT"] = "true"
    from mlflow import MlflowClient

    logging.getLogger("mlflow").setLevel(logging.CRITICAL)
    logging.getLogger("alembic").setLevel(logging.ERROR)
    file, full = sqlite_file(uri), secrets.reveal(uri)
    with _alone(uri):
        if file is not None and not file.exists():
            _create(file)
        if uri.startswith(("sqlite", "postgresql", "mysql", "mssql")):
            import sqlalchemy

            # MLflow would retry a database that is down for minutes.
            engine = sqlalchemy.create_engine(full, poolclass=sqlalchemy.NullPool)
            sqlalchemy.inspect(engine).get_table_names()
        opened = MlflowClient(full)
        opened.get_experiment_by_name("Default")
    gc.freeze()  # MLflow's many objects live on, and would slow every later collection.
    return opened


def _create(file: Path) -> None:
    """Build the tables under another name, so that an interruption leaves no half-made store."""
    import sqlalchemy
    from mlflow.store.db.utils import _initialize_tables

    draft = file.with_name(f".{file.name}.tmp")
    draft.unlink(missing_ok=True)
    engine = sqlalchemy.create_engine(_SQLITE + draft.as_posix(), poolclass=sqlalchemy.NullPool)
    sqlalchemy.event.listen(engine, "connect", lambda connection, _: connection.execute("PRAGMA synchronous = OFF"))
    try:
        _initialize_tables(engine)
        draft.replace(file)
    finally:
        draft.unlink(missing_ok=True)


@functools.cache
def experiment_id(uri: str, name: str) -> str:
    """The experiment's id. It is created if need be."""
    opened, file = client(uri), sqlite_file(uri)
    with _alone(uri):
        found = opened.get_experiment_by_name(name)
        if found is None:
            location = (file.resolve().parent / "mlartifacts").as_uri() if file else None
            try:
                return str(opened.create_experiment(name, location))
            except Exception:  # On a server, another process may have been first.
                if (found := opened.get_experiment_by_name(name)) is None:
                    raise
    return str(found.experiment_id)
