"""Public linear and quadratic programs, read and checked with HiGHS and Clarabel alone."""

import csv
import gzip
import os
import tempfile
from pathlib import Path
from typing import Any, NamedTuple

import clarabel
import highspy
import numpy as np
from scipy import io, sparse

# Holds netlib/*.mps.gz, maros-meszaros/*.mat, reference.csv with their names, and least_norm.npz.
FOLDER = Path(os.environ.get("ROPEX_PROGRAMS", Path(__file__).resolve().parents[3] / "shared/programs"))
TIE = 1e-9  # A smaller dual counts as none.


class Plain(NamedTuple):
    """min xᵀ P x / 2 + qᵀ x with lower <= A x <= upper, where the last rows of A are the bounds."""

    P: Any
    q: Any
    A: Any
    lower: Any
    upper: Any


def names() -> list[str]:
    with (FOLDER / "reference.csv").open() as file:
        return [row["name"] for row in csv.DictReader(file)]


def references() -> dict[str, Any]:
    with np.load(FOLDER / "least_norm.npz") as archive:
        return dict(archive)


def path_of(name: str) -> Path:
    linear = FOLDER / f"netlib/{name}.mps.gz"
    return linear if linear.exists() else FOLDER / f"maros-meszaros/{name}.mat"


def read(path: Path) -> tuple[Plain, Any]:
    """The program, and HiGHS with it loaded if it is linear."""
    if path.suffix == ".mat":
        parts = io.loadmat(path)
        q, lower, upper = (parts[name].ravel().astype(float) for name in "qlu")
        limits = np.where(lower <= -1e20, -np.inf, lower), np.where(upper >= 1e20, np.inf, upper)
        return Plain(
            sparse.csr_array(parts["P"], dtype=float), q, sparse.csr_array(parts["A"], dtype=float), *limits
        ), None
    highs = highspy.Highs()
    highs.silent()
    with tempfile.NamedTemporaryFile(suffix=".mps") as file:  # Not every build of HiGHS reads gzip.
        Path(file.name).write_bytes(gzip.decompress(path.read_bytes()))
        highs.readModel(file.name)
    lp = highs.getLp()
    entries, size = (lp.a_matrix_.value_, lp.a_matrix_.index_, lp.a_matrix_.start_), lp.num_col_
    rows = sparse.vstack([sparse.csc_array(entries, (lp.num_row_, size)), sparse.eye_array(size)], format="csr")
    limits = np.r_[lp.row_lower_, lp.col_lower_], np.r_[lp.row_upper_, lp.col_upper_]
    return Plain(sparse.csr_array((size, size)), np.array(lp.col_cost_), rows, *limits), highs


def by_clarabel(program: Plain, accuracy: float = 1e-10) -> tuple[Any, Any]:
    P, q, A, lower, upper = program
    equal = lower == upper
    above, below = ~equal & np.isfinite(upper), ~equal & np.isfinite(lower)
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.tol_gap_abs, settings.tol_gap_rel, settings.tol_feas = False, *[accuracy] * 3
    cones = [clarabel.ZeroConeT(equal.sum()), clarabel.NonnegativeConeT(above.sum() + below.sum())]
    rows, limits = (
        sparse.vstack([A[equal], A[above], -A[below]], format="csc"),
        np.r_[upper[equal], upper[above], -lower[below]],
    )
    found = clarabel.DefaultSolver(sparse.triu(P, format="csc"), q, rows, limits, cones, settings).solve()
    forces, binding = np.array(found.z) * (np.array(found.z) > found.s), np.zeros(len(lower))
    binding[above] += forces[equal.sum() :][: above.sum()]
    binding[below] += forces[equal.sum() + above.sum() :]
    return np.array(found.x), binding


def plain_script(path: Path, accuracy: float = 1e-10, unit: float = 1.0) -> Any:
    """The least-norm optimum as one would first write it: solve, fix what has a multiplier, and solve again.

    A quadratic program's variables are counted in `unit`.
    """
    program, highs = read(path)
    unit = unit if highs is None else 1.0
    program = program._replace(P=unit * program.P, lower=program.lower / unit, upper=program.upper / unit)
    if highs is None:
        x, duals = by_clarabel(program, accuracy)
    else:
        highs.run()
        found = highs.getSolution()
        x, duals = np.array(found.col_value), np.r_[found.row_dual, found.col_dual]
    held, curved = np.abs(duals) > 1e-7, program.P[np.diff(program.P.indptr) > 0]
    lower, upper = (np.r_[np.where(held, program.A @ x, limit), curved @ x] for limit in program[3:])
    rows = sparse.vstack([program.A, curved], format="csr")
    return unit * by_clarabel(Plain(sparse.eye_array(len(x)), np.zeros(len(x)), rows, lower, upper), accuracy)[0]


def residuals(path: Path, x: Any) -> tuple[float, float, float]:
    """Of a least-norm optimum, each relative to its terms: the violation, and the gaps of the objective and the norm.

    Each gap is a linear program in the step from x. The duals of the first say which steps keep x optimal.
    """
    P, q, A, lower, upper = read(path)[0]
    values, gradient, reach = A @ x, P @ x + q, np.abs(x).max()
    violation = np.abs(values - np.clip(values, lower, upper)).max() / (abs(A) @ np.abs(x)).max()
    fall, rise = np.minimum(lower - values, 0), np.maximum(upper - values, 0)
    inner, duals = _least(gradient, A, fall, rise, reach)
    free, zeros = np.abs(duals) <= TIE * np.abs(gradient).clip(max=1).max(), np.zeros(len(x))
    fall, rise = (np.r_[np.where(free, room, 0), zeros] for room in (fall, rise))
    outer = _least(x, sparse.vstack([A, P], format="csr"), fall, rise, reach)[0]
    return float(violation), abs(inner) / float(np.abs(gradient) @ np.abs(x)), abs(outer) / float(x @ x)


def _least(cost: Any, rows: Any, fall: Any, rise: Any, reach: float) -> tuple[float, Any]:
    """Over the steps within a box as wide as x, which is enough since both problems are convex."""
    highs, size = highspy.Highs(), len(cost)
    highs.silent()
    highs.setOptionValue("dual_feasibility_tolerance", 1e-10)
    highs.setOptionValue("primal_feasibility_tolerance", 1e-9)
    highs.addVars(size, np.full(size, -reach), np.full(size, reach))
    highs.changeColsCost(size, np.arange(size, dtype=np.int32), cost)
    highs.addRows(len(fall), fall, rise, rows.nnz, rows.indptr[:-1], rows.indices, rows.data)
    for presolve in ("on", "off"):  # The zero step is feasible, so a failure is one of HiGHS's rounding.
        highs.clearSolver()
        highs.setOptionValue("presolve", presolve)
        highs.run()
        if highs.getModelStatus() == highspy.HighsModelStatus.kOptimal:
            return float(cost @ highs.getSolution().col_value), np.array(highs.getSolution().row_dual)
    return np.inf, np.zeros(len(fall))
