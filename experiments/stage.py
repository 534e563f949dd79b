"""One stage of the pipeline: run an experiment's sweep, and gather its folders into tidy tables."""

import math
import shutil
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from experiments import edits
from experiments.locations import RESULTS, TIMINGS
from experiments.summary import write_summary
from ropex.errors import InputError
from ropex.suite.config.settings import GROUPS, flatten
from ropex.suite.config.usage import is_about_unused
from ropex.suite.files import write_rows
from ropex.suite.runs.curves import Curves
from ropex.suite.runs.folder import Result, RunFolder
from ropex.suite.sweeps.launch import Launch

_HEADLINE = ("optimality_gap", "feasibility_gap", "distance", "relative_gap", "route_entropy")


def main(name: str, scale: str = "full") -> None:
    try:
        edited = edits.as_overrides(name, scale)
    except InputError as error:
        sys.exit(f"error: {error}")
    sweep = Path("outputs/sweeps") / name
    shutil.rmtree(sweep, ignore_errors=True)
    command = ["-m", f"+experiment={name}", f"scale={scale}", f"hydra.sweep.dir={sweep.as_posix()}"]
    command += edited
    # Workers repay their start-up on long sweeps only, and would disturb the timings that figures show.
    if scale == "full" and name in ("rates", "eta_exponent", "methods"):
        command.append("hydra/launcher=joblib")
    if code := subprocess.call([sys.executable, "-m", "ropex", *command]):
        sys.exit(code)
    launch = Launch.read(sweep)
    assert launch is not None
    gather(name, [folder for _, folder in sorted(launch.folders(sweep).items())])


def gather(name: str, folders: list[RunFolder]) -> None:
    """The tables are the same bytes on a rerun. Timings are not, so they go elsewhere."""
    tables: dict[str, list[dict[str, Any]]] = {"runs": [], "final": [], "curves": []}
    timings, metrics = [], {}
    for run, folder in enumerate(folders):
        record, result, curves = folder.record(), folder.result(), Curves.read(folder.trace_file)
        assert record is not None and result is not None
        tables["runs"].append({"run": run, "name": record.name, **_describe(folder, record.tags, result)})
        tables["final"] += [{"run": run, **row} for row in _final_rows(curves)]
        tables["curves"] += [{"run": run, "name": record.name, **row} for row in _curve_rows(curves)]
        moments = zip(curves.iterations.tolist(), record.checkpoint_seconds, strict=True)
        timings += [{"run": run, "iteration": iteration, "seconds": seconds} for iteration, seconds in moments]
        metrics[record.name] = {key: value for key, value in result["metrics"].items() if key in _HEADLINE}
    for kind, rows in tables.items():
        write_rows(RESULTS / name / f"{kind}.csv", rows)
    write_rows(TIMINGS / f"{name}.csv", timings)
    for file in ("link_flows.csv", "nodes.csv"):  # The report maps the first run of a network.
        if (folders[0].path / file).exists():
            shutil.copyfile(folders[0].path / file, RESULTS / name / file)
    # `dvc metrics show` gives each key a column, so a sweep reports its size and its worst values.
    worst = {key: max((m[key] for m in metrics.values() if key in m), key=abs, default=None) for key in _HEADLINE[:4]}
    summary = {"runs": len(folders)} | {f"worst_{key}": value for key, value in worst.items() if value is not None}
    summary |= {f"log10_worst_{key}": math.log10(abs(value)) for key, value in worst.items() if value}
    write_summary(name, summary)


def _describe(folder: RunFolder, tags: dict[str, str], result: Result) -> dict[str, Any]:
    config = folder.config()
    assert config is not None
    options = dict(flatten({key: node for key, node in config.items() if key in (*GROUPS, "constants")}))
    return {
        **{group: tags.get(group, "") for group in GROUPS},
        **{key: value for key, value in options.items() if not key.endswith("_target_")},
        **{key: value for key, value in result["details"].items() if not isinstance(value, dict) and key != "route"},
        **result["constants"],
        **result["bound_constants"],
        **{f"{gap}_kind": kind for gap, kind in result["gap_kinds"].items()},
        "replications": len(result["x"]),
        "status": result["status"],
        "warnings": sum(not is_about_unused(text) for text in result["warnings"]),
        **result["metrics"],
    }


def _final_rows(curves: Curves) -> Iterator[dict[str, Any]]:
    for replication, values in enumerate(zip(*(table[-1].tolist() for table in curves.values.values()), strict=True)):
        yield {"replication": replication, **dict(zip(curves.values, values, strict=True))}


def _curve_rows(curves: Curves) -> Iterator[dict[str, Any]]:
    """Without the start, of which the paper's bounds say nothing."""
    columns: dict[str, Any] = {"iteration": curves.iterations}
    for measure, table in curves.values.items():
        columns |= {
            measure: curves.mean(measure),
            f"{measure}_low": table.min(axis=1),
            f"{measure}_high": table.max(axis=1),
        }
    for row in zip(*(column[1:].tolist() for column in columns.values()), strict=True):
        yield dict(zip(columns, row, strict=True))
