"""The adaptive run for any problem: polish it if it is small, or else survey it and step, and judge what comes out."""

from typing import Any

import numpy as np

from ropex.core import clock
from ropex.core.arrays import Array, norm
from ropex.core.checks import refuse_if_decreasing
from ropex.core.modelling.probes import SINGLE
from ropex.methods.adaptive import advice, polish, storage
from ropex.methods.adaptive.blocks import AIM, DECREASING, NOT_FINITE, STABILITY, STRAIN, TAKEN_IN, UNSTABLE, BlockRun
from ropex.methods.adaptive.epochs import Epochs
from ropex.methods.adaptive.polish import Finding, Polish
from ropex.methods.adaptive.scaling import SCALING_COST, find_units
from ropex.methods.adaptive.stages import Stages
from ropex.methods.adaptive.stopping import apart
from ropex.methods.adaptive.survey import BISECTIONS, SURVEY_COST, Scales, find_jump, survey
from ropex.methods.adaptive.trial import Trial

# After an overflow γ falls to this share, and after so many in a row the run fails.
AFTER_OVERFLOW, MOST_OVERFLOWS = 0.1, 8
# An unstable step is cut to no less than this share at once. Once cuts add up to the second, look for a jump.
DEEPEST_CUT, SUSPICIOUS_CUT = 1e-3, 0.1
# A jump of this share of the operator's terms is the rounding of a function that takes x in single precision.
SINGLE_JUMP = 10 * SINGLE
# An iterate this many times farther out than the first guess has run away, and its rounding would blind the models.
ASTRAY = 1e9
# Up to this many variables, a closer look at their units costs nothing that anyone would notice.
CLOSER_LOOK_SIZE = 100_000
# An answer that was not believed is sought once more, with the tolerance at this share.
SECOND_TRY = 1e-3
# The polish gets a turn when steps have cost this many times what it would, and again whenever that has quadrupled.
POLISH_PATIENCE, POLISH_BACKOFF = 2, 4
# The end of the budget goes to the models, as this many times their usual cost, if that is no more than this share.
JUDGING_SHARE, JUDGING_COSTS = 0.05, 4
_PARTS = ("controller", "finding", "first_answer")


