"""What a sweep tells its jobs, through files in its folder, since they may run on other machines."""

import hashlib
import os
import time
import uuid
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import NamedTuple

from ropex.errors import InputError
from ropex.suite.config.settings import split_override
from ropex.suite.files import read_json, write_json, write_text
from ropex.suite.runs.folder import RunFolder

STOP_FILE = ".stop"
_ROLL = ".jobs"
RUNS_OF_A_STUDY = "runs"  # the folder in which its final runs are a sweep
SWEEP_LOCK = ".ropex-sweep.lock"


class Comparison(NamedTuple):
    """The files that sum up a sweep."""

    runs: str = "summary.csv"
    settings: str = "comparison_settings.csv"
    best: str = "comparison_best.csv"
    rates: str = "comparison_rates.csv"
    effects: str = "comparison_effects.csv"
    page: str = "report.html"
    figure: str = "comparison.png"
    vector_figure: str = "comparison.pdf"
    links: str = "link_changes.csv"


COMPARISON = Comparison()
_WRITTEN = ("sweep.json", "multirun.yaml", *COMPARISON, STOP_FILE, _ROLL)
SIGNATURE = "ropex report"  # in the page and in the PDF


def refuse_foreign_reports(folder: Path) -> None:
    """Earlier releases wrote neither, so in their sweeps a file of such a name is the user's."""
    for file in (folder / COMPARISON.page, folder / COMPARISON.vector_figure):
        if file.is_file() and SIGNATURE.encode() not in file.read_bytes():
            raise InputError(str(file), "is not ropex's, and this would overwrite it. Move it away")


@dataclass(frozen=True)
class Launch:
    """sweep.json"""

    sweep: str  # the tag of its runs, which resuming keeps
    launch: str  # new at each start. A job that finds it in its own folder has been requeued.
    keys: list[str]  # those that differ between the runs
    workers: int  # how many jobs share this machine's cores
    process: int  # the sweep's own
    jobs: int = 0  # how many there are, if that is known beforehand

    @classmethod
    def begin(cls, folder: Path, resume: bool, keys: list[str], workers: int, jobs: int = 0) -> "Launch":
        """Take over a folder, unless that would overwrite what no sweep wrote."""
        earlier = cls.read(folder)
        was_a_sweep = earlier is not None or any((folder / _ROLL).glob("*.started"))
        if not was_a_sweep and (taken := [name for name in _WRITTEN if (folder / name).exists()]):
            reason = f"holds {', '.join(taken)}, which no sweep here wrote and this one would overwrite"
            raise InputError(str(folder), f"{reason}. Choose another hydra.sweep.dir, or move that away")
        refuse_foreign_reports(folder)
        tag = earlier.sweep if earlier and resume else f"{time.strftime('%Y-%m-%d_%H-%M-%S')}_{uuid.uuid4().hex[:6]}"
        launch = cls(tag, uuid.uuid4().hex, keys, workers, os.getpid(), jobs)
        write_json(folder / "sweep.json", asdict(launch))
        (folder / _ROLL).mkdir(exist_ok=True)
        stale = [folder / name for name in (*COMPARISON, STOP_FILE)]
        for file in (
            *stale,
            *(file for end in ("started", "ended", "said") for file in (folder / _ROLL).glob(f"*.{end}")),
        ):
            file.unlink(missing_ok=True)
        return launch

    @classmethod
    def read(cls, folder: Path) -> "Launch | None":
        try:
            return cls(**read_json(folder / "sweep.json") or {})
        except TypeError:
            return None

    def report(self, folder: Path, index: int, run: RunFolder, ended: bool) -> None:
        """Tell the sweep where a job's folder is, which `hydra.sweep.subdir` decides."""
        name = f"{index}.{'ended' if ended else 'started'}"
        write_text(folder / _ROLL / name, os.path.relpath(run.path, folder))

    def is_first_to_say(self, folder: Path, text: str) -> bool:
        try:
            (folder / _ROLL / f"{hashlib.sha256(os.fsencode(text)).hexdigest()[:16]}.said").touch(exist_ok=False)
        except OSError as error:
            return not isinstance(error, FileExistsError)
        return True

    def folders(self, folder: Path) -> dict[int, RunFolder]:
        """Those of the jobs that this launch has started."""
        files = (folder / _ROLL).glob("*.started")
        return {int(file.stem): RunFolder(folder / file.read_text(encoding="utf-8")) for file in files}

    def ended(self, folder: Path) -> list[int]:
        return [int(file.stem) for file in (folder / _ROLL).glob("*.ended")]

    def members(self, folder: Path) -> dict[int, RunFolder | None]:
        """All the sweep's runs, also those that a resumed launch has not come to. A job that never ran has None."""
        found = {index: run for index, run in self.folders(folder).items() if run.record_file.exists()}
        listed = {run.path.resolve() for run in found.values()}
        for run in RunFolder.all_below(folder) if len(found) < max(self.jobs, 1) or not self.jobs else ():
            if run.path.resolve() not in listed and (record := run.record()) and record.tags.get("sweep") == self.sweep:
                numbered = run.path.name.isdecimal() and int(run.path.name) not in found
                found[int(run.path.name) if numbered else min(set(range(len(found) + 1)) - set(found))] = run
        return {index: found.get(index) for index in sorted({*range(self.jobs), *found})}


def run_name(overrides: Iterable[str], keys: Iterable[str]) -> str:
    values = dict(map(split_override, overrides))
    return " ".join(f"{key}={values[key]}" for key in keys if key in values)


def differing(runs: Sequence[Mapping[str, str]], names: Iterable[str] = (), groups: Iterable[str] = ()) -> list[str]:
    """The keys whose values differ. One that only comes with a swept group is left out, unless a run's name has it."""
    keys = [key for key in dict.fromkeys(k for run in runs for k in run) if len({run.get(key) for run in runs}) > 1]
    named = {split_override(word)[0] for name in names for word in name.split()}
    swept = tuple(f"{group}." for group in groups if group in keys)
    unused = {group for group in groups if len({run[group] for run in runs if group in run}) == 1}
    return [key for key in keys if key in named or not (key.startswith(swept) or key in unused)]
