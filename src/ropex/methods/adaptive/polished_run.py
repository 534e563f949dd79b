"""A run of blocks that the polish may end."""

from ropex.core.problem import Problem
from ropex.driver.method import Plan
from ropex.methods.adaptive import messages
from ropex.methods.adaptive.blocks import BlockRun
from ropex.methods.adaptive.passes import NO_MEAN
from ropex.methods.adaptive.polish_schedule import PolishSchedule
from ropex.native.workspace import Workspace
from ropex.runtime import clock
from ropex.runtime.arrays import Array
from ropex.selection.finding import Finding

# After so many blocks in a row that reached NaN or infinity, a run fails.
MOST_OVERFLOWS = 8


class PolishedRun(BlockRun):
    saved = (*BlockRun.saved, "reveal_at", "inner_unique")
    reveal_at = 0  # the iteration at which the polish ended the run

    def __init__(self, problem: Problem, plan: Plan, workspace: Workspace) -> None:
        super().__init__(problem, plan, workspace)
        self.polish = PolishSchedule(bool(plan.settings["polish"]), takes_passes=not plan.settings["samples_only"])

    def advance(self, stop: int) -> None:
        """The polish works in one go. The trace shows its answer only from the evaluation that completed it."""
        if not self.reveal_at:
            super().advance(stop)
            self.reveal_at = self.iteration if self.polish.finding else 0
        if self.reveal_at:
            self.iteration = min(max(stop, self.polish.began), self.reveal_at)
            self.finished = self.iteration == self.reveal_at

    def try_polish(self, x: Array, least_scale: float = 0.0) -> bool:
        """Returns whether the polish found x to be wrong."""
        refuted = self.polish.attempt(self, x, least_scale)
        self.end_if_found()
        return refuted

    def end_if_found(self) -> None:
        if (finding := self.polish.finding) is not None:
            self.inner_unique = finding.inner_unique
            self.end(finding.status or self.status)

    def end(self, status: str) -> None:
        """Shared constraints must be met, and not merely come nearest to. Short of an answer, only a proof says so."""
        self.finished, self.status = True, status
        shared, x = self.original.shared, self.answers()[0]
        if shared is None or (status != "converged" and shared.domain.region() is None):
            return
        with clock.stopping_when(clock.is_overdue):
            if shared.broken_at(x):
                self.status, self.polish.began = "no_solution", self.iteration
                self.polish.finding = Finding(x, "no_solution", shared.contradiction)

    @property
    def warnings(self) -> tuple[str, ...]:  # type: ignore[override]
        return () if self.polish.takes_passes or self.plan.settings["samples_only"] else (NO_MEAN,)

    @property
    def finding(self) -> Finding | None:
        return self.polish.finding if self.finished else None

    def explain_finding(self, finding: Finding) -> str:
        if self.status == "no_solution":
            return finding.reason
        if finding.ill_posed:
            return messages.ILL_POSED
        return messages.explain(
            self.status, finding.evidence, self.plan.request.tolerance, self.polish.objection, rough=False
        )
