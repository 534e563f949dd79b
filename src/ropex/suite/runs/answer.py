"""What result.json says of a solution."""

from typing import Any

import numpy as np

from ropex.core.problem import Problem
from ropex.driver.solution import Solution
from ropex.suite.runs.record import FORMAT_VERSION

_STEP_CONSTANTS = ("L_F", "L_H", "M_F", "M_H", "sigma_F", "sigma_H", "mu_H", "D_X")
_BOUND_CONSTANTS = ("alpha", "B_H", "C_H")


def result_of(problem: Problem, solution: Solution, outputs: dict[str, object]) -> dict[str, Any]:
    constants = problem.constants_at_hand
    result: dict[str, Any] = {
        "format_version": FORMAT_VERSION,
        "status": solution.status,
        "message": solution.message,
        "path": solution.path,
        "method": solution.method,
        "inner_objective": solution.inner_objective,
        "outer_objective": solution.outer_objective,
        "inner_unique": solution.inner_unique,
        "error_estimate": solution.error_estimate,
        "metrics": solution.metrics,
        "gap_kinds": solution.gap_kinds,
        "warnings": solution.warnings,
        "constants": {name: getattr(constants, name) for name in _STEP_CONSTANTS},
        "bound_constants": {name: getattr(constants, name) for name in _BOUND_CONSTANTS},
        "details": solution.details,
        "outputs": outputs,
        "x": np.atleast_2d(solution.x),
        "x_last": np.atleast_2d(solution.x_last),
    }
    if solution.standard_error is not None:
        rows = np.atleast_2d(solution.standard_error)
        result["standard_error"] = [row if np.isfinite(row).all() else None for row in rows]
    return result
