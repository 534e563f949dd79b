"""A study in MLflow. As for a sweep, a failing store costs a warning, and never the results."""

import contextlib
from collections.abc import Sequence
from pathlib import Path

from ropex.suite import terminal
from ropex.suite.config.settings import Tracking
from ropex.suite.runs.folder import RunFolder
from ropex.suite.sweeps.launch import Launch
from ropex.suite.tracking.entities import KEY_TAG
from ropex.suite.tracking.mirror import DeletedRun
from ropex.suite.tracking.reports import attach
from ropex.suite.tracking.store import brief, open_store
from ropex.suite.tracking.sweeps import keep_only, runs_of
from ropex.suite.tracking.upload import send

# For each study whose runs the store has: whether it has just got some.
_mirrored: dict[Path, bool] = {}


def mirror_study(sweep: Path, tag: str, names: Sequence[str], tracking: Tracking) -> None:
    """Send the run folders that the store lacks. It is asked, since it may be another than last time, or a new one."""
    uri, folders = tracking["uri"], [RunFolder(sweep / name) for name in names]
    records = {folder: record for folder in folders if (record := folder.record())}
    try:
        store = open_store(uri, tracking["experiment"])
        stored = {run.data.tags.get(KEY_TAG) for run in runs_of(store, tag)}
        lacking = [folder for folder, record in records.items() if record.key not in stored or not record.uploaded]
        for folder in lacking:
            with contextlib.suppress(DeletedRun):
                send(folder, uri, tracking["experiment"], revive=False)
        keep_only(store, tag, {record.key for record in records.values()})
        _mirrored[sweep] = bool(lacking)
    except Exception as error:
        terminal.warn(f"MLflow at {uri} did not get all runs: {brief(error)}. The same command sends the rest")


def complete_study(sweep: Path, uri: str, files: Sequence[Path], are_new: bool) -> None:
    if sweep not in _mirrored or (launch := Launch.read(sweep)) is None:
        return
    try:
        if are_new or _mirrored[sweep]:
            attach(files, RunFolder.all_below(sweep), uri, launch.sweep)
        terminal.point_to_ui(uri, terminal.shown(sweep.parent))
    except Exception as error:
        terminal.warn(f"MLflow at {uri} did not get the report: {brief(error)}")
