"""run.json: what differs between runs of one config."""

import contextlib
import functools
import importlib.metadata
import os
import platform
import subprocess
import time
import uuid
from dataclasses import dataclass, field
from pathlib import Path

import psutil

from ropex import __version__

FORMAT_VERSION = 1
_DVC_TAGS = {"dvc.experiment": "DVC_EXP_NAME", "dvc.baseline": "DVC_EXP_BASELINE_REV", "dvc.stage": "DVC_STAGE"}


@dataclass
class Record:
    """A field whose default is None may be absent from an older file."""

    key: str  # identifies the run in any MLflow store
    fingerprint: str  # of the config and the files that it names
    name: str
    tags: dict[str, str] = field(default_factory=dict)
    launch: str = ""  # the sweep launch that last worked on it
    state: str = "running"  # then "finished", "failed" or "interrupted"
    error: str = ""
    started: float = field(default_factory=time.time)
    ended: float | None = None
    solve_seconds: float | None = None
    checkpoint_seconds: list[float] = field(default_factory=list)
    threads: int | None = None
    inputs: dict[str, str] | None = None  # the SHA-256 of each file and user's module that it read
    code: dict[str, str] | None = None  # for each of those modules, a digest of the part that it can reach
    outputs: list[str] | None = None  # the files that it wrote beyond those of every run
    chosen: dict[str, str] | None = None  # the option of each further group that its sweep varies, such as experiment
    iterations: int | None = None  # K, where a budget of evaluations decided it
    random: bool | None = None  # whether its replications differ
    diverged: bool | None = None  # also for a run that overflowed, and so failed
    mlflow_run_id: str | None = None
    uploaded: bool = False
    sent_to: list[str] = field(default_factory=list)  # the MLflow experiments that have had it, by id and birth
    versions: dict[str, str] = field(default_factory=dict)
    git_commit: str | None = None
    hardware: dict[str, str | float | None] = field(default_factory=dict)
    format_version: int = FORMAT_VERSION

    @property
    def status(self) -> str:
        """Of a run that has no solution to give one."""
        return "diverged" if self.diverged else "unfinished" if self.state == "running" else self.state

    @classmethod
    def new(cls, fingerprint: str, name: str, tags: dict[str, str], code: dict[str, str]) -> "Record":
        tags = tags | {tag: os.environ[variable] for tag, variable in _DVC_TAGS.items() if os.environ.get(variable)}
        record = cls(uuid.uuid4().hex, fingerprint, name, tags, code=code, outputs=[])
        record.versions, record.git_commit, record.hardware = versions(), _git_commit(), hardware()
        return record


@functools.cache
def versions() -> dict[str, str]:
    libraries = {name: importlib.metadata.version(name) for name in ("numpy", "scipy", "numba", "hydra-core")}
    return {"ropex": __version__, "python": platform.python_version(), **libraries}


@functools.cache
def hardware() -> dict[str, str | float | None]:
    processor = None
    with contextlib.suppress(OSError, StopIteration), Path("/proc/cpuinfo").open() as lines:
        processor = next(line.split(":", 1)[1].strip() for line in lines if line.startswith("model name"))
    return {
        "system": platform.system(),
        "processor": processor or platform.processor(),
        "cores": os.cpu_count(),
        "memory_gb": round(psutil.virtual_memory().total / 1e9, 1),
    }


@functools.cache
def _git_commit() -> str | None:
    try:
        git = subprocess.run(["git", "rev-parse", "HEAD"], capture_output=True, text=True, timeout=5, check=True)
    except (OSError, subprocess.SubprocessError):
        return None
    return git.stdout.strip()
