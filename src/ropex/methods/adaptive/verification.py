"""Verification of a candidate by first-order steps.

A plateau of x(η) hides a faint slope of F. So η H is first dropped, and F's residual must fall to its
rounding, without moving the point. A flat direction of H keeps whatever value it started with. So the problem is then
solved again from a random start, and the two answers must agree.
"""

import dataclasses
from dataclasses import dataclass

import numpy as np

from ropex.methods.adaptive.acceleration import Accelerator
from ropex.methods.adaptive.blocks import STABILITY, BlockRun
from ropex.methods.adaptive.continuation import DEPTH, Continuation
from ropex.methods.adaptive.outcome import Outcome
from ropex.methods.adaptive.stepping import Stepper
from ropex.runtime.arrays import Array, norm
from ropex.selection.distances import apart
from ropex.selection.stationarity import PROBES, unexplained_residual

# F alone gets as many steps as the candidate took, and at least this many.
LEAST_PATIENCE = 2000
# F has stopped moving the iterate once a block moves it by no more than this many roundings.
ROUNDINGS = 1e3
# Two answers that are each within the tolerance may be this many tolerances apart.
AGREEMENT = 3.0


@dataclass
class Verification:
    """It ends as CONFIRMED, PLATEAU or FLAT. In its methods, `first` is the continuation that found the candidate."""

    scale: float
    own_stepper: Stepper
    deadline: int  # the iteration by which F's residual must be rounding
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
            self._step_without_outer(run, gamma_l, first)
            return
        self.second.after_block(run, gamma_l)
        if self.second.outcome is not Outcome.RUNNING:
            self.distance = apart(self.second.answer, first.answer, run.units, self.scale)
            agrees = self.distance <= AGREEMENT * run.plan.request.tolerance
            self.outcome = Outcome.CONFIRMED if agrees else Outcome.FLAT

    def _step_without_outer(self, run: BlockRun, gamma_l: float, first: Continuation) -> None:
        stepper, tolerance, precision = self.stepper, run.plan.request.tolerance, first.estimates.precision
        image, residual = stepper.end(run, gamma_l)
        self.distance = apart(image, first.answer, run.units, self.scale)
        has_stopped = norm(residual) <= ROUNDINGS * precision * self.scale
        if self.distance > DEPTH * tolerance or run.iteration > self.deadline:
            self.outcome = Outcome.PLATEAU
        elif has_stopped and run.remaining > PROBES + 1 and self._solves_inner(run, image, precision):
            self._start_again(run, first)
        else:
            jump = stepper.accelerator.propose(image, residual)
            stepper.anchor = stepper.accelerator.next_start(image, jump, norm(residual), tolerance * self.scale)

    def _solves_inner(self, run: BlockRun, x: Array, precision: float) -> bool:
        def inner(point: Array) -> Array:
            return run.evaluate(run.inside(point))[0]

        return not unexplained_residual(inner, run.problem.domain, x, self.scale, precision)

    def _start_again(self, run: BlockRun, first: Continuation) -> None:
        estimates = dataclasses.replace(first.estimates)
        if not estimates.lipschitz[1] and not estimates.size[1] and not run.outer_value.any():
            self.outcome = Outcome.CONFIRMED  # H is zero, so any inner solution will do.
            return
        away = np.random.default_rng(1).standard_normal(len(first.answer))
        start = run.inside(first.answer + self.scale * away / norm(away), share=0.1)
        self.second = Continuation.starting(estimates, self.own_stepper.accelerator.memory, start)
        self.second.stepper.watch, self.second.strictness = STABILITY, first.strictness
