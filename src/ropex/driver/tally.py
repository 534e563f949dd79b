"""Counting the calls that a user's method makes, and holding it to its budget."""

import contextlib
import math
from collections.abc import Iterator
from dataclasses import dataclass

from ropex.core.operators.base import Operator, on_direct_call
from ropex.core.problem import Problem
from ropex.native.arithmetic import Map, Values
from ropex.native.kernel import Call, Kernel
from ropex.native.lanes import aligned_zeros
from ropex.native.table import call
from ropex.native.workspace import Workspace


@Kernel
def _counted(x: Values, out: Values, operator: Map, count: Values, samples: float) -> None:
    call(operator, x, out)
    count[0] += samples


class Tally:
    """`counts` has the samples of F and of H so far."""

    def __init__(self, problem: Problem, workspace: Workspace) -> None:
        self._problem, self._workspace = problem, workspace
        self.counts = aligned_zeros(2)

    def counting(self, level: int, bound: Call, samples: int = 1) -> Call:
        counted = _counted.bind(self._workspace.element, bound, self.counts[level:], float(samples))
        return self._workspace.raising(counted)

    @contextlib.contextmanager
    def with_direct_calls(self) -> Iterator[None]:
        """In the block, `problem.inner(x)` and `problem.outer(x)` count too."""

        def count(operator: Operator, points: int) -> None:
            if operator is self._problem.inner or operator is self._problem.outer:
                self.counts[int(operator is not self._problem.inner)] += points

        token = on_direct_call.set(count)
        try:
            yield
        finally:
            on_direct_call.reset(token)


@dataclass
class Pace:
    """When a loop's count is next compared with its budget. That follows from the counts, and not from the slices."""

    due: int = 2  # the iteration of the next look
    iteration: int = 1  # and of the last one
    spent: float = 0.0  # by then
    cheapest: float | None = None  # the least that a step has cost
    is_spent: bool = False  # whether no further step fits

    def look(self, iteration: int, spent: float, budget: int) -> None:
        recent = (spent - self.spent) / (iteration - self.iteration)
        self.cheapest = recent if self.cheapest is None else min(self.cheapest, recent)
        self.iteration, self.spent, left = iteration, spent, budget - spent
        self.is_spent = left <= 0 or left < self.cheapest
        usual = max(recent, spent / (iteration - 1))
        self.due = iteration + max(1, int(min(iteration, left / (2 * usual) if usual else math.inf)))
