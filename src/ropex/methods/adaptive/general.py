"""The adaptive run for any problem. It hands each block to the controller that fits, and acts on its verdict."""

import dataclasses
from typing import Any

import numpy as np

from ropex.driver.checks import refuse_if_decreasing
from ropex.methods.adaptive import advice, storage
from ropex.methods.adaptive.blocks import AIM, DECREASING, NOT_FINITE, STABILITY, STRAIN, TAKEN_IN, UNSTABLE
from ropex.methods.adaptive.epochs import Epochs
from ropex.methods.adaptive.noise import LEAST_BUDGET, suits_cycles
from ropex.methods.adaptive.passes import MEAN_TEST_COST, returns_means, table_of
from ropex.methods.adaptive.refereed import RefereedRun
from ropex.methods.adaptive.sampled.cycles import Cycles
from ropex.methods.adaptive.sampled.run import SampledRun
from ropex.methods.adaptive.scaling import SCALING_COST, find_units
from ropex.methods.adaptive.stages import Stages
from ropex.methods.adaptive.survey import SURVEY_COST, Scales, find_jump, survey
from ropex.methods.adaptive.trial import Trial
from ropex.polyhedral.system import EPS
from ropex.runtime import clock
from ropex.runtime.arrays import Array, norm
from ropex.selection.modelling.differences import SINGLE
from ropex.selection.modelling.jumps import BISECTIONS

# After an overflow γ falls to this share, and after so many in a row the run fails.
AFTER_OVERFLOW, MOST_OVERFLOWS = 0.1, 8
# An unstable step is cut to no less than this share at once. Once cuts add up to the second, look for a jump.
DEEPEST_CUT, SUSPICIOUS_CUT = 1e-3, 0.1
# A jump of this share of the operator's terms is the rounding of a function that takes x in single precision.
SINGLE_JUMP = 10 * SINGLE
# Up to this many variables, a closer look at their units costs nothing that anyone would notice.
CLOSER_LOOK_SIZE = 100_000


