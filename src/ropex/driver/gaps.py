"""The gap max ⟨G(y), x − y⟩ over y in a set, which is Definition 1 for F and Definition 2 for H."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from ropex.core.operators.affine import Affine, LeastSquares
from ropex.core.operators.base import Operator
from ropex.core.problem import Measure
from ropex.core.sets.base import Box, Domain
from ropex.native.kernel import cached
from ropex.polyhedral.level import Level
from ropex.polyhedral.parametric import ParametricProgram
from ropex.polyhedral.region import Region
from ropex.runtime import arrays
from ropex.runtime.arrays import Array

# Beyond this size a program for each row of the trace takes longer than most solves, so a bound will do instead.
EXACT_LIMIT = 50


def gap(operator: Operator, domain: Domain, effort: str = "auto") -> tuple[Measure, str] | None:
    """A way to compute the gap with its kind, "exact" or "upper_bound", or None if there is none."""
    affordable = effort == "exact" or (effort == "auto" and domain.size <= EXACT_LIMIT)
    if effort == "auto" and not affordable and domain.solves_programs:
        return None
    has_support = domain.solves_programs or domain.support(np.zeros((1, domain.size))) is not None
    if (
        has_support
        and isinstance(operator, Affine)
        and operator.compiled
        and abs(operator.matrix + operator.matrix.T).max() == 0
    ):
        return _linearised(operator, domain.support), "exact"  # Then ⟨G(y), x − y⟩ = ⟨G(x), x − y⟩.
    if (
        affordable
        and operator.has_matrices
        and (level := operator.level) is not None
        and level.is_affine
        and (region := domain.region())
    ):
        measure = concave_program(level, region)
        if isinstance(domain, Box) and np.isfinite(domain.radius) and domain.size <= 1000:
            measure = _on_box(operator, domain, measure)
        return measure, "exact"
    return (_linearised(operator, domain.support), "upper_bound") if has_support else None


def _linearised(operator: Operator, support: Callable[[Array], Any]) -> Measure:
    """max ⟨G(x), x − y⟩, which bounds the gap of a monotone operator."""

    def measure(points: Array) -> Array:
        values = operator(points)
        return (values * points).sum(axis=1) + support(-values)

    return measure


def linear_bound(operator: Operator, region: Region) -> Measure:
    """The same bound, over a region."""
    program, back = ParametricProgram(region.polyhedron), region.basis.T.tocsr()
    return _linearised(
        operator, lambda directions: [d @ region.origin - program.least_value(-(back @ d)) for d in directions]
    )


def concave_program(level: Level, region: Region) -> Measure:
    """The gap of an affine operator. Solving for the step from the region's known point keeps small gaps exact."""
    inside = np.zeros(region.polyhedron.size) if region.inside is None else region.inside
    anchor, back = region.point(inside), region.basis.T.tocsr()
    steps = Region(region.polyhedron.seen_from(inside), 0 * anchor, region.basis)
    zeros, value = np.zeros(len(level.lower)), level(anchor)
    curvature = Level(level.matrix + level.matrix.T, 0 * anchor, 2**0.5 * level.factor, zeros, zeros, level.value_error)
    system = steps.pose(curvature)
    program = ParametricProgram(system.replace(value_error=region.pose(level).value_error), arrays.norm(inside))
    # Where G is constant, one program serves every point.
    least_value = functools.lru_cache(maxsize=1)(lambda offset: program.least_value(np.frombuffer(offset)))

    def at(away: Array) -> float:
        slope = level.matrix.T @ away + level.factor.T @ (level.factor @ away)
        return float(value @ away - least_value((back @ (value - slope)).tobytes()))

    return lambda points: np.array([at(x - anchor) for x in points])


def _on_box(operator: Operator, box: Box, otherwise: Measure) -> Measure:
    affine = operator.as_affine() if isinstance(operator, LeastSquares) else operator
    if not isinstance(affine, Affine):
        return otherwise
    curvature = arrays.dense(affine.matrix + affine.matrix.T)

    def measure(points: Array) -> Array:
        gaps = np.full(len(points), np.nan)
        _ascend(curvature, affine(points), box.lower - points, box.upper - points, gaps)
        gaps[np.isnan(gaps)] = otherwise(points[np.isnan(gaps)])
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
