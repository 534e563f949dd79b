"""Warm-started active sets for a parametric program: one whose offset varies, as in projections and gaps."""

import functools

import numpy as np

from ropex.polyhedral.active_set import ActiveSet, active_sides
from ropex.polyhedral.backends import InteriorPoint, by_simplex
from ropex.polyhedral.equilibration import equilibrated
from ropex.polyhedral.solve import EXCHANGES, NoSolution, solve
from ropex.polyhedral.system import Point, System, largest
from ropex.runtime.arrays import Array

# A library's answer serves for a value if its residuals and its duality gap are this small beside their terms.
VALUE_ACCURACY = 1e-9


class ParametricProgram:
    """No answer depends on the calls before it, so that a resumed run gives the same bytes."""

    def __init__(self, system: System, length: float = 0.0) -> None:
        self._system, self._units = equilibrated(system)
        self._of_x, self._length = self._units[system.row_count :], length
        curvatures = self._system.matrix.diagonal()
        self._primal_weight = float(np.median(curvatures[curvatures > 0])) if curvatures.any() else 1.0
        self._active_set = functools.lru_cache(maxsize=2)(self._factorise)

    def _factorise(self, sides: bytes) -> ActiveSet:
        return ActiveSet(self._system, np.frombuffer(sides), self._primal_weight)

    @functools.cached_property
    def _interior_point(self) -> InteriorPoint:
        return InteriorPoint(self._system, self._length / float(np.median(self._of_x)))

    def solve(self, offset: Array, start: Point | None) -> Point | None:
        """From the active set of `start`. None if no point passes the check. May raise `NoSolution`."""
        system, found = self._system.with_offset(offset * self._of_x), None
        with np.errstate(all="ignore"):
            if start is not None:
                start = Point(start.x / self._of_x, start.y * self._units)
                sides = np.where(start.y == 0, active_sides(system, start, self._primal_weight), np.sign(start.y))
                for _ in range(EXCHANGES):
                    active = self._active_set(np.where(system.lower == system.upper, 1.0, sides).tobytes())
                    found, sides = active.judge(system, active.solve(system, start))
                    if found.holds_strictly:
                        break
        if found is None or not found.holds_strictly:
            found = solve(system)
        return Point(found.point.x * self._of_x, found.point.y / self._units) if found.holds else None

    def least_value(self, offset: Array) -> float:
        """Of the program that the system stands for: +inf if its set is empty, −inf if unbounded, NaN if unsure."""
        system = self._system.with_offset(offset * self._of_x)
        if not system.size or not np.isfinite(offset).all():
            return np.nan if system.size else 0.0
        point = by_simplex(system) if system.linear else self._interior_point.minimise(system.offset)
        if point is None or not _settles_the_value(system, point):
            try:
                found = solve(system)
            except NoSolution as proof:
                return np.inf if proof.infeasible else -np.inf
            if not found.holds:
                return np.nan
            point = found.point
        x, y = point
        return float((system.matrix @ x / 2 + system.offset) @ x + (system.softness * y) @ y / 2)


def _settles_the_value(system: System, point: Point) -> bool:
    (x, y), sizes = point, system.sizes
    values, terms = system.values(x) - system.softness * y, sizes.operator(np.abs(x)) + sizes.normal(np.abs(y))
    slack = np.where(y > 0, system.upper - values, np.where(y < 0, values - system.lower, 0.0))
    length = largest(x) or 1.0
    return bool(
        largest(values - np.clip(values, system.lower, system.upper)) <= VALUE_ACCURACY * length
        and largest(system.stationarity(point)) <= VALUE_ACCURACY * largest(sizes.offset)
        and np.abs(y) @ np.abs(slack) <= VALUE_ACCURACY * min(terms @ np.abs(x), sizes.offset @ np.abs(x))
    )
