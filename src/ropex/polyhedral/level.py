"""An operator whose matrices can be seen."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

from ropex.polyhedral.equilibration import ruiz, symmetric_ruiz
from ropex.polyhedral.system import largest, rescaled
from ropex.runtime.arrays import Array
from ropex.runtime.background import QUICK_WORK, abandonable
from ropex.runtime.precision import EPS, FLAT_ROUNDINGS

# Least squares is decomposed if that takes no more than about a minute, and the matrix is small or this full.
DECOMPOSE_WORK, DECOMPOSE_ENTRIES, DECOMPOSE_SHARE = 3e10, 250_000, 0.05
# Rows or columns that differ in length by less than this hide no rank that the rounding would leave alone.
UNEVEN = 30.0
# A negative curvature of this size, beside a unit diagonal, is the rounding of a matrix that is meant to have none.
ROUNDED_CURVATURE = 1e-11


@dataclass(frozen=True)
class Errors:
    """How far matrices that were computed or measured may be off, with each variable counted in its unit."""

    units: Array
    of_factor: Array  # for the entries of each row
    of_matrix: float = 0.0
    of_target: Array | float = 0.0


class L1Term(NamedTuple):
    """The term ‖rows x − target‖₁ of an objective."""

    rows: Any
    target: Array

    def subgradient(self, x: Array) -> Array:
        return np.asarray(self.rows.T @ np.sign(self.rows @ x - self.target))


@dataclass(frozen=True)
class Level:
    """x ↦ matrix x + offset + factorᵀ (factor x − clip(factor x, lower, upper)) + ∂ kinks, with sparse matrices."""

    matrix: Any
    offset: Array
    factor: Any
    lower: Array
    upper: Array
    value_error: Array  # how far each entry of the value may be off
    errors: Errors | None = None  # None if the matrices are the user's own
    kinks: L1Term | None = None

    @classmethod
    def affine(cls, matrix: Any, offset: Array) -> "Level":
        size, none = len(offset), np.zeros(0)
        return cls(sparse.csr_array(matrix), offset, sparse.csr_array((0, size)), none, none, np.zeros(size))

    @classmethod
    def stated(cls, matrix: Any, offset: Array) -> "Level":
        """From a user's matrix."""
        return cls.affine(_without_rounding(sparse.csr_array(matrix)), offset)

    @classmethod
    def squares(cls, factor: Any, lower: Array, upper: Array, errors: Errors | None = None) -> "Level":
        size = factor.shape[1]
        zeros = np.zeros(size)
        return cls(sparse.csr_array((size, size)), zeros, sparse.csr_array(factor), lower, upper, zeros, errors)

    @classmethod
    def least_squares(cls, matrix: Any, target: Array) -> "Level":
        """With orthogonal rows and none to spare, from an SVD with scaled columns, where that is affordable."""
        entries = matrix.shape[0] * matrix.shape[1]
        if sparse.issparse(matrix):
            full = entries <= DECOMPOSE_ENTRIES or matrix.nnz >= DECOMPOSE_SHARE * entries
            if not full or entries * min(matrix.shape) > DECOMPOSE_WORK:
                return cls.squares(matrix, target, target)
            matrix = matrix.toarray()
        lengths = np.linalg.norm(matrix, axis=0)
        units = 1 / np.where(lengths > 0, lengths, 1.0)
        scaled = matrix * units
        left, values, right = decompose(scaled)
        kept = values > FLAT_ROUNDINGS * EPS * values[0]
        if values[0] < np.inf and has_hidden_rank(scaled, int(kept.sum())):
            return cls.squares(matrix, target, target)
        goal = target @ left[:, kept]
        factor = thresholded(values[kept, None] * right[kept], EPS * values[0]) * lengths
        error, misfit = EPS * values[0], np.linalg.norm(target - left[:, kept] @ goal)
        of_target = error * misfit / values[kept] + EPS * np.linalg.norm(target)
        return cls.squares(factor, goal, goal, Errors(units, np.full(len(goal), error), of_target=of_target))

    @classmethod
    def absolute(cls, rows: Any, target: Array) -> "Level":
        size = rows.shape[1]
        return replace(cls.affine((size, size), np.zeros(size)), kinks=L1Term(sparse.csr_array(rows), target))

    @classmethod
    def total(cls, levels: "list[Level]") -> "Level | None":
        """None if more than one has a factor, or more than one has kinks."""
        if max(sum(len(level.lower) > 0 for level in levels), sum(level.kinks is not None for level in levels)) > 1:
            return None
        first = next((level for level in levels if len(level.lower)), levels[0])
        parts = {name: sum(getattr(level, name) for level in levels) for name in ("matrix", "offset", "value_error")}
        return replace(first, **parts, kinks=next((level.kinks for level in levels if level.kinks), None))  # type: ignore[arg-type]

    @classmethod
    def distance(cls, point: Array, units: Array | float = 1.0) -> "Level":
        """The gradient of half the squared distance from a point, with each variable counted in its unit."""
        weights = np.ones(len(point)) / units**2
        return cls.affine(sparse.diags_array(weights), -weights * point)

    @property
    def is_affine(self) -> bool:
        return self.kinks is None and bool((self.lower == self.upper).all())

    def __call__(self, x: Array) -> Array:
        values = self.factor @ x
        excess = values - np.clip(values, self.lower, self.upper)
        jumps = self.kinks.subgradient(x) if self.kinks else 0.0
        return np.asarray(self.matrix @ x + self.offset + self.factor.T @ excess + jumps)


