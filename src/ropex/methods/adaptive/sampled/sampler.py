"""Both operators, the set and the budget, as a run under sampling noise sees them."""

import numpy as np

from ropex.core.operators.finite_sum import FiniteSum
from ropex.core.problem import Problem
from ropex.driver.method import Plan
from ropex.driver.oracles import Wholes, evaluations
from ropex.methods.adaptive.sampled.preconditioners import Diagonal, NullSpace, Preconditioner
from ropex.methods.adaptive.sampled.slopes import Probing, Slopes, measure_slopes, measure_span
from ropex.methods.adaptive.sampled.sources import Snapshot, Source, Table
from ropex.native.kernel import Call
from ropex.native.workspace import Workspace
from ropex.runtime.arrays import Array, norm

# x is inside X if it can move this share of its size, both ways along a random direction.
INTERIOR_MARGIN = 1e-9


class Sampler:
    """`tally` has the samples of F and of H so far. A level has an entry in `tables` if it may be read in full."""

    def __init__(self, problem: Problem, plan: Plan, workspace: Workspace, units: Array, wholes: Wholes) -> None:
        self._plan, self._workspace, self.budget, self.domain = plan, workspace, plan.iterations - 1, problem.domain
        self.tally, self.diagonal = np.zeros(2), Diagonal(units)
        self.of_data = problem.inner.precision
        self.sources: list[Source] = []
        self.tables: list[Table | None] = []
        for level, (operator, batch_size) in enumerate(((problem.inner, plan.batch_size), (problem.outer, 1))):
            self.sources.append(Source(operator, workspace, self.tally[level : level + 1], len(units), batch_size))
            rows = wholes.operators[level] and wholes.tables[level]
            self.tables.append(Table(rows, self.sources[level]) if isinstance(rows, FiniteSum) else None)
        self._euclidean = self._in_units = problem.domain.bind(workspace)
        if (units != 1).any() and (scaled := problem.domain.in_units(units)):
            self._in_units = self.diagonal.bind_projection(scaled.bind(workspace))
        self._opening = self.budget, self.tally.copy()

    def open_account(self, remaining: int) -> None:
        """Begin some work between the steps, with so many evaluations left."""
        self._opening = remaining, self.tally.copy()

    @property
    def remaining(self) -> int:
        left, tally = self._opening
        return left - evaluations(self._plan, *self.tally - tally)

    def projection(self, metric: Preconditioner | None) -> Call:
        return self._euclidean if metric is None or isinstance(metric, NullSpace) else self._in_units

    def project(self, x: Array, metric: Preconditioner | None = None) -> Array:
        """A point, or each row."""
        point = np.array(x, order="C")
        self.projection(metric).apply(point, point)
        self._workspace.raise_pending()
        return point

    def holds(self, x: Array) -> bool:
        return norm(self.project(x) - x) <= INTERIOR_MARGIN**1.5 * norm(x)

    def is_inside(self, x: Array) -> bool:
        way = np.random.default_rng(0).standard_normal(len(x))
        way *= INTERIOR_MARGIN * (norm(x) or 1.0) / norm(way)
        return all(norm(self.project(point) - point) <= INTERIOR_MARGIN * norm(way) for point in (x + way, x - way))

    def bind(self, level: int, count: int, snapshot: Snapshot | None) -> Call:
        """What a step gets of an operator: the mean of `count` evaluations, which with a snapshot are SVRG's."""
        table = self.tables[level]
        return table.bind_reduced(snapshot, count) if table and snapshot else self.sources[level].bind(count)

    def _probing(self, level: int, metric: Preconditioner, bound: Call | None = None) -> Probing:
        source = self.sources[level]
        return Probing(lambda x: source.several(x, bound), lambda x: self.project(x, metric), metric, level)

    def slopes(
        self, level: int, bound: Call, metric: Preconditioner, x: Array, radius: float, random: np.random.Generator
    ) -> Slopes:
        return measure_slopes(self._probing(level, metric, bound), x, radius, random)

    def radii(self, metric: Preconditioner, x: Array) -> list[float]:
        """For each level, the size of x or of the way that is left to go."""
        guess = metric.length(0, x) or 1.0
        inner = max(measure_span(self._probing(0, metric), x, guess), metric.length(0, x)) or guess
        return [inner, inner if metric is self.diagonal else norm(x) or 1.0]
