"""Noisy or discontinuous problems: average over ever longer epochs, and balance η's bias against the scatter.

The numbers in the rules here were chosen by measurement on the gallery. None of them comes from a proof.
"""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ropex.methods.adaptive.blocks import AIM, NOTHING, BlockRun
from ropex.methods.adaptive.stopping import has_lasting_force
from ropex.methods.adaptive.survey import SURVEY_COST, Scales, survey
from ropex.runtime.arrays import Array, norm

SEGMENTS = 16
# The parts of an epoch are its segments, and then two replays of the first: with η / 2, and with η = 0.
HALF, NONE = SEGMENTS, SEGMENTS + 1
SHORTEST_EPOCH = 4 * SEGMENTS + SURVEY_COST
MIXING = 4.0  # how many times over η H should carry the iterate across the inner solutions in an epoch
# The last epoch starts at this share of the budget. One before it is at least the second share of the steps so far.
LAST_EPOCH_START, EPOCH_GROWTH = 1 / 4, 1 / 3
# An epoch's noise alone may carry the iterate across this share of the problem's length.
NOISE_REACH = 1 / 2
# A mean is put back on the boundary by a step as long as one in so many of those that it averages.
BOUNDARY_STEPS = 20
# Leaving out a segment must lower the standard error by this share, and neighbours' correlation doubles that error.
SKIP_COST, CORRELATION = 0.1, 2.0
# Moves are a journey if their sum is this many times their root sum of squares, which for a random walk is 1.
JOURNEY = 2.2
# It is η H's journey unless dropping η moves the iterate this many times as far in a segment.
DRIFT_OVER_JOURNEY = 5.0
# An effect shows at this many times what the noise explains, and is beyond doubt at the second.
SHOWS, CLEAR = 2.0, 3.0
# A bias beyond doubt lowers η by this power of the factor that would balance it, since it is seldom linear in η.
URGENCY = 1.6
# While the outer level travels its haste doubles up to this, and otherwise falls by the second factor.
MOST_HASTE, CALMING = 16.0, 1.5
# An η that proved harmful is not approached again by less than this factor.
MARGIN = 1.4
# The limits of the factor on η. The last epoch tries none above those tested, and may go far below.
ETA_FACTORS, LAST_ETA_FACTORS = (0.25, 2.0), (0.01, 1.0)
# Noise reaches the answer if the scatter is this share of the blur. It may then cover the second share of the length.
NOISE_SHOWS, NOISE_LIMIT = 0.01, 1 / 4
# Where x is near zero, errors are held against this share of the length over which H changes.
LEAST_SCALE = 0.1
# A claim needs this many epochs. The iterate is then pushed this many tolerances in each variable, and must return.
LEAST_EPOCHS, PUSH = 4, 10.0
# A step along F of this share of x is rounding.
STEP_ROUNDING = 1e-13


class _Findings(NamedTuple):
    """What an epoch showed. The numbers are distances."""

    bias: float  # how far η holds the answer from the inner solutions
    residual: float  # how far the mean of F alone would move the answer
    blur: float  # how much of that the noise explains
    travelling: bool  # whether η H is still carrying the iterate somewhere


