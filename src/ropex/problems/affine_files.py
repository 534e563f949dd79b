"""A problem with affine operators, from the user's files."""

import difflib
import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ropex.core.operators.affine import Affine
from ropex.core.operators.base import Operator
from ropex.core.operators.noise import GaussianNoise
from ropex.core.problem import Problem, Reference
from ropex.core.sets.base import Box
from ropex.core.sets.polyhedra import Polyhedron
from ropex.errors import InputError, name_list, number
from ropex.files.matrices import SUFFIXES, read_archive, read_array
from ropex.runtime import arrays
from ropex.runtime.precision import stored_precision

PARTS = (
    *("inner_matrix", "inner_offset", "outer_matrix", "outer_offset", "lower", "upper"),
    *("inequality_matrix", "inequality_bound", "equation_matrix", "equation_target", "start", "solution"),
)
# What other solvers call the parts that begin so.
_USUAL = {
    "inner_offset": "q|offset",
    "lower": "l|lb|x_?min|lower_?bounds?|bounds",
    "upper": "u|ub|x_?max|upper_?bounds?|bounds",
    "inequality": "[ab]_?(ub|ineq)|[ab]",
    "equation": "[ab]_?eq",
}


def affine(
    path: str | os.PathLike[str] | None = None,
    inner_matrix: Any = None,
    inner_offset: Any = None,
    outer_matrix: Any = None,
    outer_offset: Any = None,
    lower: Any = None,
    upper: Any = None,
    inequality_matrix: Any = None,
    inequality_bound: Any = None,
    equation_matrix: Any = None,
    equation_target: Any = None,
    start: Any = None,
    solution: Any = None,
    noise: float = 0.0,
    decimal: str | None = None,
    ignore: str | Sequence[str] | None = None,
) -> Problem:
    """F = inner_matrix x + inner_offset and H = outer_matrix x + outer_offset, on a box or a polyhedron.

    `path` is a .npz or .mat file with arrays of those names, or a folder with files of those names. A part
    given by itself overrules it: a file, `FILE:NAME` for an array in an archive, or the values. By default H
    is x, and there are no bounds. `solution`, if known, is used only to measure the distance. `ignore` names what
    `path` holds and is to count as absent.
    """
    given = {name: value for name, value in locals().items() if name in PARTS and value is not None}
    found, unused = _contents(Path(path), name_list("ignore", ignore)) if path is not None else ({}, [])
    warnings: list[str] = []
    parts = {name: _load(name, value, decimal, warnings) for name, value in (found | given).items()}
    if "inner_matrix" not in parts:
        seen = f" It has only {', '.join([*found, *unused]) or 'nothing'}." if path is not None else ""
        raise InputError("inner_matrix", f"is needed: give its file, or a path that holds it under this name.{seen}")
    picked = " ".join(os.fspath(value) for value in given.values() if isinstance(value, str | os.PathLike))
    unused = [name for name in unused if name not in re.split(r"[ /\\:.]", picked)]
    if meant := [name for name in unused if _is_meant_as_part(name.lower(), set(PARTS) - set(parts))]:
        reason = f"holds {', '.join(meant)}, which would not be used. The names are {', '.join(PARTS)}"
        raise InputError("path", f"{reason}. Give each as its part, or go on without by ignore=[{','.join(meant)}]")
    size = arrays.matrix("inner_matrix", parts["inner_matrix"]).shape[1]
    inner, outer = (_operator(level, parts, size, number("noise", noise, least=0)) for level in ("inner", "outer"))
    bounds = [
        arrays.vector(key, _squeezed(parts.get(key, default)), size, infinite=True)
        for key, default in (("lower", -np.inf), ("upper", np.inf))
    ]
    pairs = (
        _pair(parts, "inequality_matrix", "inequality_bound", size),
        _pair(parts, "equation_matrix", "equation_target", size),
    )
    domain = Polyhedron(*pairs, *bounds) if any(pairs) else Box(bounds[0], bounds[1])
    known = arrays.vector("solution", parts["solution"], size) if "solution" in parts else None
    problem = Problem(inner, outer, domain, start=parts.get("start"), reference=Reference(known))
    problem.warnings += warnings
    if unused:
        problem.warnings.append(
            f"Not used from {Path(path or '').name}: {', '.join(unused)}. The names are {', '.join(PARTS)}."
        )
    return problem


