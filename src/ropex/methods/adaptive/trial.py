"""Put a claimed answer on trial with first-order steps, where no model of the operators can judge it.

A plateau of x(η) hides a faint force in F. So the trial first drops η H, and F must come to rest at the level of its
rounding, without moving the point. A flat direction of H keeps whatever value it started with. So the trial then
solves again from a random start, and the two answers must agree.
"""

import dataclasses
from dataclasses import dataclass

import numpy as np

from ropex.methods.adaptive.acceleration import Accelerator
from ropex.methods.adaptive.blocks import STABILITY, BlockRun
from ropex.methods.adaptive.stages import Stages
from ropex.methods.adaptive.stepping import Stepper
from ropex.methods.adaptive.stopping import AGREEMENT, DEPTH, ROUNDINGS, apart, is_at_rest
from ropex.runtime.arrays import Array, norm

# F gets as many steps to come to rest as the claim took, and at least this many.
LEAST_PATIENCE = 2000
# So many points, each this many roundings away, show what rounding does to F.
NUDGES, NUDGE = 3, 2.0


@dataclass
class Trial:
    """Ends with the `verdict` "converged", "plateau" or "flat"."""

    claim: Stages
    scale: float
    own_stepper: Stepper
    deadline: int  # the iteration by which F must be at rest
    second: Stages | None = None
    verdict: str = ""
    distance: float = 0.0  # what spoke against the claim

    @classmethod
    def of(cls, claim: Stages, run: BlockRun) -> "Trial":
        stepper = Stepper(Accelerator(claim.stepper.accelerator.memory), claim.gamma, claim.answer, STABILITY)
        return cls(
            claim, claim.scale_at(run, claim.answer), stepper, run.iteration + max(run.iteration, LEAST_PATIENCE)
        )

    @property
    def stepper(self) -> Stepper:
        return self.own_stepper if self.second is None else self.second.stepper

    def begin(self, run: BlockRun) -> None:
        self.stepper.begin(run, 0.0 if self.second is None else self.second.eta)

    def shorten_step(self, factor: float) -> None:
        self.stepper.shorten(factor)

    def after_block(self, run: BlockRun, strain: float) -> None:
        if self.second is None:
            self._let_inner_rest(run, strain)
            return
        self.second.after_block(run, strain)
        if self.second.verdict:
            self.distance = apart(self.second.answer, self.claim.answer, run.units, self.scale)
            if self.distance <= AGREEMENT * run.plan.request.tolerance:
                self.verdict = "converged"
            # It may have stopped on a plateau that the first run got past, so let it go as deep.
            elif self.second.verdict == "stalled" or self.second.eta <= self.claim.eta:
                self.verdict = "flat"

    def _let_inner_rest(self, run: BlockRun, strain: float) -> None:
        stepper, tolerance = self.stepper, run.plan.request.tolerance
        image, residual = stepper.end(run, strain)
        self.distance = apart(image, self.claim.answer, run.units, self.scale)
        still = norm(residual) <= ROUNDINGS * self.claim.scales.precision * self.scale
        if self.distance > DEPTH * tolerance or run.iteration > self.deadline:
            self.verdict = "plateau"
        elif still and run.remaining > NUDGES + 1 and self._is_at_rest(run, image):
            self._start_again(run)
        else:
            jump = stepper.accelerator.propose(image, residual)
            stepper.anchor = stepper.accelerator.next_start(image, jump, norm(residual), tolerance * self.scale)

    def _is_at_rest(self, run: BlockRun, x: Array) -> bool:
        precision, random = self.claim.scales.precision, np.random.default_rng(0)
        nudge, nudged = NUDGE * precision * max(float(np.abs(x).max()), self.scale / len(x)), []
        for shift, stretch in random.standard_normal((NUDGES, 2, len(x))):
            nudged.append(run.evaluate(run.inside(x + nudge * shift))[0] * (1 + NUDGE * precision * stretch))
        force, reach = run.evaluate(run.inside(x))[0], run.plan.request.tolerance * self.scale
        return is_at_rest(x, force, nudged, self.stepper.gamma, reach, run.nearest, run.problem.domain.takes_any_size)

    def _start_again(self, run: BlockRun) -> None:
        scales, answer = dataclasses.replace(self.claim.scales), self.claim.answer
        if not scales.lipschitz[1] and not scales.size[1] and not run.outer_value.any():
            self.verdict = "converged"  # H is zero, so any inner solution will do.
            return
        away = np.random.default_rng(1).standard_normal(len(answer))
        start = run.inside(answer + self.scale * away / norm(away), share=0.1)
        self.second = Stages.starting(scales, self.own_stepper.accelerator.memory, start)
        self.second.stepper.watch, self.second.strictness = STABILITY, self.claim.strictness
