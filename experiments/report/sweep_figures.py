"""The figures of the sweeps."""

import math
from typing import Any

import pandas as pd

from experiments import rules
from experiments.bounds.printed import FEASIBILITY, OPTIMALITY
from experiments.locations import RESULTS
from experiments.report.canvas import MARKERS, Canvas, save
from experiments.report.tables import Experiment
from ropex.plots.network import flow_map


def _against_size(
    canvas: Canvas, axes: object, sweep: Experiment, runs: pd.DataFrame, x: str, y: str, name: str, colour: int
) -> None:
    """A point for each run: the size of its final mean, with the mean's confidence interval."""
    means = pd.DataFrame([rules.mean(sweep.samples(run)[y]) for _, run in runs.iterrows()])
    size, half = canvas.unsigned(axes, means["value"]), means["high"] - means["value"]
    canvas.line(
        axes, runs[x], size, name, colour, ((size - half).clip(lower=size / 10), size + half), marker=MARKERS[colour]
    )
    canvas.name(axes, x, y)


def eta_exponent(sweep: Experiment) -> None:
    problems = sweep.runs[sweep.runs["policy.eta_exponent"] < 1].groupby("problem", sort=False)
    canvas = Canvas(2, len(problems), width=3.6)
    for column, (problem, runs) in zip(canvas.panels.T, problems, strict=True):
        column[0].set_title(problem)
        for axes, y in zip(column, (OPTIMALITY, FEASIBILITY), strict=True):
            for colour, (exponent, part) in enumerate(runs.groupby("policy.eta_exponent")):
                _against_size(canvas, axes, sweep, part, "iterations", y, f"a = {exponent:g}", colour)
    canvas.save("eta_exponent")


def batch_size(sweep: Experiment) -> None:
    runs, canvas = sweep.runs, Canvas(1, 2, width=4.6, height=3.2)
    batches = ["K" if run.policy == "minibatch" else run.batch_size for run in runs.itertuples()]
    names = [
        f"B = {batch}, a = {exponent:g}" for batch, exponent in zip(batches, runs["policy.eta_exponent"], strict=True)
    ]
    for axes, x in zip(canvas.panels[0], ("oracle_calls_inner", "oracle_calls_outer"), strict=True):
        for colour, (name, part) in enumerate(runs.groupby(pd.Series(names), sort=False)):
            _against_size(canvas, axes, sweep, part, x, "distance", name, colour)
    canvas.save("batch_size", legend_columns=3)


def policies(sweep: Experiment, name: str) -> None:
    problems = sweep.runs.groupby("problem", sort=False)
    canvas = Canvas(2, len(problems))
    for column, (problem, runs) in zip(canvas.panels.T, problems, strict=True):
        column[0].set_title(problem)
        for axes, y in zip(column, (OPTIMALITY, FEASIBILITY), strict=True):
            for colour, (_, run) in enumerate(runs.iterrows()):
                canvas.curve(
                    axes, sweep.curve(run), "iteration", y, run["schedule"], colour, linestyle=("-", "--")[colour % 2]
                )
    canvas.save(name)


def congestion(sweep: Experiment) -> None:
    canvas = Canvas(1, 3, width=3.7, height=2.9)
    for axes, y in zip(canvas.panels[0], (OPTIMALITY, FEASIBILITY, "distance"), strict=True):
        for colour, (_, run) in enumerate(sweep.runs.iterrows()):
            canvas.curve(axes, sweep.curve(run), "iteration", y, f"n_a = {run['problem.n_a']:g}", colour)
        canvas.name(axes, "iteration", y, sweep.runs.get(f"{y}_kind", ()))
    canvas.save("congestion")


def method_names(runs: pd.DataFrame) -> pd.Series:
    return runs["method"].where(runs["method"] != "ropex", "ropex, " + runs["policy"].fillna(""))


def methods(sweep: Experiment) -> None:
    problems = sweep.runs.assign(label=method_names(sweep.runs)).groupby("problem", sort=False)
    canvas = Canvas(math.ceil(len(problems) / 3), min(len(problems), 3), width=3.8, height=2.9)
    for axes, (problem, runs) in zip(canvas.panels.flat, problems, strict=False):
        axes.set_title(problem)
        for index, (_, run) in enumerate(runs.iterrows()):
            adaptive = run["method"] == "adaptive"
            style = {"linewidth": 2 if adaptive else 1.2, "linestyle": "-" if adaptive else ("-", "--", ":")[index % 3]}
            colour = 6 if adaptive else index + (index >= 6)
            canvas.curve(axes, sweep.curve(run), "oracle_calls_inner", "distance", run["label"], colour, **style)
    canvas.save("methods", legend_columns=4)


def networks(sweep: Experiment) -> None:
    canvas, scales = Canvas(1, 2, width=4.6, height=3.2), sorted(sweep.runs["problem.demand_scale"].unique())
    for _, run in sweep.runs.sort_values(["problem.demand_scale", "run"]).iterrows():
        curve, scale, polished = sweep.curve(run), run["problem.demand_scale"], run["method.polish"]
        style: dict[str, Any] = {"colour": scales.index(scale), "linestyle": "-" if polished else "--"}
        name = f"demand × {scale:g}, {'with' if polished else 'no'} polish"
        for axes, y in zip(canvas.panels[0], ("relative_gap", "route_entropy"), strict=True):
            canvas.line(axes, curve["iteration"], curve[y].clip(lower=1e-16), name, **style)
            canvas.name(axes, "iteration", y)
    canvas.save("networks", legend_columns=3)
    nodes, links = (pd.read_csv(RESULTS / "networks" / f"{table}.csv") for table in ("nodes", "link_flows"))
    save(
        flow_map(*({name: column.to_numpy() for name, column in table.items()} for table in (nodes, links))), "flow_map"
    )
