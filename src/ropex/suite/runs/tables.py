"""A run's or a sweep's folder as tidy pandas tables."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from ropex.errors import InputError
from ropex.suite.config.settings import GROUPS, parameters
from ropex.suite.runs.curves import Curves
from ropex.suite.runs.folder import RunFolder
from ropex.suite.runs.record import Record
from ropex.suite.sweeps.launch import Launch, differing


@dataclass(frozen=True, repr=False)
class Tables:
    """Every table starts with the columns `run` and `name`, and has the swept parameters, so it plots as it is."""

    parameters: pd.DataFrame  # a row for each run: its groups and its flat config
    results: pd.DataFrame  # a row for each run: its status, and its final measures as means across replications
    curves: pd.DataFrame  # a row for each run, replication and checkpoint
    swept: list[str]  # the parameters that differ between the runs

    def __repr__(self) -> str:
        swept = f" over {', '.join(self.swept)}" if self.swept else ""
        return f"<Tables of {len(self.results)} runs{swept}: parameters, results, curves>"


def read_tables(path: Path) -> Tables:
    settings, results, curves = list[dict[str, object]](), list[dict[str, object]](), list[pd.DataFrame]()
    for run, folder in _runs(path).items():
        if folder is None:
            settings.append({"run": run, "name": ""})
            results.append({"status": "not run"})
            continue
        record, config = folder.record(), folder.config()
        if record is None or config is None:
            raise InputError(str(folder.path), "its run.json or config.yaml is missing or damaged")
        settings.append({"run": run, "name": record.name, **dict(parameters(config, record.tags))})
        results.append(_result(folder, record))
        if record.state == "finished":
            curves.append(_curves(folder, record).assign(run=run))
    described = [{key: repr(row[key]) for key in list(row)[2:]} for row in settings if len(row) > 2]
    table, swept = pd.DataFrame(settings), differing(described, [str(row["name"]) for row in settings], GROUPS)
    keys = table[["run", "name", *swept]]
    points = pd.concat(curves) if curves else pd.DataFrame({"run": [], "replication": [], "iteration": []}, dtype=int)
    return Tables(table, keys.join(pd.DataFrame(results)), keys.merge(points, on="run"), swept)


def _runs(path: Path) -> dict[int, RunFolder | None]:
    """By their numbers in the sweep. A job that has not started has no folder."""
    if (launch := Launch.read(path)) is not None and (members := launch.members(path)):
        return members
    if RunFolder(path).record_file.exists():
        return {0: RunFolder(path)}
    if not (found := RunFolder.all_below(path)):
        raise InputError(str(path), "holds no run (there is no run.json)" if path.is_dir() else "is no folder")
    return dict(enumerate(found))


def _result(folder: RunFolder, record: Record) -> dict[str, object]:
    row: dict[str, object] = {"status": "unfinished" if record.state == "running" else record.state}
    row["message"] = record.error
    if record.state == "finished":
        if (result := folder.result()) is None:
            raise InputError(str(folder.result_file), "is missing or damaged")
        row |= {"status": result["status"], "message": result["message"], **result["metrics"]}
        row |= {f"{gap}_kind": kind for gap, kind in result["gap_kinds"].items()}
        row |= {"solved_by": result.get("method"), "warnings": "\n".join(result["warnings"])}
    return row | {
        "solve_seconds": record.solve_seconds,
        "mlflow_run_id": record.mlflow_run_id,
        "folder": str(folder.path),
    }


def _curves(folder: RunFolder, record: Record) -> pd.DataFrame:
    try:
        curves = Curves.read(folder.trace_file)  # pandas' own reader may be off in the last digit.
        count = next(iter(curves.values.values())).shape[1]
        columns = {"replication": np.arange(count).repeat(len(curves.iterations))}
        columns |= {
            "iteration": np.tile(curves.iterations, count),
            "seconds": np.tile(record.checkpoint_seconds, count),
        }
        return pd.DataFrame(columns | {name: table.T.ravel() for name, table in curves.values.items()})
    except (OSError, ValueError, LookupError):
        raise InputError(str(folder.trace_file), "is missing or damaged") from None
