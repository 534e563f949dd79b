"""Have HiGHS read a transcript, and hold what it read against the transcript's own tally."""

import math
import re
import tempfile
from itertools import chain
from pathlib import Path
from typing import Any

import highspy
import numpy as np
from scipy import sparse

from ropex.core.sets.base import NO_BOUND
from ropex.errors import InputError
from ropex.files.programs.program import Program
from ropex.files.programs.transcript import COST, Transcript
from ropex.files.text import at
from ropex.runtime.arrays import Array

# HiGHS goes on after these, with another program than the file states.
_LOSS = re.compile(r"ignor|same name|duplicate|no objective|not support|discard", re.IGNORECASE)
# Terms of one variable may be added up in another order.
SAME_VALUE = 1e-12


def read_transcript(transcript: Transcript) -> Program:
    warnings = list(transcript.warnings)
    model = _parse(transcript, warnings)
    lp, size, count = model.lp_, len(transcript.columns), len(transcript.rows)
    _require(transcript, "columns", size, lp.num_col_)
    _require(transcript, "rows", count, lp.num_row_)
    order = np.argsort([int(name[1:]) for name in lp.col_names_])
    matrix, hessian = lp.a_matrix_, model.hessian_
    kind = sparse.csc_array if matrix.format_ == highspy.MatrixFormat.kColwise else sparse.csr_array
    rows = sparse.csr_array(kind((matrix.value_, matrix.index_, matrix.start_), (count, size), dtype=float)[:, order])
    quadratic = sparse.csc_array((size, size))
    if hessian.dim_:
        half = sparse.csc_array((hessian.value_, hessian.index_, hessian.start_), (size, size))
        quadratic = (half + sparse.tril(half, -1).T)[order][:, order]
    lower, upper = (
        np.concatenate([of_rows, np.array(of_columns)[order]])
        for of_rows, of_columns in ((lp.row_lower_, lp.col_lower_), (lp.row_upper_, lp.col_upper_))
    )
    maximises, names = lp.sense_ == highspy.ObjSense.kMaximize, list(transcript.columns)
    program = Program(
        quadratic, np.array(lp.col_cost_)[order], lp.offset_, rows, lower, upper, names, maximises, warnings
    )
    _compare(transcript, program)
    program.range_slacks = _range_slacks(transcript, program)
    if transcript.objectives:
        _take_out_objectives(transcript, program)
    return program


def _parse(transcript: Transcript, warnings: list[str]) -> Any:
    """Whatever HiGHS would drop is an error."""
    highs, notes, path = highspy.Highs(), list[tuple[bool, str]](), transcript.path
    for name, value in (("log_to_console", False), ("small_matrix_value", 1e-12), ("large_matrix_value", np.inf)):
        highs.setOptionValue(name, value)

    def note(event: Any) -> None:
        if event.data_out.log_type in (highspy.HighsLogType.kWarning, highspy.HighsLogType.kError):
            notes.append((event.data_out.log_type == highspy.HighsLogType.kError, event.message))

    highs.cbLogging.subscribe(note)
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder) / f"program{transcript.suffix}"
        copy.write_text("".join(f"{line}\n" for _, line in transcript.text), encoding="utf-8", newline="\n")
        failed = highs.readModel(str(copy)) == highspy.HighsStatus.kError
    names = {"x": list(transcript.columns), "r": transcript.rows}
    for is_error, message in notes:
        first = re.sub(r"^(WARNING|ERROR):\s*", "", message.splitlines()[0]).replace(str(copy), "the file")
        first = re.sub(r"\b([xr])(\d+)\b", lambda found: names[found[1]][int(found[2])], first)
        if is_error or _LOSS.search(message.splitlines()[0].replace(str(copy), "")):
            line = re.search(r"--> .*?:(\d+):\d+", message)
            place = at(path, transcript.text[min(int(line[1]), len(transcript.text)) - 1][0]) if line else str(path)
            raise InputError(place, f"cannot be read as it stands: {first.removesuffix(': ignored')}")
        warnings.append(f"{path.name}: {first}")
    if failed:
        raise InputError(str(path), f"cannot be read as an {transcript.suffix[1:].upper()} file")
    return highs.getModel()


