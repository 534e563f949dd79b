"""The file of a local store: where it is, how it is made, and how it follows a project that has moved."""

import contextlib
import importlib.metadata
import os
import shutil
import sqlite3
from pathlib import Path
from urllib.parse import unquote

from ropex.native.folder import cache_folder
from ropex.suite.config.settings import DEFAULT_URI
from ropex.suite.tracking import sqlite
from ropex.suite.tracking.backend import GUESSED_KINDS, KEY_TAG, KIND, KIND_TAG

_SQLITE = "sqlite:///"
_ARTIFACTS = "mlartifacts"


def store_file(uri: str) -> Path | None:
    name, _, options = uri.removeprefix(_SQLITE).partition("?")
    if "uri=true" in options.lower():  # SQLite's own form, as in sqlite:///file:mlflow.db?mode=ro&uri=true
        name = name.removeprefix("file:")
    return Path(unquote(name)) if uri.startswith(_SQLITE) else None


def uri_of(file: Path) -> str:
    """A question mark in a folder's name would start the URI's options."""
    return _SQLITE + file.as_posix().replace("%", "%25").replace("?", "%3F")


def anchored(uri: str, folder: Path) -> str:
    """The URI, with a relative file taken from `folder`."""
    if (file := store_file(uri)) is None:
        return uri
    if "uri=true" in uri.lower():
        return uri
    return uri_of(folder / file) + "".join(uri.partition("?")[1:])


def meant(run: Path, uri: str) -> str:
    """A relative store is that of the project which holds the run's folder, wherever the command is typed."""
    uri = uri or DEFAULT_URI
    file = store_file(uri)
    project = next((p for p in run.resolve().parents if file and (p / file).is_file()), None)
    return uri if project is None or project == Path.cwd() else anchored(uri, project)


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


def is_writable(uri: str) -> bool:
    """Of a local store. It raises if the store is locked."""
    file = store_file(uri)
    assert file is not None
    with contextlib.closing(sqlite.connect(file)) as database:
        return "mode=ro" not in uri.partition("?")[2] and sqlite.is_writable(database)


def copy_to(folder: Path, file: Path) -> str:
    """The URI of a copy, whose artifacts are still the original's."""
    with (
        contextlib.closing(sqlite.connect(file)) as original,
        contextlib.closing(sqlite3.connect(folder / file.name, isolation_level=None)) as copy,
    ):
        original.backup(copy)
        bring_up_to_date(copy, file, None)
    return uri_of(folder / file.name)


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
