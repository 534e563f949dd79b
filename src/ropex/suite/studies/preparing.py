"""What is settled about a problem before any method runs on it: its x*, and the constants that it lacks."""

import dataclasses

import numpy as np

from ropex.core.problem import Problem
from ropex.driver.checks import check_operators, with_usable_start
from ropex.driver.measures import Measures
from ropex.runtime.arrays import norm
from ropex.suite.config.settings import Node
from ropex.suite.studies.constants import estimated_constants
from ropex.suite.studies.reference import ROUNDING, selected_solution


def prepare(problem: Problem, check: bool = True) -> Node:
    """As plain values. Below `floor`, relative errors are within the accuracy of x*."""
    warnings = list(problem.warnings)
    if check:
        warnings += check_operators(problem := with_usable_start(problem))
    found = selected_solution(problem)
    distance = 0.0 if found.solution is None else norm(found.solution - problem.start)
    facts: Node = {"solution": found.solution, "estimated": estimated_constants(problem, found.near)}
    is_measured = found.solution is not None or (
        not problem.is_implicit and np.isfinite(Measures(problem).at_start().get("relative_error", np.nan)).all()
    )
    return facts | {
        "origin": found.origin,
        "floor": max(found.accuracy / distance if distance > found.accuracy else 0.0, ROUNDING),
        "is_measured": bool(is_measured),
        "variables": problem.domain.size,
        "noisy": problem.noisy,
        "warnings": warnings,
    }


def prepared(problem: Problem, facts: Node) -> Problem:
    """The problem as all methods get it."""
    problem = problem.with_constants(**facts["estimated"])
    if facts["solution"] is not None:
        problem.reference = dataclasses.replace(problem.reference, solution=np.array(facts["solution"], dtype=float))
    return problem
