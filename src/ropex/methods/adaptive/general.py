"""The adaptive run for any problem. It hands each block to the controller that fits, and acts on its verdict."""

import dataclasses
from typing import Any

import numpy as np

from ropex.core import clock
from ropex.core.arrays import Array, norm
from ropex.core.checks import refuse_if_decreasing
from ropex.core.method import Plan
from ropex.core.modelling.probes import SINGLE
from ropex.core.problem import Problem
from ropex.methods.adaptive import advice, storage
from ropex.methods.adaptive.blocks import AIM, DECREASING, NOT_FINITE, STABILITY, STRAIN, TAKEN_IN, UNSTABLE, BlockRun
from ropex.methods.adaptive.epochs import Epochs
from ropex.methods.adaptive.polish import Finding
from ropex.methods.adaptive.referee import Referee
from ropex.methods.adaptive.scaling import SCALING_COST, find_units
from ropex.methods.adaptive.stages import Stages
from ropex.methods.adaptive.survey import BISECTIONS, SURVEY_COST, Scales, find_jump, survey
from ropex.methods.adaptive.trial import Trial
from ropex.native.workspace import Workspace

# After an overflow γ falls to this share, and after so many in a row the run fails.
AFTER_OVERFLOW, MOST_OVERFLOWS = 0.1, 8
# An unstable step is cut to no less than this share at once. Once cuts add up to the second, look for a jump.
DEEPEST_CUT, SUSPICIOUS_CUT = 1e-3, 0.1
# A jump of this share of the operator's terms is the rounding of a function that takes x in single precision.
SINGLE_JUMP = 10 * SINGLE
# Up to this many variables, a closer look at their units costs nothing that anyone would notice.
CLOSER_LOOK_SIZE = 100_000


class GeneralRun(BlockRun):
    saved = (*BlockRun.saved, "overflows", "shrunk", "reveal_at", "inner_unique")
    controller: Stages | Trial | Epochs | None = None
    overflows = 0  # blocks in a row that reached NaN or infinity
    shrunk = 1.0  # the factor by which γ fell since the last look for a discontinuity
    reveal_at = 0  # the iteration at which the models ended the run

    def __init__(self, problem: Problem, plan: Plan, workspace: Workspace) -> None:
        super().__init__(problem, plan, workspace)
        self.referee = Referee(bool(plan.settings["polish"]))

    def advance(self, stop: int) -> None:
        """The models work in one go. The trace shows their answer only from the evaluation that completed it."""
        if not self.reveal_at:
            super().advance(stop)
            self.reveal_at = self.iteration if self.referee.finding else 0
        if self.reveal_at:
            self.iteration = min(max(stop, self.referee.began), self.reveal_at)
            self.finished = self.iteration == self.reveal_at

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
        if not self.finished:
            with self.repeating_if_halted():
                self._judge()
        if not self.finished and self.remaining > 0:
            assert self.controller is not None
            self.controller.begin(self)

    def _begin(self) -> None:
        if self.referee.opens(self):
            self._consult(self.x.copy())
        if self.finished or self.remaining <= SURVEY_COST:
            self.finished = True
            return
        with clock.stopping_when(lambda: False):
            scales = self._survey_in_best_units()
            self.referee.start_waiting(self, scales.length)
            if any(scales.noise):
                self._average_from(self.x.copy(), scales, smooth=True)
            else:
                self.controller = Stages.starting(scales, int(self.plan.settings["memory"]), self.x.copy())
                self._link()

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
                self._end(verdict)
            return
        if referee.wants_turn(self, verdict):
            least_scale = float(np.min(self.units)) * stages.scale_at(self, 0 * self.x)
            refuted = self._consult(self.units * stages.answer, least_scale)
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
            self._end("converged" if verdict == "converged" else "stalled")

    def _consult(self, x: Array, least_scale: float = 0.0) -> bool:
        refuted = self.referee.take_turn(self, x, least_scale)
        if (finding := self.referee.finding) is not None:
            self.inner_unique = finding.inner_unique
            self._end(finding.verdict or self.status)
        return refuted

    def _end(self, status: str) -> None:
        """Shared constraints must be met, and not merely come nearest to. Short of an answer, only a proof says so."""
        self.finished, self.status = True, status
        shared, x = self.original.shared, self.answers()[0]
        if shared is None or (status != "converged" and shared.domain.region() is None):
            return
        with clock.stopping_when(lambda: False):
            if shared.broken_at(x):
                self.status, self.referee.began = "no_solution", self.iteration
                self.referee.finding = Finding(x, self.status, shared.contradiction)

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
        self.referee.give_up(stepped=self.controller is not None)

    @property
    def _worker(self) -> Stages | Epochs | None:
        """The controller whose answer counts."""
        return self.controller.claim if isinstance(self.controller, Trial) else self.controller

    @property
    def _finding(self) -> Finding | None:
        return self.referee.finding if self.finished else None

    @property
    def _evidence(self) -> dict[str, float]:
        source = self._finding or self._worker
        return source.evidence if source else {}

    def explain(self) -> str:
        if self.status == "no_solution" and self._finding is not None:
            return self._finding.reason
        rough, started = isinstance(self.controller, Epochs), bool(self.controller or self._finding)
        tolerance = self.plan.request.tolerance
        return advice.explain(self.status, self._evidence, tolerance, self.referee.doubt, rough, started)

    def answers(self) -> Array:
        worker = self._worker
        if self._finding is not None:
            return np.array([self._finding.x])
        if isinstance(worker, Stages):
            return np.array([self.units * worker.best_answer(self.plan.request.tolerance)])
        return np.array([self.units * (worker.answer if worker else self.x)])

    def last(self) -> Array:
        return self.units * super().last() if self._finding is None else self.answers()

    def details(self) -> dict[str, Any]:
        worker, finding = self._worker, self._finding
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
        if snapshot.get("units") is not None:
            self.use_units(snapshot["units"])
        super().restore(snapshot)
        self.controller = storage.unpack(snapshot["controller"])
        self.referee = storage.unpack(snapshot.get("referee", self.referee))
        self._link()
