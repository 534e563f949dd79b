"""Matrices that were stored in single precision, without the rank that only their rounding gives them.

The rule is the one for any precision: after equilibration, a slope within `FLAT_ROUNDINGS` of the rounding is flat.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, sparse

from ropex.polyhedral.equilibration import ruiz, symmetric_ruiz
from ropex.polyhedral.level import decompose, eigenpairs
from ropex.polyhedral.system import largest, rescaled
from ropex.runtime.arrays import Array, dense, norm
from ropex.runtime.precision import EPS, FLAT_ROUNDINGS, SINGLE

# The shorter side up to which a matrix is decomposed.
LARGEST_SIDE = 3000
FLAT = FLAT_ROUNDINGS * SINGLE


class Cleaned(NamedTuple):
    matrix: Any
    vector: Array
    leeway: float  # the largest slope that went, over the least that stayed: how far that may move an answer


def _leeway(values: Array, kept: Any) -> float:
    return largest(values[~kept]) / float(np.abs(values[kept]).min(initial=np.inf))


def _scaled(matrix: Any, left: Array, right: Array) -> Any:
    return (
        rescaled(sparse.csr_array(matrix), left, right) if sparse.issparse(matrix) else left[:, None] * matrix * right
    )


def cleaned_fit(matrix: Any, target: Array) -> Cleaned:
    """Of least squares. In double precision, the smaller Gram matrix resolves singular values well below `FLAT`."""
    if matrix.shape[0] < matrix.shape[1]:
        across, _, leeway = cleaned_fit(sparse.csr_array(matrix.T) if sparse.issparse(matrix) else matrix.T, target)
        return Cleaned(across.T, target, leeway)
    rows, columns = ruiz(abs(matrix))
    even = _scaled(matrix, 1 / rows, 1 / columns)
    squares, vectors = eigenpairs(dense(even.T @ even))
    kept, values = squares > FLAT**2 * squares[-1], np.sqrt(np.abs(squares))
    null = vectors[:, ~kept]
    values[~kept] = np.linalg.norm(images := even @ null, axis=0)
    if largest(values[~kept]) <= FLAT_ROUNDINGS * EPS * values[-1]:
        return Cleaned(matrix, target, 0.0)
    return Cleaned(_scaled(dense(even) - images @ null.T, rows, columns), target, _leeway(values, kept))


def cleaned_affine(matrix: Any, offset: Array) -> Cleaned:
    """Of a monotone map: its null space, the curvature that is rounding, and what rounding puts in the offset."""
    whole = dense(matrix).copy()
    used = np.flatnonzero(whole.any(axis=0) | whole.any(axis=1))
    weights = symmetric_ruiz(np.abs(whole[np.ix_(used, used)]))
    even, pull = whole[np.ix_(used, used)] / np.outer(weights, weights), offset[used] / weights
    left, values, right = decompose(even)
    kept = values > FLAT * values[0]
    basis, leeway = right[kept].T, _leeway(values, kept)
    core = basis.T @ even @ basis
    curvatures, turn = eigenpairs((core + core.T) / 2)
    rounded = np.where(np.abs(curvatures) <= FLAT * values[0], curvatures, 0.0)
    if max(largest(values[~kept]), largest(rounded)) > FLAT_ROUNDINGS * EPS * values[0]:
        whole[np.ix_(used, used)] = basis @ (core - turn * rounded @ turn.T) @ basis.T * np.outer(weights, weights)
        matrix = whole
    stray, offset = pull @ right[~kept].T @ right[~kept], offset.copy()
    if norm(stray) <= FLAT * values[0] * norm(pull @ left[:, kept] / values[kept]):
        offset[used] -= stray * weights
    return Cleaned(matrix, offset, leeway)


def independent_equations(matrix: Any, target: Array) -> tuple[Any, Array]:
    """Without the rows that the others imply, but for rounding."""
    rows, columns = ruiz(abs(matrix))
    even, goal = dense(_scaled(matrix, 1 / rows, 1 / columns)), target / rows
    triangle, order = linalg.qr(even.T, mode="r", pivoting=True)
    pivots = np.abs(triangle.diagonal())
    kept = np.sort(order[: np.count_nonzero(pivots > FLAT * pivots[0])])
    point = linalg.lstsq(even[kept], goal[kept])[0] if len(kept) else np.zeros(len(columns))
    is_implied = len(kept) and norm(even @ point - goal) <= FLAT * pivots[0] * norm(point)
    return (matrix[kept], target[kept]) if is_implied else (matrix, target)
