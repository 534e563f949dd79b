"""Tikhonov continuation: follow the solutions x(η) of VI(F + η H, X) down to η = 0."""

import math
from dataclasses import dataclass, field

from ropex.methods.adaptive.acceleration import Accelerator
from ropex.methods.adaptive.blocks import AIM, BlockRun
from ropex.methods.adaptive.estimates import Estimates
from ropex.methods.adaptive.outcome import Outcome
from ropex.methods.adaptive.path import Path
from ropex.methods.adaptive.stepping import Stepper
from ropex.runtime.arrays import Array, norm
from ropex.runtime.precision import EPS

RATIO = 4.0  # from one η to the next
# Where x is near zero, errors are held against this share of the length over which H changes.
LEAST_SCALE = 1e-3
# A stage is solved this accurately at first. Later it aims at this share of the last change to the given power, since
# extrapolation magnifies its error, and at last at this share of the tolerance.
FIRST_ACCURACY, ACCURACY_SHARE, ACCURACY_POWER, TOLERANCE_SHARE = 1e-3, 0.01, 1.3, 0.1
# A stage that has lasted this many times as long as η H needs to act will get no better.
LONGEST_STAGE = 100.0
# If x grows this many times beyond the first guess at its length, there may be no x(η) at all.
RUNAWAY = 100.0
# A jump may be this many times the estimated error, or this share of x.
JUMP_ERRORS, JUMP_SHARE = 10.0, 0.1
# γ is raised if γ L is below this share of its aim: within a stage, where that costs the memory, and between.
SLACK_WITHIN, SLACK_BETWEEN = 1 / 8, 1 / 2
# The next x(η) is predicted through at most this many points. Higher orders swing.
PREDICTION_ORDER = 4
# An answer that was not believed is sought once more, with the tolerance at this share.
SECOND_TRY = 1e-3
# x(η) itself must be within this many tolerances of its extrapolation, since the path may still bend.
DEPTH = 10.0
# Once rounding is above this share of x, no later stage can be better than the last.
MOST_ROUNDING = 0.01


def end_of_path(worst: float, remaining: float, rounding: float, tolerance: float) -> Outcome:
    """`worst` is the largest of a stage's residuals, and `remaining` the way from x(η) to the extrapolated answer."""
    if worst <= tolerance and (remaining <= DEPTH * tolerance or RATIO * rounding > tolerance):
        return Outcome.CANDIDATE
    return Outcome.STALLED if rounding > max(tolerance, min(worst, MOST_ROUNDING)) else Outcome.RUNNING


