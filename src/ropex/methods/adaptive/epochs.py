"""Restarted averaging in epochs of doubling length, for additive noise and for discontinuities."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ropex.methods.adaptive.blocks import AIM, COMPLETE, NOT_FINITE, BlockRun
from ropex.methods.adaptive.epoch import HALF, NONE, SEGMENTS, Epoch
from ropex.methods.adaptive.estimates import ESTIMATE_COST, Estimates, estimate_constants
from ropex.methods.adaptive.outcome import Outcome
from ropex.methods.adaptive.regularisation import CLEAR, ETA_FACTORS, SHOWS, Assessment, Outlook, Regularisation
from ropex.methods.adaptive.steps import AFTER_OVERFLOW, Steps
from ropex.methods.routing.facts import Regime
from ropex.runtime.arrays import Array, norm
from ropex.selection.attempt import TOO_SHORT, Attempt, Claim

SHORTEST_EPOCH = 4 * SEGMENTS + ESTIMATE_COST
MIXING = 4.0  # how many times over η H should carry the iterate across the inner solutions in an epoch
# The last epoch starts at this share of the budget. One before it is at least the second share of the steps so far.
LAST_EPOCH_START, EPOCH_GROWTH = 1 / 4, 1 / 3
# An epoch's noise alone may carry the iterate across this share of the problem's length.
NOISE_REACH = 1 / 2
# Where x is near zero, errors are held against this share of the length over which H changes.
LEAST_SCALE = 0.1
# A candidate is pushed this many tolerances in each variable, and must return.
PUSH = 10.0


@dataclass
class Average:
    """The answer, and what is known of its error."""

    x: Array
    scatter: float = 0.0  # its standard error
    chatter: float = 0.0  # how far the iterates jump about at a discontinuity
    change: float = 0.0  # from the start of its epoch
    bias: float = 0.0  # for a unit of η, as of the last whole epoch
    slope: Array | None = None  # dx/dη, as that epoch saw it


@dataclass
class Epochs:
    estimates: Estimates
    regularisation: Regularisation
    epoch: Epoch
    average: Average
    is_continuous: bool
    skipped: int = 0  # evaluations that went to other solvers, and so taught nothing about η
    stages: int = 0  # whole epochs
    step_factor: float = 1.0  # on γ, lowered if the iterates overflow
    evidence: dict[str, float] = field(default_factory=dict)
    candidate: Array | None = None  # the answer that seemed right before the iterate was pushed away from it
    outcome: Outcome = Outcome.RUNNING

    @classmethod
    def starting(cls, run: BlockRun, estimates: Estimates, start: Array, is_continuous: bool) -> "Epochs":
        if run.remaining > ESTIMATE_COST:  # A second look corrects the slope that a jump gives.
            run.go_to(start)
            estimates = estimate_constants(run, estimates)
        run.link(with_sums=True, precision=estimates.precision)
        outer_slope = max(estimates.modulus, estimates.size[1] / estimates.length)
        neutral = estimates.slope(0, estimates.length) / (outer_slope or math.inf) or 1.0
        regularisation = Regularisation(neutral * ETA_FACTORS[0], neutral)
        return cls(estimates, regularisation, Epoch(start), Average(start), is_continuous, run.skipped)

    @property
    def eta(self) -> float:
        return self.regularisation.eta

    def begin_block(self, run: BlockRun) -> None:
        if not self.epoch.length:
            self._plan_epoch(run)
        self.epoch.begin_part(run, self.eta)

    def shorten_step(self, factor: float) -> None:
        self.step_factor *= factor
        self.epoch = Epoch(self.epoch.start, self.epoch.gamma)

    def take_in(self, run: BlockRun) -> None:
        epoch, average = self.epoch, self.average
        epoch.end_part(run)
        count = len(epoch.means)
        if count <= SEGMENTS and (count >= SEGMENTS // 2 or not self.stages):
            skip, average.scatter = epoch.burn_in()
            average.x = epoch.mean(run, skip, count, self.eta, self.estimates)
            average.change = norm(average.x - epoch.start)
        if count == SEGMENTS and not self.is_continuous:
            average.chatter = norm(run.x - epoch.means[-1])
        if count == SEGMENTS and self.candidate is not None:
            self.evidence["change"], self.candidate = norm(average.x - self.candidate) / self._scale(run), None
            if self.evidence["change"] <= run.plan.request.tolerance:
                self.outcome = Outcome.CONFIRMED
        if epoch.is_over:
            self._end_epoch(run)

    def error(self, run: BlockRun) -> float | None:
        """For an error that is spread evenly over the scaled variables."""
        if self.stages < 2:
            return None
        average = self.average
        error = (average.bias * self.eta + average.scatter + average.change) * math.sqrt(np.mean(np.square(run.units)))
        return max(error / (norm(run.units * average.x) or error or 1.0), self.estimates.precision)

    @property
    def _outer_slope(self) -> float:
        return max(self.estimates.modulus, self.estimates.size[1] / (2 * self.estimates.length)) or 1.0

    @property
    def _reach(self) -> float:
        """The step over which η H acts."""
        return 1 / (self.eta * self._outer_slope)

    @property
    def _noise(self) -> float:
        return math.hypot(self.estimates.noise[0], self.eta * self.estimates.noise[1])

    def _scale(self, run: BlockRun) -> float:
        """What errors are held against, so that they are small in the user's units too."""
        scale = max(norm(self.average.x), LEAST_SCALE * self.estimates.local_length(self.estimates.size[1]))
        return max(norm(run.units * self.average.x), float(np.min(run.units)) * scale) / float(np.max(run.units))

    def _plan_epoch(self, run: BlockRun) -> None:
        """γ is stable, no longer than mixing needs, and short enough that noise does not cross the set."""
        epoch = self.epoch
        epoch.length, epoch.is_last = self._next_length(run)
        steps = SEGMENTS * epoch.length
        limits = (
            self.estimates.joint_lipschitz(self.eta) / AIM,
            self.eta * self._outer_slope * steps / MIXING,
            self._noise * math.sqrt(steps) / (NOISE_REACH * self.estimates.length),
        )
        epoch.gamma = self.step_factor / max(limits)

    def _next_length(self, run: BlockRun) -> tuple[int, bool]:
        """Epochs double, and the last takes three quarters of the budget that the steps have."""
        budget, done = run.plan.iterations - self.skipped, run.iteration - self.skipped
        end, shortest = budget * LAST_EPOCH_START, max(SHORTEST_EPOCH, done * EPOCH_GROWTH)
        if end - done < shortest:
            return max(run.remaining // SEGMENTS, 1), True
        while end / 2 - done >= shortest:
            end /= 2
        return int(end - done - ESTIMATE_COST) // (SEGMENTS + 2), False

    def _end_epoch(self, run: BlockRun) -> None:
        found, length = self._assess(run), self.epoch.length
        self.average.bias = found.bias / self.eta
        self.epoch = Epoch(self._next_start(run), self.epoch.gamma)
        run.go_to(self.epoch.start)
        if run.remaining > 4 * ESTIMATE_COST:
            self.estimates = estimate_constants(run, self.estimates)
        following, is_last = self._next_length(run)
        outlook = Outlook(math.sqrt(length / following), is_last, self.estimates.length)
        self.regularisation.update(found, outlook)

    def _assess(self, run: BlockRun) -> Assessment:
        epoch, average, eta, estimates = self.epoch, self.average, self.eta, self.estimates
        self.stages += 1
        steps, first = SEGMENTS * epoch.length, epoch.mean(run, 0, 1, eta, estimates)
        slope = 2 * (first - epoch.mean(run, HALF, HALF + 1, eta / 2, estimates)) / eta
        # The noise in two epochs' slopes is independent, so it cancels from their product.
        bias = eta * math.sqrt(max(float(slope @ (slope if average.slope is None else average.slope)), 0.0))
        average.slope = slope
        diffusion = epoch.gamma * self._noise * math.sqrt(epoch.length)  # of the noise alone, in a segment
        # Halving η may leave the iterate at the same wrong vertex. Dropping η altogether does not.
        drift = norm(epoch.mean(run, NONE, NONE + 1, 0.0, estimates) - first)
        residual = norm(self._step_along(run, np.mean(epoch.mean_values[:SEGMENTS], axis=0)[0]))
        mixed = min(1.0, epoch.gamma * steps / self._reach / MIXING)  # Short of that, every sign is understated.
        scale = self._scale(run)
        self.evidence = {
            "inner_residual": min(residual, max(bias, drift) * SEGMENTS / MIXING / mixed) / scale,
            "outer_residual": CLEAR * average.scatter / mixed / scale,
            "change": average.change / scale,
        }
        if drift > SHOWS * diffusion + average.chatter:
            bias = max(bias, drift)
        noise_floor = self._reach * estimates.noise[0] / math.sqrt(steps)
        return Assessment(bias / mixed, residual, noise_floor, average.scatter, average.chatter)

    def _step_along(self, run: BlockRun, inner: Array) -> Array:
        """The natural residual of a value of F."""
        return self.average.x - run.nearest(self.average.x - self._reach * inner)

    def _next_start(self, run: BlockRun) -> Array:
        """A candidate is pushed away. A frozen iterate looks settled too, but does not come back."""
        x, tolerance, scale = self.average.x, run.plan.request.tolerance, self._scale(run)
        if max(self.evidence.values()) > tolerance / 2:
            return x
        self.candidate, away = x, np.random.default_rng(0).choice([-1.0, 1.0], len(x))
        return run.inside(x + scale * min(PUSH * tolerance, 1 / norm(away)) * away, tolerance)


class Averaging(Steps):
    saved = (*Steps.saved, "epochs")
    epochs: Epochs | None = None  # until the first step

    def decide(self, ending: float) -> None:
        if self.epochs is None:
            start, estimates = (
                self.x.copy() if self.found.start is None else self.found.start / self.units,
                self.found.estimates,
            )
            assert estimates is not None
            self.epochs = Epochs.starting(self, estimates, start, self.found.regime is not Regime.JUMPS)
        elif ending == NOT_FINITE:
            self.count_overflow()
            self.epochs.shorten_step(AFTER_OVERFLOW)
        elif ending == COMPLETE:
            self.overflows = 0
            self.epochs.take_in(self)
        if self.epochs.outcome is Outcome.CONFIRMED:
            self.pause()
        elif self.remaining > 0:
            self.epochs.begin_block(self)

    def resume(self, is_refuted: bool) -> None:
        assert self.epochs is not None
        self.is_paused, self.epochs.outcome = False, Outcome.RUNNING

    def attempt(self) -> Attempt:
        if (epochs := self.epochs) is None:
            return Attempt(self.original.start, doubt=TOO_SHORT)
        return Attempt(
            self.units * epochs.average.x,
            Claim.SOLVED if epochs.outcome is Outcome.CONFIRMED else Claim.UNFINISHED,
            evidence=epochs.evidence,
            error=epochs.error(self),
            doubt=TOO_SHORT,
            advice=", and expect slow progress, since the problem is noisy or discontinuous",
            precision=epochs.estimates.precision,
            leads=self.leads(),
            is_noisy=epochs.is_continuous and not self.original.noisy,
        )

    def details(self) -> dict[str, Any]:
        if (epochs := self.epochs) is None:
            return {"regime": "rough"}
        return {"regime": "rough", "step_size": epochs.epoch.gamma, "eta": epochs.eta, "stages": epochs.stages}

    def restore(self, snapshot: dict[str, Any]) -> None:
        super().restore(snapshot)
        if self.epochs is not None:
            self.link(with_sums=True, precision=self.epochs.estimates.precision)