class GeneralRun(BlockRun):
    saved = (
        *BlockRun.saved,
        "overflows",
        "shrunk",
        "polish_due",
        "polish_steps",
        "consulted_at",
        "reveal_at",
        "doubt",
        "first_length",
        "inner_unique",
    )
    controller: Stages | Trial | Epochs | None = None
    finding: Finding | None = None  # what ended the run, if the models did
    overflows = 0  # blocks in a row that reached NaN or infinity
    shrunk = 1.0  # the factor by which γ fell since the last look for a discontinuity
    polish_due = 0  # the iteration from which the models get their next turn
    polish_steps = 0
    consulted_at = reveal_at = 0  # the iterations at which the models last began, and at which they ended the run
    first_length = np.inf
    first_answer: Array | None = None  # which stands until a second try has come as far
    doubt = ""  # why an answer that seemed right was not believed
    _cut_short: Polish | None = None

    def advance(self, stop: int) -> None:
        """The models work in one go. The trace shows their answer only from the evaluation that completed it."""
        if not self.reveal_at:
            super().advance(stop)
            if self.finding is not None:
                self.reveal_at = self.iteration
        if self.reveal_at:
            self.iteration = min(max(stop, self.consulted_at), self.reveal_at)
            self.finished = self.iteration == self.reveal_at

    @property
    def _found(self) -> Finding | None:
        return self.finding if self.finished else None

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
        if self.plan.settings["polish"] and len(self.x) <= polish.QUICK_SIZE and self._may_model():
            self._consult(self.x.copy())
        if self.finished or self.remaining <= SURVEY_COST:
            self.finished = True
            return
        self.polish_due = max(self.polish_due, POLISH_PATIENCE * polish.usual_cost(len(self.x)))
        with clock.stopping_when(lambda: False):
            self._choose_controller()

    def _choose_controller(self) -> None:
        scales = survey(self)
        worth_a_look = scales.uneven or (not any(scales.noise) and len(self.x) <= CLOSER_LOOK_SIZE)
        if worth_a_look and self.remaining > 2 * (SCALING_COST + SURVEY_COST):
            units = find_units(self, scales.length)
            if units is not None:
                self.use_units(units)
                scales = survey(self)
        self.first_length = scales.length
        if any(scales.noise):
            self._average_from(self.x.copy(), scales, smooth=True)
        else:
            self.controller = Stages.starting(scales, int(self.plan.settings["memory"]), self.x.copy())
            self._link()

    def _judge(self) -> None:
        """Act on a controller's verdict, and give the models their turns."""
        controller, polishing = self.controller, self.plan.settings["polish"]
        assert controller is not None
        if isinstance(controller, Epochs):
            self.finished, self.status = bool(controller.verdict), controller.verdict or self.status
            return
        stages = controller.claim if isinstance(controller, Trial) else controller
        cost, verdict = polish.usual_cost(len(self.x)), controller.verdict
        last_call = (
            self.remaining <= JUDGING_COSTS * cost <= JUDGING_SHARE * self.plan.iterations
            and self.polish_due < self.plan.iterations
        )
        quick = verdict != "claimed" or len(self.x) <= polish.QUICK_SIZE
        wanted = (
            (verdict not in ("", "converged") and quick)
            or last_call
            or (polishing and self.iteration >= self.polish_due)
        )
        refuted = False
        if wanted and self._may_model():
            refuted = self._consult(self.units * stages.answer)
            self.polish_due = self.plan.iterations if last_call else self.polish_due
        if self.finished or not verdict:
            return
        if verdict in ("plateau", "flat"):
            assert isinstance(controller, Trial)
            self.doubt = self.doubt if refuted else advice.DOUBTS[verdict].format(controller.distance)
        if verdict == "claimed" and not refuted:
            self.controller = Trial.of(stages, self)
        elif verdict in ("claimed", "plateau"):
            self.controller, stages.verdict = stages, ""
        elif verdict != "converged" and self.doubt and stages.strictness == 1 and stages.scales.precision < SINGLE:
            # Small η can only confirm what larger ones have found, so the cure is to solve those more exactly.
            self.controller = Stages.starting(stages.scales, stages.stepper.accelerator.memory, stages.answer)
            self.controller.strictness, self.first_answer = SECOND_TRY, stages.answer
        else:
            self.finished, self.status = True, "converged" if verdict == "converged" else "stalled"
            self._check_shared(self.units * stages.answer)

    def _may_model(self) -> bool:
        size = len(self.x)
        return not self.original.noisy and size <= polish.LARGEST_SIZE and self.remaining >= polish.usual_cost(size)

    def _consult(self, x: Array) -> bool:
        """Let the models end the run if they can, and return whether they found x to be wrong."""
        tolerance = self.plan.request.tolerance
        astray = not norm(x / self.units) <= ASTRAY * self.first_length
        self._cut_short = attempt = Polish(
            self.original, self.original.start if astray else x, self.remaining, tolerance
        )
        finding, self._cut_short = attempt.run(), None
        spent = max(attempt.inner.calls, attempt.outer.calls)
        self.consulted_at, self.iteration = self.iteration, self.iteration + spent
        self.polish_due = POLISH_BACKOFF * self.iteration
        if not finding.verdict:
            self.doubt = finding.reason
            if self.remaining <= 0 and self.controller is None:  # Unconfirmed, but better than the start.
                self.finding, self.finished = finding, True
            return False
        if self.plan.settings["polish"]:
            self.polish_steps += finding.rounds
        elif finding.verdict != "no_solution":
            stages = self._worker
            assert isinstance(stages, Stages)
            distance = apart(
                finding.x, x, 1.0, norm(finding.x) or float(np.min(self.units)) * stages.scale_at(self, 0 * x)
            )
            if finding.verdict != "converged" or distance > tolerance:
                self.doubt = advice.DOUBTS["model"].format(distance)
                return True
            finding.x, finding.evidence["change"] = x, distance
        self.finding, self.finished, self.status, self.inner_unique = (
            finding,
            True,
            finding.verdict,
            finding.inner_unique,
        )
        self._check_shared(finding.x)
        return False

    def _check_shared(self, x: Array) -> None:
        shared = self.original.shared
        with clock.stopping_when(lambda: False):
            if shared is not None and shared.broken_at(x):
                self.finding, self.status = Finding(x, "no_solution", shared.contradiction), "no_solution"
                self.consulted_at = self.iteration

    def _link(self) -> None:
        if (worker := self._worker) is not None:
            self.link(with_force=isinstance(worker, Epochs), precision=worker.scales.precision)

    def _average_from(self, start: Array, scales: Scales, smooth: bool) -> None:
        if self.remaining > SURVEY_COST:  # A second look corrects the slope that a jump gives.
            self.go_to(start)
            scales = survey(self, scales)
        self.controller = Epochs.starting(scales, start, smooth)
        self._link()

    def _shorten_step(self, controller: Stages | Trial) -> None:
        """At a jump no step is short enough, so a step that keeps shrinking calls for a closer look."""
        stepper, strain = controller.stepper, float(self.control[STRAIN])
        before = stepper.gamma
        stepper.shorten(max(AIM / strain, DEEPEST_CUT))
        self.shrunk *= stepper.gamma / before
        can_look = strain < np.inf and self.problem.domain.euclidean and self.remaining > BISECTIONS + 2
        if self.shrunk < SUSPICIOUS_CUT and can_look:
            self.shrunk, stages = 1.0, controller.claim if isinstance(controller, Trial) else controller
            jump, scales = find_jump(self, self.x_old.copy(), self.x.copy(), stages.eta), stages.scales
            if jump > SINGLE_JUMP * (scales.lipschitz[0] + stages.eta * scales.lipschitz[1]) * norm(self.x) or (
                jump and scales.precision == SINGLE
            ):
                self._average_from(stages.stepper.anchor, scales, smooth=False)
            elif jump:
                scales.precision = SINGLE
                self._link()

    def _confirm_decrease(self) -> None:
        if self.plan.request.check and self.remaining > 0:
            now, units = (self.inner_value.copy(), self.outer_value.copy()), self.units
            for key, at_x, at_y in zip(("inner", "outer"), now, self.evaluate(self.x_old), strict=True):
                refuse_if_decreasing(key, units * self.x, units * self.x_old, at_x / units, at_y / units)

    def give_up(self) -> None:
        self.iteration, self.finished = max(self.iteration, self.reveal_at), True
        if (
            self._cut_short is not None
            and (self._cut_short.finding.rounds or not self.controller)
            and self.plan.settings["polish"]
        ):
            self.finding = self._cut_short.finding

    @property
    def _worker(self) -> Stages | Epochs | None:
        return self.controller.claim if isinstance(self.controller, Trial) else self.controller

    @property
    def _evidence(self) -> dict[str, float]:
        return self.finding.evidence if self.finding else self._worker.evidence if self._worker else {}

    def explain(self) -> str:
        if self.status == "no_solution" and self.finding is not None:
            return self.finding.reason
        rough, started = isinstance(self.controller, Epochs), bool(self.controller or self.finding)
        return advice.explain(self.status, self._evidence, self.plan.request.tolerance, self.doubt, rough, started)

    def answers(self) -> Array:
        if self._found is not None:
            return np.array([self._found.x])
        if (worker := self._worker) is None:
            return np.array([self.units * self.x])
        behind = (
            self.first_answer is not None and max(worker.evidence.values(), default=1) > self.plan.request.tolerance
        )
        return np.array([self.units * (self.first_answer if behind else worker.answer)])

    def last(self) -> Array:
        return self.units * super().last() if self._found is None else self.answers()

    def details(self) -> dict[str, Any]:
        worker = self._worker
        if worker is None and self.finding is None:
            return {}
        return {
            "regime": "rough" if isinstance(worker, Epochs) or (self.finding and self.finding.rough) else "smooth",
            "step_size": worker.gamma if worker else 0.0,
            "eta": worker.eta if worker else 0.0,
            "stages": worker.stages if worker else 0,
            "polish_steps": self.polish_steps,
            "evidence": {name: value for name, value in self._evidence.items() if np.isfinite(value)},
        }

    def snapshot(self) -> dict[str, Any]:
        parts = {name: storage.pack(getattr(self, name)) for name in _PARTS}
        return super().snapshot() | parts | {"units": None if self.problem is self.original else self.units}

    def restore(self, snapshot: dict[str, Any]) -> None:
        if snapshot.get("units") is not None:
            self.use_units(snapshot["units"])
        super().restore(snapshot)
        for name in _PARTS:
            setattr(self, name, storage.unpack(snapshot.get(name)))
        self._link()
