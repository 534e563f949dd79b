"""Counted sampling of the operators, and SVRG for those that are tables."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ropex.core.operators.base import Operator, mean_of
from ropex.core.operators.finite_sum import FiniteSum, draw_rows
from ropex.native.arithmetic import Map, Values, assign
from ropex.native.kernel import Call, Kernel
from ropex.native.table import call
from ropex.native.workspace import Workspace
from ropex.runtime import clock
from ropex.runtime.arrays import Array, Index

SAMPLES = 8  # at a point whose noise is to be seen
CHUNK = 16  # evaluations between two looks at the clock


@Kernel
def _counted(x: Values, out: Values, operator: Map, tally: Values, samples: float) -> None:
    tally[0] += samples
    call(operator, x, out)


class Source:
    """One operator. Each sample that it draws is added to `tally`, and an evaluation is `batch_size` samples."""

    def __init__(self, operator: Operator, workspace: Workspace, tally: Array, size: int, batch_size: int) -> None:
        self._operator, self.workspace, self.tally, self.size = operator, workspace, tally, size
        self.batch_size, self.noisy = batch_size, operator.noisy
        self._single = self.bind(1)

    def bind(self, count: int) -> Call:
        """The mean of `count` evaluations."""
        samples = self.batch_size * (count if self.noisy else 1)
        mean = self._operator.bind_batch(self.workspace, samples, self.size)
        return _counted.bind("float64", mean, self.tally, float(samples))

    def at(self, points: Array, bound: Call | None = None) -> Array:
        """An evaluation at each row, of the operator or of `bound`. It may be NaN or infinite."""
        points, values = np.ascontiguousarray(points), np.empty(points.shape)
        for first in range(0, len(points), CHUNK):
            clock.check()
            (bound or self._single).apply(points[first : first + CHUNK], values[first : first + CHUNK])
            # Where NumPy returns infinity at a distant probe, `math` raises.
            if isinstance(self.workspace.error, OverflowError):
                self.workspace.error = None
            self.workspace.raise_pending()
        return values

    def several(self, x: Array, bound: Call | None = None) -> Array:
        """Enough evaluations at one point to show their noise."""
        return self.at(np.tile(x, (SAMPLES if self.noisy else 1, 1)), bound)

    def replayed(self, points: Sequence[Array]) -> Array:
        """An evaluation at each point, all with the same random numbers."""
        draws, values = self.workspace.random_state(), []
        for point in points:
            self.workspace.set_random_state(draws)
            values.append(self.at(point[None])[0])
        return np.array(values)


@dataclass
class Snapshot:
    """SVRG's point x̃, and the full pass there."""

    x: Array
    value: Array


class Table:
    """A finite sum whose rows may be chosen. They are charged as the batches that they would fill."""

    def __init__(self, table: FiniteSum, source: Source) -> None:
        assert table.batch_size is not None
        self._table, self._source, self.rows, self.batch_size = table, source, table.terms, table.batch_size
        self.evaluations = self.cost(self.rows)  # of a pass

    def cost(self, rows: int) -> int:
        return -(-rows // (self.batch_size * self._source.batch_size))

    def blocks(self, size: int) -> Index:
        """All rows, in random blocks of this size. The last is filled up from the first."""
        return np.resize(np.random.default_rng(0).permutation(self.rows), (-(-self.rows // size), size))

    def on_blocks(self, blocks: Index, points: Array) -> Array:
        """At each point, the mean over the next block in turn."""
        chosen, turn = blocks[0].copy(), np.zeros(1, np.int64)
        return self._source.at(points, _in_turn.bind("float64", self._bind(chosen), chosen, blocks, turn))

    def _bind(self, chosen: Index) -> Call:
        on_rows = self._table.bind_rows(self._source.workspace, chosen)
        return _counted.bind("float64", on_rows, self._source.tally, len(chosen) / self.batch_size)

    def full_pass(self, x: Array) -> Array:
        self._source.tally += self.rows / self.batch_size
        return self._table.full_pass(x)

    def snapshot(self, x: Array) -> Snapshot:
        return Snapshot(x.copy(), self.full_pass(x))

    def move(self, snapshot: Snapshot, x: Array) -> None:
        snapshot.x[:], snapshot.value[:] = x, self.full_pass(x)  # In place, since a kernel holds their addresses.

    def bind_reduced(self, snapshot: Snapshot, count: int) -> Call:
        """F(x̃) + F_b(x) − F_b(x̃), as a mean over the batches b of `count` evaluations. It costs twice that."""
        source, chosen = self._source, np.zeros(self.batch_size, np.int64)
        arguments = chosen, self.rows, snapshot.x, snapshot.value, np.zeros(source.size), source.workspace.stream
        single = _reduced.bind("float64", self._bind(chosen), *arguments)
        return mean_of(single, count * source.batch_size, source.workspace, source.size)


@Kernel
def _in_turn(x: Values, out: Values, on_rows: Map, chosen: Values, blocks: Values, turn: Values) -> None:
    assign(chosen, blocks[turn[0]])
    turn[0] = (turn[0] + 1) % len(blocks)
    call(on_rows, x, out)


@Kernel
def _reduced(
    x: Values,
    out: Values,
    on_rows: Map,
    chosen: Values,
    rows: int,
    snapshot: Values,
    value: Values,
    spare: Values,
    stream: Values,
) -> None:
    draw_rows(chosen, rows, stream)
    call(on_rows, x, out)
    call(on_rows, snapshot, spare)
    for i in range(len(x)):
        out[i] = value[i] + (out[i] - spare[i])
