"""The proximal method of multipliers, which finds the active set where a library's guess does not show it.

Each proximal step is a strongly monotone, piecewise affine equation, which Newton's method solves with an exact line
search. It needs no interior, no unique multipliers and no symmetry.
"""

import numpy as np

from ropex.polyhedral.kkt import KKTSystem
from ropex.polyhedral.system import Point, System
from ropex.runtime.arrays import Array

NEWTON_STEPS = 60


def proximal_step(system: System, point: Point, primal_weight: float, weight: float) -> tuple[Point, Array]:
    """The next point and its active sides. `weight` is the pull towards `point`, relative to the system's entries."""
    local, count = system.seen_from(point.x), system.row_count
    shift, give = weight * primal_weight, np.where(system.softness > 0, 0.0, weight / primal_weight)
    compliance, lower, upper = system.softness + give, local.lower - give * point.y, local.upper - give * point.y

    def multipliers(values: Array) -> Array:
        return np.asarray((values - np.clip(values, lower, upper)) / compliance)

    def sides_at(values: Array) -> Array:
        return np.where(values >= upper, 1.0, np.where(values <= lower, -1.0, 0.0))

    step, values = np.zeros(system.size), np.zeros(len(lower))
    for _ in range(NEWTON_STEPS):
        sides = sides_at(values)
        rows, y = np.flatnonzero(sides[:count]), multipliers(values)
        stiffness = shift + np.abs(sides[count:]) / compliance[count:]
        kkt = KKTSystem(system.matrix, system.rows[rows], system.softness[rows], stiffness, give[rows], primal_weight)
        smooth = local.operator(step) + shift * step
        right = np.concatenate([-smooth - y[count:], -(compliance * y)[rows]])
        direction, row_multipliers = np.split(kkt.solve(right[:, None])[:, 0], [system.size])
        rates = system.values(direction)
        if not np.isfinite(rates).all():
            break
        if np.array_equal(sides_at(values + rates) * (lower < upper), sides * (lower < upper)):
            y = multipliers(values + rates)
            y[rows] = row_multipliers  # Free of the rounding in `values`, which the division magnifies.
            return Point(point.x + step + direction, y), sides
        curvature = float(direction @ (system.matrix @ direction + shift * direction))
        length = _line_search(float(direction @ smooth), curvature, values, rates, lower, upper, compliance)
        if length <= 0:
            break
        step, values = step + length * direction, values + length * rates
    return Point(point.x + step, multipliers(values)), sides_at(values)


def _line_search(
    slope: float, curvature: float, values: Array, rates: Array, lower: Array, upper: Array, compliance: Array
) -> float:
    """The zero of the equation's component along the direction, which is piecewise linear and rises."""

    def component(length: float) -> float:
        moved = values + length * rates
        return slope + length * curvature + float(rates @ ((moved - np.clip(moved, lower, upper)) / compliance))

    kinks = np.concatenate([(lower - values) / rates, (upper - values) / rates])
    kinks = np.sort(kinks[(kinks > 0) & np.isfinite(kinks)])
    lengths = np.concatenate([[0.0], kinks, [2 * kinks.max(initial=1.0)]])
    low, high = 0, len(lengths) - 1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if component(lengths[middle]) < 0 else (low, middle)
    left, right = component(lengths[low]), component(lengths[high])
    return float(lengths[low] - left * (lengths[high] - lengths[low]) / (right - left)) if right > left else 0.0
