"""The loop over a route: give each solver its turn, have its attempt judged, and keep the budget."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ropex.core.problem import Problem
from ropex.driver import refutation
from ropex.driver.judge import Judge, untested
from ropex.driver.method import Plan
from ropex.driver.oracles import Wholes, evaluations
from ropex.errors import NumericalError
from ropex.methods.adaptive.blocks import BlockRun
from ropex.methods.adaptive.estimates import ESTIMATE_COST
from ropex.methods.routing.direct import Factorisation, Newton
from ropex.methods.routing.facts import Facts
from ropex.methods.routing.routes import NEWTON, ROUTE, Row, may_do_better, newton_is_due
from ropex.methods.routing.solver import Direct, Task
from ropex.native.workspace import Workspace
from ropex.runtime import clock
from ropex.runtime.arrays import Array
from ropex.selection.attempt import Attempt, Claim
from ropex.selection.two_stage import Selection

Entry = dict[str, Any]  # of `details["route"]`


@dataclass
class Progress:
    """How far the walk has come. A checkpoint holds it."""

    position: int = 0  # of the next row in the table
    route: list[Entry] = field(default_factory=list)
    stepping_at: int = 0  # the entry of the solver that takes steps, or was the last to
    is_stepping: bool = False
    is_over: bool = False
    is_out_of_budget: bool = True  # as opposed to out of solvers
    answered_by: str = ""  # the solver of the best attempt, and what it says of itself
    own_details: dict[str, Any] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    samples: Array = field(default_factory=lambda: np.zeros(2))  # of F and of H, but for those of steps under way
    shown: Array | None = None  # the answer that the trace shows before the iteration `shown_from`
    shown_from: int = 0

    def begin(self, solver: str) -> Entry:
        self.route.append({"solver": solver, "outcome": str(Claim.UNFINISHED), "reason": "", "evaluations": 0})
        return self.route[-1]

    @property
    def stepping(self) -> Entry:
        return self.route[self.stepping_at]


class Walk:
    """Each turn does one thing that may be halted, and is then taken again."""

    def __init__(self, problem: Problem, plan: Plan, workspace: Workspace, method: str) -> None:
        wholes, self._plan, self._workspace = Wholes(problem, plan), plan, workspace
        self.facts = Facts(problem, plan, method, wholes, plan.iterations - refutation.reserve(problem, plan, wholes))
        self.judge, self.progress = Judge(problem, plan, workspace, wholes), Progress(warnings=[*wholes.warnings])
        self.stepper: BlockRun | None = None  # the solver that takes steps, or was the last to
        self.selection: Selection | None = None  # of the factorisation
        self._halted: tuple[Row, Direct] | None = None
        self._charge(np.array([wholes.spent, 0.0]))

    @property
    def is_at_exact(self) -> bool:
        """Whether a solver of `exact` is still to come."""
        rows = ROUTE[self.progress.position :]
        return self.facts.is_exact and not self.progress.is_over and any(row.is_exact for row in rows)

    def best(self) -> Attempt:
        if self.progress.is_stepping:
            return self.judge.better(self._of_stepper())
        return self.judge.record.best or Attempt(self.facts.given.start_at_hand, reason="no step was taken")

    def take_turn(self, stop: int) -> None:
        """Steps may go where an operator overflows, or defeat a projection. An earlier answer outlasts that."""
        try:
            self._step(stop) if self.progress.is_stepping else self._try_next_row()
        except NumericalError as error:
            best, outer = self.judge.record.best, self.facts.given.outer
            if best is None or not (best.claim is Claim.STALLED or (best.is_from_matrices and outer.level)):
                raise
            if self.progress.is_stepping:
                self._end_steps(Attempt(best.x, Claim.FAILED, str(error)), np.zeros(2))
            self.progress.is_over, self.progress.is_out_of_budget = True, False

    def _try_next_row(self) -> None:
        facts, progress = self.facts, self.progress
        if progress.position == len(ROUTE):
            progress.is_over = True
            progress.is_out_of_budget |= facts.is_adaptive and facts.remaining <= ESTIMATE_COST
            return
        if (row := ROUTE[progress.position]).applies(facts):
            if isinstance(solver := row.start(Task(facts, self._workspace)), Direct):
                self._solve_directly(row, solver)
            else:
                self.stepper, progress.is_stepping, progress.stepping_at = solver, True, len(progress.route)
                progress.begin(row.name)
        progress.position += 1

    def _solve_directly(self, row: Row, solver: Direct) -> Attempt:
        facts, progress, self._halted = self.facts, self.progress, (row, solver)
        solver.solve()
        attempt, samples = self.judge.examine(solver.attempt(), self._plan.iterations - solver.iteration)
        progress.shown = None if row.is_exact and facts.is_exact else self.best().x
        self._take(progress.begin(row.name), attempt, samples + solver.calls(), solver.details())
        progress.shown_from = 0 if progress.shown is None else facts.iteration
        progress.warnings += solver.warnings
        if row is NEWTON:
            facts.found.polished_at = facts.iteration
        if isinstance(solver, Factorisation):
            self.selection = solver.selection
        return attempt

    def _step(self, stop: int) -> None:
        """A solver that steps pauses whenever it has something to show, and goes on unless that ends the walk."""
        facts, stepper = self.facts, self.stepper
        assert stepper is not None
        if not (stepper.is_paused or stepper.finished):
            try:
                return stepper.advance(stop)
            finally:
                facts.iteration = stepper.iteration
        attempt = self._of_stepper()
        if attempt.claim is Claim.SOLVED or not stepper.is_paused:
            attempt, samples = self.judge.examine(attempt, self._plan.iterations - facts.iteration)
            if not stepper.is_paused or attempt.claim is not Claim.REFUTED:
                return self._end_steps(attempt, samples)
            self._take(self.progress.stepping, attempt, samples, {})
        elif newton_is_due(facts, attempt.claim):
            opinion = self._solve_directly(NEWTON, Newton(Task(facts, self._workspace, attempt.x)))
            if self.progress.is_over:
                self.progress.stepping.update(outcome=str(Claim.HANDED_OVER), reason="")
                return self._leave_steps()
            attempt = opinion if opinion.x is attempt.x else attempt
        stepper.resume(is_refuted=attempt.claim is Claim.REFUTED)

    def _of_stepper(self) -> Attempt:
        assert self.stepper is not None
        attempt, face = self.stepper.attempt(), self.facts.face
        return attempt if face is None else replace(attempt, x=face.point(attempt.x))

    def _leave_steps(self) -> None:
        progress, stepper = self.progress, self.stepper
        assert stepper is not None
        progress.stepping["evaluations"] += stepper.iteration - 1 - stepper.skipped
        progress.is_stepping, progress.samples = False, progress.samples + stepper.calls()

    def _end_steps(self, attempt: Attempt, samples: Array) -> None:
        self._leave_steps()
        self._take(self.progress.stepping, attempt, samples, {})

    def _take(self, entry: Entry, attempt: Attempt, samples: Array, details: dict[str, Any]) -> None:
        """Record an attempt that the judge has examined."""
        progress, self._halted = self.progress, None
        entry.update(outcome=str(attempt.claim), reason=attempt.reason)
        entry["evaluations"] += self._charge(samples)
        self.judge.take(attempt)
        if self.judge.record.best is attempt:
            progress.answered_by, progress.own_details = entry["solver"], details
        is_limited = attempt.claim is Claim.AT_ROUNDING and not may_do_better(self.facts, entry["solver"], attempt)
        progress.is_over = is_limited or attempt.claim in (Claim.SOLVED, Claim.NO_SOLUTION)
        progress.is_out_of_budget = attempt.claim in (Claim.UNFINISHED, Claim.CANDIDATE)

    def _charge(self, samples: Array) -> int:
        spent = evaluations(self._plan, *samples)
        self.progress.samples, self.facts.iteration = self.progress.samples + samples, self.facts.iteration + spent
        if self.stepper is not None:
            self.stepper.skip(spent)
        return spent

    def give_up(self) -> None:
        """Take what the solvers had reached when the time ran out."""
        if self._halted is not None:
            row, solver = self._halted
            self._take(self.progress.begin(row.name), untested(solver.attempt()), np.array(solver.calls()), {})
        if self.stepper is not None and self.progress.is_stepping:
            self.stepper.give_up()
            self.facts.iteration, attempt = self.stepper.iteration, self._of_stepper()
            try:
                self._end_steps(*self.judge.examine(attempt, self._plan.iterations - self.facts.iteration))
            except clock.Halt:
                self._end_steps(untested(attempt), np.zeros(2))
