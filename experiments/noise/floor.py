"""The statistical floor: the error of an oracle that knows x*'s face, the rank and both Jacobians.

It draws all its samples at x*, and moves as far as the errors of their means make it.
"""

import numpy as np
from scipy import linalg, optimize

import ropex
from ropex.runtime.arrays import Array

SAMPLES, DRAWS = 20_000, 2000  # for the noise's covariance, and for the median of the error
STEP, ZERO = 1e-5, 1e-7


def solution(problem: ropex.Problem) -> Array:
    """x*, from the mean operators."""
    if problem.reference.solution is not None:
        return problem.reference.solution
    inner, outer = problem.inner.expected, problem.outer.expected
    assert inner is not None and outer is not None
    found = ropex.solve(problem.with_operators(inner, outer), gaps="none", tolerance=1e-8)
    assert found.status == "converged", found.message
    return found.x


def _normals(problem: ropex.Problem, x: Array) -> Array:
    """Of the constraints that are active at x. An equation has both signs."""
    constraints, shared = problem.domain.constraints(), problem.shared and problem.shared.linear
    assert constraints is not None
    rows, lower, upper = constraints.matrix.toarray(), constraints.lower, constraints.upper
    if shared and not problem.inner.noisy:
        rows, lower, upper = (np.concatenate(pair) for pair in zip((rows, lower, upper), shared, strict=True))
    return np.asarray(np.r_[rows[rows @ x > upper - ZERO], -rows[rows @ x < lower + ZERO]])


def _held(normals: Array, value: Array) -> Array:
    """Those that may have a positive multiplier."""
    options = {"A_eq": normals.T, "b_eq": -np.where(np.abs(value) < ZERO / 100, 0.0, value), "bounds": (0, 1e3)}
    found = [optimize.linprog(-cost, **options) for cost in np.eye(len(normals))]
    return np.asarray(normals[[one.status == 0 and -one.fun > 10 * ZERO for one in found]])


def floor(problem: ropex.Problem, x: Array) -> float:
    """The median of ‖error‖ / ‖x*‖ for one sample. For N it is this over √N."""
    rng, steps, levels = np.random.default_rng(0), STEP * np.eye(len(x)), (problem.inner, problem.outer)
    means = [level.expected or level for level in levels]
    inner, outer = ((mean(x + steps) - mean(x - steps)).T / (2 * STEP) for mean in means)
    if problem.shared and not problem.inner.noisy:
        inner = 0 * inner
    roots = (
        linalg.qr(level(np.tile(x, (SAMPLES, 1))) - mean(x), mode="economic")[1]
        for level, mean in zip(levels, means, strict=True)
    )
    of_inner, of_outer = (root.T @ rng.standard_normal((len(x), DRAWS)) / SAMPLES**0.5 for root in roots)
    normals = _normals(problem, x)
    moves, equations = (
        linalg.null_space(np.r_[rows, 0 * steps], ZERO) for rows in (normals, _held(normals, means[0](x)))
    )
    if not moves.size:
        return 0.0
    left, values, right = np.linalg.svd(equations.T @ inner @ moves)
    rank = np.count_nonzero(values > ZERO)
    errors = moves @ right[:rank].T / values[:rank] @ (equations @ left[:, :rank]).T @ of_inner
    flat = moves @ right[rank:].T
    errors -= flat @ np.linalg.pinv(flat.T @ outer @ flat) @ flat.T @ (outer @ errors + of_outer)
    return float(np.median(np.linalg.norm(errors, axis=0)) / np.linalg.norm(x))
