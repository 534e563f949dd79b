"""The file of a local store: where it is, how it is made, and how it follows a project that has moved."""

import contextlib
import importlib.metadata
import os
import shutil
import sqlite3
import tempfile
from pathlib import Path
from urllib.parse import unquote, urlsplit

from boltons.fileutils import atomic_save

from ropex.native.folder import cache_folder
from ropex.suite.config.settings import DEFAULT_URI
from ropex.suite.tracking.entities import KEY_TAG, PATIENCE_SECONDS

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
    folder = cache_folder()
    empty = folder / f"mlflow-{importlib.metadata.version('mlflow-skinny')}.db" if folder else None
    with tempfile.TemporaryDirectory() as scratch:
        draft = Path(scratch, "mlflow.db")
        if not (empty and _copied_whole(empty, draft)):
            from ropex.suite.tracking.client import create_tables

            draft.unlink(missing_ok=True)
            create_tables(draft)
            with contextlib.suppress(OSError):
                if empty:
                    _copy(draft, empty)
        _copy(draft, file)


def _copy(source: Path, target: Path) -> None:
    with atomic_save(str(target), part_file=f".{target.name}.{os.getpid()}.tmp", overwrite_part=True) as file:
        file.write(source.read_bytes())


def _connect(file: Path) -> sqlite3.Connection:
    return sqlite3.connect(f"{file.absolute().as_uri()}?mode=rw", PATIENCE_SECONDS, isolation_level=None, uri=True)


def is_writable(uri: str) -> bool:
    """By a write that changes nothing. It raises if the store is locked, which MLflow would take minutes to say."""
    file = store_file(uri)
    assert file is not None
    with contextlib.closing(_connect(file)) as database:
        try:
            database.execute("BEGIN IMMEDIATE")
            (version,) = database.execute("PRAGMA user_version").fetchone()
            database.execute(f"PRAGMA user_version = {int(version)}")
        except sqlite3.OperationalError as error:
            if error.sqlite_errorname.startswith("SQLITE_BUSY"):
                raise
            return False
        database.rollback()
    return "mode=ro" not in uri.partition("?")[2]


def copy_to(folder: Path, file: Path) -> str:
    """The URI of a copy, whose artifacts are still the original's."""
    with (
        contextlib.closing(_connect(file)) as original,
        contextlib.closing(sqlite3.connect(folder / file.name, isolation_level=None)) as copy,
    ):
        original.backup(copy)
        _follow_all(copy, file, None)
    return uri_of(folder / file.name)


def _copied_whole(empty: Path, draft: Path) -> bool:
    try:
        with contextlib.closing(_connect(Path(shutil.copyfile(empty, draft)))) as database:
            checks = "PRAGMA quick_check", "SELECT count(*) FROM alembic_version"
            return [database.execute(check).fetchall() for check in checks] == [[("ok",)], [(1,)]]
    except (OSError, sqlite3.Error):
        return False


def follow_move(file: Path, wanted: str | None) -> None:
    """Point ropex's experiments to their artifacts if the project has moved. `wanted` is about to be used.

    MLflow stores absolute paths, and its client has no call to change them.
    """
    with contextlib.closing(_connect(file)) as database:
        _follow_all(database, file, wanted)


def _follow_all(database: sqlite3.Connection, file: Path, wanted: str | None) -> None:
    query = """
        SELECT experiment_id, artifact_location FROM experiments
        WHERE name = ? OR experiment_id IN (SELECT experiment_id FROM tags JOIN runs USING (run_uuid) WHERE key = ?)"""
    for experiment, location in database.execute(query, (wanted, KEY_TAG)).fetchall():
        if (old := _local_path(location or "")) is not None and old != artifact_folder(file):
            _follow(database, experiment, old, artifact_folder(file))


def _local_path(location: str) -> Path | None:
    """The folder of an artifact location, if it is on this machine."""
    parts = urlsplit(location)
    if parts.scheme == "file" and not parts.netloc:
        return Path(unquote(parts.path))
    return Path(location) if location.startswith("/") else None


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
        query = "SELECT model_id FROM logged_models WHERE experiment_id = ?"
        places = {report: twin / "models" / report for (report,) in database.execute(query, (experiment,)).fetchall()}
        reports = [((place / "artifacts").as_uri(), report) for report, place in places.items() if place.is_dir()]
        with database:
            database.execute("BEGIN IMMEDIATE")
            database.executemany("UPDATE logged_models SET artifact_location = ? WHERE model_id = ?", reports)
            database.executemany("UPDATE runs SET artifact_uri = ? WHERE run_uuid = ?", moved)
            query = "UPDATE experiments SET artifact_location = ? WHERE experiment_id = ?"
            database.execute(query, (twin.as_uri(), experiment))
