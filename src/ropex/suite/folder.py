"""A run's folder: what it is called, and what it holds. docs/runs.md gives the formats."""

import contextlib
import functools
import hashlib
import importlib.metadata
import os
import platform
import subprocess
import time
from collections.abc import Iterator
from dataclasses import asdict, dataclass, field, fields
from datetime import datetime
from pathlib import Path
from typing import Any

import psutil
from filelock import FileLock, Timeout
from omegaconf import OmegaConf

from ropex import __version__
from ropex.errors import RopexError
from ropex.suite.files import StorageError, read_json, write_json
from ropex.suite.schema import is_incidental, split_override

FORMAT_VERSION = 1


def _output_folder(base: str, *, _root_: Any) -> str:
    """The folder is chosen once. Hydra hands the config's cache on to every job of a sweep."""
    chosen = OmegaConf.get_cache(_root_)["output_folder"]
    if base not in chosen:
        chosen[base] = _choose_folder(base, _root_)
    return str(chosen[base])


def _choose_folder(base: str, config: Any) -> str:
    """A new folder, or under `resume` the latest that the same command made."""
    overrides = OmegaConf.to_container(config.hydra.overrides.task, resolve=False)
    assert isinstance(overrides, list)
    # By key alone, since among overrides of one key the last wins.
    pairs = sorted((split_override(text) for text in overrides), key=lambda pair: pair[0])
    command = [config.hydra.job.config_name, *(pair for pair in pairs if not is_incidental(pair[0]))]
    digest = hashlib.sha256(repr(command).encode()).hexdigest()[:8]
    resume = OmegaConf.select(config, "resume") or any(
        key == "resume" and value.lower() == "true" for key, value in pairs
    )
    earlier = sorted(file.parent for file in Path(base).glob(f"*_{digest}/*.json")) if resume else []
    name = earlier[-1].name if earlier else f"{datetime.now():%Y-%m-%d_%H-%M-%S-%f}_{digest}"
    return f"{base}/{name}"


OmegaConf.register_new_resolver("output_folder", _output_folder, replace=True)


@functools.cache
def environment() -> dict[str, Any]:
    """The software and the hardware of this process."""
    commit, processor = None, platform.processor()
    with contextlib.suppress(OSError, subprocess.SubprocessError):
        git = subprocess.run(["git", "rev-parse", "HEAD"], capture_output=True, text=True, timeout=5, check=True)
        commit = git.stdout.strip()
    with contextlib.suppress(OSError, StopIteration), Path("/proc/cpuinfo").open() as lines:
        processor = next(line.split(":", 1)[1].strip() for line in lines if line.startswith("model name"))
    versions = {name: importlib.metadata.version(name) for name in ("numpy", "scipy", "numba", "hydra-core")}
    memory = round(psutil.virtual_memory().total / 1e9, 1)
    return {
        "versions": {"ropex": __version__, "python": platform.python_version(), **versions},
        "git_commit": commit,
        "hardware": {
            "system": platform.system(),
            "processor": processor,
            "cores": os.cpu_count(),
            "memory_gb": memory,
        },
    }


@dataclass
class Record:
    """run.json: what differs between runs of one config."""

    key: str  # identifies the run in any MLflow store
    fingerprint: str  # of the config and the input files
    name: str
    tags: dict[str, str] = field(default_factory=dict)
    launch: str = ""  # the sweep launch that last worked on it
    state: str = "running"  # then "finished", "failed" or "interrupted"
    error: str = ""
    started: float = field(default_factory=time.time)
    solve_seconds: float | None = None
    checkpoint_seconds: list[float] = field(default_factory=list)
    threads: int | None = None
    mlflow_run_id: str | None = None
    uploaded: bool = False
    versions: dict[str, str] = field(default_factory=dict)
    git_commit: str | None = None
    hardware: dict[str, Any] = field(default_factory=dict)
    format_version: int = FORMAT_VERSION


class RunFolder:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.result_file, self.trace_file = path / "result.json", path / "trace.csv"
        self.record_file, self.config_file = path / "run.json", path / "config.yaml"
        self.checkpoint_file = path / "checkpoint.npz"

    @contextlib.contextmanager
    def locked(self, patience: float = 15) -> Iterator[None]:
        """One process at a time. The wait lets a worker of a killed sweep notice, and leave."""
        lock = FileLock(self.path / ".lock")
        try:
            lock.acquire(timeout=patience)
        except Timeout:
            raise RopexError(f"{self.path} is in use by another ropex process") from None
        except OSError as error:
            raise StorageError(self.path, error) from None
        try:
            yield
        finally:
            lock.release()

    def record(self) -> Record | None:
        content = read_json(self.record_file) or {}
        try:
            return Record(**{f.name: content[f.name] for f in fields(Record) if f.name in content})
        except TypeError:
            return None

    def save(self, record: Record) -> None:
        write_json(self.record_file, asdict(record))

    def result(self) -> dict[str, Any] | None:
        return read_json(self.result_file)

    def config(self) -> dict[str, Any]:
        config: Any = OmegaConf.to_container(OmegaConf.load(self.config_file), resolve=False)
        return config

    def artifacts(self) -> list[Path]:
        """The files that describe the run."""
        files = (file for file in sorted(self.path.iterdir()) if file.is_file() and file != self.checkpoint_file)
        return [file for file in files if not file.name.startswith(".")]

    def set_aside(self, files: list[Path]) -> Path:
        """Move files that a new start would overwrite to a subfolder, and return it."""
        target = self.path / "previous" / f"{datetime.now():%Y-%m-%d_%H-%M-%S-%f}"
        target.mkdir(parents=True)
        for file in files:
            if file.exists():
                file.replace(target / file.name)
        return target
