"""Tikhonov continuation with a verification of its answer: the phase for problems without noise or discontinuities."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ropex.driver.checks import refuse_if_decreasing
from ropex.methods.adaptive import messages
from ropex.methods.adaptive.blocks import AIM, DECREASING, GAMMA_L, STABILITY, UNSTABLE
from ropex.methods.adaptive.continuation import Continuation
from ropex.methods.adaptive.epochs import Epochs
from ropex.methods.adaptive.estimates import Estimates, find_jump
from ropex.methods.adaptive.noise import LEAST_BUDGET
from ropex.methods.adaptive.outcome import Outcome
from ropex.methods.adaptive.phase import Phase
from ropex.methods.adaptive.polished_run import PolishedRun
from ropex.methods.adaptive.verification import Verification
from ropex.runtime.arrays import Array, norm
from ropex.runtime.precision import EPS, SINGLE
from ropex.selection.modelling.jumps import BISECTIONS

# An unstable step is cut to no less than this share at once. Once cuts add up to the second, look for a jump.
DEEPEST_CUT, SUSPICIOUS_CUT = 1e-3, 0.1
# A jump of this share of the operator's terms is the rounding of a function that takes x in single precision.
SINGLE_JUMP = 10 * SINGLE


@dataclass
class Smooth:
    """A candidate of the continuation ends the run only once the polish or a verification has confirmed it."""

    continuation: Continuation
    verification: Verification | None = None  # while the continuation's candidate is being verified
    shrunk: float = 1.0  # the factor by which γ fell since the last look for a discontinuity

    is_rough: ClassVar[bool] = False

    @classmethod
    def starting(cls, run: PolishedRun, estimates: Estimates) -> "Smooth":
        run.link(precision=estimates.precision)
        return cls(Continuation.starting(estimates, int(run.plan.settings["memory"]), run.x.copy()))

    @property
    def estimates(self) -> Estimates:
        return self.continuation.estimates

    @property
    def evidence(self) -> dict[str, float]:
        return self.continuation.evidence

    @property
    def _stepping(self) -> Continuation | Verification:
        return self.verification or self.continuation

    def begin_block(self, run: PolishedRun) -> None:
        self._stepping.begin_block(run)

    def shorten_step(self, factor: float) -> None:
        self._stepping.stepper.shorten(factor)

    def take_in(self, run: PolishedRun, ending: float) -> Phase:
        gamma_l = float(run.control[GAMMA_L])
        if ending == UNSTABLE:
            return self._stabilise(run, gamma_l)
        if ending == DECREASING:
            _refuse_if_not_monotone(run)
            self._stepping.stepper.watch = STABILITY
        elif self.verification is not None:
            self.verification.after_block(run, gamma_l, self.continuation)
        else:
            self.continuation.after_block(run, gamma_l)
        return self

    def _stabilise(self, run: PolishedRun, gamma_l: float) -> Phase:
        """At a jump no step is short enough, so a step that keeps shrinking calls for a closer look."""
        stepper, estimates, eta = self._stepping.stepper, self.estimates, self.continuation.eta
        before = stepper.gamma
        stepper.shorten(max(AIM / gamma_l, DEEPEST_CUT))
        self.shrunk *= stepper.gamma / before
        can_look = gamma_l < np.inf and run.problem.domain.euclidean and run.remaining > BISECTIONS + 2
        if self.shrunk >= SUSPICIOUS_CUT or not can_look:
            return self
        self.shrunk, jump = 1.0, find_jump(run, run.x_old.copy(), run.x.copy(), eta)
        terms = estimates.joint_lipschitz(eta) * norm(run.x)
        if 0 < jump <= SINGLE_JUMP * terms and estimates.precision < SINGLE:
            estimates.precision = SINGLE
            run.link(precision=SINGLE)
        elif jump:
            return Epochs.starting(run, estimates, self.continuation.stepper.anchor, is_continuous=False)
        return self

    def review(self, run: PolishedRun) -> Outcome:
        outcome, continuation, is_refuted = self._stepping.outcome, self.continuation, False
        if run.polish.is_due(run, outcome):
            least_scale = float(np.min(run.units)) * continuation.scale_at(run, 0 * run.x)
            is_refuted = run.try_polish(run.units * continuation.answer, least_scale)
        if run.finished:
            return Outcome.RUNNING
        is_single = self.estimates.precision > EPS and run.problem.domain.euclidean
        if outcome in (Outcome.STALLED, Outcome.FLAT) and is_single and run.remaining > LEAST_BUDGET:
            return Outcome.SINGLE_PRECISION
        return self._follow(run, outcome, is_refuted)

    def _follow(self, run: PolishedRun, outcome: Outcome, is_refuted: bool) -> Outcome:
        """Choose what steps next. `is_refuted` says that the polish found the answer wrong."""
        if self.verification and outcome in (Outcome.PLATEAU, Outcome.FLAT) and not is_refuted:
            run.polish.objection = messages.OBJECTIONS[outcome].format(self.verification.distance)
        match outcome:
            case Outcome.RUNNING | Outcome.CONVERGED:
                return outcome
            case Outcome.CANDIDATE if not is_refuted:
                self.verification = Verification.of(self.continuation, run)
            case Outcome.CANDIDATE | Outcome.PLATEAU:
                self.verification, self.continuation.outcome = None, Outcome.RUNNING
            case _ if run.polish.objection and (second := self.continuation.second_try()):
                self.verification, self.continuation = None, second
            case _:
                return Outcome.STALLED
        return Outcome.RUNNING

    def best_answer(self, tolerance: float) -> Array:
        return self.continuation.best_answer(tolerance)

    def error(self, run: PolishedRun) -> float | None:
        if run.status != "converged" or self.verification is None:
            return None
        return max(*self.evidence.values(), self.verification.distance, self.estimates.precision)

    def details(self) -> dict[str, float]:
        return {"step_size": self.continuation.gamma, "eta": self.continuation.eta, "stages": self.continuation.stages}


def _refuse_if_not_monotone(run: PolishedRun) -> None:
    """F + η H was seen to decrease over the last step. Raises if F or H alone does, beyond rounding."""
    if run.plan.request.check and run.remaining > 0:
        now, units = (run.inner_value.copy(), run.outer_value.copy()), run.units
        for key, at_x, at_y in zip(("inner", "outer"), now, run.evaluate(run.x_old), strict=True):
            refuse_if_decreasing(key, units * run.x, units * run.x_old, at_x / units, at_y / units)
