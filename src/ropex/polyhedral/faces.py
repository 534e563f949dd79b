"""The solution set of a monotone affine VI, which is a polyhedron, from one solution and its multipliers."""

from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.csgraph import connected_components

from ropex.polyhedral.active_set import Candidate
from ropex.polyhedral.level import Errors, decompose, eigenpairs, thresholded
from ropex.polyhedral.region import Region
from ropex.polyhedral.system import System, largest, rescaled
from ropex.runtime.arrays import Array, Index, norm
from ropex.runtime.precision import EPS, FLAT_ROUNDINGS

# A block of the symmetric part is decomposed up to this size, or at any size if this share of it is filled.
DECOMPOSE_SIZE, DECOMPOSE_SHARE = 200, 0.1
# An entry or a singular value of a computed matrix counts as nonzero at this many times its error.
ABOVE_ERROR = 4.0


class _Equations(NamedTuple):
    """rows d = 0, for each step d between solutions."""

    rows: Any
    limit_error: Array
    fixed: Index  # the variables that cannot move at all
    angle: float  # how far errors may turn the directions that are left


def solution_set(region: Region, system: System, found: Candidate, errors: Errors | None) -> tuple[Region, float]:
    """All solutions of a monotone system on a region, and the angle by which errors may have turned that set.

    They are the feasible points that agree with the known one in (M + Mᵀ) x and in the soft rows, and whose slacks and
    multipliers are complementary to its own. Unless M is symmetric, the multipliers are further variables.
    """
    (x, y), count = found.point, system.row_count
    values, soft = system.values(x), system.softness > 0
    limit_error = system.limit_error + EPS * system.sizes.values(np.abs(x))
    held = (np.abs(y) > found.significance * found.noise.y) | (system.lower == system.upper)
    # The limits move by a rounding to take the known point in, or dependent equations might contradict each other.
    lower = np.where(held, values, np.minimum(system.lower, values))
    upper = np.where(held, values, np.maximum(system.upper, values))
    free = np.flatnonzero(~held[count:])
    parts = [_curved_directions(system.matrix[free][:, free])]
    if errors is not None and soft.any():
        lower[soft], upper[soft] = -np.inf, np.inf
        parts.append(_fitted_directions(system.rows[soft[:count]][:, free], errors, free, norm(x / errors.units)))
    for part in parts:
        lower[count + free[part.fixed]] = upper[count + free[part.fixed]] = x[free[part.fixed]]
    face = System.of(system.rows, lower, upper, limit_error)
    for rows, own_error, _, _ in parts:
        rows = sparse.csr_array((rows.data, free[rows.indices], rows.indptr), (rows.shape[0], system.size))
        face = face.with_rows(rows, rows @ x, rows @ x, limit_error=own_error + EPS * (abs(rows) @ np.abs(x)))
    inside, angle = x, max(part.angle for part in parts)
    if not system.symmetric:
        face, inside = _with_multipliers(system, face, found, limit_error, errors, angle)
    return region.with_polyhedron(face, inside).reduced(), angle


def _with_multipliers(
    system: System, face: System, found: Candidate, limit_error: Array, errors: Errors | None, angle: float
) -> tuple[System, Array]:
    """A bound's multiplier is what the others leave of the operator, so it takes a row and no variable."""
    (x, y), count, soft = found.point, system.row_count, system.softness > 0
    values, margin = system.values(x), found.significance * (limit_error + system.sizes.values(found.noise.x))
    least = np.where(soft, y, np.where(values <= system.lower + margin, -np.inf, np.minimum(y, 0.0)))
    most = np.where(soft, y, np.where(values >= system.upper - margin, np.inf, np.maximum(y, 0.0)))
    conditions, both = sparse.hstack([system.matrix, system.columns], format="csr"), np.concatenate([x, y[:count]])
    now, sum_error = conditions @ both + y[count:], EPS * (abs(conditions) @ np.abs(both)) + system.value_error
    wider = System.of(
        sparse.hstack([face.rows, sparse.csr_array((face.row_count, count))], format="csr"),
        np.concatenate([face.lower, least[:count]]),
        np.concatenate([face.upper, most[:count]]),
        np.concatenate([face.limit_error, np.where(soft, 0.0, found.noise.y)[:count]]),
    )
    lower, upper, kept = now - most[count:], now - least[count:], np.ones(len(x), bool)
    if errors is not None:
        sum_error = sum_error + errors.of_matrix * norm(x / errors.units) / errors.units
        kept = _not_implied(wider, conditions, lower == upper, errors, angle)
    return wider.with_rows(conditions[kept], lower[kept], upper[kept], limit_error=sum_error[kept]), both


