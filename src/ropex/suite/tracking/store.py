"""Opening a store and an experiment, which is safe when many processes start at once."""

import contextlib
import functools
import re
import shlex
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from filelock import FileLock

from ropex.errors import RopexError, causes
from ropex.suite import secrets, terminal
from ropex.suite.tracking import local
from ropex.suite.tracking.entities import GUESSED_KINDS, KIND, KIND_TAG, Experiment

if TYPE_CHECKING:
    from ropex.suite.tracking.client import Store


class DeletedExperiment(RopexError):
    def __init__(self, uri: str, name: str, experiment: Experiment) -> None:
        restore = terminal.command("mlflow", "experiments", "restore", "-x", experiment.id)
        super().__init__(
            f"the experiment {name!r} is deleted, and MLflow keeps its name. Choose another with "
            "tracking.experiment=NAME, or for an upload with --experiment NAME. Or restore it with: "
            f"MLFLOW_TRACKING_URI={shlex.quote(uri)} {restore}"
        )


@contextlib.contextmanager
def _alone(file: Path | None) -> Iterator[None]:
    """Processes that create one SQLite store or experiment together collide, so they take turns."""
    if file is not None:
        file.parent.mkdir(parents=True, exist_ok=True)
    with FileLock(f"{file}.lock") if file else contextlib.nullcontext():
        yield


@functools.cache
def open_store(uri: str, experiment: str | None = None) -> "Store":
    """The store at a masked URI. A local one is made if need be. MLflow is imported only here."""
    uri = local.anchored(uri, local.workspace())
    if (file := local.store_file(uri)) is not None and not file.exists():
        with _alone(file):
            if not file.exists():
                local.create(file)
    own = file if file and local.is_writable(uri) else None

    from ropex.suite.tracking.client import Store

    with _alone(own):
        store = Store(uri)
    if own:
        local.follow_move(own, experiment)
    return store


def open_experiment(uri: str, name: str) -> Experiment:
    """It is created if need be."""
    store, file = open_store(uri, name), local.store_file(local.anchored(uri, local.workspace()))
    if (found := store.experiment(name)) is None:
        with _alone(file):
            try:
                store.create_experiment(name, local.artifact_folder(file).as_uri() if file else None)
            except Exception:  # Another process may have been first.
                if store.experiment(name) is None:
                    raise
        found = store.experiment(name)
    assert found is not None
    if found.deleted:
        raise DeletedExperiment(uri, name, found)
    if found.kind in GUESSED_KINDS:
        with contextlib.suppress(Exception):  # A server may let a user add runs, and not change the experiment.
            store.tag_experiment(found.id, KIND_TAG, KIND)
    return found


def brief(error: Exception) -> str:
    """The root cause on one line."""
    if isinstance(error, RopexError):
        return str(error)
    cause = causes(error)[-1]
    return " ".join(secrets.redact_foreign(str(cause) or type(cause).__name__).split())[:300]


def is_outage(error: Exception) -> bool:
    """Whether the store kept us waiting, and so would keep the next run waiting too."""
    return any(re.search("timed out|timeout expired|database is locked", str(cause)) for cause in causes(error))
