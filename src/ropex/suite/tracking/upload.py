"""`ropex upload`: send run folders to MLflow after the fact, each exactly once."""

import argparse
import contextlib
from collections.abc import Sequence
from pathlib import Path

from ropex.errors import InputError, RopexError
from ropex.suite import secrets, terminal
from ropex.suite.config.resolvers import environment_or
from ropex.suite.config.settings import DEFAULT_EXPERIMENT
from ropex.suite.runs.folder import RunFolder
from ropex.suite.sweeps.launch import COMPARISON, Launch
from ropex.suite.tracking.mirror import DeletedRun, Mirror
from ropex.suite.tracking.reports import attach, comparison_in, store_for
from ropex.suite.tracking.store import brief, is_outage, open_store
from ropex.suite.tracking.sweeps import keep_only
from ropex.suite.tracking.tracker import is_down


def upload(arguments: list[str]) -> int:
    parser = argparse.ArgumentParser(prog="ropex upload", description="Send runs to MLflow. Repeating it adds nothing.")
    parser.add_argument("folders", nargs="+", type=Path, help="run folders, or folders that hold them")
    parser.add_argument(
        "--uri", help="the store. Default: MLFLOW_TRACKING_URI, else the one that the run was meant for"
    )
    parser.add_argument("--experiment", help="the experiment. Default: the run's own")
    parser.add_argument("--deleted", action="store_true", help="also send the runs that were deleted from the store")
    options = parser.parse_args(arguments)
    folders: list[RunFolder] = []
    for given in options.folders:
        if not (found := RunFolder.all_below(given)):
            raise InputError(str(given), "holds no run folder (none has a run.json)")
        folders += found
    failures, uris = 0, dict[Path, str]()
    for index, folder in enumerate(folders, 1):
        try:
            uris[folder.path.resolve()], run = send(folder, options.uri, options.experiment, options.deleted)
            terminal.say(f"{terminal.shown(folder.path)} is MLflow run {run}")
        except DeletedRun as error:
            terminal.say(f"{terminal.shown(folder.path)} {error}, and is left out. --deleted sends it again.")
        except RopexError as error:
            terminal.fail(str(error))
            failures += 1
            if index < len(folders) and is_outage(error):
                raise RopexError(f"the store does not answer, so {len(folders) - index} more were not tried") from None
    _send_comparisons(options.folders, uris)
    return 1 if failures else 0


def _send_comparisons(paths: list[Path], sent: dict[Path, str]) -> None:
    """Those of the sweeps below the paths. A release's sweep has none until `ropex compare` makes it."""
    for sweep in (file.parent for path in paths for file in sorted(path.rglob(COMPARISON.settings))):
        launch = Launch.read(sweep)
        runs = [run for run in launch.members(sweep).values() if run and run.path.resolve() in sent] if launch else []
        try:
            if launch and runs:
                attach(comparison_in(sweep), runs, sent[runs[0].path.resolve()], launch.sweep)
        except Exception as error:
            raise RopexError(f"{sweep}: MLflow did not get the comparison: {brief(error)}") from None


def send(folder: RunFolder, uri: str | None, experiment: str | None, revive: bool) -> tuple[str, str | None]:
    """Returns the store, and the run's id in it."""
    record, settings = folder.record(), folder.config()
    if record is None or settings is None:
        raise InputError(str(folder.path), "its run.json or config.yaml is missing or damaged")
    tracking = settings["tracking"]
    uri = tracking["uri"] = store_for(folder, settings, uri)
    own = tracking["experiment"]
    tracking["experiment"] = experiment or (
        environment_or("MLFLOW_EXPERIMENT_NAME", own) if own == DEFAULT_EXPERIMENT else own
    )
    with folder.locked(patience=0):
        record = folder.record() or record
        if record.state == "running":  # Nobody holds the lock, so its process was killed.
            record.state = "interrupted"
        try:
            Mirror(folder, record, settings, known=True, revive=revive, anywhere=experiment is None).finish()
        except DeletedRun:
            raise
        except Exception as error:
            lacking = secrets.MASK in uri and secrets.reveal(uri) == uri
            hint = ". Give the URI with its password, as --uri or MLFLOW_TRACKING_URI" * lacking
            raise RopexError(f"{folder.path}: MLflow at {uri} failed: {brief(error)}{hint}") from None
    return uri, record.mlflow_run_id


def complete_store(path: Path, sweep: str, runs: Sequence[RunFolder], jobs: int, uri: str) -> None:
    """At a sweep's end. Runs pass over a store that kept another waiting, so it gets one more chance."""
    records = {run: record for run in runs if (record := run.record())}
    lacking = [run for run, record in records.items() if not record.uploaded and _is_meant_for(uri, run)]
    is_there = bool(lacking) or any(record.uploaded for record in records.values())
    try:
        while lacking and not is_down(uri):
            with contextlib.suppress(DeletedRun):
                send(lacking[0], uri, None, revive=False)
            lacking.pop(0)
        if is_there and not lacking and attach(comparison_in(path), runs, uri, sweep):
            if len(runs) == jobs:  # A job that did not start has replaced nothing.
                keep_only(open_store(uri), sweep, {record.key for record in records.values()})
            terminal.point_to_ui(uri)
    except Exception as error:
        if not lacking:  # Otherwise the runs have said why.
            terminal.warn(f"MLflow at {uri} did not get the comparison: {brief(error)}")
    if lacking:
        command = terminal.command("ropex", "upload", terminal.shown(path), "--uri", uri)
        terminal.warn(f"{len(lacking)} of {jobs} runs are not in MLflow. Send them with: {command}")


def _is_meant_for(uri: str, folder: RunFolder) -> bool:
    """A sweep may vary the tracking too."""
    return bool((config := folder.config()) and config["tracking"]["enabled"] and config["tracking"]["uri"] == uri)
