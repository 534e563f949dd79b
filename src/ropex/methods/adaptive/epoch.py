"""Polyak-Ruppert averaging with batch means: one epoch of steps with fixed γ and η, and two replays of its start."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ropex.methods.adaptive.blocks import NOTHING, BlockRun
from ropex.methods.adaptive.estimates import Estimates
from ropex.runtime.arrays import Array

SEGMENTS = 16
# The parts of an epoch are its segments, and then two replays of the first: with η / 2, and with η = 0.
HALF, NONE = SEGMENTS, SEGMENTS + 1
# A mean is put back on the boundary by a step as long as one in so many of those that it averages.
BOUNDARY_STEPS = 20
# Leaving out a segment must lower the standard error by this share, and neighbours' correlation doubles that error.
SKIP_COST, CORRELATION = 0.1, 2.0


@dataclass
class Epoch:
    """The scatter of the segments' means gives the standard error."""

    start: Array
    gamma: float = 0.0
    length: int = 0  # of a segment, or 0 until the epoch is planned
    is_last: bool = False
    means: list[Array] = field(default_factory=list)  # of x, for each part
    mean_values: list[Array] = field(default_factory=list)  # of F and of H
    first_draws: dict[str, Any] = field(default_factory=dict)  # the random state at the start
    later_draws: dict[str, Any] = field(default_factory=dict)  # and after the last segment

    @property
    def is_over(self) -> bool:
        return len(self.means) > NONE

    def begin_part(self, run: BlockRun, eta: float) -> None:
        part = len(self.means)
        if part == 0:
            self.first_draws = run.workspace.random_state()
        elif part == HALF:
            self.later_draws = run.workspace.random_state()
        if part in (0, HALF, NONE):
            run.go_to(self.start)
        if part >= HALF:  # With the same noise, a difference from the first segment is the effect of η.
            run.workspace.set_random_state(self.first_draws)
        length = run.remaining if self.is_last and part == SEGMENTS - 1 else self.length
        run.value_sums[:] = 0.0
        run.begin_block(length, self.gamma, eta * {HALF: 0.5, NONE: 0.0}.get(part, 1.0), NOTHING)

    def end_part(self, run: BlockRun) -> None:
        self.means = [*self.means, run.total / run.weight[0]]
        self.mean_values = [*self.mean_values, run.value_sums / run.weight[0]]
        if self.is_over:
            run.workspace.set_random_state(self.later_draws)

    def mean(self, run: BlockRun, first: int, stop: int, eta: float, estimates: Estimates) -> Array:
        """The mean of some parts, put back on the faces of X that noise keeps knocking the iterates off."""
        mean, (inner, outer) = (np.mean(rows[first:stop], axis=0) for rows in (self.means, self.mean_values))
        if not run.problem.domain.euclidean:
            return mean
        step = 1 / max(estimates.joint_lipschitz(eta), BOUNDARY_STEPS / (self.gamma * self.length * (stop - first)))
        return run.nearest(mean - step * (inner + eta * outer))

    def burn_in(self) -> tuple[int, float]:
        """How many early segments to leave out, where that clearly lowers the standard error, and that error."""
        means, count = np.array(self.means), len(self.means)
        skips = np.arange(count * 3 // 4 + 1)
        errors = np.sqrt([means[skip:].var(axis=0).sum() / (count - skip) for skip in skips])
        skip = int(np.argmin(errors * (1 + SKIP_COST * skips)))
        return skip, CORRELATION * float(errors[min(skip, count // 4)])
