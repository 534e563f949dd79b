"""What a sweep ends with, read from its folders: a table, summary.csv and comparison.png."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from ropex.plots.runs import MOST_CURVES, draw_comparison, draw_final_values
from ropex.suite import terminal
from ropex.suite.files import replacing, write_table
from ropex.suite.runs.curves import Curves, headline
from ropex.suite.runs.folder import RunFolder
from ropex.suite.runs.summary import shown_number
from ropex.suite.sweeps.launch import Launch
from ropex.suite.sweeps.link_changes import write_link_changes


@dataclass
class _Row:
    name: str
    status: str = "not run"
    error: str = ""
    uploaded: bool = False
    finished: RunFolder | None = None
    metrics: dict[str, float] = field(default_factory=dict)
    kinds: dict[str, str] = field(default_factory=dict)


def summarise_sweep(path: Path, launch: Launch, uri: str, names: Sequence[str] = ()) -> int:
    """Print and save the table of runs, draw the comparison, and return how many runs did not finish."""
    folders = launch.folders(path)
    count = len(names) or max(launch.ended(path), default=-1) + 1
    rows = [_row(folders.get(index), launch, names[index] if names else "") for index in range(count)]
    metrics = dict.fromkeys(name for row in rows for name in row.metrics)
    columns = {name: [row.metrics.get(name, math.nan) for row in rows] for name in metrics}
    leading = list(dict.fromkeys(name for row in rows for name in headline(row.metrics)))
    bounds = [[gap for gap in leading if row.kinds.get(gap) == "upper_bound"] for row in rows]
    words = {key: [getattr(row, key) for row in rows] for key in ("name", "status", "error")}
    write_table(path / "summary.csv", {"run": range(count), **words, **columns, "upper_bounds": map(" ".join, bounds)})
    if leading:
        kinds = {gap: "upper_bound" for gaps in bounds for gap in gaps}
        _draw(path / "comparison.png", rows, {name: columns[name] for name in leading[:2]}, kinds)
    write_link_changes(
        path / "link_changes.csv", {i: (row.name, row.finished) for i, row in enumerate(rows) if row.finished}
    )
    lines = [
        [str(i), row.name, row.status, *(shown_number(columns[name][i], row.kinds.get(name)) for name in leading[:3])]
        for i, row in enumerate(rows)
    ]
    terminal.table(["#", "run", "status", *leading[:3]], lines)
    terminal.say(f"Sweep folder: {terminal.shown(path)}")
    if any(row.uploaded for row in rows):
        terminal.point_to_ui(uri)
    return sum(row.finished is None for row in rows)


def _row(folder: RunFolder | None, launch: Launch, name: str) -> _Row:
    record = folder.record() if folder else None
    if folder is None or record is None or record.launch != launch.launch:
        return _Row(name)
    row = _Row(name or record.name, record.state.replace("running", "interrupted"), record.error, record.uploaded)
    if record.state == "finished" and (result := folder.result()) is not None:
        row.status, row.finished, row.metrics, row.kinds = (
            result["status"],
            folder,
            result["metrics"],
            result["gap_kinds"],
        )
    return row


def _draw(path: Path, rows: list[_Row], finals: dict[str, list[float]], kinds: dict[str, str]) -> None:
    with replacing(path, binary=True) as file:
        if len(rows) > MOST_CURVES:
            draw_final_values(file, [row.name for row in rows], finals, kinds)
            return
        drawn: dict[str, Curves] = {}
        for index, row in enumerate(rows):
            if row.finished is not None:
                drawn[row.name if row.name not in drawn else f"{row.name} #{index}"] = Curves.read(
                    row.finished.trace_file
                )
        draw_comparison(file, {name: (c.iterations, c.values) for name, c in drawn.items()}, list(finals), kinds)
