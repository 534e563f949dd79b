"""A solution, as the files of a run folder."""

from pathlib import Path

import numpy as np

from ropex.core.problem import Problem
from ropex.driver.solution import Solution
from ropex.plots.painter import Painter
from ropex.suite import terminal
from ropex.suite.files import replacing, write_json, write_table, write_text
from ropex.suite.runs.answer import result_of
from ropex.suite.runs.curves import Curves, gaps_of
from ropex.suite.runs.folder import SO_FAR, RunFolder
from ropex.suite.runs.networks import write_network_files
from ropex.suite.runs.record import FORMAT_VERSION, Record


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
    write_json(folder.result_file, result_of(problem, solution, small))
    return curves


def write_answer_so_far(folder: RunFolder, record: Record, solution: Solution) -> Path:
    """For a run that was interrupted. The run removes the file when it goes on."""
    path = folder.claim(record, SO_FAR)
    answer = {"message": solution.message, "error_estimate": solution.error_estimate, "x": np.atleast_2d(solution.x)}
    write_json(path, {"format_version": FORMAT_VERSION, **answer})
    return path
