"""Linear and quadratic programs from MPS, QPS and LP files, which HiGHS parses, and from MATLAB files."""

import re
import tempfile
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import highspy
import numpy as np
from scipy import sparse

from ropex.core import arrays
from ropex.core.arrays import Array
from ropex.core.sets import NO_BOUND
from ropex.errors import InputError
from ropex.files.matrices import read_archive
from ropex.files.text import at, read_lines

SUFFIXES = {".mps": ".mps", ".qps": ".mps", ".sif": ".mps", ".lp": ".lp"}
# HiGHS goes on after these, with another program than the file states.
_LOSS = re.compile(r"ignor|same name|duplicate|no objective|not support|discard", re.IGNORECASE)
_MOST_NAMED = 5


@dataclass
class Program:
    """Minimise or maximise xᵀ quadratic x / 2 + ⟨linear, x⟩ + constant. Limits are the rows', then the bounds."""

    quadratic: Any
    linear: Array
    constant: float
    rows: Any
    lower: Array
    upper: Array
    names: list[str]
    maximises: bool = False
    warnings: list[str] = field(default_factory=list)


def read_program(path: Path) -> Program:
    suffix = Path(path.name.lower().removesuffix(".gz")).suffix
    if path.suffix.lower() in (".mat", ".npz"):
        return _read_arrays(path)
    if suffix not in SUFFIXES:
        raise InputError(str(path), "must end in .mps, .qps or .lp, with or without .gz, or in .mat")
    warnings: list[str] = []
    lines = [line if line.isascii() else re.sub(r"\s", " ", line) for line in read_lines(path, True, warnings)]
    if SUFFIXES[suffix] == ".lp":
        _check_exponents(path, lines)
    model = _parse(path, lines, SUFFIXES[suffix], warnings)
    lp, size = model.lp_, model.lp_.num_col_
    if not size:
        raise InputError(str(path), "has no variables")
    names, lower, upper = list(lp.col_names_), np.array(lp.col_lower_), np.array(lp.col_upper_)
    if whole := [name for name, kind in zip(names, lp.integrality_, strict=False) if int(kind)]:
        more = f" and {len(whole) - _MOST_NAMED:,} more" * (len(whole) > _MOST_NAMED)
        reason = f"has integer or semi-continuous variables: {', '.join(whole[:_MOST_NAMED])}{more}"
        raise InputError(str(path), f"{reason}. ropex solves continuous programs only")
    for j in np.flatnonzero((lower == 0) & (upper < 0))[:1]:
        reason = f"{names[j]} has the upper bound {upper[j]:g}, below the lower bound of 0"
        raise InputError(
            _place(path, lines, names[j], last=True),
            f"{reason}. Solvers differ on what that means, so state its lower bound",
        )
    maximises = lp.sense_ == highspy.ObjSense.kMaximize
    if SUFFIXES[suffix] == ".mps":
        _check_sections(path, lines, names)
        _check_entries(path, lines, names)
        # PuLP states the sense in a comment.
        maximises |= lines[0].upper().startswith("*SENSE:MAX") and not any(t.startswith("OBJSENSE") for t in lines)
    matrix, hessian = lp.a_matrix_, model.hessian_
    kind = sparse.csc_array if matrix.format_ == highspy.MatrixFormat.kColwise else sparse.csr_array
    rows = kind((matrix.value_, matrix.index_, matrix.start_), (lp.num_row_, size), dtype=float)
    quadratic = sparse.csc_array((size, size))
    if hessian.dim_:
        half = sparse.csc_array((hessian.value_, hessian.index_, hessian.start_), (size, size))
        quadratic = half + sparse.tril(half, -1).T
    limits = np.concatenate([lp.row_lower_, lower]), np.concatenate([lp.row_upper_, upper])
    linear = arrays.vector(f"{path}: the objective", lp.col_cost_)
    return Program(quadratic, linear, lp.offset_, rows, *limits, names, maximises, warnings)


def _parse(path: Path, lines: list[str], suffix: str, warnings: list[str]) -> Any:
    """HiGHS reads a decoded copy, with the same line numbers. Whatever it would drop is an error."""
    highs, notes = highspy.Highs(), list[tuple[bool, str]]()
    for name, value in (("log_to_console", False), ("small_matrix_value", 1e-12), ("large_matrix_value", np.inf)):
        highs.setOptionValue(name, value)

    def note(event: Any) -> None:
        if event.data_out.log_type in (highspy.HighsLogType.kWarning, highspy.HighsLogType.kError):
            notes.append((event.data_out.log_type == highspy.HighsLogType.kError, event.message))

    highs.cbLogging.subscribe(note)
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder) / f"program{suffix}"
        copy.write_text("\n".join(lines) + "\n", encoding="utf-8", newline="\n")
        failed = highs.readModel(str(copy)) == highspy.HighsStatus.kError
    for is_error, message in notes:
        first = re.sub(r"^(WARNING|ERROR):\s*", "", message.splitlines()[0]).replace(str(copy), path.name)
        line, quoted = re.search(r"--> .*?:(\d+):\d+", message), re.findall(r'"(.*?)"|\((.*?)\)', first)
        if is_error or _LOSS.search(first):
            place = at(path, int(line[1])) if line else _place(path, lines, *("".join(pair) for pair in quoted))
            if not line and suffix == ".mps" and not any(text.strip().upper() == "ENDATA" for text in lines[::-1]):
                raise InputError(at(path, len(lines)), "is cut off, or is no MPS file: it has no ENDATA")
            raise InputError(place, f"cannot be read as it stands: {first.removesuffix(': ignored')}")
        warnings.append(f"{path.name}: {first}")
    if failed:
        raise InputError(str(path), f"cannot be read as an {suffix[1:].upper()} file")
    return highs.getModel()


