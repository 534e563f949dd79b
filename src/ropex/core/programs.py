"""Convex quadratic programs over a polyhedron, by Clarabel."""

from typing import Any

import clarabel
import numpy as np
from scipy import sparse

from ropex.core.arrays import Array
from ropex.core.sets import Constraints


class QuadraticProgram:
    """min yᵀ quadratic y / 2 + ⟨linear, y⟩ over a polyhedron, for many linear terms in turn."""

    def __init__(self, constraints: Constraints, quadratic: Any = None) -> None:
        matrix, lower, upper = sparse.csr_array(constraints.matrix), constraints.lower, constraints.upper
        equal = lower == upper
        above, below = ~equal & np.isfinite(upper), ~equal & np.isfinite(lower)
        size = matrix.shape[1]
        self._quadratic = sparse.triu(sparse.csc_array((size, size) if quadratic is None else quadratic), format="csc")
        self._rows = sparse.vstack([matrix[equal], matrix[above], -matrix[below]], format="csc")
        self._bounds = np.r_[upper[equal], upper[above], -lower[below]]
        self._equations = int(equal.sum())

    def solve(self, linear: Array) -> tuple[float, Array]:
        """The least value and a point that has it: +inf if the set is empty, -inf if unbounded, NaN if unsure."""
        cones = [clarabel.ZeroConeT(self._equations), clarabel.NonnegativeConeT(len(self._bounds) - self._equations)]
        settings = clarabel.DefaultSettings()
        settings.verbose, settings.max_threads = False, 1
        settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-11
        # A new solver each time, so that an answer does not depend on the ones before it.
        arguments = self._quadratic, linear, self._rows, self._bounds, cones, settings
        result = clarabel.DefaultSolver(*arguments).solve()
        values = {"Solved": result.obj_val, "PrimalInfeasible": np.inf, "DualInfeasible": -np.inf}
        return values.get(str(result.status).removeprefix("Almost"), np.nan), np.array(result.x)
