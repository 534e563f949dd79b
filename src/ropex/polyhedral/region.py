"""Polyhedra that are described through other variables than x."""

import dataclasses
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from ropex.polyhedral.level import L1Term, Level
from ropex.polyhedral.system import System, rescaled
from ropex.runtime.arrays import Array, Index
from ropex.runtime.precision import EPS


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

    def error_in_variables(self, error: Array) -> Array:
        """For a set's own region, from how far each entry of x may be off."""
        return np.asarray(abs(self.basis).T @ error)

    def with_polyhedron(self, polyhedron: System, inside: Array) -> "Region":
        """Over the same variables, and perhaps further ones that x does not show."""
        return Region(polyhedron, self.origin, _widened(self.basis, polyhedron.size), inside)

    def split(self, kinks: L1Term) -> "Region":
        """With two more variables for each kink: the positive and the negative part of its row's excess."""
        system, rows = self.polyhedron, sparse.csr_array(kinks.rows @ self.basis)
        live = np.diff(rows.indptr) > 0
        rows, count = rows[live], int(live.sum())
        target = (kinks.target - kinks.rows @ self.origin)[live]
        limit_error = EPS * (np.abs(kinks.target) + abs(kinks.rows) @ np.abs(self.origin))[live]
        zeros, identity = np.zeros(2 * count), sparse.eye_array(count)
        wider = System.of(
            sparse.hstack([system.rows, sparse.csr_array((system.row_count, 2 * count))], format="csr"),
            *(
                np.concatenate(parts)
                for parts in ((system.lower, zeros), (system.upper, zeros + np.inf), (system.limit_error, zeros))
            ),
        ).with_rows(sparse.hstack([rows, -identity, identity]), target, target, limit_error=limit_error)
        whole = Split(wider, self.origin, _widened(self.basis, wider.size), None, self, L1Term(rows, target))
        return whole if self.inside is None else whole.completed(self.inside)

    def pose(self, level: Level) -> System:
        """The level's variational inequality on this region, in v. One with kinks needs the region `split`."""
        back, at_origin = self.basis.T.tocsr(), np.abs(self.origin)
        matrix = sparse.csr_array(back @ level.matrix @ self.basis)
        matrix.eliminate_zeros()
        value_error = level.value_error + EPS * (abs(level.matrix) @ at_origin + np.abs(level.offset))
        offset = back @ (level.matrix @ self.origin + level.offset)
        system = self.polyhedron.replace(matrix=matrix, offset=offset, value_error=abs(back) @ value_error)
        if not len(level.lower):
            return system
        used, limit_error = level.factor @ self.origin, EPS * (abs(level.factor) @ at_origin)
        limit_error = limit_error + (0.0 if level.errors is None else level.errors.of_target)
        return system.with_rows(level.factor @ self.basis, level.lower - used, level.upper - used, 1.0, limit_error)

    def reduced(self) -> "Region":
        """Without the variables that are seen to be fixed, and the rows that say nothing of the rest."""
        assert self.inside is not None
        system, v, count = self.polyhedron, self.inside, self.polyhedron.row_count
        local = system.seen_from(v)
        limit_error = system.limit_error + EPS * system.sizes.values(np.abs(v))
        free = _unforced(system.rows, local.lower, local.upper)
        kept = np.concatenate([np.ones(count, bool), free])
        steps = System.of(
            system.rows[:, free], local.lower[kept], local.upper[kept], limit_error[kept]
        ).with_single_rows_as_bounds()
        values = steps.values(v[free])
        polyhedron = steps.replace(lower=values + steps.lower, upper=values + steps.upper)
        return Region(polyhedron, self.point(np.where(free, 0.0, v)), self.basis[:, free], v[free])


@dataclass(frozen=True)
class Split(Region):
    """A region on which an ℓ1 term is a linear cost."""

    unsplit: Any = None
    kinks: Any = None  # in the variables of `unsplit`

    def completed(self, v: Array) -> Region:
        excess = self.kinks.rows @ v - self.kinks.target
        return dataclasses.replace(self, inside=np.concatenate([v, np.maximum(excess, 0.0), np.maximum(-excess, 0.0)]))

    def around(self, x: Array) -> Region:
        return self.completed(self.unsplit.around(x).inside)

    def error_in_variables(self, error: Array) -> Array:
        own = self.unsplit.error_in_variables(error)
        return np.concatenate([own, *[abs(self.kinks.rows) @ own] * 2])

    def split(self, kinks: L1Term) -> Region:
        return self

    def pose(self, level: Level) -> System:
        system = super().pose(level)
        return system.replace(offset=system.offset + (np.arange(system.size) >= self.unsplit.polyhedron.size))


def _widened(basis: Any, size: int) -> Any:
    return sparse.csr_array((basis.data, basis.indices, basis.indptr), (basis.shape[0], size))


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
