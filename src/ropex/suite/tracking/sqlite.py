"""A local store, written without MLflow, which takes four times as long to import as the default run takes to solve.

This serves only the schemas in `REVISIONS`. A test holds it to the rows that MLflow's own client writes.
"""

import contextlib
import shutil
import sqlite3
import time
import uuid
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any
from urllib.parse import unquote, urlsplit

from ropex.errors import RopexError
from ropex.suite.tracking.backend import KEY_TAG, KIND_TAG, PATIENCE_SECONDS, Backend, Experiment, Point, StoredRun

REVISIONS = ("f4a9b2c7d1e6",)  # MLflow 3.18


def connect(file: Path) -> sqlite3.Connection:
    return sqlite3.connect(f"{file.absolute().as_uri()}?mode=rw", PATIENCE_SECONDS, isolation_level=None, uri=True)


@contextlib.contextmanager
def transaction(database: sqlite3.Connection) -> Iterator[None]:
    with database:
        database.execute("BEGIN IMMEDIATE")
        yield


def is_known(database: sqlite3.Connection) -> bool:
    try:
        return database.execute("SELECT version_num FROM alembic_version").fetchall() in [[(r,)] for r in REVISIONS]
    except sqlite3.OperationalError as error:
        if is_locked(error):
            raise
        return False


def is_locked(error: sqlite3.Error) -> bool:
    return error.sqlite_errorname.startswith("SQLITE_BUSY")


def is_writable(database: sqlite3.Connection) -> bool:
    """A write that changes nothing. It raises if the store is locked."""
    try:
        with transaction(database):
            (version,) = database.execute("PRAGMA user_version").fetchone()
            database.execute(f"PRAGMA user_version = {int(version)}")
            database.rollback()
    except sqlite3.OperationalError as error:
        if is_locked(error):
            raise
        return False
    return True


def local_path(location: str) -> Path | None:
    """The folder of an artifact location, if it is on this machine."""
    parts = urlsplit(location)
    if parts.scheme == "file" and not parts.netloc:
        return Path(unquote(parts.path))
    return Path(location) if location.startswith("/") else None


