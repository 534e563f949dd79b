"""Restarted R-OpEx for one η: each block starts from the average of the last, with a γ that stays stable."""

from dataclasses import dataclass

from ropex.methods.adaptive.acceleration import Accelerator
from ropex.methods.adaptive.blocks import AIM, MONOTONICITY, BlockRun
from ropex.runtime.arrays import Array, norm

# γ grows by at most this factor at once, as η falls by it.
GROWTH = 4.0
# If γ must fall below this share after a jump, the jump led somewhere far steeper, and is taken back.
STEEPER = 0.25
# A step may be this many times as long as x before its rounding drowns x.
LONGEST_STEP = 10.0


@dataclass
class Stepper:
    accelerator: Accelerator
    gamma: float
    anchor: Array  # where the next block starts
    watch: float = MONOTONICITY
    gamma_l: float = 0.0  # the largest γ L seen for this η
    shortened: float = 1.0  # the factor asked of γ since the last whole block
    image: Array | None = None  # the last block's average, before any jump

    def begin(self, run: BlockRun, eta: float) -> None:
        run.go_to(self.anchor)
        self.anchor = run.x.copy()
        run.begin_block(self.accelerator.length, self.gamma, eta, self.watch)

    def end(self, run: BlockRun, gamma_l: float) -> tuple[Array, Array]:
        """The block's average, and the residual that this is of its start."""
        self.image = run.total / run.weight[0]
        self.gamma_l, self.shortened = max(self.gamma_l, gamma_l), 1.0
        return self.image, self.image - self.anchor

    def shorten(self, factor: float) -> None:
        """Have the block repeated with a smaller γ, or from before the jump."""
        self.shortened *= factor
        if self.shortened < STEEPER and self.image is not None:
            self.accelerator.reach = STEEPER * norm(self.anchor - self.image)
            self.anchor, self.image = self.image, None
        else:
            self.gamma, self.gamma_l = self.gamma * factor, AIM
        self.accelerator.start_afresh()

    def lengthen(self, run: BlockRun, scale: float, if_below: float) -> bool:
        """Raise γ towards the aim, if γ L is below that share of it."""
        factor = min(GROWTH, AIM / self.gamma_l) if self.gamma_l else GROWTH
        if not (self.gamma_l < if_below * AIM and 0 < factor * self.gamma * norm(run.previous) <= LONGEST_STEP * scale):
            return False
        self.gamma, self.gamma_l = self.gamma * factor, self.gamma_l * factor
        self.accelerator.start_afresh()
        return True