def _require(transcript: Transcript, what: str, stated: object, read: object) -> None:
    if stated != read:
        reason = f"was not read alike by ropex and by HiGHS, which find {stated} and {read} {what}"
        raise InputError(str(transcript.path), f"{reason}. Write it in the other of the formats MPS and LP")


def _compare(transcript: Transcript, program: Program) -> None:
    count, size = program.rows.shape
    rows, columns, values = np.fromiter(chain.from_iterable(transcript.entries), float).reshape(-1, 3).T
    places = np.where(rows == COST, count, rows).astype(int), columns.astype(int)
    stated, terms = (sparse.csr_array((entries, places), (count + 1, size)) for entries in (values, np.abs(values)))
    read = sparse.vstack([program.rows, sparse.csr_array(program.linear[None])], format="csr")
    _require(transcript, "entries", stated.count_nonzero(), read.count_nonzero())
    _require(
        transcript, "entries of these values", stated.nnz, stated.nnz - (abs(stated - read) > SAME_VALUE * terms).nnz
    )
    pairs = np.array(list(transcript.products), dtype=int).reshape(-1, 2)
    triangle = sparse.csr_array((list(transcript.products.values()), tuple(pairs.T)), (size, size))
    differing = (abs(triangle - sparse.triu(program.quadratic)) > SAME_VALUE * abs(triangle)).nnz
    _require(transcript, "quadratic terms of these values", len(pairs), len(pairs) - differing)
    _require(transcript, "as the sense", *("max" if one.maximises else "min" for one in (transcript, program)))
    _require(
        transcript,
        "as the constant",
        *(f"{value + 0.0:.12g}" for value in (transcript.constants.get(COST, 0.0), program.constant)),
    )
    limits = transcript.limits | {count + column: (0.0, math.inf) for column in range(size)}
    for (side, column), (value, _) in transcript.bounds.items():
        lower, upper = limits[count + column]
        limits[count + column] = (value, upper) if side == "lower" else (lower, value)
    kept = [_same(low, program.lower[row]) and _same(high, program.upper[row]) for row, (low, high) in limits.items()]
    _require(transcript, "limits of these values", len(kept), sum(kept))


def _same(stated: float, read: float) -> bool:
    return read == (stated if abs(stated) < NO_BOUND else math.copysign(math.inf, stated))


def _range_slacks(transcript: Transcript, program: Program) -> list[str]:
    """Gurobi and CPLEX name such a column after its row, and GLPK after the row's number."""
    of_rows = {f"Rg{name}" for name in transcript.rows}
    uses = np.diff(program.rows.tocsc().indptr) + (program.linear != 0)
    named = (name in of_rows or re.fullmatch(r"~r_\d+", name) for name in program.names)
    return [name for name, is_named, count in zip(program.names, named, uses, strict=True) if is_named and count == 1]


def _take_out_objectives(transcript: Transcript, program: Program) -> None:
    """Those of one priority are blended by their weights."""
    levels: dict[float, tuple[Array, float]] = {}
    for row, priority, weight in transcript.objectives:
        cost, constant = levels.get(priority, (np.zeros(len(program.names)), 0.0))
        own = program.rows[[row]].toarray()[0]
        levels[priority] = cost + weight * own, constant + weight * transcript.constants.get(row, 0.0)
    (program.linear, program.constant), *program.later = (levels[key] for key in sorted(levels, reverse=True))
    kept = np.ones(len(program.lower), bool)
    kept[[objective.row for objective in transcript.objectives]] = False
    program.rows = program.rows[kept[: len(transcript.rows)]]
    program.lower, program.upper = program.lower[kept], program.upper[kept]
