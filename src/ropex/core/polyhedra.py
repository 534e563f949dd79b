"""Half-spaces, affine sets and general polyhedra."""

import math
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from ropex.core import arrays, memory
from ropex.core.arrays import Array
from ropex.core.programs import QuadraticProgram
from ropex.core.sets import Box, Constraints, Domain
from ropex.errors import InputError, number
from ropex.native.arithmetic import Values, add_multiple, assign
from ropex.native.kernel import Call, Kernel, inline
from ropex.native.workspace import Workspace


class Polyhedron(Domain):
    """A x <= b, C x = d and lower <= x <= upper, given as `inequalities=(A, b)` and `equations=(C, d)`.

    The projection is exact, and works on dense rows, so it suits up to a few hundred constraints.
    """

    solves_programs = True

    def __init__(
        self,
        inequalities: tuple[Any, ArrayLike] | None = None,
        equations: tuple[Any, ArrayLike] | None = None,
        lower: ArrayLike = -math.inf,
        upper: ArrayLike = math.inf,
    ) -> None:
        if inequalities is None and equations is None:
            raise InputError("inequalities", "give inequalities=(A, b), equations=(C, d) or both")
        rows, size = [], None
        for key, pair in (("inequalities", inequalities), ("equations", equations)):
            if pair is not None:
                if not isinstance(pair, tuple | list) or len(pair) != 2:
                    raise InputError(key, "must be a pair: a matrix and its right-hand side")
                matrix = arrays.matrix(key, pair[0], size)
                size = matrix.shape[1]
                bound = arrays.vector(key, pair[1], matrix.shape[0])
                rows.append(Constraints(matrix, bound if key == "equations" else bound - np.inf, bound))
        self._box = Box(lower, upper, size)
        self.size = self._box.size
        matrices, lowers, uppers = zip(*rows, self._box.constraints(), strict=True)
        stacked = sparse.vstack([sparse.csr_array(matrix) for matrix in matrices], format="csr")
        self._constraints = Constraints(stacked, np.concatenate(lowers), np.concatenate(uppers))
        self._program = QuadraticProgram(self._constraints)
        if self._program.solve(np.zeros(self.size))[0] == np.inf:
            raise InputError("domain", "the set is empty: no point meets all its constraints")

    @cached_property
    def radius(self) -> float:  # type: ignore[override]
        """That of the smallest box around the set."""
        if math.isfinite(self._box.radius):
            return self._box.radius
        widths = []
        for axis in range(self.size):
            widths.append(self.support(np.eye(1, self.size, axis) * [[1.0], [-1.0]]).sum())
            if not math.isfinite(widths[-1]):
                return math.inf
        return math.hypot(*widths) / 2

    @cached_property
    def _unit_rows(self) -> tuple[Array, Array, int]:
        """Rows of length one with their bounds, and the number of equations, which come first."""
        matrix, lower, upper = self._constraints
        lengths = np.sqrt((matrix * matrix).sum(axis=1))
        equal = (lower == upper) & (lengths > 0)
        above, below = (~equal & np.isfinite(bound) & (lengths > 0) for bound in (upper, lower))
        count = int(equal.sum() + above.sum() + below.sum())
        memory.require("domain", 40 * count * self.size, f"the projection onto {count} constraints")
        rows = sparse.vstack([matrix[equal], matrix[above], -matrix[below]]).toarray()
        scale = np.r_[lengths[equal], lengths[above], lengths[below]]
        bounds = np.r_[upper[equal], upper[above], -lower[below]] / scale
        rows, equations = rows / scale[:, None], int(equal.sum())
        if equations:  # An orthonormal basis drops repeated equations.
            left, values, basis = np.linalg.svd(rows[:equations], full_matrices=False)
            rank = int((values > 1e-11 * values[0]).sum())
            rows = np.r_[basis[:rank], rows[equations:]]
            bounds = np.r_[bounds[:equations] @ left[:, :rank] / values[:rank], bounds[equations:]]
            equations = rank
        return np.ascontiguousarray(rows), bounds, equations

    def bind(self, workspace: Workspace) -> Call:
        rows, bounds, equations = self._unit_rows
        # Within the equations' solutions, an inequality acts through the part of its row that they leave.
        basis, levels = rows[:equations], bounds[:equations]
        overlap = rows[equations:] @ basis.T
        free_rows, free_bounds = rows[equations:] - overlap @ basis, bounds[equations:] - overlap @ levels
        keep = np.linalg.norm(free_rows, axis=1) > 1e-10
        most = min(int(keep.sum()), self.size) + 1
        scratch = (
            np.zeros((most, self.size)),
            np.zeros((most, most)),
            np.zeros((2, most)),
            np.zeros(most, np.int64),
        )
        return _project.bind("float64", basis, levels, free_rows[keep], free_bounds[keep], *scratch)

    def support(self, directions: Array) -> Array:
        return np.array([-self._program.solve(-direction)[0] for direction in directions])

    def constraints(self) -> Constraints:
        return self._constraints


class AffineSet(Polyhedron):
    """matrix x = target."""

    def __init__(self, matrix: Any, target: ArrayLike) -> None:
        matrix = arrays.matrix("matrix", matrix)
        super().__init__(equations=(matrix, arrays.vector("target", target, matrix.shape[0])))


class HalfSpace(Polyhedron):
    """⟨normal, x⟩ <= bound."""

    def __init__(self, normal: ArrayLike, bound: float) -> None:
        super().__init__(inequalities=(arrays.vector("normal", normal)[None], [number("bound", bound)]))


@inline
def _dot(a: Values, b: Values) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@inline
def _factorise(row: Values, basis: Values, triangle: Values, count: int) -> float:
    """Extend the QR factors of the first `count` active rows by `row`, and return the length it adds."""
    rest = basis[count]
    assign(rest, row)
    for j in range(count):
        triangle[j, count] = _dot(basis[j], rest)
        add_multiple(rest, -triangle[j, count], basis[j])
    length = math.sqrt(_dot(rest, rest))
    if length < 1e-10:
        return 0.0
    for i in range(len(rest)):
        rest[i] /= length
    triangle[count, count] = length
    return length


@Kernel
def _project(
    x: Values,
    same: Values,
    equations: Values,
    levels: Values,
    rows: Values,
    bounds: Values,
    basis: Values,
    triangle: Values,
    duals: Values,
    active: Values,
) -> None:
    """The dual active-set method of Goldfarb and Idnani, for the identity as Hessian."""
    multipliers, rates = duals[0], duals[1]
    for j in range(len(equations)):
        add_multiple(x, levels[j] - _dot(equations[j], x), equations[j])
    rounding = 4e-15 * math.sqrt(_dot(x, x))
    count = 0
    for _ in range(20 * len(rows)):
        worst, violation = -1, 0.0
        for j in range(len(rows)):
            excess = _dot(rows[j], x) - bounds[j]
            if excess > violation and excess > rounding + 4e-15 * abs(bounds[j]):
                worst, violation = j, excess
        if worst < 0:
            return
        gained = 0.0
        while True:
            length = _factorise(rows[worst], basis, triangle, count)
            full = violation / length**2 if length > 0 else np.inf
            step, leaving = full, -1
            for j in range(count - 1, -1, -1):
                rates[j] = (triangle[j, count] - _dot(triangle[j, j + 1 : count], rates[j + 1 : count])) / triangle[
                    j, j
                ]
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
            count -= 1
            for j in range(leaving, count):
                active[j], multipliers[j] = active[j + 1], multipliers[j + 1]
                _factorise(rows[active[j]], basis, triangle, j)
        active[count], multipliers[count] = worst, gained
        count += 1