@dataclass
class Continuation:
    """A stage solves for one η. It ends as STALLED, or with a CANDIDATE that has yet to be confirmed."""

    estimates: Estimates
    stepper: Stepper
    eta: float
    answer: Array
    path: Path = field(default_factory=Path)
    evidence: dict[str, float] = field(default_factory=dict)  # relative to the size of x, as of the last stage
    outcome: Outcome = Outcome.RUNNING
    stages: int = 0
    accuracy: float = FIRST_ACCURACY  # what this stage must reach
    steps: int = 0  # in this stage
    strictness: float = 1.0  # a factor on the tolerance
    first_answer: Array | None = None  # which stands until a second try has come as far
    steepness: float = 0.0  # the steepest slope that the steps have met, which the estimates may have missed

    @classmethod
    def starting(cls, estimates: Estimates, memory: int, start: Array) -> "Continuation":
        eta = estimates.neutral_eta() / RATIO
        slope = max(estimates.lipschitz[0], eta * estimates.slope(1, estimates.length)) or 1.0
        return cls(estimates, Stepper(Accelerator(memory), AIM / slope, start), eta, start)

    def second_try(self) -> "Continuation | None":
        """Small η can only confirm what larger ones have found, so the cure for doubt is to solve those better."""
        if self.strictness < 1 or self.estimates.precision > EPS:
            return None
        second = Continuation.starting(self.estimates, self.stepper.accelerator.memory, self.answer)
        second.strictness, second.first_answer = SECOND_TRY, self.answer
        return second

    def best_answer(self, tolerance: float) -> Array:
        caught_up = max(self.evidence.values(), default=math.inf) <= tolerance
        return self.answer if self.first_answer is None or caught_up else self.first_answer

    @property
    def gamma(self) -> float:
        return self.stepper.gamma

    def scale_at(self, run: BlockRun, x: Array) -> float:
        return max(norm(x), LEAST_SCALE * self.estimates.local_length(norm(run.outer_value)))

    def begin_block(self, run: BlockRun) -> None:
        self.stepper.begin(run, self.eta)

    def after_block(self, run: BlockRun, gamma_l: float) -> None:
        stepper, accelerator = self.stepper, self.stepper.accelerator
        image, residual = stepper.end(run, gamma_l)
        scale = self.scale_at(run, image)
        self.steps, self.steepness = self.steps + accelerator.length, max(self.steepness, stepper.gamma_l / self.gamma)
        # Among the inner solutions only η H moves the iterate, by about `pull` of its error in a step. A
        # residual must be weighed against that, or a frozen iterate would pass for a solved one.
        outer_slope = self.estimates.slope(1, scale, norm(run.outer_value)) or self.estimates.slope(1, scale) or 1.0
        pull = self.gamma * self.eta * outer_slope
        error, rounding = (
            norm(residual) / (min(1.0, pull * accelerator.length / 2) * scale),
            2 * self.estimates.precision / pull,
        )
        if not run.problem.domain.euclidean and error <= self.accuracy and run.remaining > 0:
            # Multiplicative steps hardly move an entry that is near zero, even if it ought to grow.
            inner, outer = run.evaluate(image)
            error = max(error, norm(image - run.nearest(image - (inner / self.eta + outer) / outer_slope)) / scale)
        # Where H is flat the residual understates the error, but Anderson's model sees how far there is to go.
        jump, limit = accelerator.propose(image, residual), max(JUMP_ERRORS * error, JUMP_SHARE) * scale
        if error > rounding:
            error = max(error, norm(jump) / scale)
        if not self.path.points:
            self.answer = image
        is_lost = rounding > run.plan.request.tolerance and scale > RUNAWAY * self.scale_at(run, self.answer)
        if is_lost and self.evidence:
            self.outcome = Outcome.STALLED  # Rounding has carried the iterate off along a flat direction.
        elif error <= max(self.accuracy, rounding) or self.steps * pull > LONGEST_STAGE:
            self._end_stage(run, image, scale, error, rounding)
        elif scale > RUNAWAY * self.estimates.length:
            self.estimates.length, self.path, stepper.anchor = scale, Path(), image
            self._lower_eta(run, scale)
        elif stepper.lengthen(run, scale, if_below=SLACK_WITHIN):
            # If the longer step proves unstable, no jump is to blame, and the accelerator must keep its reach.
            stepper.anchor, stepper.image = image, None
        else:
            stepper.anchor = accelerator.next_start(image, jump, norm(residual), limit)

    def _end_stage(self, run: BlockRun, point: Array, scale: float, error: float, rounding: float) -> None:
        tolerance = self.strictness * run.plan.request.tolerance
        self.stages += 1
        change = self.path.add(self.eta, point) / scale
        answer = run.nearest(self.path.at(0.0, self.path.order))
        evidence = {"inner_residual": math.inf, "outer_residual": error, "change": change}
        if run.remaining > 0:
            value = run.evaluate(run.inside(answer))[0]
            slope = max(self.estimates.slope(0, scale, norm(value)), self.steepness) or 1.0
            evidence["inner_residual"] = norm(answer - run.nearest(answer - value / slope)) / scale
        worst = max(evidence.values())
        self.outcome = end_of_path(worst, norm(point - answer) / scale, rounding, tolerance)
        if self.outcome is not Outcome.STALLED or worst <= max(self.evidence.values(), default=math.inf):
            self.answer, self.evidence = answer, evidence
        aim = min(FIRST_ACCURACY, ACCURACY_SHARE * min(1.0, change) ** ACCURACY_POWER)
        self.accuracy = max(TOLERANCE_SHARE * tolerance, self.strictness * aim)
        last_move = norm(point - self.path.points[-2]) if len(self.path.points) > 1 else math.inf
        self._lower_eta(run, scale, reach=max(2 * last_move, FIRST_ACCURACY * scale))
        self.stepper.anchor = self.path.at(self.eta, min(self.path.order + 1, PREDICTION_ORDER))

    def _lower_eta(self, run: BlockRun, scale: float, reach: float = math.inf) -> None:
        self.eta /= RATIO
        self.stepper.lengthen(run, scale, if_below=SLACK_BETWEEN)
        self.stepper.accelerator.start_stage(reach)
        self.steps, self.stepper.gamma_l = 0, 0.0