class GeneralRun(RefereedRun):
    saved = (*RefereedRun.saved, "overflows", "shrunk")
    controller: Stages | Trial | Epochs | None = None
    tries_products = True  # unless that has been done
    overflows = 0  # blocks in a row that reached NaN or infinity
    shrunk = 1.0  # the factor by which γ fell since the last look for a discontinuity

    def decide(self, outcome: float) -> None:
        controller = self.controller
        if controller is None:
            self._begin()
        elif outcome == NOT_FINITE:
            self.overflows += 1
            if self.overflows > MOST_OVERFLOWS:
                self.iteration -= 1
                raise self.failure()
            controller.shorten_step(AFTER_OVERFLOW)
        elif outcome == DECREASING and not isinstance(controller, Epochs):
            self._confirm_decrease()
            controller.stepper.watch = STABILITY
        elif outcome == UNSTABLE and not isinstance(controller, Epochs):
            self._shorten_step(controller)
        elif outcome != TAKEN_IN:
            self.overflows = 0
            controller.after_block(self, float(self.control[STRAIN]))
        if self.successor is not None:
            return
        if not self.finished:
            with self.repeating_if_halted():
                self._judge()
        if not self.finished and self.successor is None and self.remaining > 0:
            assert self.controller is not None
            self.controller.begin(self)

    def _begin(self) -> None:
        if self.referee.takes_passes and not self._tables_return_means():
            self.referee.takes_passes = False
        if self.tries_products:
            self.referee.try_products(self)
            self.end_if_found()
        if not self.finished and self.referee.opens(self):
            self.consult(self.x.copy())
        if self.finished or self.remaining <= SURVEY_COST:
            self.finished = True
            return
        with clock.stopping_when(clock.is_overdue):
            scales = self._survey_in_best_units()
            self.referee.start_waiting(self, scales.length)
            if (any(scales.noise) or self.original.inner.noisy) and suits_cycles(self, scales):
                self._hand_over(self.x, scales.precision, is_noisy=True)
            elif any(scales.noise):
                self._average_from(self.x.copy(), scales, smooth=True)
            else:
                self.controller = Stages.starting(scales, int(self.plan.settings["memory"]), self.x.copy())
                self._link()

    def _tables_return_means(self) -> bool:
        tables = [table_of(operator) for operator in (self.original.inner, self.original.outer)]
        if not any(tables) or self.remaining < LEAST_BUDGET:
            return True
        self.iteration += MEAN_TEST_COST
        return all(returns_means(table, self.x) for table in tables if table)

    def _hand_over(self, start: Array, precision: float, is_noisy: bool) -> None:
        run = self._succeeded(self.units * np.ones(len(self.x)), self.referee.takes_passes)
        run.cycles, run.precision = Cycles(self.units * start, self.units * start), precision
        run.is_noisy = is_noisy
        run.referee.due = self.referee.due if not self.original.noisy else 0
        run.charge(*self.calls())

    def _succeeded(self, units: Array, takes_passes: bool) -> SampledRun:
        run = self.successor = SampledRun(self.original, self.plan, self.workspace, units, takes_passes)
        run.method = self.method
        return run

    def _survey_in_best_units(self) -> Scales:
        scales = survey(self)
        worth_a_look = scales.uneven or (not any(scales.noise) and len(self.x) <= CLOSER_LOOK_SIZE)
        affordable = self.remaining > 2 * (SCALING_COST + SURVEY_COST)
        if not (worth_a_look and affordable) or (units := find_units(self, scales.length)) is None:
            return scales
        self.use_units(units)
        return survey(self)

    def _judge(self) -> None:
        """A claim ends the run only once the models or a trial have confirmed it."""
        controller, stages, referee = self.controller, self._worker, self.referee
        assert controller is not None
        verdict, refuted = controller.verdict, False
        if not isinstance(stages, Stages):
            if verdict:
                self.end(verdict)
            return
        is_single = stages.scales.precision > EPS and self.problem.domain.euclidean
        if verdict in ("stalled", "flat") and is_single and self.remaining > LEAST_BUDGET:
            # Single precision cannot carry a small η. Cycles take its rounding as they take noise.
            self._hand_over(stages.best_answer(self.plan.request.tolerance), stages.scales.precision, is_noisy=False)
            return
        if referee.wants_turn(self, verdict):
            least_scale = float(np.min(self.units)) * stages.scale_at(self, 0 * self.x)
            refuted = self.consult(self.units * stages.answer, least_scale)
        if self.finished or not verdict:
            return
        if isinstance(controller, Trial) and verdict != "converged" and not refuted:
            referee.doubt = advice.DOUBTS[verdict].format(controller.distance)
        if verdict == "claimed" and not refuted:
            self.controller = Trial.of(stages, self)
        elif verdict in ("claimed", "plateau"):
            self.controller, stages.verdict = stages, ""
        elif verdict != "converged" and referee.doubt and (second := stages.second_try()) is not None:
            self.controller = second
        else:
            self.end("converged" if verdict == "converged" else "stalled")

    def _link(self) -> None:
        if (worker := self._worker) is not None:
            self.link(with_force=isinstance(worker, Epochs), precision=worker.scales.precision)

    def _average_from(self, start: Array, scales: Scales, smooth: bool) -> None:
        if self.remaining > SURVEY_COST:  # A second look corrects the slope that a jump gives.
            self.go_to(start)
            scales = survey(self, scales)
        self.controller = Epochs.starting(scales, start, smooth, self.referee.spent)
        self._link()

    def _shorten_step(self, controller: Stages | Trial) -> None:
        """At a jump no step is short enough, so a step that keeps shrinking calls for a closer look."""
        stepper, strain = controller.stepper, float(self.control[STRAIN])
        before = stepper.gamma
        stepper.shorten(max(AIM / strain, DEEPEST_CUT))
        self.shrunk *= stepper.gamma / before
        can_look = strain < np.inf and self.problem.domain.euclidean and self.remaining > BISECTIONS + 2
        if self.shrunk >= SUSPICIOUS_CUT or not can_look:
            return
        self.shrunk, stages = 1.0, controller.claim if isinstance(controller, Trial) else controller
        jump, scales = find_jump(self, self.x_old.copy(), self.x.copy(), stages.eta), stages.scales
        terms = (scales.lipschitz[0] + stages.eta * scales.lipschitz[1]) * norm(self.x)
        if 0 < jump <= SINGLE_JUMP * terms and scales.precision < SINGLE:
            scales.precision = SINGLE
            self._link()
        elif jump:
            self._average_from(stages.stepper.anchor, scales, smooth=False)

    def _confirm_decrease(self) -> None:
        if self.plan.request.check and self.remaining > 0:
            now, units = (self.inner_value.copy(), self.outer_value.copy()), self.units
            for key, at_x, at_y in zip(("inner", "outer"), now, self.evaluate(self.x_old), strict=True):
                refuse_if_decreasing(key, units * self.x, units * self.x_old, at_x / units, at_y / units)

    def give_up(self) -> None:
        self.iteration, self.finished = max(self.iteration, self.reveal_at), True
        self.referee.give_up(self, stepped=self.controller is not None)

    @property
    def _worker(self) -> Stages | Epochs | None:
        """The controller whose answer counts."""
        return self.controller.claim if isinstance(self.controller, Trial) else self.controller

    @property
    def _evidence(self) -> dict[str, float]:
        source = self.finding or self._worker
        return source.evidence if source else {}

    def explain(self) -> str:
        if self.finding:
            return self.explain_finding(self.finding)
        rough, started = isinstance(self.controller, Epochs), self.controller is not None
        tolerance = self.plan.request.tolerance
        return advice.explain(self.status, self._evidence, tolerance, self.referee.doubt, rough, started)

    def error_estimate(self) -> float | None:
        if self.finding:
            return self.finding.error
        if isinstance(self.controller, Epochs):
            return self.controller.error(self.units)
        if self.status != "converged" or not isinstance(self.controller, Trial):
            return None
        return max(*self._evidence.values(), self.controller.distance, self.controller.claim.scales.precision)

    def why_no_estimate(self) -> str:
        if self.finding and self.finding.ill_posed:
            return advice.NO_ESTIMATE["no gap"]
        return advice.NO_ESTIMATE["too short" if isinstance(self.controller, Epochs) else "unconfirmed"]

    def answers(self) -> Array:
        worker = self._worker
        if self.finding is not None:
            return np.array([self.finding.x])
        if isinstance(worker, Stages):
            return np.array([self.units * worker.best_answer(self.plan.request.tolerance)])
        return np.array([self.units * (worker.answer if worker else self.x)])

    def last(self) -> Array:
        return self.units * super().last() if self.finding is None else self.answers()

    def details(self) -> dict[str, Any]:
        worker, finding = self._worker, self.finding
        if worker is None and finding is None:
            return {}
        return {
            "regime": "rough" if isinstance(worker, Epochs) or (finding and finding.rough) else "smooth",
            "step_size": worker.gamma if worker else 0.0,
            "eta": worker.eta if worker else 0.0,
            "stages": worker.stages if worker else 0,
            "polish_steps": self.referee.rounds,
            "evidence": {name: value for name, value in self._evidence.items() if np.isfinite(value)},
        }

    def snapshot(self) -> dict[str, Any]:
        return super().snapshot() | {
            "controller": storage.pack(self.controller),
            "referee": storage.pack(dataclasses.replace(self.referee, unfinished=None)),
            "units": None if self.problem is self.original else self.units,
        }

    def restore(self, snapshot: dict[str, Any]) -> None:
        if "cycles" in snapshot:
            self._succeeded(snapshot["units"], snapshot["referee"]["takes_passes"]).restore(snapshot)
            return
        if snapshot.get("units") is not None:
            self.use_units(snapshot["units"])
        super().restore(snapshot)
        self.controller = storage.unpack(snapshot["controller"])
        self.referee = storage.unpack(snapshot.get("referee", self.referee))
        self._link()
