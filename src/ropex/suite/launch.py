"""What a sweep tells its jobs, through files in its folder, since they may run on other machines."""

import os
import shutil
from dataclasses import asdict, dataclass
from pathlib import Path

from ropex.suite.files import read_json, write_json, write_text
from ropex.suite.folder import RunFolder
from ropex.suite.schema import split_override

STOP_FILE = ".stop"
_ROLL = ".jobs"


@dataclass(frozen=True)
class Launch:
    """sweep.json"""

    sweep: str  # the tag of its runs, which resuming keeps
    launch: str  # new at each start. A job that finds it in its own folder has been requeued.
    keys: list[str]  # those that differ between the runs
    workers: int  # how many jobs share this machine's cores
    process: int  # the sweep's own

    def save(self, folder: Path) -> None:
        (folder / STOP_FILE).unlink(missing_ok=True)
        shutil.rmtree(folder / _ROLL, ignore_errors=True)
        (folder / _ROLL).mkdir()
        write_json(folder / "sweep.json", asdict(self))

    def report(self, folder: Path, index: int, run: RunFolder, ended: bool) -> None:
        """Tell the sweep where a job's folder is, which `hydra.sweep.subdir` decides."""
        name = f"{index}.{'ended' if ended else 'started'}"
        write_text(folder / _ROLL / name, os.path.relpath(run.path, folder))

    def folders(self, folder: Path) -> dict[int, RunFolder]:
        files = (folder / _ROLL).glob("*.started")
        return {int(file.stem): RunFolder(folder / file.read_text(encoding="utf-8")) for file in files}

    def ended(self, folder: Path) -> int:
        return len(list((folder / _ROLL).glob("*.ended")))

    @classmethod
    def read(cls, folder: Path) -> "Launch | None":
        try:
            return cls(**read_json(folder / "sweep.json") or {})
        except TypeError:
            return None


def run_name(overrides: list[str], keys: list[str]) -> str:
    values = dict(map(split_override, overrides))
    return " ".join(f"{key}={values[key]}" for key in keys if key in values)
