"""Full passes over the tables of a problem, which take the noise away at a price."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ropex.core.operators.base import Operator
from ropex.core.operators.finite_sum import FiniteSum
from ropex.core.problem import Problem
from ropex.driver.method import Plan
from ropex.runtime.arrays import norm

# So many samples of a black box are taken to show all that it has.
UNKNOWN_COVERAGE = 50_000
# Rows that are given twice must leave a mean alone to this share, which allows for single precision.
SAME_MEAN = 1e-3
MEAN_TEST_COST = 3  # a batch, and the same batch twice
NO_MEAN = (
    "The function of the FiniteSum does not return the mean over the rows that it gets: each row given twice changes "
    "its value. So the run took batches only. Divide by the number of rows, and it can take full passes and converge."
)


class Passes(NamedTuple):
    problem: Problem  # without noise
    samples: tuple[float, float]  # what a call of its F and of its H is charged


def table_of(operator: Operator) -> FiniteSum | None:
    return operator if isinstance(operator, FiniteSum) and operator.noisy else None


def samples_in_a_pass(operator: Operator) -> float:
    table = table_of(operator)
    return table.terms / (table.batch_size or 1) if table else 1.0


def passes_of(problem: Problem) -> Passes | None:
    """None if an operator has noise and is no table."""
    inner, outer = (table.full_pass if (table := table_of(one)) else one for one in (problem.inner, problem.outer))
    if inner.noisy or outer.noisy:
        return None
    whole = problem.with_constants()
    whole.inner, whole.outer = inner, outer
    return Passes(whole, (samples_in_a_pass(problem.inner), samples_in_a_pass(problem.outer)))


def evaluations(plan: Plan, inner: float, outer: float) -> int:
    """What so many samples of F and of H take of the budget."""
    return int(np.ceil(max(inner / plan.batch_size, outer) - 1e-9))


def returns_means(table: FiniteSum, x: np.ndarray) -> bool:
    """A function that returns sums serves for batches of one size, but its full pass would have another scale."""
    rows = np.arange(table.batch_size or 1)
    once, twice = table.on_rows(x, rows), table.on_rows(x, np.tile(rows, 2))
    return not norm(twice - once) > SAME_MEAN * norm(once)


def patience(problem: Problem, plan: Plan, read_in_full: Sequence[object]) -> float:
    """The evaluations after which every row is likely to have come up, so that none can still change the answer."""
    waits = [0.0]
    for operator, is_read in zip((problem.inner, problem.outer), read_in_full, strict=True):
        if operator.noisy and not is_read:
            waits.append(operator.coverage or min(plan.iterations / 2, UNKNOWN_COVERAGE))
    return max(waits)
