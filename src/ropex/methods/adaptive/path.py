"""Richardson extrapolation: the solutions x(η) found so far, and what they say about η = 0."""

import math
from dataclasses import dataclass, field

from ropex.runtime.arrays import Array, norm

KEPT = 5


def _interpolate(etas: list[float], points: list[Array], eta: float) -> Array:
    result = points[-1].copy()
    for i, point in enumerate(points[:-1]):
        others = etas[:i] + etas[i + 1 :]
        result += math.prod((eta - other) / (etas[i] - other) for other in others) * (point - points[-1])
    return result


@dataclass
class Path:
    """x(η) is smooth between changes of the active set, so a polynomial in η extends it."""

    etas: list[float] = field(default_factory=list)
    points: list[Array] = field(default_factory=list)
    order: int = 1  # how many points the polynomial goes through

    def add(self, eta: float, point: Array) -> float:
        """Take the order whose limit moved least with the new point, and return how far it moved."""
        self.etas, self.points = [*self.etas, eta][-KEPT:], [*self.points, point][-KEPT:]
        self.order, least = 1, math.inf
        for order in range(1, len(self.points)):
            before = _interpolate(self.etas[-order - 1 : -1], self.points[-order - 1 : -1], 0.0)
            if (change := norm(self.at(0.0, order) - before)) < least:
                self.order, least = order, change
        return least

    def at(self, eta: float, order: int) -> Array:
        return _interpolate(self.etas[-order:], self.points[-order:], eta)
