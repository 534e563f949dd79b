"""`ropex.solve` at its defaults on raw tables, degenerate games, and variables in wild units."""

import itertools
from collections.abc import Iterable
from statistics import median
from typing import NamedTuple

import ropex
from experiments.benchmarks.measuring import figures
from experiments.data import Case, as_functions, games, rescaled, tables
from experiments.markdown import table

SPLITS, SEEDS = (1, 2, 3), range(100, 115)
TOLERANCE = 1e-6


class Outcome(NamedTuple):
    task: str
    form: str
    converged: bool
    error: float
    seconds: float


def _run(cases: Iterable[Case], first_order: bool = False) -> list[Outcome]:
    outcomes = []
    for case in cases:
        forms = [("matrices", case.problem, ropex.Auto())] if case.problem.inner.level is not None else []
        forms.append(("functions", as_functions(case.problem), ropex.Auto()))
        for form, problem, method in [
            *forms,
            *[("no polish", forms[-1][1], ropex.Adaptive(polish=False))] * first_order,
        ]:
            solution = ropex.solve(problem, method, gaps="none")
            found = solution.status == "converged", case.error(solution.x), solution.solve_seconds
            outcomes.append(Outcome(case.task, form, *found))
    return outcomes


def _count(outcomes: list[Outcome], within: float) -> int:
    return sum(one.converged and one.error <= within for one in outcomes)


def _rows(title: str, outcomes: list[Outcome], by_task: bool = True) -> list[tuple[str, ...]]:
    groups: dict[tuple[str, str], list[Outcome]] = {}
    for one in outcomes:
        groups.setdefault((f"{title}: {one.task}" if by_task else title, one.form), []).append(one)
    return [
        (
            *key,
            f"{_count(group, 1e-5)} of {len(group)}",
            f"{max((one.error for one in group if one.converged), default=0):.0e}",
            f"{median(one.seconds for one in group):.2f}",
            f"{max(one.seconds for one in group):.1f}",
        )
        for key, group in groups.items()
    ]


def section() -> str:
    fits, played = _run(tables.cases(SPLITS)), _run(games.cases())
    scaled = _run(itertools.starmap(rescaled.case, itertools.product(rescaled.FAMILIES, SEEDS)), first_order=True)
    every = fits + played + scaled
    worst, denied = (
        max(one.error for one in every if one.converged),
        [o for o in every if not o.converged and o.error <= TOLERANCE],
    )
    found = {
        "The worst error of a `converged` run": f"{worst:.0e}, in {len(every)} runs",
        f"Runs within the tolerance of {TOLERANCE:g} that are not called `converged`": str(len(denied)),
    }
    rows = _rows("Tables", fits) + _rows("Games", played) + _rows("Units", scaled, by_task=False)
    return (
        f"Tables: scikit-learn's {', '.join(tables.TABLES)}, in raw units, on {len(SPLITS)} random splits: with 35 to "
        "465 polynomial features on fewer rows than that, and with one-hot features. Games: Kuhn poker, and "
        f"{len(games.GAMES) - 1} sizes of Colonel Blotto. Units: the smooth gallery with {len(SEEDS)} seeds, and each "
        "variable in a unit of its own from 1e-6 to 1e6. Each is given as matrices, which `exact` solves, and as "
        "NumPy functions, which `adaptive` does. The answers come from NumPy, SciPy and Clarabel, in "
        "`experiments/data`. The error is the relative distance to x*, and for Units the larger of those in the new "
        "units and the old. The solvers were developed on other splits and seeds, but these helped to decide which "
        "of their rules stay.\n\n"
        + table(
            ["Problems", "Given as", "`converged` within 1e-5", "Worst `converged` error", "Median s", "Most s"], rows
        )
        + "\n\n"
        + figures(found)
    )