def has_hidden_rank(matrix: Array, rank: int) -> bool:
    """Whether rows or columns of very different lengths made independent ones look dependent."""
    rows, columns = ruiz(np.abs(matrix))
    if rank == min(matrix.shape) or max(np.ptp(np.log(rows)), np.ptp(np.log(columns))) < np.log(UNEVEN):
        return False
    even = matrix / np.outer(rows, columns)
    values = abandonable(lambda: np.linalg.svd(even, compute_uv=False), even.size * min(even.shape))
    return bool((values > UNEVEN * FLAT_ROUNDINGS * EPS * values[0]).sum() > rank)


def is_monotone(matrix: Any) -> bool:
    """Whether the symmetric part, scaled to a unit diagonal and shifted by `ROUNDED_CURVATURE`, is definite."""
    curvature = sparse.csr_array(matrix + matrix.T)
    curvature.eliminate_zeros()
    diagonal, used = curvature.diagonal(), np.diff(curvature.indptr) > 0
    if (diagonal[used] <= 0).any() or curvature.nnz == used.sum():
        return bool((diagonal[used] > 0).all())
    units = diagonal[used] ** -0.5
    shifted = rescaled(curvature[used][:, used], units, units) + ROUNDED_CURVATURE * sparse.eye_array(len(units))
    return abandonable(lambda: _is_definite(shifted), len(units) ** 3 / 3)


def _is_definite(matrix: Any) -> bool:
    try:
        if matrix.nnz >= DECOMPOSE_SHARE * matrix.shape[0] ** 2:
            return np.linalg.cholesky(matrix.toarray()) is not None
        factors = splu(matrix.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True})
    except (linalg.LinAlgError, RuntimeError):
        return False
    return bool((factors.U.diagonal() > 0).all() and np.array_equal(factors.perm_r, factors.perm_c))


def _without_rounding(matrix: Any) -> Any:
    """Exactly symmetric or exactly skew, if it differs from that by the rounding of the sums that made it."""
    if not matrix.nnz:
        return matrix
    units = 1 / symmetric_ruiz(abs(matrix) + abs(matrix.T))
    for sign in (1, -1):
        rest = sparse.csr_array(matrix - sign * matrix.T)
        if largest(rescaled(rest, units, units).data) <= FLAT_ROUNDINGS * EPS:
            return sparse.csr_array((matrix + sign * matrix.T) / 2)
    return matrix


def thresholded(matrix: Array, errors: Array | float) -> Array:
    """With zeros for the entries that are within their errors, since equilibration would take those for real."""
    return np.where(np.abs(matrix) <= errors, 0.0, matrix)


def decompose(matrix: Array, full: bool = False) -> tuple[Array, Array, Array]:
    """The SVD. LAPACK's fast routine fails to converge on a few matrices, which its slow one takes."""
    work = 10 * matrix.size * min(matrix.shape)
    try:
        if work > QUICK_WORK:  # NumPy's lets other threads run meanwhile.
            return abandonable(lambda: np.linalg.svd(matrix, full_matrices=full), work)
        return linalg.svd(matrix, full_matrices=full, check_finite=False)
    except linalg.LinAlgError:
        return linalg.svd(matrix, full_matrices=full, lapack_driver="gesvd")


def eigenpairs(symmetric: Array) -> tuple[Array, Array]:
    if (work := 5 * len(symmetric) ** 3) > QUICK_WORK:
        return abandonable(lambda: np.linalg.eigh(symmetric), work)
    return linalg.eigh(symmetric, driver="evd")