def _not_implied(face: System, conditions: Any, is_equation: Index, errors: Errors, angle: float) -> Index:
    """The measured rows that say more than the equations before them. The errors of the others would cut the face."""
    size, free = len(errors.units), face.bounds[0] < face.bounds[1]
    rows = conditions.toarray() * errors.units[:, None]
    steepest, tops = largest(rows[:, :size] * errors.units) or 1.0, np.abs(rows[:, size:]).max(axis=0, initial=0.0)
    units = np.r_[errors.units, steepest / np.where(tops > 0, tops, steepest)]
    known = (face.rows[(face.lower == face.upper)[: face.row_count]].toarray() * units)[:, free]
    span = linalg.orth(known.T / np.linalg.norm(known, axis=1).clip(1e-300))
    rows, error = (rows * units)[:, free], ABOVE_ERROR * np.sqrt(size) * (errors.of_matrix + angle * steepest)
    rows -= rows @ span @ span.T
    span, triangle, order = linalg.qr(rows[is_equation].T, mode="economic", pivoting=True)
    rank = np.count_nonzero(np.abs(triangle.diagonal()) > error)
    kept = ~is_equation & (np.linalg.norm(rows - rows @ span[:, :rank] @ span[:, :rank].T, axis=1) > error)
    kept[np.flatnonzero(is_equation)[order[:rank]]] = True
    return kept


def _fitted_directions(factor: Any, errors: Errors, free: Index, length: float) -> _Equations:
    """Orthonormal equations for a computed factor, without those that consist of its errors alone."""
    units, fixed = errors.units[free], np.zeros(len(free), bool)
    if not len(free):
        return _Equations(factor[:0], np.zeros(0), fixed, 0.0)
    _, values, right = decompose(factor.toarray() * units / errors.of_factor[:, None])
    kept = values > ABOVE_ERROR * np.sqrt(sum(factor.shape)).clip(max=FLAT_ROUNDINGS / ABOVE_ERROR)
    angles = np.maximum(1 / values[kept], EPS)
    if kept.sum() == (is_felt := sparse.linalg.norm(factor, axis=0) > 0).sum():
        return _Equations(factor[:0], np.zeros(0), is_felt, float(angles.max(initial=0.0)))
    rows = thresholded(right[kept], angles[:, None]) * is_felt
    return _Equations(sparse.csr_array(rows / units), angles * length, fixed, float(angles.max(initial=0.0)))


def _curved_directions(matrix: Any) -> _Equations:
    """Those of a monotone matrix's symmetric part, block by block. That part has the rounding of the rotation too."""
    curvature = sparse.csr_array(matrix + matrix.T)
    curvature.eliminate_zeros()
    size, diagonal = curvature.shape[0], np.abs(curvature.diagonal())
    labels = connected_components(curvature, directed=False)[1] if curvature.nnz else np.arange(size)
    members = np.bincount(labels)
    fixed, angle = (members[labels] == 1) & (diagonal > 0), 0.0
    units = 1 / np.sqrt(np.where(diagonal > 0, diagonal, 1.0))
    scaled = rescaled(curvature, units, units)
    equations = [sparse.csr_array((0, size))]
    for label in np.flatnonzero(members > 1):
        block = np.flatnonzero(labels == label)
        rows = scaled[block]
        full = rows.nnz >= DECOMPOSE_SHARE * len(block) ** 2
        if full or len(block) <= DECOMPOSE_SIZE:
            values, vectors = eigenpairs(rows[:, block].toarray())
            rounding = EPS * max(values[-1], 2 * largest(rescaled(matrix[block][:, block], *[units[block]] * 2).data))
            curved = values > FLAT_ROUNDINGS * rounding
            angle = max(angle, rounding / values[curved].min(initial=np.inf))
            if curved.all():
                fixed[block] = True
                continue
            if full or not curved.any():
                basis = sparse.csr_array(thresholded(vectors, angle)[:, curved].T)
                rows = sparse.csr_array((basis.data, block[basis.indices], basis.indptr), (basis.shape[0], size))
        equations.append(rescaled(rows, np.ones(rows.shape[0]), 1 / units))
    rows = sparse.vstack(equations, format="csr")
    return _Equations(rows, np.zeros(rows.shape[0]), fixed, angle)
