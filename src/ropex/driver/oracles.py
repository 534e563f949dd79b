"""F and H as wholes, at their price in evaluations: a table by full passes, and a sampler by the mean of some draws."""

import math
from collections.abc import Iterable

import numpy as np

from ropex.core.operators.base import Operator
from ropex.core.operators.finite_sum import FiniteSum
from ropex.core.problem import Problem
from ropex.driver.method import Plan
from ropex.native.workspace import Workspace
from ropex.runtime.arrays import Array, norm

# A table is read in full only if the budget holds so many passes.
LEAST_PASSES = 16
# Rows that are given twice must leave a mean alone to this share, which allows for single precision.
SAME_MEAN = 1e-3
# So many samples of a black box are taken to show all that it has.
UNKNOWN_COVERAGE = 50_000
MEAN_TEST_COST = 3  # a batch, and the same batch twice
NO_MEAN = (
    "The function of the FiniteSum does not return the mean over the rows that it gets: each row given twice changes "
    "its value. So the run took batches only. Divide by the number of rows, and it can take full passes and converge."
)


def table_of(operator: Operator) -> FiniteSum | None:
    return operator if isinstance(operator, FiniteSum) and operator.noisy else None


def evaluations(plan: Plan, inner: float, outer: float) -> int:
    """What so many samples of F and of H take of the budget."""
    return math.ceil(max(inner / plan.batch_size, outer) - 1e-9)


def coverage(samplers: Iterable[Operator], plan: Plan) -> float:
    """The evaluations after which no rare row of these is still expected."""
    return max((one.coverage or min(plan.iterations / 2, UNKNOWN_COVERAGE) for one in samplers), default=0.0)


class Wholes:
    """`operators` has F and H without their noise, or None for a level that can only be sampled."""

    def __init__(self, problem: Problem, plan: Plan) -> None:
        levels = problem.inner, problem.outer
        self.tables = [table_of(level) for level in levels]
        # What a call of each is charged, in its samples.
        self.samples = [table.terms / (table.batch_size or 1) if table else 1.0 for table in self.tables]
        self.samples[0] *= 1 if self.tables[0] else plan.batch_size
        self.prices = [self.samples[0] / plan.batch_size, self.samples[1]]
        self.operators: list[Operator | None] = [None if level.noisy else level for level in levels]
        self.needed = 0  # the budget that would let it read a table which it cannot
        self.spent, self.warnings = 0, tuple[str, ...]()
        for level, table in enumerate(self.tables):
            if table is None or plan.settings["samples_only"]:
                continue
            if (needed := LEAST_PASSES * math.ceil(self.prices[level])) >= plan.iterations:
                self.needed = max(self.needed, needed)
                continue
            self.spent += MEAN_TEST_COST
            if _returns_means(table, problem.start):
                self.operators[level] = table.full_pass
            else:
                self.warnings = (NO_MEAN,)


def _returns_means(table: FiniteSum, x: Array) -> bool:
    """A function that returns sums serves for batches of one size, but its full pass would have another scale."""
    rows = np.arange(table.batch_size or 1)
    once, twice = table.on_rows(x, rows), table.on_rows(x, np.tile(rows, 2))
    return not norm(twice - once) > SAME_MEAN * norm(once)


class SampleMean:
    """The mean of the same few draws at any point, so that their noise cancels from a difference."""

    def __init__(self, operator: Operator, like: Workspace, batch_size: int, size: int, draws: int) -> None:
        self._workspace, self.draws = Workspace(like.seed, like.replications), draws
        self._bound = operator.bind_batch(self._workspace, batch_size, size)
        self._state = self._workspace.random_state()
        self.standard_errors: list[Array] = []  # of each mean so far

    def __call__(self, x: Array) -> Array:
        self._workspace.set_random_state(self._state)
        self._workspace.error, samples = None, np.empty((self.draws, len(x)))
        self._bound.apply(np.tile(x, (self.draws, 1)), samples)
        self._workspace.raise_pending()
        self.standard_errors.append(samples.std(axis=0, ddof=1) / math.sqrt(self.draws))
        return np.asarray(samples.mean(axis=0))
