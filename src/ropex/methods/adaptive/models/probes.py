"""Where the probes go: in X, as far from the centre as their reach allows."""

import copy
from collections.abc import Callable

import numpy as np

from ropex.methods.adaptive.models.sampling import GROUPS
from ropex.runtime.arrays import Array, norm

PER_DIMENSION = 6
# This share of the probes goes only a part of the way, which shows the curvature that the corners of a box hide.
SHORTENED, SHORT_WAYS = 0.25, (0.2, 0.7)
SCATTER = 0.3  # A probe that leans goes as far as the others do, and keeps this share of their scatter.
# X bounds a variable if it does so within this many lengths of the problem. Probes then aim the second as far.
BOUNDED, BEYOND = 100.0, 10.0
UNBOUNDED_REACH = 2.0  # in lengths of the problem, or of x


def probe_count(dimension: int) -> int:
    return GROUPS * -(-PER_DIMENSION * dimension // GROUPS)


def least_stage(dimension: int) -> int:
    """Each probe needs two samples, and each of those one at the centre."""
    return 4 * probe_count(dimension)


class Probes:
    """`length` is that of the problem, with each variable counted in its unit."""

    def __init__(self, project: Callable[[Array], Array], x: Array, widths: Array, units: Array, length: float) -> None:
        self.project, self._units, self._length = project, units, length
        farthest = BOUNDED * length * units
        ways = BEYOND * farthest.max() * np.random.default_rng(0).standard_normal((4, len(x)))
        distance = max(norm(project(x + way) - x) for way in (*ways, *-ways))
        is_bounded = (np.where(distance <= farthest.max(), 0.0, widths) <= farthest) & (
            np.minimum(widths, distance) > 0
        )
        self._to_corners = BEYOND * np.minimum(widths, distance) * is_bounded
        self._widths = np.where(widths <= distance * 2, widths / 2, distance / len(x) ** 0.5)

    def lengthened(self, factor: float) -> "Probes":
        probes = copy.copy(self)
        probes._length *= factor
        return probes

    def local_reach(self, x: Array) -> Array:
        return UNBOUNDED_REACH * max(self._length, norm(x / self._units)) / len(x) ** 0.5 * self._units

    def natural_reach(self, x: Array, stretch: float = 1.0) -> Array:
        """To the corners of X, or where it has none over `stretch` times the size of the problem."""
        return np.where(self._to_corners > 0, self._to_corners, stretch * self.local_reach(x))

    def extent(self, x: Array) -> Array:
        """How far each variable may typically lie from the solution."""
        return np.where(self._to_corners > 0, self._widths, self.natural_reach(x))

    def about(self, centre: Array, reach: Array, count: int, lean: Array | None, random: np.random.Generator) -> Array:
        """Each variable leads in turn, so that each vertex of a simplex comes up. Half may lean along a direction."""
        size, rows = len(centre), np.arange(count if lean is None else count // 2)
        ways = random.choice([-1.0, 1.0], (len(rows), size)) * random.uniform(0.6, 1.0, (len(rows), size))
        ways[rows, rows % size] = np.where(rows // size % 2, -1.2, 1.2)
        shares = np.where(random.random(len(rows)) < SHORTENED, random.uniform(*SHORT_WAYS, len(rows)), 1.0)
        points = centre + shares[:, None] * (np.array([self.project(centre + reach * way) for way in ways]) - centre)
        if lean is None:
            return np.asarray(points)
        middle, spread = points.mean(axis=0), points.std(axis=0)
        lean = lean * size**0.5 / (norm(lean / np.where(spread > 0, spread, np.inf)) or np.inf)
        ends = middle + SCATTER * (points - middle) + random.choice([-1.0, 1.0], (len(rows), 1)) * lean
        return np.concatenate([points, [self.project(end) for end in ends]])