def _is_meant_as_part(name: str, lacking: set[str]) -> bool:
    """Whether it is a usual name of a part that the problem lacks, or a slip for one."""
    usual = any(
        part.startswith(start) and re.fullmatch(names, name) for start, names in _USUAL.items() for part in lacking
    )
    return usual or bool(difflib.get_close_matches(name, lacking - {"start", "solution"}, cutoff=0.8))


def _contents(path: Path, ignored: list[str]) -> tuple[dict[str, Any], list[str]]:
    """The parts that a path holds, and the names of what else is there."""
    if path.is_dir():
        files = [file for file in sorted(path.iterdir()) if file.suffix.lower() in SUFFIXES and file.name[0] != "."]
        named: list[tuple[str, Any]] = [(file.stem, file) for file in files]
    elif path.suffix.lower() in (".npz", ".mat") or not path.exists():
        named = list(read_archive(path).items())
    else:
        raise InputError(
            "path",
            f"must be a folder, a .npz or a .mat file. Give {path.name} as inner_matrix or another part",
        )
    found: dict[str, Any] = {}
    named = [(name, value) for name, value in named if not {name, getattr(value, "name", name)} & set(ignored)]
    for name, value in named:
        if name.lower() in found:
            raise InputError(str(path), f"holds {name.lower()} twice")
        if name.lower() in PARTS:
            found[name.lower()] = value
    return found, [name for name, _ in named if name.lower() not in PARTS]


def _load(name: str, value: Any, decimal: str | None, warnings: list[str]) -> Any:
    if not isinstance(value, str | os.PathLike):
        return value
    file, _, member = os.fspath(value).rpartition(":")
    if not file.lower().endswith((".npz", ".mat")):
        file, member = os.fspath(value), ""
    is_vector = not name.endswith("matrix")
    return read_array(Path(file), member or None, is_vector=is_vector, decimal=decimal, warnings=warnings)


def _squeezed(value: Any) -> Any:
    """MATLAB and CSV hold a single number as a 1 × 1 matrix."""
    return value.item() if isinstance(value, np.ndarray) and value.size == 1 else value


def _operator(level: str, parts: dict[str, Any], size: int, noise: float) -> Operator:
    matrix = _squeezed(parts.get(f"{level}_matrix", 1.0))
    precision = stored_precision(matrix)
    if not np.isscalar(matrix):
        matrix = arrays.matrix(f"{level}_matrix", matrix)
        if matrix.shape != (size, size):
            hint = (
                ". A row or column of numbers that only label it counts as data"
                if abs(matrix.shape[0] - matrix.shape[1]) == 1
                else ""
            )
            raise InputError(f"{level}_matrix", f"must have shape ({size}, {size}), got {matrix.shape}{hint}")
    else:
        matrix = number(f"{level}_matrix", matrix)
    offset = arrays.vector(f"{level}_offset", _squeezed(parts.get(f"{level}_offset", 0.0)), size)
    operator = Affine(matrix, offset).in_precision(precision)
    return GaussianNoise(operator, noise / np.sqrt(size)) if noise else operator


def _pair(parts: dict[str, Any], left: str, right: str, size: int) -> tuple[Any, Any] | None:
    if left not in parts and right not in parts:
        return None
    for key, other in ((left, right), (right, left)):
        if key not in parts:
            raise InputError(key, f"is needed with {other}")
    matrix = arrays.matrix(left, parts[left], size)
    return parts[left], arrays.vector(right, _squeezed(parts[right]), matrix.shape[0])
