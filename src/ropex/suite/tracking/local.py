"""The file of a local store: where it is, how it is made, and how it follows a project that has moved."""

import contextlib
import importlib.metadata
import os
import shutil
import sqlite3
from pathlib import Path

from ropex.native.folder import cache_folder
from ropex.suite.tracking import sqlite
from ropex.suite.tracking.backend import GUESSED_KINDS, KEY_TAG, KIND, KIND_TAG

_SQLITE = "sqlite:///"
_ARTIFACTS = "mlartifacts"


def store_file(uri: str) -> Path | None:
    return Path(uri.removeprefix(_SQLITE).partition("?")[0]) if uri.startswith(_SQLITE) else None


def anchored(uri: str, folder: Path) -> str:
    """The URI, with a relative file taken from `folder`."""
    if (file := store_file(uri)) is None:
        return uri
    return _SQLITE + (folder / file).as_posix() + "".join(uri.partition("?")[1:])


def workspace() -> Path:
    """The working folder, or for a DVC experiment in a temporary copy its twin in the project, which outlasts it."""
    here, project = Path.cwd(), Path(os.environ.get("DVC_ROOT") or Path.cwd()).resolve()
    if here.is_relative_to((project / ".dvc/tmp").resolve()):
        copy = next(folder for folder in (here, *here.parents) if (folder / ".dvc").is_dir())
        return project / here.relative_to(copy)
    return here


def artifact_folder(file: Path) -> Path:
    return file.resolve().parent / _ARTIFACTS


def create(file: Path) -> None:
    """Make the store under another name, so that an interruption leaves no half-made one.

    MLflow takes seconds over it, so an empty store is kept in the cache folder, and copied.
    """
    draft, folder = file.with_name(f".{file.name}.tmp"), cache_folder()
    empty = folder / f"mlflow-{importlib.metadata.version('mlflow-skinny')}.db" if folder else None
    try:
        if not (empty and _copied_whole(empty, draft)):
            from ropex.suite.tracking.client import create_tables

            draft.unlink(missing_ok=True)
            create_tables(draft)
            with contextlib.suppress(OSError):
                if empty:
                    Path(shutil.copyfile(draft, empty.with_suffix(f".{os.getpid()}.tmp"))).replace(empty)
        draft.replace(file)
    finally:
        draft.unlink(missing_ok=True)


def _copied_whole(empty: Path, draft: Path) -> bool:
    try:
        with contextlib.closing(sqlite.connect(Path(shutil.copyfile(empty, draft)))) as database:
            checks = "PRAGMA quick_check", "SELECT count(*) FROM alembic_version"
            return [database.execute(check).fetchall() for check in checks] == [[("ok",)], [(1,)]]
    except (OSError, sqlite3.Error):
        return False


def bring_up_to_date(database: sqlite3.Connection, file: Path, wanted: str | None) -> None:
    """Mark ropex's experiments for the UI, and point them to their artifacts if the project has moved.

    MLflow stores absolute paths, and has no call to change them. `wanted` names an experiment that is about to be used.
    """
    query = """
        SELECT experiment_id, artifact_location,
            (SELECT value FROM experiment_tags t WHERE t.experiment_id = e.experiment_id AND key = ?)
        FROM experiments e
        WHERE name = ? OR experiment_id IN (SELECT experiment_id FROM tags JOIN runs USING (run_uuid) WHERE key = ?)"""
    for experiment, location, kind in database.execute(query, (KIND_TAG, wanted, KEY_TAG)).fetchall():
        if (kind or "") in GUESSED_KINDS:
            row = KIND_TAG, KIND, experiment
            database.execute("INSERT OR REPLACE INTO experiment_tags (key, value, experiment_id) VALUES (?, ?, ?)", row)
        old, new = sqlite.local_path(location or ""), artifact_folder(file)
        if old is not None and old != new:
            _follow(database, experiment, old, new)


def _follow(database: sqlite3.Connection, experiment: int, old: Path, new: Path) -> None:
    """A location that the user chose stays. Ours has moved if its artifacts are beside the store now, or it is gone."""
    is_mlflows = (experiment, *old.parts[-2:]) == (0, "mlruns", "0")  # the default experiment's, in the project's root
    if old.name != _ARTIFACTS and not is_mlflows:
        return
    twin = new.parents[1] / "mlruns/0" if is_mlflows else new
    if twin == old:
        return
    runs = database.execute("SELECT run_uuid FROM runs WHERE experiment_id = ?", (experiment,)).fetchall()
    moved = [((twin / run / "artifacts").as_uri(), run) for (run,) in runs if (twin / run).is_dir()]
    if moved or not (old.parents[1] if is_mlflows else old.parent).exists():
        with sqlite.transaction(database):
            database.executemany("UPDATE runs SET artifact_uri = ? WHERE run_uuid = ?", moved)
            query = "UPDATE experiments SET artifact_location = ? WHERE experiment_id = ?"
            database.execute(query, (twin.as_uri(), experiment))
