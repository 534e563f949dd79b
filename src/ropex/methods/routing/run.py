"""A walk along a route, as the driver sees it: its answer so far, its details and its checkpoint."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ropex.core.problem import Problem
from ropex.driver import messages
from ropex.driver.method import CountedByStep, Plan
from ropex.driver.solution import Verdict
from ropex.errors import NumericalError
from ropex.methods.adaptive.blocks import BlockRun
from ropex.methods.routing import storage
from ropex.methods.routing.routes import ROUTE
from ropex.methods.routing.solver import Task
from ropex.methods.routing.upgrades import upgraded
from ropex.methods.routing.walk import Walk
from ropex.native.workspace import Workspace
from ropex.runtime.arrays import Array

EXACT = [row.name for row in ROUTE if row.is_exact]


class RouteRun(CountedByStep):
    averages, has_stopping_test = False, True

    def __init__(self, problem: Problem, plan: Plan, workspace: Workspace, method: str) -> None:
        # It takes no steps itself, and so does without the projection that `Run` would prepare.
        self.problem, self.plan, self.workspace = problem, plan, workspace
        self._walk = Walk(problem, plan, workspace, method)
        if problem.is_implicit:  # Its outputs need its solver, however soon the time is up.
            self._walk.take_turn(1)
        self._show(1)

    def advance(self, stop: int) -> None:
        """No row of the trace comes between the solvers of `exact`, since the measures use what they find."""
        walk, facts = self._walk, self._walk.facts
        try:
            while not walk.progress.is_over and (facts.iteration < stop or facts.remaining <= 0 or walk.is_at_exact):
                walk.take_turn(stop)
        finally:
            self._show(stop)

    def _show(self, stop: int) -> None:
        """A solver may work in one go. The trace shows its answer only from the evaluation that completed it."""
        walk, progress = self._walk, self._walk.progress
        spent = max(walk.facts.iteration, 2 * progress.is_over)
        self.iteration = stop if stop < progress.shown_from else spent
        self.finished = progress.is_over and self.iteration == spent
        is_direct = progress.answered_by in (*EXACT, "") and not progress.is_stepping
        self.method = "exact" if walk.facts.is_exact and (is_direct or walk.facts.face) else "adaptive"
        self.selection = walk.selection if progress.answered_by == "factorisation" else None
        self.solves_itself = self.method == "exact" and progress.answered_by == "products" and walk.best().is_settled

    def give_up(self) -> None:
        self._walk.give_up()
        self._walk.progress.is_over = True
        self._show(self.plan.iterations)

    def verdict(self) -> Verdict:
        return self._walk.judge.verdict(self._walk.best(), self._walk.progress.is_out_of_budget)

    @property
    def x(self) -> Array:  # type: ignore[override]
        shown = self._walk.progress.shown
        return shown if shown is not None and self.iteration < self._walk.progress.shown_from else self._walk.best().x

    def answers(self) -> Array:
        return self.x[None].copy()

    def last(self) -> Array:
        stepper, progress = self._walk.stepper, self._walk.progress
        is_own = stepper and (progress.is_stepping or progress.answered_by == progress.stepping["solver"])
        return stepper.last() if stepper and is_own and self._walk.facts.face is None else self.answers()

    def failure(self) -> NumericalError:
        return self._walk.stepper.failure() if self._walk.stepper else NumericalError("the answer is not finite")

    def calls(self) -> tuple[float, float]:
        stepper, progress, done = self._walk.stepper, self._walk.progress, self.iteration - 1
        inner, outer = (progress.samples + (stepper.calls() if stepper and progress.is_stepping else 0.0)).tolist()
        return min(inner, done * self.plan.batch_size), min(outer, done)

    def details(self) -> dict[str, Any]:
        stepper, progress = self._walk.stepper, self._walk.progress
        route, is_exact = (
            [dict(one) for one in progress.route],
            self.method == "exact" and progress.answered_by in EXACT,
        )
        own = stepper.details() if stepper and not is_exact else {}
        if self.problem.is_implicit:
            return own | {"route": route}
        plain = {"regime": "exact" if is_exact else "smooth", "step_size": 0.0, "eta": 0.0, "stages": 2 * is_exact}
        evidence = {name: value for name, value in self._walk.best().evidence.items() if np.isfinite(value)}
        return plain | {"polish_steps": 0} | own | progress.own_details | {"evidence": evidence, "route": route}

    @property
    def warnings(self) -> tuple[str, ...]:  # type: ignore[override]
        progress, own = self._walk.progress, self._walk.stepper.warnings if self._walk.stepper else ()
        failures = [one["reason"] or one["outcome"] for one in progress.route if one["solver"] in EXACT]
        if self._walk.facts.is_exact and self.method == "adaptive" and failures:
            return f"exact gave way to adaptive. {messages.sentence(failures[-1])}", *own
        return *progress.warnings, *own

    # A road network's solver has measures, outputs and words of its own.

    def measures(self) -> dict[str, float]:
        return self._walk.stepper.measures() if self._walk.stepper else {}

    @property
    def gap_kinds(self) -> Mapping[str, str]:  # type: ignore[override]
        return self._walk.stepper.gap_kinds if self._walk.stepper else {}

    def outputs(self) -> dict[str, Any]:
        return self._walk.stepper.outputs() if self._walk.stepper else {}

    def progress(self) -> str:
        return self._walk.stepper.progress() if self._walk.stepper else ""

    def where_stopped(self) -> str:
        return self._walk.stepper.where_stopped() if self._walk.stepper else ""

    def snapshot(self) -> dict[str, Any]:
        walk, facts = self._walk, self._walk.facts
        parts: dict[str, Any] = {"progress": walk.progress, "found": facts.found, "record": walk.judge.record}
        parts["stepper"] = walk.stepper and walk.stepper.snapshot()
        return dict(storage.pack(parts), iteration=self.iteration, spent=facts.iteration, limit=facts.limit)

    def restore(self, snapshot: dict[str, Any]) -> None:
        """What the solvers of `exact` found is not saved, since they give the same again."""
        walk, facts, is_current = self._walk, self._walk.facts, "progress" in snapshot
        while walk.is_at_exact and (snapshot["progress"]["position"] if is_current else snapshot.get("solved")):
            walk.take_turn(1)
        if not is_current:
            # Unless its checkpoint says otherwise, an earlier release stepped on all the variables.
            facts.face = facts.face if snapshot.get("takes_box") or not facts.is_adaptive else None
            snapshot = upgraded(snapshot, self.snapshot(), self.plan.iterations)
        saved = storage.unpack(snapshot)
        walk.progress, facts.found, walk.judge.record = saved["progress"], saved["found"], saved["record"]
        facts.iteration, facts.limit = saved["spent"], saved["limit"]
        if saved["stepper"] is not None:
            row = next(row for row in ROUTE if row.name == walk.progress.stepping["solver"])
            stepper = walk.stepper or row.start(Task(facts, self.workspace))
            assert isinstance(stepper, BlockRun)
            stepper.restore(saved["stepper"])
            walk.stepper = stepper
        self._show(saved["iteration"])
