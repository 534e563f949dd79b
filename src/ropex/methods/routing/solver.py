"""What the run asks of a solver. A solver sets no status, and knows no other solver.

It starts from a `Task`, counts its own `calls`, and has an `attempt` at any time, also after it was halted. One that is
`Direct` works in one go. The others are `BlockRun`s: they `advance`, pause with an attempt, and `resume`.
"""

from abc import ABC, abstractmethod
from dataclasses import replace
from typing import Any, NamedTuple

from ropex.driver.method import Plan
from ropex.driver.oracles import evaluations
from ropex.methods.routing.facts import Facts
from ropex.native.workspace import Workspace
from ropex.runtime.arrays import Array
from ropex.selection.attempt import Attempt
from ropex.selection.oracle import Oracle


class Task(NamedTuple):
    """What a solver starts with."""

    facts: Facts
    workspace: Workspace
    point: Array | None = None  # another solver's answer, if it is to be polished

    @property
    def plan(self) -> Plan:
        return replace(self.facts.plan, iterations=self.facts.limit)


class Direct(ABC):
    """A solver that works in one go. No checkpoint holds it: if it is halted, it starts again."""

    def __init__(self, task: Task) -> None:
        self.facts, self._began = task.facts, task.facts.iteration
        self.tolerance, self.warnings = task.facts.plan.request.tolerance, tuple[str, ...]()
        self.oracles: tuple[Oracle, Oracle]

    @abstractmethod
    def solve(self) -> None: ...

    @abstractmethod
    def attempt(self) -> Attempt: ...

    def calls(self) -> tuple[float, float]:
        (inner, outer), samples = self.oracles, self.facts.wholes.samples
        return inner.calls * samples[0], outer.calls * samples[1]

    @property
    def iteration(self) -> int:
        return self._began + evaluations(self.facts.plan, *self.calls())

    def details(self) -> dict[str, Any]:
        return {}
