"""Selection among the optima of a linear or quadratic program, from the user's file."""

import os
from decimal import Decimal
from pathlib import Path
from typing import Any

import numpy as np

from ropex.core.affine import Affine
from ropex.core.polyhedra import Polyhedron
from ropex.core.polyhedral.system import System
from ropex.core.problem import Problem
from ropex.errors import InputError
from ropex.files.matrices import read_array
from ropex.files.programs import read_program
from ropex.problems.builders import preference

# Programs of the single-precision era print seven digits. A number with fewer is more likely meant as it stands.
ROUNDED_DIGITS = 7


def program(path: str | os.PathLike[str], prefer: Any = 0.0, exact_costs: bool = False) -> Problem:
    """The preferred optimum of the program in an MPS, QPS, LP or .mat file. By default, that of least norm.

    `prefer` is as in the builders, or a file that holds the point to stay near. x is in the file's column order, and
    `outputs["solution"]` is a table of the columns' names and values.

    A cost with seven or more digits is taken to be rounded, so that its last digit alone breaks no tie between optima.
    A warning says when that matters, and `exact_costs` turns it off.
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError("path", f"must be the name of a file, got {path!r}")
    read = read_program(Path(path))
    sign = -1.0 if read.maximises else 1.0
    inner = Affine(sign * read.quadratic, sign * read.linear, sign * read.constant)
    if inner.level is None:
        shape = "concave, as it must be to be maximised" if read.maximises else "convex"
        raise InputError(os.fspath(path), f"has a quadratic objective that is not {shape}")
    domain = Polyhedron.of(System.of(read.rows, read.lower, read.upper).with_single_rows_as_bounds())
    if isinstance(prefer, os.PathLike) or (isinstance(prefer, str) and Path(prefer).suffix):
        prefer = read_array(Path(prefer), None, is_vector=True, warnings=read.warnings)

    def readout(x: np.ndarray) -> dict[str, Any]:
        return {"solution": {"name": read.names, "value": x}}

    problem = Problem(inner, preference(prefer, domain), domain, readout=readout)
    problem.maximises, problem.warnings = read.maximises, read.warnings
    problem.last_digits = None if exact_costs else _last_digits(read.linear)
    return problem


def _last_digits(costs: np.ndarray) -> np.ndarray:
    """The value of the last digit of each cost that looks rounded, and 0 for the others."""
    values, places = np.unique(np.abs(costs), return_inverse=True)
    written = [Decimal(repr(value)).normalize().as_tuple() for value in values.tolist()]
    rounded = [10.0**power if len(digits) >= ROUNDED_DIGITS and power < 0 else 0.0 for _, digits, power in written]  # type: ignore[operator]
    return np.array(rounded)[places]
