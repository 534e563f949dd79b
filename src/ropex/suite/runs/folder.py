"""A run's folder, and which of its files are ropex's. docs/runs.md gives the formats."""

import re
from contextlib import AbstractContextManager
from dataclasses import asdict, fields
from datetime import datetime
from pathlib import Path
from typing import Any, NotRequired, TypedDict, cast

import yaml

from ropex.errors import InputError
from ropex.suite.config.settings import Settings
from ropex.suite.files import exclusively, read_json, read_yaml, write_json
from ropex.suite.runs.record import Record

_OF_EVERY_RUN = ("config.yaml", "run.json", "trace.csv", "convergence.png", "result.json")
SO_FAR = "answer_so_far.json"
_OF_A_NETWORK = (
    "flow_map.png",
    *(f"{n}.csv" for n in ("link_flows", "route_flows", "od_costs", "select_link", "nodes")),
)


class Result(TypedDict):
    """The parts of result.json that are read back. A failed run has only the first two."""

    status: str
    message: str
    path: str
    method: NotRequired[str]
    inner_unique: NotRequired[bool | None]
    metrics: dict[str, float]
    gap_kinds: dict[str, str]
    warnings: list[str]
    constants: dict[str, float | None]
    bound_constants: dict[str, float | None]
    details: dict[str, Any]
    x: list[list[float]]


class RunFolder:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.result_file, self.trace_file = path / "result.json", path / "trace.csv"
        self.record_file, self.config_file = path / "run.json", path / "config.yaml"
        self.checkpoint_file = path / "checkpoint.npz"

    @classmethod
    def all_below(cls, path: Path) -> list["RunFolder"]:
        """Without the runs that were set aside, and without MLflow's copies."""
        found = [file.parent for file in sorted(path.rglob("run.json"))]
        kept = [one for one in found if one == path or "previous" not in (one.parent.name, one.name)]
        return [cls(one) for one in kept if not (one.name == "artifacts" and re.fullmatch(r"\w{32}", one.parent.name))]

    def locked(self, patience: float = 15) -> AbstractContextManager[None]:
        """One process at a time. The wait lets a worker of a killed sweep notice, and leave."""
        return exclusively(self.path / ".ropex-run.lock", patience)

    def record(self) -> Record | None:
        content = read_json(self.record_file) or {}
        try:
            return Record(**{f.name: content[f.name] for f in fields(Record) if f.name in content})
        except TypeError:
            return None

    def save(self, record: Record) -> None:
        write_json(self.record_file, asdict(record))

    def result(self) -> Result | None:
        return cast(Result | None, read_json(self.result_file))

    def config(self) -> Settings | None:
        """The saved config, or None if the file is absent, damaged or not a run's."""
        try:
            content = read_yaml(self.config_file)
        except (OSError, ValueError, yaml.YAMLError):
            return None
        is_resolved = isinstance(content, dict) and {"problem", "method", "policy", "tracking"} <= set(content)
        return cast(Settings, content) if is_resolved and "defaults" not in content else None

    def refuse_foreign_files(self, config_is_hydras: bool = False) -> None:
        """A run would overwrite these names, so they must be free or an earlier run's."""
        taken = [name for name in (*_OF_EVERY_RUN, self.checkpoint_file.name) if (self.path / name).exists()]
        has_config = bool(taken) and self.config() is not None
        if self.record() is not None or (has_config and self.record_file.exists()):  # The record may be damaged.
            taken = [name for name in taken if name == "config.yaml" and not has_config]
        if taken := [name for name in taken if name != "config.yaml" or not config_is_hydras]:
            reason = f"holds {', '.join(taken)}, which no run here wrote and this one would overwrite"
            raise InputError(str(self.path), f"{reason}. Choose another hydra.run.dir, or move that away")

    def claim(self, record: Record, name: str) -> Path:
        """The place for a further output. If another file has its name, it gets a number."""
        own, place, count = record.outputs or [], self.path / name, 0
        while place.name in _OF_EVERY_RUN or (place.exists() and place.name not in own):
            count += 1
            place = self.path / f"{Path(name).stem}.{count}{Path(name).suffix}"
        record.outputs = list(dict.fromkeys([*own, place.name]))
        return place

    def artifacts(self, record: Record | None) -> list[Path]:
        """The files that ropex wrote here, but for the checkpoint."""
        return [*(file for name in _OF_EVERY_RUN if (file := self.path / name).is_file()), *self.outputs(record)]

    def outputs(self, record: Record | None) -> list[Path]:
        """Those of them that not every run has."""
        names = self._unlisted_outputs() if record is None or record.outputs is None else record.outputs
        return [file for name in names if name not in _OF_EVERY_RUN and (file := self.path / Path(name).name).is_file()]

    def _unlisted_outputs(self) -> list[str]:
        """The first release kept no list. It wrote its tables between the trace and the result."""
        if not (self.trace_file.exists() and self.result_file.exists()):
            return []
        if (self.path / "link_flows.tntp").exists():
            return ["link_flows.tntp", *_OF_A_NETWORK]
        first, last = (file.stat().st_mtime_ns for file in (self.trace_file, self.result_file))
        return [file.name for file in self.path.glob("*.csv") if first <= file.stat().st_mtime_ns <= last]

    def set_aside(self, files: list[Path]) -> None:
        """Move files that a new start would overwrite to a subfolder."""
        if present := [file for file in files if file.exists()]:
            target = self.path / "previous" / f"{datetime.now():%Y-%m-%d_%H-%M-%S-%f}"
            target.mkdir(parents=True)
            for file in sorted(present, key=lambda file: file == self.record_file):  # It vouches for the others.
                file.replace(target / file.name)