def _place(path: Path, lines: list[str], *words: str, last: bool = False) -> str:
    """The first line that holds all the words."""
    wanted = set(" ".join(words).split())
    found = [i for i, line in enumerate(lines, 1) if wanted and wanted <= set(line.split())]
    return at(path, found[-1 if last else 0]) if found else str(path)


def _check_sections(path: Path, lines: list[str], names: list[str]) -> None:
    """HiGHS makes a new variable of a mistyped name, and merges sets of limits that are meant as alternatives."""
    if any(" " in name for name in names):
        return
    section, declared, sets, known = "", set[str](), dict[str, str](), set(names)
    for number, line in enumerate(lines, 1):
        words = line.split()
        if not words or line.startswith("*"):
            continue
        if len(words) == 1 or (words[0] in ("QSECTION", "OBJSENSE", "NAME") and not line[0].isspace()):
            section = words[0].upper()
        elif section == "COLUMNS":
            declared.add(words[0])
        elif section in ("BOUNDS", "QUADOBJ", "QMATRIX", "QSECTION"):
            used = words[:2] if section != "BOUNDS" else words[2:3] if words[2:3] and words[2] in known else words[1:2]
            for name in (name for name in used if name in known and name not in declared):
                raise InputError(at(path, number), f"names the column {name}, which COLUMNS does not have")
        named = {"RHS": len(words) in (3, 5), "RANGES": len(words) in (3, 5), "BOUNDS": len(words) == 4}.get(section)
        if named and sets.setdefault(section, label := words[section == "BOUNDS"]) != label:
            raise InputError(
                at(path, number), f"starts a second {section} set, {label}, after {sets[section]}. Keep one"
            )


def _check_entries(path: Path, lines: list[str], names: list[str]) -> None:
    """HiGHS adds up a quadratic entry that is given twice, skips a row without its value, and stops at ENDATA."""
    by_words = not any(" " in name for name in names)
    section, pairs = "", dict[frozenset[str], int]()
    for number, line in enumerate(lines, 1):
        words = line.partition(" $")[0].split()
        if not words or line.startswith("*"):
            continue
        if section == "ENDATA":
            raise InputError(at(path, number), "comes after ENDATA, where it would not be read")
        if len(words) == 1 or (words[0] in ("QSECTION", "OBJSENSE", "NAME") and not line[0].isspace()):
            section = words[0].upper()
        elif by_words and section == "COLUMNS" and len(words) in (2, 4):
            raise InputError(at(path, number), f"is cut off: the row {words[-1]} has no value")
        elif by_words and section == "QUADOBJ":
            for other in words[1::2]:
                if (first := pairs.setdefault(frozenset((words[0], other)), number)) != number:
                    reason = f"repeats the entry of line {first}. QUADOBJ takes one triangle, and QMATRIX takes both"
                    raise InputError(at(path, number), reason)


def _check_exponents(path: Path, lines: list[str]) -> None:
    """To the LP format, Fortran's 1.0D+02 x is one of a variable D plus two of x."""
    for number, line in enumerate(lines, 1):
        if found := re.search(r"(?<![\w.])\d+\.\d*[dD][+-]?\d\d+\s+[^\s<>=+-]", line.partition("\\")[0]):
            raise InputError(at(path, number), f"has the exponent {found[0].split()[0]}. Write it with E")


def _read_arrays(path: Path) -> Program:
    """P, q, r, A, l and u: minimise xᵀ P x / 2 + ⟨q, x⟩ + r subject to l <= A x <= u."""
    parts = read_archive(path)
    if missing := [name for name in "qAlu" if name not in parts]:
        raise InputError(
            str(path), f"needs P, q, A, l and u, and lacks {', '.join(missing)}. It has {', '.join(parts)}"
        )
    if unused := sorted(set(parts) - set("PqrAlunm")):
        raise InputError(
            str(path), f"also holds {', '.join(unused)}, which would not be used. The names are P, q, r, A, l and u"
        )
    linear = arrays.vector(f"{path}: q", parts["q"])
    size = len(linear)
    rows = sparse.csr_array(arrays.matrix(f"{path}: A", parts["A"], size))
    quadratic = sparse.csr_array(arrays.matrix(f"{path}: P", parts.get("P", sparse.csr_array((size, size))), size))
    if quadratic.shape[0] != size:
        raise InputError(f"{path}: P", f"must have shape ({size}, {size}), got {quadratic.shape}")
    if abs(quadratic - quadratic.T).max() > 1e-12 * abs(quadratic).max():
        raise InputError(f"{path}: P", "must be symmetric. If it holds one triangle, add the other")
    lower, upper = (arrays.vector(f"{path}: {name}", parts[name], rows.shape[0], infinite=True) for name in "lu")
    free = np.full(size, np.inf)
    limits = (
        np.r_[np.where(lower <= -NO_BOUND, -np.inf, lower), -free],
        np.r_[np.where(upper >= NO_BOUND, np.inf, upper), free],
    )
    constant = float(arrays.vector(f"{path}: r", parts.get("r", 0.0), 1)[0])
    return Program((quadratic + quadratic.T) / 2, linear, constant, rows, *limits, [f"x{j + 1}" for j in range(size)])
