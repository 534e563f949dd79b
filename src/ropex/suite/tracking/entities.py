"""What ropex keeps in an MLflow store. This module loads without MLflow."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from ropex.errors import RopexError

# How long a run waits for a store that is locked or does not answer.
PATIENCE_SECONDS = 5
KEY_TAG = "ropex.run_key"
LAUNCH_TAG = "ropex.launch"  # the start of a sweep that made the run. Runs of earlier releases have none.
# A run that its sweep no longer holds has the second tag in place of the first.
SWEEP_TAG, SUPERSEDED_TAG = "sweep", "superseded_in"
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
    experiment: str = ""
    deleted: bool = False
    status: str = "RUNNING"
    ended: int | None = None
    parameters: Collection[str] = ()
    metrics: Collection[str] = ()
    tags: Mapping[str, str] = field(default_factory=dict)
