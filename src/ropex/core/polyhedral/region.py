"""Polyhedra that are described through other variables than x."""

import dataclasses
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from ropex.core.arrays import Array, Index
from ropex.core.polyhedral.check import ALLOWANCE
from ropex.core.polyhedral.level import Level
from ropex.core.polyhedral.system import EPS, System, rescaled


@dataclass(frozen=True)
class Region:
    """The points origin + basis v, for v in a polyhedron. `inside` is one such v, where one is known."""

    polyhedron: System
    origin: Array
    basis: Any
    inside: Array | None = None

    @classmethod
    def plain(cls, polyhedron: System) -> "Region":
        return cls(polyhedron, np.zeros(polyhedron.size), sparse.eye_array(polyhedron.size, format="csr"))

    def point(self, v: Array) -> Array:
        return np.asarray(self.origin + self.basis @ v)

    def around(self, x: Array) -> "Region":
        """A set's own region, with a point of it as `inside`. Its variables are entries of x, or their parts."""
        return dataclasses.replace(self, inside=np.clip(self.basis.T @ (x - self.origin), *self.polyhedron.bounds))

    def with_polyhedron(self, polyhedron: System, inside: Array) -> "Region":
        """Over the same variables, and perhaps further ones that x does not show."""
        basis = self.basis
        wider = sparse.csr_array((basis.data, basis.indices, basis.indptr), (len(self.origin), polyhedron.size))
        return Region(polyhedron, self.origin, wider, inside)

    def pose(self, level: Level) -> System:
        """The level's variational inequality on this region, in v."""
        back, at_origin = self.basis.T.tocsr(), np.abs(self.origin)
        matrix = sparse.csr_array(back @ level.matrix @ self.basis)
        matrix.eliminate_zeros()
        doubt = level.doubt + EPS * (abs(level.matrix) @ at_origin + np.abs(level.offset))
        offset = back @ (level.matrix @ self.origin + level.offset)
        system = self.polyhedron.replace(matrix=matrix, offset=offset, doubt=abs(back) @ doubt)
        if not len(level.lower):
            return system
        used, blur = level.factor @ self.origin, EPS * (abs(level.factor) @ at_origin)
        blur = blur + (0.0 if level.errors is None else level.errors.of_target)
        return system.with_rows(level.factor @ self.basis, level.lower - used, level.upper - used, 1.0, blur)

    def reduced(self) -> "Region":
        """Without the variables that are seen to be fixed, and the rows that say nothing of the rest."""
        assert self.inside is not None
        system, v, count = self.polyhedron, self.inside, self.polyhedron.row_count
        local = system.seen_from(v)
        blur = system.blur + EPS * system.sizes.values(np.abs(v))
        # What is within rounding of a limit is at it, so that the signs below are certain.
        below, above = (np.where(np.abs(room) <= ALLOWANCE * blur, 0.0, room) for room in (local.lower, local.upper))
        free = _unforced(system.rows, below, above)
        kept = np.concatenate([np.ones(count, bool), free])
        steps = System.of(system.rows[:, free], below[kept], above[kept], blur[kept]).with_single_rows_as_bounds()
        values = steps.values(v[free])
        polyhedron = steps.replace(lower=values + steps.lower, upper=values + steps.upper)
        return Region(polyhedron, self.point(np.where(free, 0.0, v)), self.basis[:, free], v[free])


def _unforced(rows: Any, below: Array, above: Array) -> Index:
    """Which variables may move, given how far each constraint may fall and rise.

    A row that may not rise, while none of its variables can lower it, holds them all in place.
    """
    count = rows.shape[0]
    ones = np.ones(count), np.ones(rows.shape[1])
    positive, negative = rescaled(rows, *ones), rescaled(rows, *ones)
    positive.data, negative.data = (rows.data > 0) * 1.0, (rows.data < 0) * 1.0
    back_positive, back_negative = positive.T, negative.T
    falls, rises, capped, floored = below[count:] < 0, above[count:] > 0, above[:count] <= 0, below[:count] >= 0
    while True:
        free = falls | rises
        lowering, raising = positive @ falls + negative @ rises, positive @ rises + negative @ falls
        alone = positive @ free + negative @ free == 1
        no_rise, no_fall = capped & ((lowering == 0) | alone), floored & ((raising == 0) | alone)
        still_rises = rises & (back_positive @ no_rise + back_negative @ no_fall == 0)
        still_falls = falls & (back_negative @ no_rise + back_positive @ no_fall == 0)
        if np.array_equal(still_rises, rises) and np.array_equal(still_falls, falls):
            return np.asarray(free)
        rises, falls = still_rises, still_falls
