"""Mean gaps and their bounds against K. Every axis is logarithmic, so that a rate is a slope."""

import math
from collections.abc import Sequence
from typing import Any

import pandas as pd

from experiments import rules
from experiments.bounds.printed import BOUNDS, OPTIMALITY, Bound
from experiments.bounds.proved import PROVED, Proved
from experiments.report.canvas import MARKERS, Canvas
from experiments.report.corrections import WORST_CASES, worst_case_runs
from experiments.report.tables import Experiment
from experiments.report.theorems import bound_claim, comparisons, worst_problem

_PROBLEMS = ("nonsmooth", "ramp", "probe", "valley", "game", "corner", "wall")


def _means(canvas: Canvas, axes: Any, part: pd.DataFrame, sign: int, name: str, colour: int, **style: Any) -> None:
    """Only those on the bound's side of 0, since the others meet it without effort."""
    part = part[sign * part["value"] > 0]
    size, half = sign * part["value"], part["high"] - part["value"]
    canvas.line(axes, part["K"], size, name, colour, ((size - half).clip(lower=size / 10), size + half), **style)


def _name(canvas: Canvas, axes: Any, bound: Bound | Proved, title: str) -> None:
    canvas.name(axes, "iterations", bound.measure)
    axes.set(title=title, ylabel="− " * bound.lower + axes.get_ylabel())


def contradicted(rates: Experiment, bounds: Sequence[Bound]) -> None:
    """A panel for each, on the problem that exceeds it most."""
    canvas = Canvas(max(math.ceil(len(bounds) / 4), 1), 4, height=2.9)
    for axes, bound in zip(canvas.panels.flat, bounds, strict=False):
        part, sign = worst_problem(comparisons(rates, bound)), -1 if bound.lower else 1
        _means(canvas, axes, part, sign, "measured", 0, marker="o")
        canvas.line(axes, part["K"], sign * part["bound"], "the bound as printed", 1, linestyle="--")
        for own in (b for b in PROVED if (b.policy, b.measure, b.lower) == (bound.policy, bound.measure, bound.lower)):
            table = comparisons(rates, own)
            table = table[table["problem"] == part["problem"].iloc[0]]
            canvas.line(axes, table["K"], sign * table["bound"], "the corrected bound", 2, linestyle=":", linewidth=2)
        _name(canvas, axes, bound, f"{bound.label} on {part['problem'].iloc[0]}")
    canvas.save("contradicted")


def _panels(rates: Experiment, bounds: Sequence[Bound], name: str) -> None:
    canvas = Canvas(max(math.ceil(len(bounds) / 4), 1), 4)
    for axes, bound in zip(canvas.panels.flat, bounds, strict=False):
        sign = -1 if bound.lower else 1
        for problem, part in comparisons(rates, bound).groupby("problem", sort=False):
            if (sign * part["value"] > 0).sum() > 1:
                colour = _PROBLEMS.index(base) if (base := problem.split()[0]) in _PROBLEMS else len(_PROBLEMS)
                _means(canvas, axes, part, sign, base, colour, marker=MARKERS[colour], markersize=5)
                canvas.line(axes, part["K"], sign * part["bound"], "", colour, linestyle="--", linewidth=0.9)
        _name(canvas, axes, bound, f"{bound.label} {bound.policy}")
    canvas.save(name, legend_columns=8)


def _repaired(rates: Experiment) -> None:
    canvas = Canvas(1, 2, width=4.6, height=3.3)
    for axes, problem in zip(canvas.panels[0], WORST_CASES, strict=True):
        for colour, (name, runs, _) in zip((1, 0, 2), worst_case_runs(rates), strict=False):
            runs = runs[runs["problem"] == problem]
            means = [rules.mean(rates.samples(run)[OPTIMALITY]) for _, run in runs.iterrows()]
            part = pd.DataFrame(means, columns=rules.Interval._fields).assign(K=runs["iterations"].to_numpy())
            _means(canvas, axes, part, 1, name.replace("`", ""), colour, marker=MARKERS[colour])
        canvas.name(axes, "iterations", OPTIMALITY)
        axes.set_title(f"{problem}: {'x* at a corner' if problem == 'corner' else 'a kink in H at x*'}")
    canvas.save("repaired")


def draw(rates: Experiment) -> None:
    verdicts = {bound: bound_claim(rates, bound).verdict for bound in BOUNDS}
    contradicted(rates, [bound for bound in BOUNDS if verdicts[bound] == rules.CONTRADICTED])
    others = [bound for bound in BOUNDS if verdicts[bound] != rules.CONTRADICTED and len(comparisons(rates, bound))]
    _panels(rates, others, "rates")
    _repaired(rates)
