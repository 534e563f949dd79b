"""The gap max ⟨G(y), x − y⟩ over y in a set, which is Definition 1 for F and Definition 2 for H."""

from typing import Any

import numpy as np

from ropex.core import arrays
from ropex.core.affine import Affine, LeastSquares
from ropex.core.arrays import Array
from ropex.core.operators import Operator
from ropex.core.problem import Measure
from ropex.core.programs import QuadraticProgram
from ropex.core.sets import Box, Domain
from ropex.native.kernel import cached

# Beyond this size a linear or quadratic program for each row of the trace takes longer than most solves.
EXACT_LIMIT = 50


def gap(operator: Operator, domain: Domain, effort: str = "auto") -> tuple[Measure, str] | None:
    """A way to compute the gap with its kind, "exact" or "upper_bound", or None if there is none."""
    affordable = effort == "exact" or (effort == "auto" and domain.size <= EXACT_LIMIT)
    if effort == "auto" and not affordable and domain.solves_programs:
        return None
    if affordable and isinstance(operator, LeastSquares):
        operator = operator.as_affine()
    has_support = domain.support(np.zeros((1, domain.size))) is not None
    if isinstance(operator, Affine):
        symmetric = operator.matrix + operator.matrix.T
        if has_support and abs(symmetric).max() == 0:  # Then ⟨G(y), x − y⟩ = ⟨G(x), x − y⟩.
            return _linearised(operator, domain), "exact"
        if affordable and domain.constraints() is not None:
            curvature = operator.least_curvature
            if curvature is None or curvature[0] >= 0:
                return _concave_program(operator, symmetric, domain), "exact"
    return (_linearised(operator, domain), "upper_bound") if has_support else None


def _linearised(operator: Operator, domain: Domain) -> Measure:
    """max ⟨G(x), x − y⟩, which bounds the gap of a monotone operator."""

    def measure(points: Array) -> Array:
        values = operator(points)
        return (values * points).sum(axis=1) + domain.support(-values)

    return measure


def _concave_program(operator: Affine, symmetric: Any, domain: Domain) -> Measure:
    constraints = domain.constraints()
    assert constraints is not None
    program = QuadraticProgram(constraints, symmetric)
    on_bounded_box = isinstance(domain, Box) and np.isfinite(domain.radius) and domain.size <= 1000
    curvature = arrays.dense(symmetric) if on_bounded_box else None

    def measure(points: Array) -> Array:
        gaps = np.full(len(points), np.nan)
        if curvature is not None and isinstance(domain, Box):
            _ascend(curvature, operator(points), domain.lower - points, domain.upper - points, gaps)
        for row in np.flatnonzero(np.isnan(gaps)):
            x = points[row]
            gaps[row] = operator.offset @ x - program.solve(operator.offset - operator.matrix.T @ x)[0]
        return gaps

    return measure


@cached
def _ascend(curvature: Array, values: Array, lower: Array, upper: Array, gaps: Array) -> None:
    """Maximise −⟨G(x), d⟩ − dᵀ curvature d / 2 over d = y − x in a box, by coordinate ascent.

    This is many times faster than an interior-point method on small boxes. A row of `gaps` is written
    only once the linear bound certifies it.
    """
    for row in range(len(values)):
        d, slope = np.zeros(len(curvature)), values[row].copy()
        for _ in range(400):
            for i in range(len(d)):
                free = d[i] - slope[i] / curvature[i, i] if curvature[i, i] > 0 else -np.copysign(np.inf, slope[i])
                change = min(max(free, lower[row, i]), upper[row, i]) - d[i]
                d[i] += change
                for j in range(len(d)):
                    slope[j] += change * curvature[i, j]
            value = slack = 0.0
            for i in range(len(d)):
                value -= d[i] * (values[row, i] + slope[i]) / 2
                slack += slope[i] * (d[i] - (lower[row, i] if slope[i] > 0 else upper[row, i]))
            if slack <= 1e-10 * abs(value):
                gaps[row] = value
                break
