"""Solve both sets of problems at several budgets, and write each run's error beside the floor."""

import math
from typing import Any, NamedTuple

import numpy as np
from joblib import Parallel, delayed

import ropex
from experiments.locations import RESULTS
from experiments.noise.floor import floor, solution
from experiments.noise.oracles import without_replay
from experiments.noise.problems import FIRST, SECOND, SHOWN
from experiments.summary import write_summary
from ropex.runtime.arrays import Array
from ropex.runtime.cores import available_cores
from ropex.suite.files import write_rows

DEFAULT, BLACK_BOX, FIRST_ORDER = "default", "without replay", "polish=false"
POLICIES = "monotone", "strongly_monotone", "smooth", "smooth_strongly_monotone"
CRITICAL = 1.96  # An interval of so many standard errors should hold 95%.
ROUNDING = 1e-9


class Scale(NamedTuple):
    budgets: tuple[int, ...]  # of the problems that the figure shows
    main: int  # the budget of all problems
    replications: int
    problems: tuple[str, ...]


SCALES = {
    "full": Scale((10**3, 10**4, 10**5, 10**6), 10**5, 9, (*FIRST, *SECOND)),
    "quick": Scale((1000, 3000), 3000, 2, (*SHOWN, "river basin")),
}


def _rows(problem: ropex.Problem, method: Any, truth: Array, budget: int, count: int) -> list[dict[str, float]]:
    rows, size = [], float(np.linalg.norm(truth))
    options: dict[str, Any] = {"gaps": "none", "checkpoints": 1, "tolerance": 0, "progress": False, "check": False}
    for seed in range(count):
        found = ropex.solve(problem, method, max_evaluations=budget, seed=seed, **options)
        errors, bars = np.abs(found.x - truth), found.standard_error
        # An entry that is known exactly, as at a bound that F holds, would flatter the share.
        uncertain = None if bars is None else np.maximum(errors, bars) > ROUNDING * size
        rows.append(
            {
                "seed": seed,
                "error": float(np.linalg.norm(errors)) / size,
                "estimate": math.nan if found.error_estimate is None else found.error_estimate,
                "entries": 0 if uncertain is None else int(uncertain.sum()),
                "covered": 0 if bars is None else int((errors <= CRITICAL * bars)[uncertain].sum()),
            }
        )
    return rows


def _with_constants(problem: ropex.Problem) -> ropex.Problem:
    """The policies need σ, which is taken at the start where the problem does not state it."""
    if problem.constants.sigma_F is not None:
        return problem
    return problem.with_constants(
        sigma_F=float(problem.inner(np.tile(problem.start, (2000, 1))).var(axis=0).sum() ** 0.5)
    )


def _on_problem(name: str, scale: Scale) -> list[dict[str, Any]]:
    problem = (FIRST | SECOND)[name]()
    truth = solution(problem)
    runs: list[tuple[str, ropex.Problem, Any, int]] = [
        (BLACK_BOX, without_replay(problem), None, scale.main),
        (FIRST_ORDER, problem, ropex.Adaptive(polish=False), scale.main),
    ]
    for budget in scale.budgets if name in SHOWN else [scale.main]:
        runs.append((DEFAULT, problem, None, budget))
        if name in SHOWN:
            stated = _with_constants(problem)
            policies = (one for one in POLICIES if "strongly" not in one or stated.constants.mu_H)
            runs += [(policy, stated, ropex.ROpEx(policy), budget) for policy in policies]
    common, least = {"set": "first" if name in FIRST else "second", "problem": name}, floor(problem, truth)
    return [
        common | {"variables": len(truth), "method": label, "samples": budget, "floor": least / budget**0.5} | row
        for label, given, method, budget in runs
        for row in _rows(given, method, truth, budget, scale.replications)
    ]


def main(scale: str = "full") -> None:
    jobs = (delayed(_on_problem)(name, SCALES[scale]) for name in SCALES[scale].problems)
    rows = [row for found in Parallel(available_cores(), batch_size=1)(jobs) for row in found]
    write_rows(RESULTS / "noise/runs.csv", rows)
    ratios = [row["error"] / row["floor"] for row in rows if row["method"] == DEFAULT and row["floor"]]
    write_summary("noise", {"runs": len(rows), "median_error_over_floor": float(np.median(ratios))})
