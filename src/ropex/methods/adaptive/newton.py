"""A Newton proposal for small problems on polyhedra, where changes of the active set stall Anderson's method.

It fits affine models of F and H to counted evaluations, and solves the model's VI by an interior-point
method. The result is only a point for the next block of R-OpEx steps to start from, and to judge.
"""

import warnings

import numpy as np
from scipy import linalg, sparse

from ropex.core.arrays import Array
from ropex.core.sets import Constraints
from ropex.methods.adaptive.blocks import BlockRun

# A model takes a dense matrix and 2n evaluations.
SIZE_LIMIT = 500


def model_cost(size: int) -> int:
    return 2 * size + 9


def fit_jacobians(run: BlockRun, x: Array, scale: float) -> list[Array]:
    """Those of F and H at x, along X. The differences never leave X, where an operator may be undefined."""
    directions = np.random.default_rng(run.iteration).standard_normal((model_cost(len(x)) - 1, len(x)))
    points = np.array([run.inside(x + 1e-6 * scale * direction) for direction in directions])
    base = np.concatenate(run.evaluate(x))
    changes = np.array([np.concatenate(run.evaluate(point)) for point in points]) - base
    fitted = linalg.lstsq(points - x, changes, cond=1e-6, lapack_driver="gelsy")[0]
    return [part.T.copy() for part in np.hsplit(fitted, 2)]


def solve_model(matrix: Array, value: Array, x: Array, constraints: Constraints) -> Array | None:
    """The step d that solves the VI of value + matrix d over x + d in the polyhedron, or None.

    Mehrotra's predictor-corrector. The arguments are scaled so that distances of interest are near 1.
    """
    lengths = sparse.linalg.norm(constraints.matrix, axis=1)
    used = lengths > 0
    rows = sparse.diags_array(1 / lengths[used]) @ sparse.csr_array(constraints.matrix)[used]
    lower, upper = (bound[used] / lengths[used] - rows @ x for bound in constraints[1:])
    equal = constraints.lower[used] == constraints.upper[used]
    above, below = (~equal & (np.abs(bound) < 1e9) for bound in (upper, lower))
    basis = linalg.null_space(rows[equal].toarray()) if equal.any() else np.eye(len(x))  # x meets the equations.
    if not basis.size:
        return None
    A, b = sparse.vstack([rows[above], -rows[below]]) @ basis, np.r_[upper[above], -lower[below]]
    M, q = basis.T @ matrix @ basis, basis.T @ value
    # The small shift gives a step where the model alone leaves some direction free.
    M += np.eye(len(M)) * (1e-9 + 1e-15 * np.abs(M).max())
    d, slack, dual = np.zeros(len(M)), np.maximum(b, 0.1), np.full(len(b), 1.0 + np.abs(q).max())
    left = 1.0  # the share of the first residual that remains
    for _ in range(80):
        mean = float(slack @ dual) / max(len(b), 1)
        if (left < 1e-14 and mean < 1e-15) or not mean < np.inf:
            break
        with warnings.catch_warnings(action="ignore"):
            factors = linalg.lu_factor(M + A.T @ (A * (dual / slack)[:, None]), check_finite=False)
        stationary, feasible = M @ d + q + A.T @ dual, A @ d + slack - b
        goal = -slack * dual
        for corrector in (False, True):
            move = -linalg.lu_solve(factors, stationary + A.T @ ((goal + dual * feasible) / slack), check_finite=False)
            slack_move = -feasible - A @ move
            dual_move = (goal - dual * slack_move) / slack
            step = 1 / max(1.0, np.max(-np.r_[slack_move / slack, dual_move / dual], initial=0) / 0.995)
            if not corrector and len(b):
                reached = (slack + step * slack_move) @ (dual + step * dual_move) / len(b)
                goal = goal + mean * (reached / mean) ** 3 - slack_move * dual_move
        if not np.isfinite(move).all():
            break
        d, slack, dual = d + step * move, slack + step * slack_move, dual + step * dual_move
        left *= 1 - step
    return basis @ d if left < 1e-6 else None
