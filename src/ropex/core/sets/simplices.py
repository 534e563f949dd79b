"""Products of simplices, in the Euclidean or the entropy geometry."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from ropex.core.sets.base import Constraints, Domain, Stretched
from ropex.errors import InputError, choice, number, whole
from ropex.native.arithmetic import Values
from ropex.native.kernel import Call, Kernel
from ropex.native.workspace import Workspace
from ropex.runtime import arrays, memory
from ropex.runtime.arrays import Array


class Simplices(Domain):
    """x >= 0, in consecutive blocks of `sizes` entries that sum to `totals`.

    With `geometry="entropy"` the distance in step (8) is the Kullback-Leibler divergence: the state is
    log x, and a step multiplies each entry by exp(−γ g) and rescales its block.
    """

    def __init__(self, sizes: Sequence[int], totals: ArrayLike = 1.0, geometry: str = "euclidean") -> None:
        self._sizes = np.array([whole("sizes", size) for size in arrays.vector("sizes", sizes)])
        self._totals = arrays.vector("totals", totals, len(self._sizes))
        if (self._totals <= 0).any():
            raise InputError("totals", f"must be > 0, or the set is empty or a point; got {self._totals.min():g}")
        self._ends = np.cumsum(self._sizes, dtype=np.int64)
        self.size = int(self._ends[-1])
        memory.require("sizes", 24 * self.size, f"a set of {self.size} variables")
        self.euclidean = choice("geometry", geometry, ("euclidean", "entropy")) == "euclidean"
        self.radius = arrays.norm(self._totals * (self._sizes > 1)) / math.sqrt(2)

    def bind(self, workspace: Workspace) -> Call:
        return (_project if self.euclidean else _normalise).bind("float64", self._ends, self._totals)

    def project(self, x: ArrayLike) -> Array:
        point = arrays.vector("x", x, self.size)
        _project.bind("float64", self._ends, self._totals).apply(point, point)
        return point

    def state_of(self, x: Array) -> Array:
        if self.euclidean:
            return x
        if (x <= 0).any():
            raise InputError("start", "must be > 0 in the entropy geometry, where a zero entry stays zero")
        return np.log(x)

    def centre(self) -> Array:
        return np.repeat(self._totals / self._sizes, self._sizes)

    def support(self, directions: Array) -> Array:
        return np.maximum.reduceat(directions, self._ends - self._sizes, axis=1) @ self._totals

    def constraints(self) -> Constraints:
        sums = sparse.block_diag([np.ones((1, size)) for size in self._sizes])
        matrix = sparse.vstack([sums, sparse.eye_array(self.size)], format="csr")
        zeros = np.zeros(self.size)
        return Constraints(matrix, np.r_[self._totals, zeros], np.r_[self._totals, zeros + np.inf])

    def in_units(self, units: Array) -> Domain | None:
        return Stretched(self.size, _project_weighted, self._ends, self._totals, units) if self.euclidean else None

    def factor_ends(self) -> np.ndarray:
        return self._ends


class Simplex(Simplices):
    """x >= 0, with entries that sum to `total`."""

    def __init__(self, size: int, total: float = 1.0, geometry: str = "euclidean") -> None:
        super().__init__([whole("size", size)], number("total", total, above=0), geometry)


@Kernel
def _project(x: Values, same: Values, ends: Values, totals: Values) -> None:
    """Michelot's method: raise a threshold until the entries above it no longer change."""
    for block in range(len(ends)):
        part = x[ends[block - 1] if block else 0 : ends[block]]
        top = part[0]
        for value in part:
            top = max(top, value)
        # Measuring from the largest entry keeps the total exact even for a distant point.
        threshold, previous = -totals[block], len(part) + 1
        while True:
            count, excess = 0, -totals[block]
            for value in part:
                if value - top > threshold:
                    count += 1
                    excess += value - top
            if not 0 < count < previous:
                break
            threshold, previous = excess / count, count
        for i in range(len(part)):
            part[i] = max(part[i] - top - threshold, 0.0)


@Kernel
def _project_weighted(x: Values, same: Values, ends: Values, totals: Values, weights: Values) -> None:
    """The same onto x >= 0 with blocks of weights × x that sum to the totals."""
    for block in range(len(ends)):
        first = ends[block - 1] if block else 0
        threshold, previous = -np.inf, len(x) + 1
        while True:
            count, excess, mass = 0, -totals[block], 0.0
            for i in range(first, ends[block]):
                if x[i] > threshold * weights[i]:
                    count, excess, mass = count + 1, excess + weights[i] * x[i], mass + weights[i] ** 2
            if not 0 < count < previous:
                break
            threshold, previous = excess / mass, count
        for i in range(first, ends[block]):
            x[i] = max(x[i] - threshold * weights[i], 0.0)


@Kernel
def _normalise(z: Values, x: Values, ends: Values, totals: Values) -> None:
    for block in range(len(ends)):
        first = ends[block - 1] if block else 0
        top, mass = z[first], 0.0
        for i in range(first, ends[block]):
            top = max(top, z[i])
        for i in range(first, ends[block]):
            x[i] = math.exp(z[i] - top)
            mass += x[i]
        shift = top + math.log(mass / totals[block])
        for i in range(first, ends[block]):
            z[i] -= shift
            x[i] *= totals[block] / mass
