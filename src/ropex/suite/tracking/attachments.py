"""A comparison's tables and figure in MLflow. They go to its first run, since a run of their own would turn up in
every table and search of the experiment."""

from collections.abc import Sequence
from pathlib import Path

from ropex.suite import secrets, terminal
from ropex.suite.config.resolvers import environment_or
from ropex.suite.config.settings import Settings
from ropex.suite.runs.folder import RunFolder
from ropex.suite.sweeps.launch import COMPARISON
from ropex.suite.tracking import local
from ropex.suite.tracking.store import brief, open_store

SUBFOLDER = "comparison"
_ATTACHED = COMPARISON.settings, COMPARISON.best, COMPARISON.rates, COMPARISON.figure


def attach(folder: Path, runs: Sequence[RunFolder], uri: str, name: str = "") -> str | None:
    """Returns the id of the run that took them. A comparison with a `name` is not that of the run's own sweep."""
    store = open_store(uri)
    for record in filter(None, (run.record() for run in runs)):
        if record.mlflow_run_id and (found := store.run(record.mlflow_run_id)) and not found.deleted:
            files = [file for one in _ATTACHED if (file := folder / one).is_file()]
            store.add_artifacts(found.id, files, f"{SUBFOLDER} {name}".strip())
            return found.id
    return None


def store_for(run: RunFolder, config: Settings, chosen: str | None = None) -> str:
    """The masked URI: the one chosen, or else the environment's, or else the one that the run was meant for."""
    return secrets.hide(
        chosen or environment_or("MLFLOW_TRACKING_URI", "") or local.meant(run.path, config["tracking"]["uri"])
    )


def attach_where_sent(folder: Path, runs: Sequence[RunFolder], name: str = "") -> None:
    """To the store of the first run that is in one. A store that is gone is not made again."""
    first = next((run for run in runs if (record := run.record()) and record.uploaded), None)
    if first is None or (config := first.config()) is None:
        return
    uri = store_for(first, config)
    if (file := local.store_file(uri)) is not None and not file.is_file():
        return
    try:
        if run := attach(folder, runs, uri, name):
            terminal.say(f"MLflow has them among the artifacts of the run {run}.")
    except Exception as error:
        terminal.warn(f"MLflow at {uri} did not get them: {brief(error)}")
