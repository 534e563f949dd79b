"""What the driver asks of a method: a plan for the budget, and a run that can be advanced and saved."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from types import MappingProxyType
from typing import Any, ClassVar

import numpy as np

from ropex.core.problem import Problem
from ropex.driver.solution import Status, Verdict
from ropex.driver.tally import Pace, Tally
from ropex.errors import InputError, NumericalError, number, whole
from ropex.native.kernel import Call
from ropex.native.lanes import aligned_zeros
from ropex.native.workspace import Workspace
from ropex.runtime.arrays import Array
from ropex.selection.two_stage import Selection


@dataclass(frozen=True)
class Request:
    """What the user asks for. `evaluations`, if given, takes the place of `iterations`."""

    iterations: int
    evaluations: int | None = None
    batch_size: int | None = None
    tolerance: float = 1e-6
    check: bool = True
    may_fuse: bool = True  # whether a method that can may compile its loop together with the problem's kernels

    def __post_init__(self) -> None:
        object.__setattr__(self, "tolerance", number("tolerance", self.tolerance, least=0, below=1))
        for key in ("iterations", "evaluations", "batch_size"):
            if (value := getattr(self, key)) is not None or key == "iterations":
                object.__setattr__(self, key, whole(key, value))

    def fit(self, cost: float) -> int:
        """K, for a method whose K − 1 steps cost `cost` evaluations each."""
        if self.evaluations is None:
            return self.iterations
        steps = int(self.evaluations / cost + 1e-9)
        if steps < 1:
            raise InputError("evaluations", f"must be >= {cost:g}, the cost of one step, got {self.evaluations}")
        return steps + 1


@dataclass(frozen=True)
class Plan:
    """How a method will spend a request."""

    request: Request
    iterations: int  # K
    batch_size: int = 1  # B
    cost: float = 1.0  # of a `CountedByStep` run: the calls of H in a step. F is sampled B times as often.
    vectors: int = 8  # how many vectors a run holds, for the estimate of memory
    settings: dict[str, float] = field(default_factory=dict)  # what was derived, such as the step size
    warnings: tuple[str, ...] = ()


class Run:
    """A method at work on the replications of one workspace.

    A subclass sets `loop`, a kernel that takes steps and adds its weighted points to `total`. What must
    survive a checkpoint is named in `saved`. Each call of `inner` and `outer` is counted.
    """

    loop: Call
    saved: tuple[str, ...] = ("iteration", "state", "x", "total", "weight")
    can_resume = True  # whether `saved` is all of its state
    averages = True  # whether the answer is one running average
    gap_kinds: Mapping[str, str] = MappingProxyType({})  # for gaps among its own `measures`
    has_stopping_test = False
    warnings: tuple[str, ...] = ()
    finished = False  # whether it has stopped before the end of its budget
    method = ""  # the name of the method at work, where that is not the one that was asked for
    solves_itself = False  # whether measures must do without solving the problem, which the run did in a cheaper way
    selection: Selection | None = None  # both levels solved exactly, if that is what the run did

    def __init__(self, problem: Problem, plan: Plan, workspace: Workspace) -> None:
        self.problem, self.plan, self.workspace = problem, plan, workspace
        self.inner = problem.inner.bind_batch(workspace, plan.batch_size, problem.domain.size)
        self.outer = problem.outer.bind(workspace)
        self.project = problem.domain.bind(workspace)
        self._count_calls()
        self.iteration = 1  # k: the run holds x_k
        self.x = self.vector(problem.start)
        self.state = self.x if problem.domain.euclidean else self.vector(problem.domain.state_of(problem.start))
        self.inner_value, self.outer_value, self.total = self.vector(), self.vector(), self.vector()
        self.weight = aligned_zeros(1)

    def _count_calls(self) -> None:
        self._tally, self._pace = Tally(self.problem, self.workspace), Pace()
        self.inner = self._tally.counting(0, self.inner, self.plan.batch_size)
        self.outer, self.project = self._tally.counting(1, self.outer), self.workspace.raising(self.project)

    def vector(self, values: Array | None = None) -> Array:
        return self.workspace.vector(self.problem.domain.size, values)

    @property
    def common(self) -> tuple[Any, ...]:
        """The arguments that every loop starts with."""
        vectors = self.x, self.inner_value, self.outer_value, self.total, self.weight
        return self.inner, self.outer, self.project, *vectors

    def advance_within_budget(self, stop: int) -> None:
        """What the driver calls. A run that spends more than its plan says ends when no further step fits."""
        budget, pace = self.plan.request.evaluations, self._pace
        while self.iteration < stop and not self.finished:
            before = self.iteration
            try:
                with self._tally.with_direct_calls():
                    self.advance(min(stop, pace.due) if budget else stop)
            finally:
                self.workspace.raise_pending()
            if self.iteration == before and not self.finished:
                raise InputError("method", "its run's advance(stop) must set self.iteration to stop")
            if budget and pace.due <= self.iteration < self.plan.iterations:
                pace.look(self.iteration, max(self.calls()), budget)
                self.finished |= pace.is_spent

    def advance(self, stop: int) -> None:
        """Step until the run holds x_stop. The result must not depend on where earlier calls stopped."""
        self.iteration = self.loop.run(self.iteration, stop)
        self.workspace.raise_pending()
        if self.iteration < stop:
            raise self.failure()

    def answers(self) -> Array:
        """What the method would return now, as a row for each replication."""
        return self.workspace.rows(self.total) / self.weight[0] if self.weight[0] else self.last()

    def last(self) -> Array:
        return self.workspace.rows(self.x).copy()

    def calls(self) -> tuple[float, float]:
        """The samples of F and of H so far."""
        inner, outer = self._tally.counts.tolist()
        return inner, outer

    def how_ended(self) -> str:
        """The message of a run without a stopping test."""
        if not self.finished:
            return f"Took all {self.plan.iterations:,} iterations."
        reason = ", since its evaluations were spent" * self._pace.is_spent
        return f"Ended at iteration {self.iteration:,}{reason}."

    def verdict(self) -> Verdict | None:
        """The judge's, if the method has a stopping test."""
        return None

    def error_estimate(self) -> float | None:
        """How far the answer may be from x*, relative to its size."""
        return None

    def measures(self) -> dict[str, float]:
        """Columns of the trace that need more of the state than x."""
        return {}

    def progress(self) -> str:
        """How near the end it is, where the count of iterations does not tell."""
        return ""

    def where_stopped(self) -> str:
        """A clause for the message of a run that was cut short, if there is more to say than its iteration."""
        return ""

    def give_up(self) -> None:
        """The time is up. Make `answers` the best that there is."""

    def outputs(self) -> dict[str, Any]:
        """Parts of the answer that need more of the state than x."""
        return {}

    def details(self) -> dict[str, Any]:
        """What the method found out, for the solution."""
        return {}

    def failure(self) -> NumericalError:
        """Say where NaN or infinity came from."""
        where = f"at iteration {self.iteration}"
        sources = (
            ("inner operator F", self.inner_value),
            ("outer operator H", self.outer_value),
            ("iterate", self.x),
        )
        for name, vector in sources:
            rows = self.workspace.rows(vector)
            for row, entry in np.argwhere(~np.isfinite(rows))[:1]:
                place = f"{where} of replication {self.workspace.replications[row]}"
                return NumericalError(f"entry {entry} of the {name} is {rows[row, entry]} {place}")
        return NumericalError(f"the step overflowed {where} of replication {self.workspace.replications[0]}")

    def snapshot(self) -> dict[str, Any]:
        """The state, as arrays and plain values. The arrays are not copies."""
        state = {name: getattr(self, name) for name in self.saved} | self.workspace.random_state()
        counted = {} if isinstance(self, CountedByStep) else {"counts": self._tally.counts, "pace": asdict(self._pace)}
        return state | {"remembered": self.workspace.remembered} | {f"_{key}": one for key, one in counted.items()}

    def restore(self, snapshot: dict[str, Any]) -> None:
        self.workspace.set_random_state(snapshot)
        for current, stored in zip(self.workspace.remembered, snapshot.get("remembered", ()), strict=False):
            current[...] = stored
        for name in filter(snapshot.__contains__, self.saved):  # An older checkpoint lacks the newer names.
            if isinstance(current := getattr(self, name), np.ndarray):
                current[...] = snapshot[name]  # In place, since kernels hold its address.
            else:
                setattr(self, name, snapshot[name])
        self._restore_count(snapshot)

    def _restore_count(self, snapshot: dict[str, Any]) -> None:
        """An older checkpoint has no counts. Its trace has those of the plan, so they go on from there."""
        self._tally.counts[:] = snapshot.get("_counts", _planned_calls(self))
        self._pace = Pace(**snapshot.get("_pace", {"due": self.iteration + 1}))
        self.finished |= self._pace.is_spent


