"""Finite differences of F, with common random numbers or blocks of a table where those can cancel its noise."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ropex.methods.adaptive.sampled.sources import SAMPLES, Source, Table
from ropex.runtime.arrays import Array

# The most entries of a round's probes.
MOST_STORED = 40_000_000
# Secants go this share of the radius, so that they show the curvature at x.
SECANT_SHARE = 0.01
# With blocks of b rows BFGS takes some √b passes. They should be no more than the budget's passes over this.
PASSES_PER_ROOT = 60
# Blocks are small enough to give so many for each variable.
BLOCKS_PER_VARIABLE = 8
# Shares of a step that differ by this much show that a Jacobian is not symmetric. So many blocks are tried.
ASYMMETRY, SYMMETRY_BLOCKS = 0.1, 3


class Probes(NamedTuple):
    """Each has a row for each probe."""

    steps: Array  # as X allowed them
    values: Array  # of F, at their ends
    changes: Array

    @property
    def are_finite(self) -> bool:
        return bool(np.isfinite(np.linalg.norm(self.changes)))

    @property
    def products(self) -> Array:
        return np.asarray((self.changes * self.steps).sum(axis=1))


class SampleProbes:
    """The same draws at both ends cancel the noise from a change. A sampler with a state of its own keeps its noise."""

    def __init__(self, source: Source, x: Array, project: Callable[[Array], Array]) -> None:
        self._source, self.x, self._project = source, x, project
        self._replays = source.noisy and np.array_equal(*source.replayed([x, x]))
        self.are_noisy = source.noisy and not self._replays

    def count(self, least: int) -> int:
        return least

    def cost(self, count: int) -> int:
        return count * (1 + self._replays) + SAMPLES

    def take(self, steps: Array) -> Probes:
        source, points = self._source, self._project(self.x + steps)
        if self._replays:
            values, base = np.stack([source.replayed([point, self.x]) for point in points], axis=1)
        else:
            values, base = source.at(points), source.several(self.x).mean(axis=0)
        return Probes(points - self.x, values, values - base)

    def means_at_x(self, count: int, each: int) -> Array:
        """`count` rows, each the mean of `each` draws of F at x. A noise-free F needs one."""
        source = self._source
        return source.at(np.tile(self.x, (count if source.noisy else 1, 1)), source.bind(each))

    def cost_of_means(self, count: int, each: int) -> int:
        return count * each if self._source.noisy else 1


class TableProbes:
    """Each probe reads the next block of a table, and they go through all blocks, so that no row is missed."""

    are_noisy = False

    def __init__(self, table: Table, x: Array, project: Callable[[Array], Array], budget: int) -> None:
        self._table, self.x, self._project = table, x, project
        by_passes = (budget / table.evaluations / PASSES_PER_ROOT) ** 2
        size = min(by_passes, table.batch_size, table.rows / (BLOCKS_PER_VARIABLE * len(x)))
        self._blocks = table.blocks(max(int(size), table.rows * len(x) // MOST_STORED + 1))
        self._at_x: Array | None = None

    def count(self, least: int) -> int:
        return -(-least // len(self._blocks)) * len(self._blocks)

    def cost(self, count: int) -> int:
        """A first round also reads each block at x. That is left out, and callers leave room for it."""
        return self._table.cost(count * self._blocks.shape[1])

    def take(self, steps: Array) -> Probes:
        table, points = self._table, self._project(self.x + steps)
        at_x, values = self._read_at_x(), table.on_blocks(self._blocks, points)
        return Probes(points - self.x, values, values - np.resize(at_x, values.shape))

    def _read_at_x(self) -> Array:
        if self._at_x is None:
            self._at_x = self._table.on_blocks(self._blocks, np.tile(self.x, (len(self._blocks), 1)))
        return self._at_x

    def means_at_x(self, count: int, each: int) -> Array:
        """One exact row, from the blocks that the probes read at x anyway, less the rows that fill up the last."""
        table, total = self._table, self._blocks.shape[1] * self._read_at_x().sum(axis=0)
        if len(twice := self._blocks.ravel()[table.rows :]):
            total -= len(twice) * table.on_blocks(twice[None], self.x[None])[0]
        return np.atleast_2d(total / table.rows)

    def cost_of_means(self, count: int, each: int) -> int:
        return self.cost(len(self._blocks) + 1)

    def is_gradient(self, first: Array, second: Array) -> bool:
        """Whether each of two short steps changes F along the other alike, in a few batches."""
        blocks = np.repeat(self._table.blocks(self._table.batch_size)[:SYMMETRY_BLOCKS], 3, axis=0)
        points = self._project(self.x + np.array([0 * first, first, second]))
        values = self._table.on_blocks(blocks, np.resize(points, (len(blocks), len(self.x))))
        (base, *ends), (here, *there) = values.reshape(-1, 3, len(self.x)).sum(axis=0), points
        (a, b), (c, d) = (np.array(ends) - base) @ (np.array(there) - here).T
        return bool(abs(b - c) <= ASYMMETRY * (abs(a * d) / len(self.x)) ** 0.5)


Prober = SampleProbes | TableProbes
