"""A comparison's report and tables in MLflow.

They are a logged model of the experiment. That is the one thing besides a run to which MLflow's client gives files, and
it stays out of the table of runs, and outlasts any of them.
"""

import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ropex.suite import secrets, terminal
from ropex.suite.config.resolvers import environment_or
from ropex.suite.config.settings import Settings
from ropex.suite.runs.folder import RunFolder
from ropex.suite.sweeps.launch import COMPARISON
from ropex.suite.tracking import local
from ropex.suite.tracking.store import brief, open_store

if TYPE_CHECKING:
    from ropex.suite.tracking.client import Store

_ATTACHED = [name for name in COMPARISON if name not in (COMPARISON.runs, COMPARISON.links)]
_TAG = "ropex.report"
_NAME = "Report of "


def find(store: "Store", experiments: Sequence[str], name: str) -> Any | None:
    """The logged model of a sweep, or of another comparison."""
    from ropex.suite.tracking.client import pages

    found = pages(store.client.search_logged_models, list(experiments), f"name = '{_title(name)}'")
    return next((model for model in found if model.tags.get(_TAG) == name), None)


def _title(name: str) -> str:
    """In the characters that MLflow allows."""
    return _NAME + re.sub(r"[^\w\- ]", "_", name)[:200]


def comparison_in(folder: Path) -> list[Path]:
    return [folder / name for name in _ATTACHED if (folder / name).is_file()]


def attach(files: Sequence[Path], runs: Sequence[RunFolder], uri: str, name: str) -> bool:
    """To the experiment of the first run that the store has. Returns whether there is one."""
    store, records = open_store(uri), (run.record() for run in runs)
    stored = (store.run(record.mlflow_run_id) for record in records if record and record.mlflow_run_id)
    if (first := next((run for run in stored if run and not run.deleted), None)) is None:
        return False
    client = store.client
    report = find(store, [first.experiment], name) or client.create_logged_model(
        first.experiment, _title(name), tags={_TAG: name}, model_type="report"
    )
    for file in files:
        client.log_model_artifact(report.model_id, os.fspath(file))
    client.finalize_logged_model(report.model_id, "READY")
    return True


def store_for(run: RunFolder, config: Settings, chosen: str | None = None) -> str:
    """The masked URI: the one chosen, or else the environment's, or else the one that the run was meant for."""
    return secrets.hide(
        chosen or environment_or("MLFLOW_TRACKING_URI", "") or local.meant(run.path, config["tracking"]["uri"])
    )


def attach_where_sent(folder: Path, runs: Sequence[RunFolder], name: str) -> None:
    """To the store of the first run that is in one. A store that is gone is not made again."""
    first = next((run for run in runs if (record := run.record()) and record.uploaded), None)
    if first is None or (config := first.config()) is None:
        return
    uri = store_for(first, config)
    if (file := local.store_file(uri)) is not None and not file.is_file():
        return
    try:
        if attach(comparison_in(folder), runs, uri, name):
            terminal.say(f"MLflow has it among the experiment's models, as {_title(name)!r}.")
    except Exception as error:
        terminal.warn(f"MLflow at {uri} did not get the report: {brief(error)}")
