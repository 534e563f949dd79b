"""The projection onto a polyhedron, from the active set of the projection before it.

Small sets take a compiled method with dense factors of the active rows. Large ones take sparse factors, from SciPy.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from ropex.errors import InputError, NumericalError
from ropex.native.arithmetic import Values, add_multiple
from ropex.native.kernel import Call, Kernel, inline
from ropex.native.workspace import Workspace
from ropex.polyhedral.level import Level
from ropex.polyhedral.parametric import ParametricProgram
from ropex.polyhedral.region import Region
from ropex.polyhedral.solve import NoSolution
from ropex.polyhedral.system import Point, System, rescaled
from ropex.runtime import clock
from ropex.runtime.arrays import Array, norm

# Dense factors of up to this many entries are faster than sparse ones, as are those no larger than ten times the rows.
DENSE_ENTRIES = 400_000
# A unit row that adds less than this to the span of others depends on them.
DEPENDENT = 1e-10
# Rotations add up their rounding, so after this many changes of the active set the factors are made anew.
REFRESH = 5000
# The entries of the array in which the kernel keeps its counts. The active rows follow.
COUNT, CHANGES, ACTIVE = range(3)


def suits_dense_factors(system: System) -> bool:
    limited = int((np.isfinite(system.lower) | np.isfinite(system.upper)).sum())
    return min(limited, system.size) * system.size <= max(DENSE_ENTRIES, 10 * system.rows.nnz)


def is_inside(system: System, point: Array, source: Array) -> bool:
    """To the rounding that a projection of `source` leaves."""
    values, terms = system.values(point), system.sizes.values(np.abs(point) + np.abs(source) + 1e-6 * norm(point))
    return bool((np.abs(values - np.clip(values, system.lower, system.upper)) <= 1e-9 * terms).all())


def _projection_program(system: System) -> ParametricProgram:
    return ParametricProgram(Region.plain(system).pose(Level.distance(np.zeros(system.size))))


def _project_with(program: ParametricProgram, x: Array, start: Point | None) -> Point:
    try:
        found = program.solve(-x, start)
    except NoSolution:
        raise InputError("domain", "the set is empty: no point meets all its constraints") from None
    if found is None:
        raise NumericalError("the projection onto the polyhedron could not be found to rounding")
    return found


def project_once(system: System, x: Array) -> Array:
    return _project_with(_projection_program(system), x, None).x


def bind_sparse(workspace: Workspace, system: System) -> Call:
    program = _projection_program(system)
    last = Point(workspace.remember(np.zeros(system.size)), workspace.remember(np.zeros(len(system.lower))))

    def project(x: Array) -> Array:
        if not np.isfinite(x).all():
            return x
        if workspace.derailed:
            return last.x
        try:  # A step cannot be given up halfway. If it must end, the last projection stands in for this one.
            with clock.stopping_when(clock.is_overdue):
                last.x[:], last.y[:] = _project_with(program, x, last)
        except clock.Halt:
            workspace.derailed = True
        return last.x

    return workspace.callback(project)


class UnitRows(NamedTuple):
    """⟨row, x⟩ <= bound for rows of length one, in CSR form. The first are independent equations."""

    starts: np.ndarray
    columns: np.ndarray
    entries: Array
    bounds: Array
    equations: int
    size: int


def unit_rows(system: System) -> UnitRows:
    lower, upper = system.lower, system.upper
    rows = sparse.vstack([system.rows, sparse.eye_array(system.size)], format="csr")
    lengths = np.sqrt((rows * rows).sum(axis=1))
    scale = 1 / np.where(lengths > 0, lengths, 1.0)
    rows = rescaled(rows, scale, np.ones(system.size))
    equal = np.flatnonzero((lower == upper) & (lengths > 0))
    if len(equal):
        triangle, order = linalg.qr(rows[equal].toarray().T, mode="r", pivoting=True)
        equal = equal[order[: int((np.abs(triangle.diagonal()) > 2 * DEPENDENT).sum())]]
    above, below = ((lower < upper) & np.isfinite(bound) & (lengths > 0) for bound in (upper, lower))
    rows = sparse.vstack([rows[equal], rows[above], -rows[below]], format="csr")
    bounds = np.concatenate([(upper * scale)[equal], (upper * scale)[above], -(lower * scale)[below]])
    starts, columns = (part.astype(np.int64) for part in (rows.indptr, rows.indices))
    return UnitRows(starts, columns, np.ascontiguousarray(rows.data), bounds, len(equal), system.size)


def bind_dense(workspace: Workspace, rows: UnitRows) -> Call:
    most = min(len(rows.bounds), rows.size) + 1
    kept = np.zeros((most, rows.size)), np.zeros((most, most)), np.zeros(ACTIVE + most, np.int64)
    return _project.bind("float64", *rows[:5], *map(workspace.remember, kept), np.zeros((2, most)))


@inline
def _dot(a: Values, b: Values) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@inline
def _row_dot(starts: Values, columns: Values, entries: Values, row: int, x: Values) -> float:
    total = 0.0
    for at in range(starts[row], starts[row + 1]):
        total += entries[at] * x[columns[at]]
    return total


@inline
def _extend(
    starts: Values, columns: Values, entries: Values, row: int, basis: Values, triangle: Values, count: int
) -> float:
    """Extend the QR factors of the first `count` active rows by one, and return the length that it adds."""
    rest = basis[count]
    for i in range(len(rest)):
        rest[i] = 0.0
    for at in range(starts[row], starts[row + 1]):
        rest[columns[at]] += entries[at]
    for j in range(count):
        triangle[j, count] = _row_dot(starts, columns, entries, row, basis[j])
        add_multiple(rest, -triangle[j, count], basis[j])
    if _dot(rest, rest) < 0.25:  # After such cancellation, only a second pass leaves the rest orthogonal.
        for j in range(count):
            overlap = _dot(basis[j], rest)
            triangle[j, count] += overlap
            add_multiple(rest, -overlap, basis[j])
    length = math.sqrt(_dot(rest, rest))
    if length < DEPENDENT:
        return 0.0
    for i in range(len(rest)):
        rest[i] /= length
    triangle[count, count] = length
    return length


@inline
def _drop(leaving: int, basis: Values, triangle: Values, multipliers: Values, state: Values) -> None:
    """Take a row out of the factors, by Givens rotations."""
    count = state[COUNT] - 1
    for j in range(leaving, count):
        state[ACTIVE + j], multipliers[j] = state[ACTIVE + j + 1], multipliers[j + 1]
        for i in range(j + 2):
            triangle[i, j] = triangle[i, j + 1]
    for j in range(leaving, count):
        length = math.hypot(triangle[j, j], triangle[j + 1, j])
        cosine, sine = triangle[j, j] / length, triangle[j + 1, j] / length
        _rotate(triangle[j, j:count], triangle[j + 1, j:count], cosine, sine)
        _rotate(basis[j], basis[j + 1], cosine, sine)
    state[COUNT] = count
    state[CHANGES] += 1


@inline
def _rotate(a: Values, b: Values, cosine: float, sine: float) -> None:
    for i in range(len(a)):
        a[i], b[i] = cosine * a[i] + sine * b[i], cosine * b[i] - sine * a[i]


@inline
def _solve_upper(triangle: Values, right: Values, out: Values, count: int) -> None:
    for j in range(count - 1, -1, -1):
        out[j] = (right[j] - _dot(triangle[j, j + 1 : count], out[j + 1 : count])) / triangle[j, j]


@Kernel
def _project(
    x: Values,
    same: Values,
    starts: Values,
    columns: Values,
    entries: Values,
    bounds: Values,
    equations: int,
    basis: Values,
    triangle: Values,
    state: Values,
    duals: Values,
) -> None:
    """The dual active-set method of Goldfarb and Idnani, for the identity as Hessian."""
    multipliers, rates = duals[0], duals[1]
    rounding = 4e-15 * math.sqrt(_dot(x, x))
    if not rounding < np.inf:
        return
    if state[CHANGES] > REFRESH:
        state[COUNT], state[CHANGES] = equations, 0
    for row in range(state[COUNT], equations):
        _extend(starts, columns, entries, row, basis, triangle, row)
        state[ACTIVE + row], state[COUNT] = row, row + 1
    # Hold the last active rows as equations, less those that would have to pull.
    while True:
        count = state[COUNT]
        for j in range(count):
            rates[j] = _row_dot(starts, columns, entries, state[ACTIVE + j], x) - bounds[state[ACTIVE + j]]
        for j in range(count):
            rates[j] /= triangle[j, j]
            add_multiple(rates[j + 1 : count], -rates[j], triangle[j, j + 1 : count])
        _solve_upper(triangle, rates, multipliers, count)
        for j in range(count - 1, equations - 1, -1):
            if multipliers[j] < 0:
                _drop(j, basis, triangle, multipliers, state)
        if state[COUNT] == count:
            break
    for j in range(count):
        add_multiple(x, -rates[j], basis[j])
    rounding = max(rounding, 4e-15 * math.sqrt(_dot(x, x)))
    for _ in range(20 * len(bounds)):
        worst, violation = -1, 0.0
        for row in range(equations, len(bounds)):
            excess = _row_dot(starts, columns, entries, row, x) - bounds[row]
            if excess > violation and excess > rounding + 4e-15 * abs(bounds[row]):
                worst, violation = row, excess
        if worst < 0:
            return
        gained = 0.0
        while True:
            count = state[COUNT]
            length = _extend(starts, columns, entries, worst, basis, triangle, count)
            step, leaving = violation / length**2 if length > 0 else np.inf, -1
            _solve_upper(triangle, triangle[:, count], rates, count)
            for j in range(equations, count):
                if rates[j] > 1e-12 and multipliers[j] < step * rates[j]:
                    step, leaving = multipliers[j] / rates[j], j
            if step == np.inf:  # The set is not empty, so what is left of the violation is rounding.
                return
            add_multiple(x, -step * length, basis[count])
            add_multiple(multipliers[:count], -step, rates[:count])
            gained += step
            violation -= step * length**2
            if leaving < 0:
                break
            _drop(leaving, basis, triangle, multipliers, state)
        state[ACTIVE + count], multipliers[count], state[COUNT] = worst, gained, count + 1
