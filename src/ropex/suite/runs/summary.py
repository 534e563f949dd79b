"""What a run ends with, read from its folder."""

import math

from ropex.driver.solution import SELECTED, route_lines
from ropex.plots.conventions import NETWORK_TOTALS
from ropex.suite import terminal
from ropex.suite.runs.curves import Curves, headline
from ropex.suite.runs.folder import RunFolder
from ropex.suite.tracking import second_process


def shown_number(value: float, kind: str | None = None) -> str:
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


def summarise_run(folder: RunFolder, uri: str) -> None:
    result, record, curves = folder.result(), folder.record(), Curves.read(folder.trace_file)
    assert result is not None and record is not None
    chosen = f" by {result.get('method')}" if record.tags.get("method") == "auto" else ""
    took = f"in {record.solve_seconds:.3g} s on the {result['path']} path"
    terminal.say(f"{record.name}: {result['status']}{chosen} {took}.")
    terminal.say(result["message"])
    for line in route_lines(result["details"].get("route", ())):
        terminal.say(f"  {line}")
    for note in result["details"].get("checks", ()):
        terminal.say(note)
    if (error := result["metrics"].get("error_estimate")) is not None:
        terminal.say(f"Error estimate: {error:.1e} of the size of x.")
    if (unique := result.get("inner_unique")) is not None:
        terminal.say(f"Inner solutions: {SELECTED[unique]}.")
    rows = []
    objectives = "inner_objective", "outer_objective", "beckmann_objective", *NETWORK_TOTALS
    for name in dict.fromkeys([*headline(curves.values), *objectives, "oracle_calls_inner", "oracle_calls_outer"]):
        if name in curves.values:
            kind = result["gap_kinds"].get(name)
            last = shown_number(curves.mean(f"{name}_last")[-1], kind) if f"{name}_last" in curves.values else ""
            rows.append([name, shown_number(curves.mean(name)[-1], kind), shown_number(curves.spread(name)[-1]), last])
    terminal.table(["measure", "mean", "std", "last iterate"], rows)
    terminal.say(f"Run folder: {terminal.shown(folder.path)}")
    second_process.finish()
    if (folder.record() or record).uploaded:
        terminal.point_to_ui(uri)
