"""What is settled about a problem before any method runs on it: its x*, and the constants that it lacks."""

import contextlib
import dataclasses

import numpy as np

from ropex.core.operators.priorities import levels_of
from ropex.core.problem import Problem
from ropex.driver.checks import check_operators, with_usable_start
from ropex.driver.measures import Measures
from ropex.errors import InputError, RopexError
from ropex.runtime.arrays import norm
from ropex.suite.config.settings import Node
from ropex.suite.studies.constants import estimated_constants
from ropex.suite.studies.reference import ROUNDING, selected_solution

SAME = 1e-5  # Two builds may differ by this share, as parallel sums in single precision do.


def prepare(problem: Problem, check: bool = True) -> Node:
    """As plain values. Below `floor`, relative errors are within the accuracy of x*."""
    warnings, imprint = list(problem.warnings), _imprint(problem)
    if check:
        warnings += check_operators(problem := with_usable_start(problem))
    found = selected_solution(problem)
    distance = 0.0 if found.solution is None else norm(found.solution - problem.start)
    facts: Node = {"solution": found.solution, "estimated": estimated_constants(problem, found.near)}
    is_measured = found.solution is not None or (
        not problem.is_implicit and np.isfinite(Measures(problem).at_start().get("relative_error", np.nan)).all()
    )
    return facts | {
        "imprint": imprint,
        "origin": found.origin,
        "floor": max(found.accuracy / distance if distance > found.accuracy else 0.0, ROUNDING),
        "is_measured": bool(is_measured),
        "variables": problem.domain.size,
        "noisy": problem.noisy,
        "warnings": warnings,
    }


def _imprint(problem: Problem) -> list[float]:
    """A few numbers that another draw of its data would change."""
    if problem.is_implicit:
        return []
    start, way = problem.start, np.random.default_rng(0).standard_normal(problem.domain.size)
    point = (start + problem.domain.nearest(start + way)) / 2
    vectors = [start, point, *(one for one in [problem.reference.solution] if one is not None)]
    with np.errstate(all="ignore"), contextlib.suppress(RopexError):  # Its check comes later.
        means = (one.expected for one in (problem.inner, *levels_of(problem.outer)))
        vectors += [mean(point) for mean in means if mean is not None]
    return [float(np.abs(vector) @ np.abs(way)) for vector in vectors]


def prepared(problem: Problem, facts: Node, key: str = "problem") -> Problem:
    """The problem as all methods get it. It must be the one that the facts are of."""
    now, before = _imprint(problem), facts["imprint"]
    if len(now) != len(before) or not np.allclose(now, before, rtol=SAME, atol=0, equal_nan=True):
        cure = "Seed its random numbers. If it reads what ropex cannot watch, delete the study's folder cache"
        raise InputError(key, f"is another problem each time that it is built. {cure}")
    problem = problem.with_constants(**facts["estimated"])
    if facts["solution"] is not None:
        problem.reference = dataclasses.replace(problem.reference, solution=np.array(facts["solution"], dtype=float))
    return problem