def _planned_calls(run: Run) -> tuple[float, float]:
    outer = (run.iteration - 1) * run.plan.cost
    return outer * run.plan.batch_size, outer


class CountedByStep(Run):
    """A built-in run. Its count follows from its steps, so its loop pays nothing for it. A test compares the two."""

    def _count_calls(self) -> None:
        pass

    def _restore_count(self, snapshot: dict[str, Any]) -> None:
        pass

    def advance_within_budget(self, stop: int) -> None:
        self.advance(stop)

    def calls(self) -> tuple[float, float]:
        return _planned_calls(self)


class Unstarted(CountedByStep):
    """Stands in for a run whose preparation outlasted the time limit."""

    has_stopping_test, averages, solves_itself, can_resume = True, False, True, False

    def __init__(self, problem: Problem, plan: Plan, workspace: Workspace) -> None:
        self.problem, self.plan, self.workspace, self.iteration = problem, plan, workspace, 1
        self.x = problem.start_at_hand

    def answers(self) -> Array:
        return self.last()

    def verdict(self) -> Verdict:
        return Verdict(Status.BUDGET_EXHAUSTED, "", doubt="no step was taken")


class Method(ABC):
    """A method's options. It holds no state, so one object can serve many solves."""

    name: ClassVar[str] = ""  # as `ropex.solve` and the command line know it
    supports_lanes = False
    supports_mirror_steps = False  # whether it can step in a geometry other than the Euclidean
    adaptive = False  # whether it can solve a problem that `is_implicit`
    takes_priorities = False
    interpreted = False  # whether its steps are Python's, so that threads would gain nothing
    randomised = False  # whether it draws random numbers itself

    @abstractmethod
    def plan(self, problem: Problem, request: Request) -> Plan:
        """Derive the settings, or refuse."""

    @abstractmethod
    def start(self, problem: Problem, plan: Plan, workspace: Workspace) -> Run:
        """A run at x_1."""
