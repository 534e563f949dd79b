"""Restarted R-OpEx for any problem: blocks of steps, whose γ and η a `Phase` chooses, with a Newton polish."""

from typing import Any, TypeVar

import numpy as np

from ropex.methods.adaptive import messages, storage
from ropex.methods.adaptive.blocks import COMPLETE, NOT_FINITE, TAKEN_IN
from ropex.methods.adaptive.epochs import Epochs
from ropex.methods.adaptive.estimates import ESTIMATE_COST, estimate_in_best_units
from ropex.methods.adaptive.noise import suits_cycles
from ropex.methods.adaptive.outcome import Outcome
from ropex.methods.adaptive.phase import Phase
from ropex.methods.adaptive.polished_run import MOST_OVERFLOWS, PolishedRun
from ropex.methods.adaptive.sampled.cycles import Cycles
from ropex.methods.adaptive.sampled.run import SampledRun
from ropex.methods.adaptive.sampled.single_precision import SinglePrecisionRun
from ropex.methods.adaptive.smooth import Smooth
from ropex.methods.adaptive.upgrades import upgraded
from ropex.runtime import clock
from ropex.runtime.arrays import Array
from ropex.selection.finding import Finding

# After an overflow γ falls to this share.
AFTER_OVERFLOW = 0.1

Successor = TypeVar("Successor", bound=SampledRun)


class GeneralRun(PolishedRun):
    saved = (*PolishedRun.saved, "overflows")
    phase: Phase | None = None  # until the first step
    tries_matrix_free = True  # unless that has been done
    overflows = 0  # blocks in a row that reached NaN or infinity

    def decide(self, ending: float) -> None:
        if self.phase is None:
            self.phase = self._first_phase()
        elif ending == NOT_FINITE:
            self._recover(self.phase)
        elif ending != TAKEN_IN:
            self.overflows = 0 if ending == COMPLETE else self.overflows
            self.phase = self.phase.take_in(self, ending)
        if self.phase is None:
            return
        with self.repeating_if_halted():
            outcome = self.phase.review(self)
        if outcome is Outcome.SINGLE_PRECISION:
            x = self.answers()[0]
            run = self._hand_over(SinglePrecisionRun, x, self.phase.estimates.precision)
            run.incumbent = Finding(x, evidence=self.phase.evidence)
        elif outcome is not Outcome.RUNNING:
            self.end(outcome.value)
        elif not self.finished and self.remaining > 0:
            self.phase.begin_block(self)

    def _first_phase(self) -> Phase | None:
        """None if the run ends before any step, or gives way to cycles."""
        self.polish.check_tables(self)
        if self.tries_matrix_free:
            self.polish.try_matrix_free(self)
            self.end_if_found()
        if not self.finished and self.polish.goes_first(self):
            self.try_polish(self.x.copy())
        if self.finished or self.remaining <= ESTIMATE_COST:
            self.finished = True
            return None
        with clock.stopping_when(clock.is_overdue):
            estimates = estimate_in_best_units(self)
            self.polish.start_waiting(self)
            if (any(estimates.noise) or self.original.inner.noisy) and suits_cycles(self, estimates):
                self._hand_over(SampledRun, self.units * self.x, estimates.precision)
                return None
            if any(estimates.noise):
                return Epochs.starting(self, estimates, self.x.copy(), is_continuous=True)
            return Smooth.starting(self, estimates)

    def _recover(self, phase: Phase) -> None:
        self.overflows += 1
        if self.overflows > MOST_OVERFLOWS:
            self.iteration -= 1
            raise self.failure()
        phase.shorten_step(AFTER_OVERFLOW)

    def _hand_over(self, kind: type[Successor], start: Array, precision: float) -> Successor:
        run = self._new_successor(kind, self.units * np.ones(len(self.x)), self.polish.takes_passes)
        run.cycles, run.precision = Cycles(start, start.copy()), precision
        run.polish.due = self.polish.due if not self.original.noisy else 0
        run.charge(*self.calls())
        return run

    def _new_successor(self, kind: type[Successor], units: Array, takes_passes: bool) -> Successor:
        run = self.successor = kind(self.original, self.plan, self.workspace, units, takes_passes)
        run.method = self.method
        return run

    def give_up(self) -> None:
        self.iteration, self.finished = max(self.iteration, self.reveal_at), True
        self.polish.give_up(self, stepped=self.phase is not None)

    @property
    def _is_rough(self) -> bool:
        return self.phase is not None and self.phase.is_rough

    def explain(self) -> str:
        if self.finding:
            return self.explain_finding(self.finding)
        if self.phase is None:
            return messages.NO_STEP
        tolerance = self.plan.request.tolerance
        return messages.explain(self.status, self.phase.evidence, tolerance, self.polish.objection, self._is_rough)

    def error_estimate(self) -> float | None:
        if self.finding:
            return self.finding.error
        return self.phase.error(self) if self.phase else None

    def why_no_estimate(self) -> str:
        if self.finding and self.finding.ill_posed:
            return messages.NO_ESTIMATE["no gap"]
        return messages.NO_ESTIMATE["too short" if self._is_rough else "unconfirmed"]

    def answers(self) -> Array:
        if self.finding:
            return np.array([self.finding.x])
        return np.array([self.units * (self.phase.best_answer(self.plan.request.tolerance) if self.phase else self.x)])

    def last(self) -> Array:
        return self.answers() if self.finding else self.units * super().last()

    def details(self) -> dict[str, Any]:
        if (source := self.finding or self.phase) is None:
            return {}
        return {
            "regime": "rough" if self._is_rough or (self.finding and self.finding.rough) else "smooth",
            **(self.phase.details() if self.phase else {"step_size": 0.0, "eta": 0.0, "stages": 0}),
            "polish_steps": self.polish.rounds,
            "evidence": {name: value for name, value in source.evidence.items() if np.isfinite(value)},
        }

    def snapshot(self) -> dict[str, Any]:
        units = None if self.problem is self.original else self.units
        return super().snapshot() | {
            "phase": storage.pack(self.phase),
            "polish": storage.pack(self.polish),
            "units": units,
        }

    def restore(self, snapshot: dict[str, Any]) -> None:
        snapshot = upgraded(snapshot)
        if "cycles" in snapshot:
            kind = SinglePrecisionRun if "incumbent" in snapshot else SampledRun
            self._new_successor(kind, snapshot["units"], snapshot["polish"]["takes_passes"]).restore(snapshot)
            return
        if snapshot.get("units") is not None:
            self.use_units(snapshot["units"])
        super().restore(snapshot)
        self.phase, self.polish = storage.unpack(snapshot["phase"]), storage.unpack(snapshot.get("polish", self.polish))
        if self.phase is not None:
            self.link(with_force=self.phase.is_rough, precision=self.phase.estimates.precision)
