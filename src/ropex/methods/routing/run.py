"""The loop over a route: give each solver its turn, have its attempt judged, and keep the budget and the checkpoint."""

from dataclasses import replace
from typing import Any

import numpy as np

from ropex.core.problem import Problem
from ropex.driver import messages, refutation
from ropex.driver.judge import Judge, untested
from ropex.driver.method import Plan, Run
from ropex.driver.oracles import Wholes, evaluations
from ropex.driver.solution import Verdict
from ropex.errors import NumericalError
from ropex.methods.adaptive.blocks import BlockRun
from ropex.methods.adaptive.estimates import ESTIMATE_COST
from ropex.methods.routing import storage
from ropex.methods.routing.direct import Factorisation, Newton
from ropex.methods.routing.facts import Facts
from ropex.methods.routing.progress import Progress, note
from ropex.methods.routing.routes import NEWTON, ROUTE, Row, may_do_better, newton_is_due
from ropex.methods.routing.solver import Direct, Task
from ropex.methods.routing.upgrades import upgraded
from ropex.native.workspace import Workspace
from ropex.runtime import clock
from ropex.runtime.arrays import Array
from ropex.selection.attempt import Attempt, Claim
from ropex.selection.two_stage import Selection

EXACT = [row.name for row in ROUTE if row.is_exact]


