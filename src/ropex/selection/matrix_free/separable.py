"""A separable outer level on the exact fits of a dense matrix within a box, by the barrier method."""

import numpy as np

from ropex.core.operators import linear_maps
from ropex.core.operators.base import Kinks, Operator
from ropex.core.sets.base import Box
from ropex.polyhedral.barrier import Barrier
from ropex.runtime.arrays import Array, norm
from ropex.selection.matrix_free.zeros import OfDecomposed


def is_separable(smooth: Operator | None, kinks: Kinks | None, x: Array) -> bool:
    return (smooth is None or smooth.curvature(x) is not None) and (
        kinks is None or linear_maps.diagonal_of(kinks.matrix) is not None
    )


def select_separable(
    zeros: OfDecomposed, smooth: Operator | None, kinks: Kinks | None, box: Box, x: Array
) -> dict[str, float]:
    """Move x to the answer in place. Returns the evidence, or raises `Unsolved`, as it does if no fit lies in the box.

    A variable with a kink is that point plus one part and minus another. Each part sees the smooth term as if the other
    were zero, as one of them is at the answer.
    """
    weights = np.zeros(len(x)) if kinks is None else kinks.matrix.diagonal()
    kinked = weights != 0
    corner = 0 * x if kinks is None else kinks.target / np.where(kinked, weights, np.inf)
    origin = np.clip(corner, box.lower, box.upper)
    owners = np.concatenate([np.arange(len(x)), np.flatnonzero(kinked)])
    signs = np.where(np.arange(len(owners)) < len(x), 1.0, -1.0)
    lower = np.where(kinked, 0.0, box.lower - origin)[owners]
    upper = np.where(signs > 0, (box.upper - origin)[owners], (origin - box.lower)[owners])
    owners, signs, lower, upper = (part[lower < upper] for part in (owners, signs, lower, upper))

    def shown(v: Array) -> Array:
        return np.bincount(owners, signs * v, len(x)).astype(float)

    def derivatives(v: Array) -> tuple[Array, Array]:
        gradient, curvature = np.abs(weights)[owners], np.zeros(len(v))
        for side in (signs > 0, signs < 0):
            if smooth is not None and side.any():
                point = origin + shown(v * side)
                gradient[side] += (signs * smooth(point)[owners])[side]
                curvature[side] = np.asarray(smooth.curvature(point))[owners][side]
        return gradient, curvature

    zeros.units = 1.0
    rows = zeros.equations
    zeros.restore(x)
    barrier = Barrier(rows[:, owners] * signs, zeros.target - rows @ origin, lower, upper, derivatives)
    v, error_bound = barrier.minimise(
        signs * (x - origin)[owners], lambda v: norm(origin + shown(v)), lambda step: norm(shown(step))
    )
    x[:] = origin + shown(v)
    return {
        "inner_residual": zeros.error,
        "outer_residual": norm(shown(error_bound)) / (norm(x) or np.inf),
        "change": 0.0,
    }
