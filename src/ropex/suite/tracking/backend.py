"""What ropex asks of an MLflow store. `client.py` does it for any store, and `sqlite.py` faster for a local one."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple, Protocol

from ropex.errors import RopexError

# How long a run waits for a store that is locked or does not answer.
PATIENCE_SECONDS = 5
KEY_TAG = "ropex.run_key"
# Marks an experiment as one of runs, and not of traces of language models. See server.py for what the UI makes of it.
KIND_TAG, KIND = "mlflow.experimentKind", "custom_model_development"
# What the UI writes there when nobody has chosen.
GUESSED_KINDS = ("", "no_inferred_type", "genai_development_inferred")


class SchemaError(RopexError):
    """A store's tables are those of another version of MLflow."""


class Point(NamedTuple):
    metric: str
    value: float
    time: int  # in milliseconds, as all of MLflow's times
    step: int


@dataclass(frozen=True)
class Experiment:
    id: str
    created: int | None
    deleted: bool
    kind: str = ""

    @property
    def identity(self) -> str:
        """Tells it from the experiment with the same id in another store."""
        return f"{self.id}@{self.created}"


@dataclass(frozen=True)
class StoredRun:
    id: str
    deleted: bool = False
    status: str = "RUNNING"
    ended: int | None = None
    parameters: Collection[str] = ()
    metrics: Collection[str] = ()
    tags: Mapping[str, str] = field(default_factory=dict)


class Backend(Protocol):
    def experiment(self, name: str) -> Experiment | None: ...

    def create_experiment(self, name: str, artifacts: str | None) -> None: ...

    def tag_experiment(self, experiment: str, key: str, value: str) -> None: ...

    def run(self, run: str) -> StoredRun | None: ...

    def runs_with_key(self, experiment: str, key: str) -> list[StoredRun]:
        """Deleted ones too."""

    def create_run(self, experiment: str, name: str, started: int, tags: Mapping[str, str]) -> str: ...

    def steps(self, run: str, metric: str) -> set[int]: ...

    def log(self, run: str, points: Sequence[Point], parameters: Mapping[str, str], tags: Mapping[str, str]) -> None:
        """In the order given, if it takes several requests."""

    def delete_tag(self, run: str, key: str) -> None: ...

    def set_status(self, run: str, status: str, ended: int | None) -> None: ...

    def artifacts(self, run: str) -> set[str]: ...

    def add_artifacts(self, run: str, files: Sequence[Path], subfolder: str = "") -> None: ...