class RouteRun(Run):
    """Each turn does one thing that may be halted, and is then taken again."""

    averages, has_stopping_test = False, True

    def __init__(self, problem: Problem, plan: Plan, workspace: Workspace, method: str) -> None:
        # It takes no steps itself, and so does without the projection that `Run` would prepare.
        self.problem, self.plan, self.workspace, self.iteration = problem, plan, workspace, 1
        wholes = Wholes(problem, plan)
        self._facts = Facts(problem, plan, method, wholes, plan.iterations - refutation.reserve(problem, plan, wholes))
        self._judge, self._progress = Judge(problem, plan, workspace, wholes), Progress(warnings=[*wholes.warnings])
        self._stepper: BlockRun | None = None  # the solver that takes steps, or was the last to
        self._halted: tuple[Row, Direct] | None = None
        self._selection: Selection | None = None
        self._charge(np.array([wholes.spent, 0.0]))
        if problem.is_implicit:  # Its outputs need its solver, however soon the time is up.
            self._try_next_row()

    def advance(self, stop: int) -> None:
        facts, progress = self._facts, self._progress
        try:
            while not progress.is_over and (facts.iteration < stop or facts.remaining <= 0 or self._is_at_exact):
                self._take_turn(stop)
        finally:
            # A solver may work in one go. The trace shows its answer only from the evaluation that completed it.
            spent = max(facts.iteration, 2) if progress.is_over else facts.iteration
            self.iteration = stop if stop < progress.shown_from else spent
            self.finished = progress.is_over and self.iteration == spent

    @property
    def _is_at_exact(self) -> bool:
        """Its solvers follow each other with no row of the trace between them, since measures use what they find."""
        return self._facts.is_exact and any(row.is_exact for row in ROUTE[self._progress.position :])

    def _take_turn(self, stop: int) -> None:
        """Steps may go where an operator overflows, or defeat a projection. An earlier answer outlasts that."""
        try:
            self._step(stop) if self._progress.is_stepping else self._try_next_row()
        except NumericalError as error:
            best = self._judge.record.best
            if best is None or not (
                best.claim is Claim.STALLED or (best.is_from_matrices and self.problem.outer.level)
            ):
                raise
            self._end_stepping(Attempt(best.x, Claim.FAILED, str(error)))
            self._progress.is_over, self._progress.is_out_of_budget = True, False

    def _try_next_row(self) -> None:
        facts, progress = self._facts, self._progress
        if progress.position == len(ROUTE):
            progress.is_over = True
            progress.is_out_of_budget |= facts.is_adaptive and facts.remaining <= ESTIMATE_COST
            return
        if (row := ROUTE[progress.position]).applies(facts):
            if isinstance(solver := row.start(Task(facts, self.workspace)), Direct):
                self._solve_directly(row, solver)
            else:
                self._stepper, progress.is_stepping, progress.stepping_at = solver, True, len(progress.route)
                progress.begin(row.name)
        progress.position += 1

    def _solve_directly(self, row: Row, solver: Direct) -> Attempt:
        facts, progress, self._halted = self._facts, self._progress, (row, solver)
        solver.solve()
        attempt, samples = self._judge.examine(solver.attempt(), self.plan.iterations - solver.iteration)
        progress.shown = None if row.is_exact and facts.is_exact else self._best().x
        self._take(progress.begin(row.name), attempt, samples + solver.calls(), solver.details())
        progress.shown_from, progress.warnings = (
            0 if progress.shown is None else facts.iteration,
            [*progress.warnings, *solver.warnings],
        )
        facts.found.polished_at = facts.iteration if row is NEWTON else facts.found.polished_at
        if isinstance(solver, Factorisation):
            self._selection = solver.selection
        return attempt

    def _step(self, stop: int) -> None:
        """A solver that steps pauses whenever it has something to show, and goes on unless that ends the run."""
        facts, stepper = self._facts, self._stepper
        assert stepper is not None
        if not (stepper.is_paused or stepper.finished):
            try:
                return stepper.advance(stop)
            finally:
                facts.iteration = stepper.iteration
        attempt = self._of_stepper()
        if attempt.claim is Claim.SOLVED or not stepper.is_paused:
            attempt, samples = self._judge.examine(attempt, self.plan.iterations - facts.iteration)
            if not stepper.is_paused or attempt.claim is not Claim.REFUTED:
                return self._end_stepping(attempt, samples)
            self._take(self._progress.stepping, attempt, samples)
        elif newton_is_due(facts, attempt.claim):
            opinion = self._solve_directly(NEWTON, Newton(Task(facts, self.workspace, attempt.x)))
            if self._progress.is_over:
                return self._leave_steps(Attempt(attempt.x, Claim.HANDED_OVER))
            attempt = opinion if opinion.x is attempt.x else attempt
        stepper.resume(is_refuted=attempt.claim is Claim.REFUTED)

    def _of_stepper(self) -> Attempt:
        assert self._stepper is not None
        attempt, face = self._stepper.attempt(), self._facts.face
        return attempt if face is None else replace(attempt, x=face.point(attempt.x))

    def _leave_steps(self, attempt: Attempt) -> None:
        progress, stepper = self._progress, self._stepper
        assert stepper is not None
        note(progress.stepping, attempt, stepper.iteration - 1 - stepper.skipped)
        progress.is_stepping, progress.samples = False, progress.samples + stepper.calls()

    def _end_stepping(self, attempt: Attempt, samples: Array | tuple[int, int] = (0, 0)) -> None:
        if self._progress.is_stepping:
            self._leave_steps(attempt)
            self._take(self._progress.stepping, attempt, np.asarray(samples))

    def _take(
        self, entry: dict[str, Any], attempt: Attempt, samples: Array, details: dict[str, Any] | None = None
    ) -> None:
        """Record an attempt that the judge has examined."""
        progress, self._halted = self._progress, None
        note(entry, attempt, self._charge(samples))
        self._judge.take(attempt)
        if self._judge.record.best is attempt:
            progress.answered_by, progress.own_details = entry["solver"], details or {}
        is_limited = attempt.claim is Claim.AT_ROUNDING and not may_do_better(self._facts, entry["solver"], attempt)
        progress.is_over = is_limited or attempt.claim in (Claim.SOLVED, Claim.NO_SOLUTION)
        progress.is_out_of_budget = attempt.claim in (Claim.UNFINISHED, Claim.CANDIDATE)

    def _charge(self, samples: Array) -> int:
        spent = evaluations(self.plan, *samples)
        self._progress.samples, self._facts.iteration = self._progress.samples + samples, self._facts.iteration + spent
        if self._stepper is not None:
            self._stepper.skip(spent)
        return spent

    def give_up(self) -> None:
        progress = self._progress
        if self._halted is not None:
            row, solver = self._halted
            self._take(progress.begin(row.name), untested(solver.attempt()), np.array(solver.calls()))
        if self._stepper is not None and progress.is_stepping:
            self._stepper.give_up()
            self._facts.iteration, attempt = self._stepper.iteration, self._of_stepper()
            try:
                self._end_stepping(*self._judge.examine(attempt, self.plan.iterations - self._facts.iteration))
            except clock.Halt:
                self._end_stepping(untested(attempt))
        self.iteration, self.finished, progress.shown_from = self._facts.iteration, True, 0

    def _best(self) -> Attempt:
        if self._progress.is_stepping:
            return self._judge.better(self._of_stepper())
        return self._judge.record.best or Attempt(self.problem.start_at_hand, reason="no step was taken")

    def verdict(self) -> Verdict:
        return self._judge.verdict(self._best(), self._progress.is_out_of_budget)

    @property
    def x(self) -> Array:  # type: ignore[override]
        progress = self._progress
        return progress.shown if progress.shown is not None and self.iteration < progress.shown_from else self._best().x

    def answers(self) -> Array:
        return self.x[None].copy()

    def last(self) -> Array:
        is_own = self._progress.is_stepping or self._progress.answered_by == self._progress.stepping.get("solver")
        return self._stepper.last() if self._stepper and is_own and self._facts.face is None else self.answers()

    def failure(self) -> NumericalError:
        return self._stepper.failure() if self._stepper else NumericalError("the answer is not finite")

    def calls(self) -> tuple[float, float]:
        own = self._stepper.calls() if self._stepper and self._progress.is_stepping else 0.0
        (inner, outer), done = (self._progress.samples + own).tolist(), self.iteration - 1
        return min(inner, done * self.plan.batch_size), min(outer, done)

    @property
    def method(self) -> str:  # type: ignore[override]
        is_direct = self._progress.answered_by in (*EXACT, "") and not self._progress.is_stepping
        return "exact" if self._facts.is_exact and (is_direct or self._facts.face is not None) else "adaptive"

    @property
    def selection(self) -> Selection | None:  # type: ignore[override]
        return self._selection if self._progress.answered_by == "factorisation" else None

    @property
    def solves_itself(self) -> bool:  # type: ignore[override]
        return self._facts.is_exact and self._progress.answered_by == "products" and self._best().is_settled

    @property
    def warnings(self) -> tuple[str, ...]:  # type: ignore[override]
        own = self._stepper.warnings if self._stepper else ()
        failures = [one["reason"] for one in self._progress.route if one["solver"] in EXACT and one["reason"]]
        if self._facts.is_exact and self.method == "adaptive" and failures:
            return f"exact gave way to adaptive. {messages.sentence(failures[-1])}", *own
        return *self._progress.warnings, *own

    def details(self) -> dict[str, Any]:
        route, evidence = [dict(one) for one in self._progress.route], self._best().evidence
        if self.problem.is_implicit and self._stepper:
            return self._stepper.details() | {"route": route}
        is_exact = self._progress.answered_by in EXACT and self._facts.is_exact
        plain = {"regime": "exact" if is_exact else "smooth", "step_size": 0.0, "eta": 0.0, "stages": 2 * is_exact}
        finite = {name: value for name, value in evidence.items() if np.isfinite(value)}
        return {
            **plain,
            "polish_steps": 0,
            **(self._stepper.details() if self._stepper and not is_exact else {}),
            **self._progress.own_details,
            "evidence": finite,
            "route": route,
        }

    def measures(self) -> dict[str, float]:
        return self._stepper.measures() if self._stepper else {}

    def outputs(self) -> dict[str, Any]:
        return self._stepper.outputs() if self._stepper else {}

    def progress(self) -> str:
        return self._stepper.progress() if self._stepper else ""

    def where_stopped(self) -> str:
        return self._stepper.where_stopped() if self._stepper else ""

    @property
    def gap_kinds(self) -> Any:  # type: ignore[override]
        return self._stepper.gap_kinds if self._stepper else {}

    def snapshot(self) -> dict[str, Any]:
        facts, stepper = self._facts, self._stepper and self._stepper.snapshot()
        parts = {"progress": self._progress, "found": facts.found, "record": self._judge.record, "stepper": stepper}
        return dict(storage.pack(parts), iteration=self.iteration, spent=facts.iteration, limit=facts.limit)

    def restore(self, snapshot: dict[str, Any]) -> None:
        """What the solvers of `exact` found is not saved, since they give the same again."""
        facts = self._facts
        was_solved = snapshot["progress"]["position"] > 0 if "progress" in snapshot else snapshot.get("solved")
        while was_solved and self._is_at_exact and not self._progress.is_over:
            self._try_next_row()
        if "progress" not in snapshot:
            facts.face = facts.face if snapshot.get("takes_box") or not facts.is_adaptive else None
            snapshot = upgraded(snapshot, self.snapshot(), self.plan.iterations)
        saved = storage.unpack(snapshot)
        self._progress, facts.found, self._judge.record = saved["progress"], saved["found"], saved["record"]
        self.iteration, facts.iteration, facts.limit = saved["iteration"], saved["spent"], saved["limit"]
        self.finished = self._progress.is_over and self.iteration >= facts.iteration
        if saved["stepper"] is not None:
            row = next(row for row in ROUTE if row.name == self._progress.stepping["solver"])
            stepper = self._stepper or row.start(Task(facts, self.workspace))
            assert isinstance(stepper, BlockRun)
            stepper.restore(saved["stepper"])
            self._stepper = stepper