@dataclass
class Epochs:
    """An epoch holds γ and η fixed, and runs in segments, whose scatter gives its standard error."""

    scales: Scales
    eta: float
    ceiling: float  # for η
    anchor: Array  # where the epoch starts
    answer: Array
    smooth: bool
    skipped: int = 0  # evaluations that went to the models, and so taught nothing about η
    evidence: dict[str, float] = field(default_factory=dict)
    verdict: str = ""
    stages: int = 0
    gamma: float = 0.0
    caution: float = 1.0  # a factor on γ, lowered if the iterates overflow
    haste: float = 1.0  # a factor on MIXING, raised while the outer level is slow
    outer_slope: float = 1.0
    length: int = 0  # of a segment. 0 between epochs.
    last: bool = False
    means: list[Array] = field(default_factory=list)  # of x, for each part
    forces: list[Array] = field(default_factory=list)  # of F and of H
    scatter: float = 0.0
    chatter: float = 0.0  # how far the iterates jump about at a discontinuity
    harmless: float = math.inf  # the last η that left no trace in the inner residual
    slope: Array | None = None  # dx/dη, as the last epoch saw it
    first_draws: dict[str, Any] = field(default_factory=dict)
    later_draws: dict[str, Any] = field(default_factory=dict)
    claim: Array | None = None  # the answer that seemed right before the iterate was pushed away from it

    bias: float = 0.0  # of the last whole epoch, for a unit of η
    change: float = 0.0  # from its start to the answer

    @classmethod
    def starting(cls, scales: Scales, start: Array, smooth: bool, skipped: int) -> "Epochs":
        outer_slope = max(scales.modulus, scales.size[1] / scales.length)
        balance = scales.slope(0, scales.length) / (outer_slope or math.inf) or 1.0
        return cls(scales, balance * ETA_FACTORS[0], balance, start, start, smooth, skipped)

    def begin(self, run: BlockRun) -> None:
        if not self.length:
            self._plan_epoch(run)
        part = len(self.means)
        if part == 0:
            self.first_draws = run.workspace.random_state()
        elif part == HALF:
            self.later_draws = run.workspace.random_state()
        if part in (0, HALF, NONE):
            run.go_to(self.anchor)
        if part >= HALF:  # With the same noise, a difference from the first segment is the effect of η.
            run.workspace.set_random_state(self.first_draws)
        length = run.remaining if self.last and part == SEGMENTS - 1 else self.length
        run.force[:] = 0.0
        run.begin_block(length, self.gamma, self.eta * {HALF: 0.5, NONE: 0.0}.get(part, 1.0), NOTHING)

    def shorten_step(self, factor: float) -> None:
        """Repeat the epoch with a smaller γ."""
        self.caution *= factor
        self.length, self.means, self.forces = 0, [], []

    def after_block(self, run: BlockRun, strain: float) -> None:
        self.means = [*self.means, run.total / run.weight[0]]
        self.forces = [*self.forces, run.force / run.weight[0]]
        count = len(self.means)
        if count <= SEGMENTS and (count >= SEGMENTS // 2 or not self.stages):
            self._average(run)
        if count == SEGMENTS and not self.smooth:
            self.chatter = norm(run.x - self.means[-1])
        if count == SEGMENTS and self.claim is not None:
            self._judge_return(run.plan.request.tolerance)
        if count <= NONE:
            return
        run.workspace.set_random_state(self.later_draws)
        findings, length = self._assess(run), self.length
        self.bias = findings.bias / self.eta
        self.anchor = self._test_claim(run)
        self.length, self.means, self.forces = 0, [], []
        run.go_to(self.anchor)
        if run.remaining > 4 * SURVEY_COST:
            self.scales = survey(run, self.scales)
        self._choose_eta(findings, length, *self._next_length(run))

    def error(self, units: Array | float) -> float | None:
        """Relative to the size of the answer in the user's units, for an error spread evenly over the scaled ones."""
        if self.stages < 2:
            return None
        error = (self.bias * self.eta + self.scatter + self.change) * math.sqrt(np.mean(np.square(units)))
        return max(error / (norm(units * self.answer) or error or 1.0), self.scales.precision)

    def _test_claim(self, run: BlockRun) -> Array:
        """Where the next epoch starts. A frozen iterate looks settled, but does not come back when it is pushed."""
        tolerance, scale = run.plan.request.tolerance, self._scale()
        if self.stages < LEAST_EPOCHS or max(self.evidence.values()) > tolerance / 2:
            return self.answer
        if self._is_on_plateau(run):
            return self.answer
        self.claim, away = self.answer, np.random.default_rng(0).choice([-1.0, 1.0], len(self.answer))
        return run.inside(self.answer + scale * min(PUSH * tolerance, 1 / norm(away)) * away, tolerance)

    def _judge_return(self, tolerance: float) -> None:
        assert self.claim is not None
        self.evidence["change"], self.claim = norm(self.answer - self.claim) / self._scale(), None
        if self.evidence["change"] <= tolerance:
            self.verdict = "converged"

    def _is_on_plateau(self, run: BlockRun) -> bool:
        reach = 1 / (self.eta * self.outer_slope)
        steps = np.array([self.answer - run.nearest(self.answer - reach * inner) for inner, _ in self.forces])
        return has_lasting_force(steps[:SEGMENTS], steps[NONE], STEP_ROUNDING * self._scale())

    def _scale(self) -> float:
        return max(norm(self.answer), LEAST_SCALE * self.scales.local_length(self.scales.size[1]))

    def _next_length(self, run: BlockRun) -> tuple[int, bool]:
        """Epochs double, and the last takes three quarters of the budget that the steps have."""
        budget, done = run.plan.iterations - self.skipped, run.iteration - self.skipped
        end, shortest = budget * LAST_EPOCH_START, max(SHORTEST_EPOCH, done * EPOCH_GROWTH)
        if end - done < shortest:
            return max(run.remaining // SEGMENTS, 1), True
        while end / 2 - done >= shortest:
            end /= 2
        return int(end - done - SURVEY_COST) // (SEGMENTS + 2), False

    def _plan_epoch(self, run: BlockRun) -> None:
        """γ is stable, no longer than mixing needs, and short enough that noise does not cross the set."""
        self.length, self.last = self._next_length(run)
        scales, steps = self.scales, SEGMENTS * self.length
        self.outer_slope = max(scales.modulus, scales.size[1] / (2 * scales.length)) or 1.0
        limits = (
            self._steepness(self.eta) / AIM,
            self.eta * self.outer_slope * steps / (MIXING * self.haste),
            self._noise() * math.sqrt(steps) / (NOISE_REACH * scales.length),
        )
        self.gamma = self.caution / max(limits)

    def _steepness(self, eta: float) -> float:
        return self.scales.lipschitz[0] + eta * self.scales.lipschitz[1]

    def _noise(self) -> float:
        return math.hypot(self.scales.noise[0], self.eta * self.scales.noise[1])

    def _mean(self, run: BlockRun, first: int, stop: int, eta: float) -> Array:
        """The mean of some parts, put back on the faces of X that noise keeps knocking the iterates off."""
        mean, (inner, outer) = (np.mean(rows[first:stop], axis=0) for rows in (self.means, self.forces))
        if not run.problem.domain.euclidean:
            return mean
        step = 1 / max(self._steepness(eta), BOUNDARY_STEPS / (self.gamma * self.length * (stop - first)))
        return run.nearest(mean - step * (inner + eta * outer))

    def _average(self, run: BlockRun) -> None:
        """Leave out early segments where that clearly lowers the standard error."""
        means, count = np.array(self.means), len(self.means)
        skips = np.arange(count * 3 // 4 + 1)
        errors = np.sqrt([means[skip:].var(axis=0).sum() / (count - skip) for skip in skips])
        skip = int(np.argmin(errors * (1 + SKIP_COST * skips)))
        self.answer = self._mean(run, skip, count, self.eta)
        self.change = norm(self.answer - self.anchor)
        self.scatter = CORRELATION * float(errors[min(skip, count // 4)])

    def _assess(self, run: BlockRun) -> _Findings:
        self.stages += 1
        steps, first = SEGMENTS * self.length, self._mean(run, 0, 1, self.eta)
        slope = 2 * (first - self._mean(run, HALF, HALF + 1, self.eta / 2)) / self.eta
        # The noise in two epochs' slopes is independent, so it cancels from their product.
        bias = self.eta * math.sqrt(max(float(slope @ (slope if self.slope is None else self.slope)), 0.0))
        self.slope = slope
        # Steady travel that a larger η speeds up is the outer level at work, though it looks like bias.
        moves = np.diff(self.means[SEGMENTS // 4 : SEGMENTS], axis=0)
        trend = moves.sum(axis=0)
        travelling = norm(trend) > JOURNEY * float(np.linalg.norm(moves)) and float(slope @ trend) > 0
        wander = self.gamma * self._noise() * math.sqrt(self.length)  # of the noise alone, in a segment
        # Halving η may leave the iterate at the same wrong vertex. Dropping η altogether does not.
        drift = norm(self._mean(run, NONE, NONE + 1, 0.0) - first)
        travelling = travelling and drift < DRIFT_OVER_JOURNEY * norm(trend) / len(moves) + SHOWS * wander
        reach = 1 / (self.eta * self.outer_slope)
        inner = np.mean(self.forces[:SEGMENTS], axis=0)[0]
        residual = norm(self.answer - run.nearest(self.answer - reach * inner))
        mixed = min(1.0, self.gamma * steps / reach / MIXING)  # Short of that, every sign is understated.

        scale = self._scale()
        self.evidence = {
            "inner_residual": min(residual, max(bias, drift) * SEGMENTS / MIXING / mixed) / scale,
            "outer_residual": CLEAR * self.scatter / mixed / scale,
            "change": norm(self.answer - self.anchor) / scale,
        }
        if drift > SHOWS * wander + self.chatter:
            bias = max(bias, drift)
        return _Findings(bias / mixed, residual, reach * self.scales.noise[0] / math.sqrt(steps), travelling)

    def _choose_eta(self, found: _Findings, length: int, following: int, last: bool) -> None:
        """The bias grows with η and the scatter falls with it, so aim to make them equal."""
        floor = max(self.scatter, self.chatter)
        factor = math.sqrt(floor * math.sqrt(length / following) / found.bias) if found.bias else ETA_FACTORS[1]
        if factor < 1 and found.bias > CLEAR * floor:
            factor **= URGENCY
        self.haste = min(2 * self.haste, MOST_HASTE) if found.travelling else max(self.haste / CALMING, 1.0)
        if found.travelling:
            factor = max(factor, 1.0)
        if found.residual <= SHOWS * found.blur:  # A sharp problem is solved exactly below some η.
            factor, self.harmless = ETA_FACTORS[1], self.eta
        elif found.residual > CLEAR * found.blur and self.harmless < self.eta and factor < 1:
            self.ceiling = self.eta / MARGIN
        lowest, highest = LAST_ETA_FACTORS if last else ETA_FACTORS
        if found.residual <= CLEAR * found.blur:  # What may be chance is no reason to go far below.
            lowest = ETA_FACTORS[0]
        eta = min(self.eta * min(max(factor, lowest), highest), self.ceiling)
        if self.scatter > NOISE_SHOWS * found.blur:  # It must not swamp the outer level.
            swamped = self.eta * found.blur * math.sqrt(length / following) / (NOISE_LIMIT * self.scales.length)
            eta = max(eta, min(self.eta, swamped))
        if not last:  # Below this η the longest stable step could not move the outer level within an epoch.
            frozen = self.scales.lipschitz[0] / (AIM * self.outer_slope * SEGMENTS * following)
            eta = max(eta, min(self.eta, frozen))
        self.eta = eta
