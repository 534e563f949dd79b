"""Half-spaces, affine sets and general polyhedra."""

import math
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from ropex.core.rounding import independent_equations
from ropex.core.sets import projections
from ropex.core.sets.base import Box, Constraints, Domain
from ropex.errors import InputError, number
from ropex.native.kernel import Call
from ropex.native.workspace import Workspace
from ropex.polyhedral.backends import Simplex, by_simplex
from ropex.polyhedral.equilibration import equilibrated
from ropex.polyhedral.parametric import ParametricProgram
from ropex.polyhedral.region import Region
from ropex.polyhedral.solve import is_empty
from ropex.polyhedral.system import System
from ropex.runtime import arrays
from ropex.runtime.arrays import Array
from ropex.runtime.background import QUICK_WORK
from ropex.runtime.precision import EPS, stored_precision

# A larger set is found to be empty only in a solve, where the time limit and Ctrl-C reach the program that shows it.
CHECKED_ENTRIES = 10_000


class Polyhedron(Domain):
    """A x <= b, C x = d and lower <= x <= upper, given as `inequalities=(A, b)` and `equations=(C, d)`.

    The projection is exact. It keeps sparse rows sparse, and starts from the active set of the one before.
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
                matrix, bound = arrays.system(key, pair, size)
                size, is_small = matrix.shape[1], math.prod(matrix.shape) * min(matrix.shape) <= QUICK_WORK
                if key == "equations" and stored_precision(pair[0]) > EPS and is_small:
                    matrix, bound = independent_equations(matrix, bound)
                rows.append((sparse.csr_array(matrix), bound if key == "equations" else bound - np.inf, bound))
        box = Box(lower, upper, size)
        matrices, lowers, uppers = zip(*rows, strict=True)
        limits = np.concatenate([*lowers, box.lower]), np.concatenate([*uppers, box.upper])
        self._describe(System.of(sparse.vstack(matrices, format="csr"), *limits))
        is_quick = self._system.rows.nnz <= CHECKED_ENTRIES
        if is_quick and by_simplex(equilibrated(self._system)[0]) is None and is_empty(self._system):
            raise InputError("domain", "the set is empty: no point meets all its constraints")

    @staticmethod
    def of(system: System) -> "Polyhedron":
        """From rows with two limits each, and without the test that it has a point."""
        polyhedron = object.__new__(Polyhedron)
        polyhedron._describe(system)
        return polyhedron

    def _describe(self, system: System) -> None:
        self._system, self.size = system, system.size
        self.compiled = projections.suits_dense_factors(system)

    @cached_property
    def radius(self) -> float:  # type: ignore[override]
        """That of the smallest box around the set."""
        lower, upper = self._system.bounds
        if np.isfinite(upper - lower).all():
            return arrays.norm(upper - lower) / 2
        system, units = equilibrated(self._system)
        program, widths = Simplex(system), []
        for axis, unit in enumerate(units[self._system.row_count :]):
            directions = np.eye(1, self.size, axis) * [[1.0], [-1.0]]
            far, near = (program.minimise(-direction) for direction in directions)
            unsure = far is None or near is None
            widths.append(self.support(directions).sum() if unsure else unit * (far.x - near.x)[axis])  # type: ignore[union-attr]
            if not math.isfinite(widths[-1]):
                return math.inf
        return math.hypot(*widths) / 2

    @cached_property
    def _dense_rows(self) -> projections.UnitRows:
        return projections.unit_rows(self._system)

    def bind(self, workspace: Workspace) -> Call:
        if self.compiled:
            return projections.bind_dense(workspace, self._dense_rows)
        return projections.bind_sparse(workspace, self._system)

    def project(self, x: ArrayLike) -> Array:
        point = arrays.vector("x", x, self.size)
        return self._checked(point, self._own)

    def nearest(self, x: Array) -> Array:
        return self._checked(x, self.bind(Workspace()) if self.compiled else None)

    def _checked(self, x: Array, projection: Call | None) -> Array:
        """Rows that differ in tiny entries alone are beyond the dense factors, and go to the sparse solver."""
        point = x.copy()
        if projection is not None:
            projection.apply(point, point)
        if projection is not None and projections.is_inside(self._system, point, x):
            return point
        return projections.project_once(self._system, x)

    def support(self, directions: Array) -> Array:
        program = ParametricProgram(self._system)
        return np.array([-program.least_value(-direction) for direction in directions])

    def constraints(self) -> Constraints:
        system = self._system
        rows = sparse.vstack([system.rows, sparse.eye_array(self.size)], format="csr")
        return Constraints(rows, system.lower, system.upper)

    def region(self) -> Region:
        return Region.plain(self._system)

    def in_units(self, units: Array) -> "Polyhedron":
        return Polyhedron.of(self._system.scaled(np.concatenate([np.ones(self._system.row_count), units])))


class AffineSet(Polyhedron):
    """matrix x = target."""

    def __init__(self, matrix: Any, target: ArrayLike) -> None:
        rows = arrays.matrix("matrix", matrix).shape[0]
        super().__init__(equations=(matrix, arrays.vector("target", target, rows)))


class HalfSpace(Polyhedron):
    """⟨normal, x⟩ <= bound."""

    def __init__(self, normal: ArrayLike, bound: float) -> None:
        super().__init__(inequalities=(arrays.vector("normal", normal)[None], [number("bound", bound)]))
