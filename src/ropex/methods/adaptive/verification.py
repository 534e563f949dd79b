"""Verification of a candidate by first-order steps, where no model of the operators can judge it.

A plateau of x(η) hides a faint force in F. So η H is first dropped, and F must come to rest at the level of its
rounding, without moving the point. A flat direction of H keeps whatever value it started with. So the problem is then
solved again from a random start, and the two answers must agree.
"""

import dataclasses
from dataclasses import dataclass

import numpy as np

from ropex.methods.adaptive.acceleration import Accelerator
from ropex.methods.adaptive.blocks import STABILITY, BlockRun
from ropex.methods.adaptive.continuation import Continuation
from ropex.methods.adaptive.outcome import Outcome
from ropex.methods.adaptive.stepping import Stepper
from ropex.methods.adaptive.stopping import AGREEMENT, DEPTH, ROUNDINGS, apart, is_at_rest
from ropex.runtime.arrays import Array, norm

# F gets as many steps to come to rest as the candidate took, and at least this many.
LEAST_PATIENCE = 2000
# So many points, each this many roundings away, show what rounding does to F.
NUDGES, NUDGE = 3, 2.0


@dataclass
class Verification:
    """It ends as CONVERGED, PLATEAU or FLAT. In its methods, `first` is the continuation that found the candidate."""

    scale: float
    own_stepper: Stepper
    deadline: int  # the iteration by which F must be at rest
    second: Continuation | None = None
    outcome: Outcome = Outcome.RUNNING
    distance: float = 0.0  # what spoke against the candidate

    @classmethod
    def of(cls, first: Continuation, run: BlockRun) -> "Verification":
        stepper = Stepper(Accelerator(first.stepper.accelerator.memory), first.gamma, first.answer, STABILITY)
        return cls(first.scale_at(run, first.answer), stepper, run.iteration + max(run.iteration, LEAST_PATIENCE))

    @property
    def stepper(self) -> Stepper:
        return self.own_stepper if self.second is None else self.second.stepper

    def begin_block(self, run: BlockRun) -> None:
        self.stepper.begin(run, 0.0 if self.second is None else self.second.eta)

    def after_block(self, run: BlockRun, gamma_l: float, first: Continuation) -> None:
        if self.second is None:
            self._let_inner_rest(run, gamma_l, first)
            return
        self.second.after_block(run, gamma_l)
        if self.second.outcome is not Outcome.RUNNING:
            self.distance = apart(self.second.answer, first.answer, run.units, self.scale)
            agrees = self.distance <= AGREEMENT * run.plan.request.tolerance
            self.outcome = Outcome.CONVERGED if agrees else Outcome.FLAT

    def _let_inner_rest(self, run: BlockRun, gamma_l: float, first: Continuation) -> None:
        stepper, tolerance, precision = self.stepper, run.plan.request.tolerance, first.estimates.precision
        image, residual = stepper.end(run, gamma_l)
        self.distance = apart(image, first.answer, run.units, self.scale)
        has_stopped = norm(residual) <= ROUNDINGS * precision * self.scale
        if self.distance > DEPTH * tolerance or run.iteration > self.deadline:
            self.outcome = Outcome.PLATEAU
        elif has_stopped and run.remaining > NUDGES + 1 and self._is_at_rest(run, image, precision):
            self._start_again(run, first)
        else:
            jump = stepper.accelerator.propose(image, residual)
            stepper.anchor = stepper.accelerator.next_start(image, jump, norm(residual), tolerance * self.scale)

    def _is_at_rest(self, run: BlockRun, x: Array, precision: float) -> bool:
        nudge, nudged = NUDGE * precision * max(float(np.abs(x).max()), self.scale / len(x)), []
        for shift, stretch in np.random.default_rng(0).standard_normal((NUDGES, 2, len(x))):
            nudged.append(run.evaluate(run.inside(x + nudge * shift))[0] * (1 + NUDGE * precision * stretch))
        force, reach = run.evaluate(run.inside(x))[0], run.plan.request.tolerance * self.scale
        return is_at_rest(x, force, nudged, self.stepper.gamma, reach, run.nearest, run.problem.domain.takes_any_size)

    def _start_again(self, run: BlockRun, first: Continuation) -> None:
        estimates = dataclasses.replace(first.estimates)
        if not estimates.lipschitz[1] and not estimates.size[1] and not run.outer_value.any():
            self.outcome = Outcome.CONVERGED  # H is zero, so any inner solution will do.
            return
        away = np.random.default_rng(1).standard_normal(len(first.answer))
        start = run.inside(first.answer + self.scale * away / norm(away), share=0.1)
        self.second = Continuation.starting(estimates, self.own_stepper.accelerator.memory, start)
        self.second.stepper.watch, self.second.strictness = STABILITY, first.strictness
