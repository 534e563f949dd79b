"""The interior-point method on a small dense affine VI, where a guess at the active set is all that is wanted."""

import itertools

import numpy as np
from scipy.linalg import lapack

from ropex.polyhedral.mehrotra import REGULARISER, Direction, Iterate, predictor_corrector
from ropex.polyhedral.system import largest
from ropex.runtime import clock
from ropex.runtime.arrays import Array, Index

STEPS = 40


def guess_active_set(matrix: Array, offset: Array, rows: Array, limits: Array, gap: float) -> tuple[Iterate, Index]:
    """For x ↦ matrix x + offset on rows x <= limits, with x about 1 long: a point and its active rows.

    The path is followed until the mean product of a slack and its multiplier is below `gap`.
    """
    force, none = largest(offset) + largest(matrix) or 1.0, np.zeros(0)
    shifted, slack = matrix + REGULARISER * force * np.eye(len(offset)), np.maximum(limits, 1.0)

    def newton(now: Iterate) -> Direction:
        clock.check()
        residual, excess = matrix @ now.x + offset + now.dual @ rows, rows @ now.x + now.slack - limits
        factors, order, _ = lapack.dgetrf(shifted + rows.T * (now.dual / now.slack) @ rows)

        def direction(goal: Array) -> Iterate:
            step = lapack.dgetrs(factors, order, -residual - (goal + now.dual * excess) / now.slack @ rows)[0]
            slack_step = -excess - rows @ step
            return Iterate(step, none, slack_step, (goal - now.dual * slack_step) / now.slack)

        return direction

    now, active = Iterate(0 * offset, none, slack, force / slack), np.zeros(len(limits), bool)
    for now, move in itertools.islice(predictor_corrector(now, newton), STEPS):  # noqa: B020
        active = move.slack / now.slack < move.dual / now.dual
        if now.complementarity <= gap:
            return (now if len(limits) else now.moved(move, 1.0)), active
    return now, active
