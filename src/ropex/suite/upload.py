"""`ropex upload`: send run folders to MLflow after the fact, each exactly once."""

import argparse
import os
from pathlib import Path

from ropex.errors import InputError, RopexError
from ropex.suite import secrets, terminal
from ropex.suite.folder import RunFolder
from ropex.suite.tracking import Upload, brief


def upload(arguments: list[str]) -> int:
    parser = argparse.ArgumentParser(prog="ropex upload", description="Send runs to MLflow. Repeating it adds nothing.")
    parser.add_argument("folders", nargs="+", type=Path, help="run folders, or folders that hold them")
    parser.add_argument(
        "--uri", help="the store. Default: MLFLOW_TRACKING_URI, else the one that the run was meant for"
    )
    options = parser.parse_args(arguments)
    uri = options.uri or os.environ.get("MLFLOW_TRACKING_URI")
    folders: list[RunFolder] = []
    for given in options.folders:
        found = [f.parent for f in sorted(given.rglob("run.json")) if "previous" not in f.relative_to(given).parts]
        found = [path for path in found if path.name != "artifacts"]  # MLflow's own copies
        if not found:
            raise InputError(str(given), "holds no run folder (none has a run.json)")
        folders += map(RunFolder, found)
    failures = 0
    for folder in folders:
        try:
            terminal.say(f"{terminal.shown(folder.path)} is MLflow run {_send(folder, uri)}")
        except RopexError as error:
            terminal.fail(str(error))
            failures += 1
    return 1 if failures else 0


def _send(folder: RunFolder, uri: str | None) -> str | None:
    with folder.locked(patience=0):
        record = folder.record()
        if record is None or not folder.config_file.is_file():
            raise InputError(str(folder.path), "its run.json or config.yaml is missing or damaged")
        settings = folder.config()
        uri = settings["tracking"]["uri"] = secrets.hide(uri or settings["tracking"]["uri"])
        if record.state == "running":  # Nobody holds the lock, so its process was killed.
            record.state = "interrupted"
        try:
            Upload(folder, record, settings, known=True).finish()
        except RopexError:
            raise
        except Exception as error:
            hint = ". Give the URI with its password, as --uri or MLFLOW_TRACKING_URI"
            lacking = secrets.MASK in secrets.reveal(uri)
            raise RopexError(
                f"{folder.path}: MLflow at {uri} failed: {brief(error)}{hint if lacking else ''}"
            ) from None
        return record.mlflow_run_id