class SqliteStore:
    """A `Backend`."""

    def __init__(self, uri: str, database: sqlite3.Connection) -> None:
        self._uri, self._database = uri, database

    def experiment(self, name: str) -> Experiment | None:
        query = """
            SELECT experiment_id, creation_time, lifecycle_stage,
                (SELECT value FROM experiment_tags t WHERE t.experiment_id = e.experiment_id AND key = ?)
            FROM experiments e WHERE name = ? AND workspace = 'default'"""
        row = self._database.execute(query, (KIND_TAG, name)).fetchone()
        return Experiment(str(row[0]), row[1], row[2] == "deleted", row[3] or "") if row else None

    def create_experiment(self, name: str, artifacts: str | None) -> None:
        now = int(1000 * time.time())
        query = """
            INSERT INTO experiments
                (experiment_id, name, artifact_location, lifecycle_stage, creation_time, last_update_time)
            VALUES (?, ?, ?, 'active', ?, ?)"""
        # MLflow keeps the id 0 for this name, and makes it when it first opens the store.
        self._database.execute(
            query, (0 if name == "Default" and self._lacks_default() else None, name, artifacts, now, now)
        )

    def _lacks_default(self) -> bool:
        return not self._database.execute("SELECT 1 FROM experiments WHERE experiment_id = 0").fetchall()

    def tag_experiment(self, experiment: str, key: str, value: str) -> None:
        query = "INSERT OR REPLACE INTO experiment_tags (key, value, experiment_id) VALUES (?, ?, ?)"
        self._database.execute(query, (key, value, int(experiment)))

    def run(self, run: str) -> StoredRun | None:
        def rows(query: str) -> list[Any]:
            return self._database.execute(f"{query} WHERE run_uuid = ?", (run,)).fetchall()

        for stage, status, ended in rows("SELECT lifecycle_stage, status, end_time FROM runs"):
            parameters, tags = (dict(rows(f"SELECT key, value FROM {table}")) for table in ("params", "tags"))
            metrics = dict(rows("SELECT key, value FROM latest_metrics"))
            return StoredRun(run, stage == "deleted", status, ended, parameters, metrics, tags)
        return None

    def runs_with_key(self, experiment: str, key: str) -> list[StoredRun]:
        query = "SELECT run_uuid FROM tags JOIN runs USING (run_uuid) WHERE key = ? AND value = ? AND experiment_id = ?"
        ids = self._database.execute(query, (KEY_TAG, key, int(experiment))).fetchall()
        return [found for (run,) in ids if (found := self.run(run))]

    def create_run(self, experiment: str, name: str, started: int, tags: Mapping[str, str]) -> str:
        run = uuid.uuid4().hex
        query = """
            INSERT INTO runs (run_uuid, name, source_type, source_name, entry_point_name, user_id, status, start_time,
                source_version, lifecycle_stage, artifact_uri, experiment_id)
            SELECT ?, ?, 'UNKNOWN', '', '', 'unknown', 'RUNNING', ?, '', 'active', rtrim(artifact_location, '/') || ?,
                experiment_id
            FROM experiments WHERE experiment_id = ? AND lifecycle_stage = 'active'"""
        with transaction(self._database):
            if not self._database.execute(query, (run, name, started, f"/{run}/artifacts", int(experiment))).rowcount:
                raise RopexError("the experiment was deleted")
            self._set("tags", run, {**tags, "mlflow.runName": name})
        return run

    def steps(self, run: str, metric: str) -> set[int]:
        query = "SELECT step FROM metrics WHERE run_uuid = ? AND key = ?"
        return {step for (step,) in self._database.execute(query, (run, metric)).fetchall()}

    def log(self, run: str, points: Sequence[Point], parameters: Mapping[str, str], tags: Mapping[str, str]) -> None:
        columns = "(key, value, timestamp, step, run_uuid, is_nan) VALUES (?, ?, ?, ?, ?, ?)"
        newer = """
            ON CONFLICT (key, run_uuid) DO UPDATE SET
                value = excluded.value, timestamp = excluded.timestamp, step = excluded.step, is_nan = excluded.is_nan
            WHERE (excluded.step, excluded.timestamp, excluded.value) > (step, timestamp, value)"""
        rows = [(name, value if value == value else 0.0, *when, run, value != value) for name, value, *when in points]
        latest = {row[0]: row for row in sorted(rows, key=lambda row: row[3:0:-1])}  # by step, time and value
        with transaction(self._database):
            active = "SELECT 1 FROM runs WHERE run_uuid = ? AND lifecycle_stage = 'active'"
            if not self._database.execute(active, (run,)).fetchall():
                raise RopexError("the run was deleted")
            self._set("params", run, parameters)
            self._set("tags", run, tags)
            self._database.executemany(f"INSERT OR IGNORE INTO metrics {columns}", rows)
            self._database.executemany(f"INSERT INTO latest_metrics {columns} {newer}", latest.values())

    def _set(self, table: str, run: str, pairs: Mapping[str, str]) -> None:
        query = f"INSERT OR REPLACE INTO {table} (key, value, run_uuid) VALUES (?, ?, ?)"
        self._database.executemany(query, [(*pair, run) for pair in pairs.items()])

    def delete_tag(self, run: str, key: str) -> None:
        self._database.execute("DELETE FROM tags WHERE run_uuid = ? AND key = ?", (run, key))

    def set_status(self, run: str, status: str, ended: int | None) -> None:
        query = "UPDATE runs SET status = ?, end_time = coalesce(?, end_time) WHERE run_uuid = ?"
        self._database.execute(query, (status, ended, run))

    def artifacts(self, run: str) -> set[str]:
        if (folder := self._artifact_folder(run)) is None:
            return through_client(self._uri).artifacts(run)
        return {file.name for file in folder.glob("*")}

    def add_artifacts(self, run: str, files: Sequence[Path], subfolder: str = "") -> None:
        if (folder := self._artifact_folder(run)) is None:
            through_client(self._uri).add_artifacts(run, files, subfolder)
            return
        folder /= subfolder
        for file in files:
            folder.mkdir(parents=True, exist_ok=True)
            Path(shutil.copyfile(file, folder / f".{file.name}.tmp")).replace(folder / file.name)

    def _artifact_folder(self, run: str) -> Path | None:
        ((location,),) = self._database.execute("SELECT artifact_uri FROM runs WHERE run_uuid = ?", (run,)).fetchall()
        return local_path(location)


def through_client(uri: str) -> Backend:
    """For all that SQL alone cannot do. MLflow is imported only then."""
    from ropex.suite.tracking.client import ClientStore

    return ClientStore(uri)
