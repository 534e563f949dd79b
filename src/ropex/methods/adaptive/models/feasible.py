"""X as dense equations and inequalities."""

from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from ropex.core.problem import Problem
from ropex.polyhedral.system import System
from ropex.polyhedral.tangent_cones import with_interior
from ropex.runtime.arrays import Array

DEPENDENT = 1e-10  # rows of length 1 are, below this singular value


def shared_rows(problem: Problem) -> tuple[Array, Array, Array] | None:
    """The linear constraints that an exact F stands for. They join X, and then F is zero on it."""
    linear = problem.shared.linear if problem.shared and not problem.inner.noisy and problem.domain.euclidean else None
    return linear if linear and (sparse.issparse(linear[0]) or isinstance(linear[0], np.ndarray)) else None


class Frame(NamedTuple):
    """Coordinates y about a centre, in which x = centre + basis y and X is rows y <= slacks."""

    centre: Array
    basis: Array
    inverse: Array  # from a step in x to its y
    rows: Array  # of length 1
    slacks: Array


class FeasibleSet:
    def __init__(self, polyhedron: System, point: Array) -> None:
        polyhedron = (with_interior(polyhedron, point) or [polyhedron])[0]
        rows, lower, upper = np.r_[polyhedron.rows.toarray(), np.eye(len(point))], polyhedron.lower, polyhedron.upper
        self._equations, self.widths = rows[lower == upper], np.ptp(polyhedron.bounds, axis=0)
        above, below = (np.isfinite(limit) & (lower < upper) for limit in (upper, lower))
        rows, limits = np.r_[rows[above], -rows[below]], np.r_[upper[above], -lower[below]]
        self._tangent = linalg.null_space(_unit_rows(self._equations), DEPENDENT)
        self._tangent[np.linalg.norm(self._tangent, axis=1) <= DEPENDENT] = 0.0
        is_felt = np.linalg.norm(_unit_rows(rows) @ self._tangent, axis=1) > DEPENDENT
        self._rows, self._limits, self.dimension = rows[is_felt], limits[is_felt], self._tangent.shape[1]

    def scales(self, steps: Array) -> Array:
        """How far some steps went in each variable. One that did not move gets the largest scale."""
        scales = np.sqrt(np.mean(np.square(steps), axis=0)) * self._tangent.any(axis=1)
        return np.where(scales > 0, scales, scales.max() or 1.0)

    def frame(self, centre: Array, scales: Array) -> Frame:
        """A unit of y moves each variable by about its scale."""
        is_free = self.dimension == len(centre)
        tangent = np.eye(len(centre)) if is_free else np.linalg.qr(self._tangent / scales[:, None])[0]
        rows = self._rows @ (basis := scales[:, None] * tangent)
        lengths = np.linalg.norm(rows, axis=1)
        slacks = np.maximum(self._limits - self._rows @ centre, 0.0)
        return Frame(centre, basis, tangent.T / scales, rows / lengths[:, None], slacks / lengths)


def _unit_rows(rows: Array) -> Array:
    return np.asarray(rows / np.linalg.norm(rows, axis=1, keepdims=True).clip(1e-300))
