"""Selection among the optima of a linear or quadratic program, from the user's file."""

import os
import re
from collections.abc import Sequence
from decimal import Decimal
from pathlib import Path
from typing import Any

import numpy as np

from ropex.core.operators.affine import Affine
from ropex.core.operators.priorities import Priorities
from ropex.core.problem import Problem
from ropex.core.sets.polyhedra import Polyhedron
from ropex.errors import InputError, name_list, some_of
from ropex.files.matrices import read_array
from ropex.files.programs import read_program
from ropex.polyhedral.system import System
from ropex.problems.builders import preference

# Programs of the single-precision era print seven digits. A number with fewer is more likely meant as it stands.
ROUNDED_DIGITS = 7


def program(
    path: str | os.PathLike[str],
    prefer: Any = 0.0,
    exact_costs: bool = True,
    select: str | Sequence[str] | None = None,
) -> Problem:
    """The preferred optimum of the program in an MPS, QPS, LP or .mat file. By default, that of least norm.

    `prefer` is as in the builders, or a file that holds the point to stay near. x is in the file's column order, and
    `outputs["solution"]` is a table of the columns' names and values. With `select`, `prefer` acts on the columns
    of those names alone, in the file's order. * and ? in a name match any text and any character.

    With `exact_costs=False`, a cost with seven or more digits is taken to be rounded, so that its last digit alone
    breaks no tie between optima. Either way, a warning says when that matters.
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

    columns = None if select is None else _selected(select, read.names)
    if select is None and read.range_slacks:  # They are no variables of the model that was written out.
        columns = np.flatnonzero(~np.isin(read.names, read.range_slacks))
        prefer = np.ravel(prefer)[columns] if np.ndim(prefer) and np.size(prefer) == len(read.names) else prefer
        read.warnings.append(
            f"{some_of(read.range_slacks)}: the file's writer added such a column to state a range, so it does not "
            "count in the selection. select='*' counts it."
        )
    outer = preference(prefer, domain, columns)
    if read.later:
        outer = Priorities(*(Affine(0.0, sign * cost, sign * constant) for cost, constant in read.later), outer)
    problem = Problem(inner, outer, domain, readout=readout)
    chosen = set(read.names if columns is None else (read.names[j] for j in columns))
    problem.unselected = tuple(name for name in read.names if name not in chosen)
    problem.maximises, problem.warnings = read.maximises, read.warnings
    problem.last_digits, problem.has_exact_costs = _last_digits(read.linear), exact_costs
    return problem


def _selected(patterns: Any, names: list[str]) -> np.ndarray:
    """Brackets are no wildcards, since names such as x[0] hold them."""
    if not (patterns := name_list("select", patterns)):
        raise InputError("select", "must be a list of names, and is empty")
    places, chosen = {name: j for j, name in enumerate(names)}, set[int]()
    for pattern in patterns:
        matches = re.compile(re.escape(pattern).replace(r"\*", ".*").replace(r"\?", ".")).fullmatch
        found = [places[pattern]] if pattern in places else [j for name, j in places.items() if matches(name)]
        if not found:
            raise InputError("select", f"no column is called {pattern}. There are {some_of(names)}")
        chosen.update(found)
    return np.array(sorted(chosen))


def _last_digits(costs: np.ndarray) -> np.ndarray:
    """The value of the last digit of each cost that looks rounded, and 0 for the others."""
    values, places = np.unique(np.abs(costs), return_inverse=True)
    written = [Decimal(repr(value)).normalize().as_tuple() for value in values.tolist()]
    rounded = [10.0**power if len(digits) >= ROUNDED_DIGITS and power < 0 else 0.0 for _, digits, power in written]  # type: ignore[operator]
    return np.array(rounded)[places]
