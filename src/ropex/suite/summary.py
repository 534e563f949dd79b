"""What a run or a sweep ends with, read from its folders."""

import math
from pathlib import Path
from typing import Any

from ropex.core.solution import SELECTED
from ropex.plots.runs import MOST_CURVES, draw_comparison, draw_final_values
from ropex.suite import terminal
from ropex.suite.curves import Curves
from ropex.suite.files import replacing, write_table
from ropex.suite.folder import RunFolder
from ropex.suite.launch import Launch


def _number(value: float, kind: str | None = None) -> str:
    if math.isnan(value):
        return "-"
    text = (
        f"{value:,.0f}"
        if value.is_integer() and abs(value) < 1e16
        else f"{value:,.3f}"
        if 1e3 <= value < 1e12
        else f"{value:.4g}"
    )
    return f"<= {text}" if kind == "upper_bound" else text


def summarise_run(folder: RunFolder) -> None:
    result, record, curves = folder.result(), folder.record(), Curves.read(folder.trace_file)
    assert result is not None and record is not None
    chosen = f" by {result['method']}" if record.tags.get("method") == "auto" else ""
    took = f"in {record.solve_seconds:.3g} s on the {result['path']} path"
    terminal.say(f"{record.name}: {result['status']}{chosen} {took}.")
    terminal.say(result["message"])
    if result.get("inner_unique") is not None:
        terminal.say(f"Inner solutions: {SELECTED[result['inner_unique']]}.")
    rows = []
    objectives = "inner_objective", "outer_objective", "beckmann_objective"
    for name in dict.fromkeys([*curves.headline(), *objectives, "oracle_calls_inner", "oracle_calls_outer"]):
        if name in curves.values:
            kind = result["gap_kinds"].get(name)
            last = _number(curves.mean(f"{name}_last")[-1], kind) if f"{name}_last" in curves.values else ""
            rows.append([name, _number(curves.mean(name)[-1], kind), _number(curves.spread(name)[-1]), last])
    terminal.table(["measure", "mean", "std", "last iterate"], rows)


def summarise_sweep(path: Path, names: list[str], launch: Launch) -> int:
    """Print and save the table of runs, draw the comparison, and return how many runs did not finish."""
    rows: list[dict[str, Any]] = []
    drawn: dict[str, Curves] = {}
    headline: dict[str, None] = {}
    bounds: set[tuple[int, str]] = set()
    folders = launch.folders(path)
    for index, name in enumerate(names):
        folder = folders.get(index)
        record = folder.record() if folder else None
        row = {"run": index, "name": name, "status": "not run", "error": ""}
        if folder is not None and record is not None and record.launch == launch.launch:
            row |= {
                "status": "interrupted" if record.state == "running" else record.state,
                "error": record.error,
            }
            if record.state == "finished" and (result := folder.result()) is not None:
                curves = Curves.read(folder.trace_file)
                row |= {"status": result["status"], **result["metrics"]}
                bounds |= {(index, gap) for gap, kind in result["gap_kinds"].items() if kind == "upper_bound"}
                headline |= dict.fromkeys(curves.headline())
                if len(names) <= MOST_CURVES:
                    drawn[name if name not in drawn else f"{name} #{index}"] = curves
        rows.append(row)
    columns = {key: [row.get(key, math.nan) for row in rows] for key in dict.fromkeys(k for row in rows for k in row)}
    columns["upper_bounds"] = [" ".join(gap for gap in headline if (i, gap) in bounds) for i in range(len(rows))]
    write_table(path / "summary.csv", columns)
    measures = [name for name in headline if name in columns][:3]
    if measures:
        kinds = {gap: "upper_bound" for _, gap in bounds}
        with replacing(path / "comparison.png", binary=True) as file:
            if drawn:
                draw_comparison(file, {n: (c.iterations, c.values) for n, c in drawn.items()}, measures[:2], kinds)
            else:
                draw_final_values(file, names, {name: columns[name] for name in measures[:2]}, kinds)
    lines = [
        [str(i), row["name"], row["status"]]
        + [_number(columns[name][i], "upper_bound" if (i, name) in bounds else None) for name in measures]
        for i, row in enumerate(rows)
    ]
    terminal.table(["#", "run", "status", *measures], lines)
    return sum(row["status"] in ("not run", "failed", "interrupted") for row in rows)
