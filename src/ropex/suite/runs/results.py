"""A solution, as the files of a run folder."""

from pathlib import Path

import numpy as np

from ropex.core.problem import Problem
from ropex.driver.solution import Solution
from ropex.plots.painter import Painter
from ropex.suite import terminal
from ropex.suite.files import replacing, write_json, write_table, write_text
from ropex.suite.runs.curves import Curves, gaps_of
from ropex.suite.runs.folder import SO_FAR, RunFolder
from ropex.suite.runs.networks import write_network_files
from ropex.suite.runs.record import FORMAT_VERSION, Record

_STEP_CONSTANTS = ("L_F", "L_H", "M_F", "M_H", "sigma_F", "sigma_H", "mu_H", "D_X")
_BOUND_CONSTANTS = ("alpha", "B_H", "C_H")


def write_solution(folder: RunFolder, record: Record, problem: Problem, solution: Solution, painter: Painter) -> Curves:
    """result.json comes last, so that it stands for a complete folder."""

    def place(name: str) -> Path:
        if (path := folder.claim(record, name)).name != name:
            terminal.warn(f"{terminal.shown(folder.path / name)} is not this run's to write, so it wrote {path.name}")
        folder.save(record)
        return path

    write_table(folder.trace_file, solution.trace)
    small: dict[str, object] = {}
    for name, value in write_network_files(problem, solution, place).items():
        if isinstance(value, dict):
            write_table(place(f"{name}.csv"), value)
        elif name.endswith(".tntp"):
            write_text(place(name), value)
        else:
            small[name] = value
    curves = Curves.from_columns(solution.trace)
    with replacing(folder.path / "convergence.png", binary=True) as file:
        tables = {name: curves.values[name] for name in gaps_of(curves.values)}
        file.write(painter.convergence_png(record.name, curves.iterations, tables, solution.gap_kinds))
    constants = problem.constants_at_hand
    result = {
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
        "outputs": small,
        "x": np.atleast_2d(solution.x),
        "x_last": np.atleast_2d(solution.x_last),
    }
    if solution.standard_error is not None:
        rows = np.atleast_2d(solution.standard_error)
        result["standard_error"] = [row if np.isfinite(row).all() else None for row in rows]
    write_json(folder.result_file, result)
    return curves


def write_answer_so_far(folder: RunFolder, record: Record, solution: Solution) -> Path:
    """For a run that was interrupted. The run removes the file when it goes on."""
    path = folder.claim(record, SO_FAR)
    answer = {"message": solution.message, "error_estimate": solution.error_estimate, "x": np.atleast_2d(solution.x)}
    write_json(path, {"format_version": FORMAT_VERSION, **answer})
    return path
