"""The `Solution` of runs that have ended."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ropex.core.problem import Problem
from ropex.driver.judge import overall, verdict_on
from ropex.driver.measures import Measures
from ropex.driver.method import Run
from ropex.driver.solution import Solution, Status, Verdict
from ropex.driver.trace import Trace
from ropex.runtime.arrays import Array

ESTIMATE = "error_estimate"


class Ending(NamedTuple):
    answers: Array
    last: Array
    iteration: int
    seconds: float
    cut_short: str  # the message, if the solve was stopped
    diverged: str  # the warning, if it ran away
    warnings: list[str]
    method: str
    is_compiled: bool


def solution_of(
    problem: Problem, runs: Sequence[Run], replications: int, trace: Trace, measures: Measures, ending: Ending
) -> Solution:
    shape, first, plan, truth = (replications, problem.domain.size), runs[0], runs[0].plan, measures.truth
    answers, last = (np.broadcast_to(rows, shape).copy() for rows in (ending.answers, ending.last))
    verdicts = [verdict_on(run, problem) for run in runs]
    if None not in (estimates := [one.error_estimate for one in verdicts]):
        counts = [len(run.workspace.replications) for run in runs]
        trace.entries[-1][2][ESTIMATE] = np.repeat(np.array(estimates, float), counts)
    verdict = overall(verdicts, ending.cut_short, bool(ending.diverged))
    has_answer = verdict.status is not Status.NO_SOLUTION
    outputs = (problem.readout(answers[0]) if problem.readout and has_answer else {}) | first.outputs()
    with np.errstate(all="ignore"):
        final = {name: float(table[-1].mean()) for name, table in trace.values().items()}
        means = {name: float(values.mean()) for name, values in problem.objectives(answers).items() if has_answer}
    metrics, objective = ({name: one for name, one in part.items() if math.isfinite(one)} for part in (final, means))
    warnings = *problem.warnings, *plan.warnings, *ending.warnings, *first.warnings, ending.diverged
    answers, last = problem.reported(answers), problem.reported(last)
    return Solution(
        status=verdict.status,
        message=verdict.message,
        x=answers[0] if replications == 1 else answers,
        x_last=last[0] if replications == 1 else last,
        path="compiled" if ending.is_compiled else "python",
        metrics=metrics,
        warnings=list(filter(None, (*warnings, truth.warning * has_answer))),
        trace=trace.columns(replications),
        gap_kinds={name: kind for name, kind in {**measures.gap_kinds, **first.gap_kinds}.items() if name in final},
        details={"iterations": ending.iteration, "batch_size": plan.batch_size, **plan.settings, **first.details()},
        outputs=outputs,
        solve_seconds=ending.seconds,
        checkpoint_seconds=trace.seconds,
        method=ending.method,
        inner_objective=objective.get("inner_objective"),
        outer_objective=objective.get("outer_objective", metrics.get("outer_objective")),
        inner_unique=truth.inner.is_unique if truth.inner else verdict.inner_unique,
        error_estimate=final.get(ESTIMATE),
        standard_error=_standard_error(verdicts, replications),
    )


def _standard_error(verdicts: Sequence[Verdict], replications: int) -> Array | None:
    known = [one.standard_error for one in verdicts if one.standard_error is not None]
    if not known:
        return None
    rows = np.array([np.nan * known[0] if one.standard_error is None else one.standard_error for one in verdicts])
    return rows[0] if replications == 1 else np.broadcast_to(rows, (replications, rows.shape[1])).copy()
