"""The report's section on the statistical floor."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from experiments.markdown import table
from experiments.report.canvas import MARKERS, Canvas

DEFAULT, BLACK_BOX, FIRST_ORDER = "default", "without replay", "polish=false"
EXACT = 1e-8  # Errors below this are drawn at it.
FIRST_SLOPE = 10**4  # samples


def _curves(runs: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """For each problem with several budgets: the median error of the default and of the best policy, and the floor."""
    curves = {}
    for problem, own in runs[~runs["method"].isin([BLACK_BOX, FIRST_ORDER])].groupby("problem", sort=False):
        medians = own.pivot_table("error", "samples", "method", "median")
        if len(medians) > 1:
            columns = {"R-OpEx": medians.drop(columns=DEFAULT).min(axis=1), DEFAULT: medians[DEFAULT]}
            curves[str(problem)] = pd.DataFrame(columns | {"floor": own.groupby("samples")["floor"].first()})
    return curves


def draw(runs: pd.DataFrame) -> None:
    curves = _curves(runs)
    canvas = Canvas(2, -(-len(curves) // 2), width=3.6)
    for axes, (problem, curve) in zip(canvas.panels.flat, curves.items(), strict=False):
        names = {"R-OpEx": "R-OpEx, its best policy", DEFAULT: "the default", "floor": "the floor"}
        for colour, (column, name) in enumerate(names.items()):
            style = {"linestyle": "--"} if column == "floor" else {"marker": MARKERS[colour]}
            canvas.line(axes, curve.index, curve[column].clip(EXACT), name, colour, **style)
        title = problem + f" (0 is drawn at {EXACT:.0e})".replace("e-0", "e-") * bool((curve < EXACT).any(axis=None))
        axes.set(title=title, xlabel="samples", ylabel="relative error")
    canvas.save("floor")


def _slopes(runs: pd.DataFrame) -> Iterator[list[str]]:
    for problem, curve in _curves(runs).items():
        late = curve[curve.index >= min(FIRST_SLOPE, curve.index[-2])]
        if (late > EXACT).all(axis=None):
            slopes = np.polyfit(np.log(late.index), np.log(late), 1)[0]
            yield [problem, *(f"{slope:.2f}" for slope in slopes)]


def _problems(runs: pd.DataFrame) -> Iterator[list[str]]:
    for (name, problem, size, floor), own in runs.groupby(["set", "problem", "variables", "floor"], sort=False):
        medians = own.groupby("method")["error"].median()[[DEFAULT, BLACK_BOX, FIRST_ORDER]]
        yield [str(name), str(problem), str(size), *(f"{value * (value > EXACT):.2g}" for value in (floor, *medians))]


def _summary(runs: pd.DataFrame) -> Iterator[list[str]]:
    for name, of_set in runs[runs["floor"] > 0].groupby("set", sort=False):
        for method in (DEFAULT, BLACK_BOX, FIRST_ORDER):
            own = of_set[of_set["method"] == method]
            ratios = (own["error"] / own["floor"]).groupby(own["problem"]).median()
            yield [
                str(name),
                f"`{method}`" if method == FIRST_ORDER else method,
                f"{np.exp(np.log(ratios).mean()):.1f}",
                f"{(own['error'] <= own['estimate']).mean():.0%}",
                f"{(own['estimate'] / own['error']).median():.1f}",
                f"{own['covered'].sum() / own['entries'].sum():.0%}" if own["entries"].any() else "",
            ]


def parts(runs: pd.DataFrame) -> dict[str, str]:
    budget = runs.loc[runs["method"] == BLACK_BOX, "samples"].max()
    main = runs[runs["samples"] == budget]
    header = ["Error over the floor", "Within the estimate", "Estimate over error", "Within 1.96 standard errors"]
    return {
        "floor_budget": f"{budget:,}",
        "floor_seeds": str(runs["seed"].nunique()),
        "floor_slopes": table(["Problem", "R-OpEx", "Default", "Floor"], _slopes(runs)),
        "floor_summary": table(["Set", "Run", *header], _summary(main)),
        "floor_problems": table(
            ["Set", "Problem", "Variables", "Floor", "Default", "Without replay", "`polish=false`"], _problems(main)
        ),
    }
