"""Tikhonov continuation with a verification of its answer, for problems without noise or discontinuities."""

from typing import Any

import numpy as np

from ropex.driver.checks import refuse_if_decreasing
from ropex.methods.adaptive.blocks import (
    AIM,
    COMPLETE,
    DECREASING,
    ENDING,
    GAMMA_L,
    NOT_FINITE,
    STABILITY,
    TAKEN_IN,
    UNSTABLE,
)
from ropex.methods.adaptive.continuation import Continuation
from ropex.methods.adaptive.estimates import find_jump
from ropex.methods.adaptive.outcome import Outcome
from ropex.methods.adaptive.steps import AFTER_OVERFLOW, Steps
from ropex.methods.adaptive.survey import LEAST_BUDGET
from ropex.methods.adaptive.verification import Verification
from ropex.methods.routing.facts import Regime
from ropex.methods.routing.solver import Task
from ropex.runtime.arrays import Array, norm
from ropex.runtime.precision import EPS, SINGLE
from ropex.selection.attempt import Attempt, Claim
from ropex.selection.modelling.jumps import BISECTIONS

# An unstable step is cut to no less than this share at once. Once cuts add up to the second, look for a jump.
DEEPEST_CUT, SUSPICIOUS_CUT = 1e-3, 0.1
# A jump of this share of the operator's terms is the rounding of a function that takes x in single precision.
SINGLE_JUMP = 10 * SINGLE


_OBJECTIONS = {
    Outcome.PLATEAU: "F alone still moves the answer (by {:.1e} or more), so some direction of F is nearly flat",
    Outcome.FLAT: "a run from another start ends {:.1e} away, so H is flat or has several answers",
}
_CLAIMS = {Outcome.RUNNING: Claim.UNFINISHED, Outcome.CANDIDATE: Claim.CANDIDATE, Outcome.CONFIRMED: Claim.SOLVED}


class Continuing(Steps):
    """It pauses after each block. A candidate that nothing has refuted is then verified."""

    saved = (*Steps.saved, "continuation", "verification", "shrunk", "objection")
    verification: Verification | None = None
    shrunk = 1.0  # the factor by which γ fell since the last look for a discontinuity
    objection = ""  # why the last verification failed

    def __init__(self, task: Task) -> None:
        super().__init__(task)
        assert self.found.estimates is not None
        self.continuation = Continuation.starting(
            self.found.estimates, int(self.plan.settings["memory"]), self.x.copy()
        )
        self.control[ENDING] = TAKEN_IN
        self.link(precision=self.found.estimates.precision)

    @property
    def _stepping(self) -> Continuation | Verification:
        return self.verification or self.continuation

    def decide(self, ending: float) -> None:
        gamma_l = float(self.control[GAMMA_L])
        if ending == TAKEN_IN:
            return self._stepping.begin_block(self)
        if ending == NOT_FINITE:
            self.count_overflow()
            self._stepping.stepper.shorten(AFTER_OVERFLOW)
        elif ending == UNSTABLE:
            self._stabilise(gamma_l)
        elif ending == DECREASING:
            _refuse_if_not_monotone(self)
            self._stepping.stepper.watch = STABILITY
        elif self.verification is not None:
            self.verification.after_block(self, gamma_l, self.continuation)
        else:
            self.continuation.after_block(self, gamma_l)
        self.overflows *= ending != COMPLETE
        self.is_paused, self.control[ENDING] = not self.finished, TAKEN_IN

    def _stabilise(self, gamma_l: float) -> None:
        """At a jump no step is short enough, so a step that keeps shrinking calls for a closer look."""
        stepper, estimates, eta = self._stepping.stepper, self.continuation.estimates, self.continuation.eta
        before = stepper.gamma
        stepper.shorten(max(AIM / gamma_l, DEEPEST_CUT))
        self.shrunk *= stepper.gamma / before
        can_look = gamma_l < np.inf and self.problem.domain.euclidean and self.remaining > BISECTIONS + 2
        if self.shrunk >= SUSPICIOUS_CUT or not can_look:
            return
        self.shrunk, jump = 1.0, find_jump(self, self.x_old.copy(), self.x.copy(), eta)
        terms = estimates.joint_lipschitz(eta) * norm(self.x)
        if 0 < jump <= SINGLE_JUMP * terms and estimates.precision < SINGLE:
            estimates.precision = SINGLE
            self.link(precision=SINGLE)
        elif jump:
            self._end(Regime.JUMPS, self.continuation.stepper.anchor)

    def _end(self, regime: Regime, x: Array) -> None:
        self.found.regime, self.found.estimates, self.found.start = regime, self.continuation.estimates, self.units * x
        self.finished = True

    def resume(self, is_refuted: bool) -> None:
        outcome, continuation, self.is_paused = self._stepping.outcome, self.continuation, False
        if self.verification and outcome in _OBJECTIONS:
            self.objection = _OBJECTIONS[outcome].format(self.verification.distance)
        is_single = continuation.estimates.precision > EPS and self.problem.domain.euclidean
        match outcome:
            case Outcome.RUNNING:
                pass
            case Outcome.CANDIDATE if not is_refuted:
                self.verification = Verification.of(continuation, self)
            case Outcome.CANDIDATE | Outcome.PLATEAU | Outcome.CONFIRMED:
                self.verification, continuation.outcome = None, Outcome.RUNNING
            case _ if second := continuation.second_try():
                self.verification, self.continuation = None, second
            case _:
                regime = Regime.SINGLE if is_single and self.remaining > LEAST_BUDGET else Regime.SMOOTH
                self._end(regime, continuation.best_answer(self.plan.request.tolerance))

    def attempt(self) -> Attempt:
        continuation, claim = self.continuation, _CLAIMS.get(self._stepping.outcome, Claim.STALLED)
        x, precision = (
            self.units * continuation.best_answer(self.plan.request.tolerance),
            continuation.estimates.precision,
        )
        if self.found.regime is Regime.JUMPS:
            return Attempt(x, Claim.HANDED_OVER, f"it found {Regime.JUMPS}")
        attempt = Attempt(x, claim, evidence=continuation.evidence, precision=precision, leads=self.leads())
        if self.verification and claim is Claim.SOLVED:
            attempt.error = max(*attempt.evidence.values(), self.verification.distance, precision)
        elif max(attempt.evidence.values(), default=np.inf) <= self.plan.request.tolerance:
            attempt.reason = self.objection
        return attempt

    def details(self) -> dict[str, Any]:
        return {"step_size": self.continuation.gamma, "eta": self.continuation.eta, "stages": self.continuation.stages}

    def restore(self, snapshot: dict[str, Any]) -> None:
        super().restore(snapshot)
        self.link(precision=self.continuation.estimates.precision)


def _refuse_if_not_monotone(run: Steps) -> None:
    """F + η H was seen to decrease over the last step. Raises if F or H alone does, beyond rounding."""
    if run.plan.request.check and run.remaining > 0:
        now, units = (run.inner_value.copy(), run.outer_value.copy()), run.units
        for key, at_x, at_y in zip(("inner", "outer"), now, run.evaluate(run.x_old), strict=True):
            refuse_if_decreasing(key, units * run.x, units * run.x_old, at_x / units, at_y / units)
