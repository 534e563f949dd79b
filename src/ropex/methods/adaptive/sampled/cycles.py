"""Tail averaging over restarted cycles: the answer, its error, and the limits that noise puts on the next cycle."""

import math
from dataclasses import dataclass, field

import numpy as np

from ropex.methods.adaptive.sampled.preconditioners import NullSpace
from ropex.runtime.arrays import Array, norm

# A cycle is this many times as long as the one before, and the first has at least so many evaluations.
GROWTH, SHORTEST = 4, 150
# The tail of n segments is charged 1 + this / n times its standard error, which few segments tell badly.
SHORT_TAIL_COST = 4.0
# Noise lasts if the samples' mean square keeps this share from the middle of a cycle to its end.
LASTING = 0.5
# Under lasting noise the iterates may spread over this share of x, over the fourth root of the cycle's length.
SPREAD = 2.0
# In the null-space method γ λ falls until mixing takes about a segment, and then by this factor a cycle. It falls less
# if the answers move by more than their scatter explains, and always within the second pair of factors.
MIXING, GAIN_FACTORS = 3.0, (1 / 64, 1.0)
# F is like a gradient if its pull is this many standard errors above zero, and it has this alignment.
SIGNIFICANT, ALIGNED = 3.5, 0.5
# The limits of the factor by which the moves are taken to go on shrinking, and the standard errors that are added.
CONTRACTIONS, STANDARD_ERRORS = (0.1, 0.7), 2.0
# Under lasting noise, γ and at best the error fall by this factor in a cycle.
NOISY_CONTRACTION = 0.5
# Two answers lie on a flat side of F if they are this many times farther apart than their residuals explain.
FLAT_SIDE = 10.0
# That shows once two cycles have brought the residual below this share of the radius.
SMALL_RESIDUAL = 3e-3
# Noise swamps the null-space method if a move keeps this share of the one before, and is the second share of x.
STUCK, SWAMPED = 0.75, 0.03
# A move of more standard errors than this is no noise: it removed a bias.
MOST_SCATTERS = 100.0
# Three moves in a row below this power of the precision are rounding, if they no longer shrink.
STALL_POWER = 0.6


def tail_mean(means: list[Array]) -> tuple[Array, float]:
    """The mean of the last segments that has the least standard error, and that error."""
    rows, counts = np.array(means), np.arange(2, len(means) + 1)
    errors = np.sqrt([rows[-count:].var(axis=0, ddof=1).sum() / count for count in counts])
    best = int(np.argmin(errors * (1 + SHORT_TAIL_COST / counts)))
    return rows[-counts[best] :].mean(axis=0), float(errors[best])


@dataclass
class Segments:
    """Of one cycle."""

    means: list[Array] = field(default_factory=list)  # of x
    ends: list[Array] = field(default_factory=list)  # the last iterates
    energies: list[float] = field(default_factory=list)  # the means of ‖Tᵀ F‖²

    def add(self, mean: Array, end: Array, energy: float) -> None:
        self.means, self.ends, self.energies = [*self.means, mean], [*self.ends, end], [*self.energies, energy]

    @property
    def spreads(self) -> tuple[float, float]:
        """Of the iterates and of the means, in the second half."""
        ends, means = (np.array(rows[len(rows) // 2 :]).var(axis=0).sum() ** 0.5 for rows in (self.ends, self.means))
        return float(ends), float(means)

    @property
    def last_energies(self) -> tuple[float, float]:
        """In the third quarter and in the fourth."""
        quarter = max(len(self.energies) // 4, 1)
        return float(np.mean(self.energies[-2 * quarter : -quarter])), float(np.mean(self.energies[-quarter:]))


@dataclass
class Tuning:
    """What was measured in one metric."""

    null_space: NullSpace | None = None  # None for the diagonal metric
    on_passes: bool = False  # whether BFGS on full passes solves F, so that the steps take H alone
    solves: int = 0  # how often it has done that in a row
    inner_error: float = 0.0  # what it left
    radii: list[float] = field(default_factory=list)  # the scale of x for each level
    smoothness: float = 0.0
    step_size: float = 0.0  # γ, as the last cycle began
    step_factors: list[float] = field(
        default_factory=lambda: [1.0, 1.0]
    )  # factors on γ and the momentum, after blow-ups
    most_gain: float = math.inf  # the limit of γ λ under lasting noise
    length: int = 0  # of the last cycle, in evaluations
    residual: float = math.inf  # the root mean square of Tᵀ F as it ended
    rests: int = 0  # the cycles that have ended since F's residual first fell that low
    lasting: int = 0  # the cycles in a row whose noise did not fade with η


@dataclass
class Cycles:
    """Each cycle lowers η towards zero and so ends with an answer."""

    answer: Array
    best: Array  # the same, or what the cycle under way has reached if that is clearly better
    tuning: Tuning = field(default_factory=Tuning)
    moves: list[float] = field(default_factory=list)  # from each answer to the next
    scatter: float = 0.0  # the answer's standard error
    hidden_error: float = 0.0  # what the steps were found too short to remove, less the moves since
    first_size: float = 0.0  # of the first answer, or of the way to it
    pulls: list[float] = field(default_factory=list)  # with the alignments, from each cycle's probes
    alignments: list[float] = field(default_factory=list)
    has_lasted: bool = False  # whether noise has outlasted two cycles, so that SVRG pays
    met_boundary: bool = False  # whether the last cycle's iterates often did
    after_verification: bool = False
    is_frozen: bool = False  # whether the steps did not undo the last push that was to verify an answer
    barred: str = ""  # why the null-space method is not used, once that is settled
    least_probes: int = 0  # for its range
    fallback: Array | None = None  # the last answer without it

    def next_length(self, remaining: int, shortest: int, verifies: bool) -> int:
        """Counted back from the end of the budget, so that the last cycle has most of it.

        A verification repeats the last length, and so does the cycle that may show a flat side of F.
        """
        repeats = verifies or self.tuning.rests == 1
        least, end = max(shortest, SHORTEST, self.tuning.length * (1 if repeats else 2)), remaining
        while end // GROWTH >= least:
            end //= GROWTH
        return least if repeats and 2 * least <= remaining else end

    def update_best(self, segments: Segments, planned: int) -> None:
        """For a run that is stopped midway. The scatter includes the drift, which the segments to come will add to."""
        done = len(segments.means)
        if not self.moves:
            self.best = segments.means[-1]
        elif done >= max(planned // 4, 2):
            answer, scatter = tail_mean(segments.means)
            if STANDARD_ERRORS * scatter * (planned - done + GROWTH) < (self.error or self.moves[-1]):
                self.best = answer

    def close(self, segments: Segments, gain: float, is_reduced: bool) -> None:
        """Take in a cycle that had this gain."""
        tuning, (answer, self.scatter), (middle, end) = self.tuning, tail_mean(segments.means), segments.last_energies
        self.moves, self.answer, self.best = [*self.moves, norm(answer - self.answer)], answer, answer
        self.hidden_error = max(self.hidden_error - self.moves[-1], 0.0)
        self.first_size = self.first_size or max(self.moves[-1], norm(answer))
        if tuning.on_passes:
            return
        tuning.lasting = tuning.lasting + 1 if end > LASTING * middle and not is_reduced else 0
        self.has_lasted |= tuning.lasting > 1 and end > LASTING * tuning.residual**2
        tuning.residual, tuning.most_gain = end**0.5, math.inf
        tuning.rests += tuning.rests > 0 or (
            tuning.null_space is not None and tuning.residual < SMALL_RESIDUAL * tuning.radii[0]
        )
        spread, of_means = segments.spreads
        if tuning.lasting and tuning.null_space:
            # The share of the variance that a segment's mean keeps is about the time of mixing over its length.
            factor = (of_means / spread) ** 2 * (self.moves[-1] / self.scatter) ** 0.5 if spread * self.scatter else 0.0
            tuning.most_gain = gain * float(np.clip(factor / MIXING, *GAIN_FACTORS))
        elif tuning.lasting and spread:
            size = max(norm(answer), self.first_size)
            tuning.most_gain = gain * SPREAD * size * tuning.length**-0.25 / spread

    def objection(self, before: Array, residual_before: float) -> str:
        """To the null-space method, from the last two answers."""
        tuning, (earlier, last) = self.tuning, self.moves[-2:]
        metric = tuning.null_space
        assert metric is not None
        is_stuck = max(STUCK * earlier, SWAMPED * norm(self.answer)) < last < MOST_SCATTERS * self.scatter
        if is_stuck and tuning.lasting > 1 and not metric.has_null_space:
            return "noise"
        has_seen_all = tuning.on_passes or tuning.length >= GROWTH * metric.probes
        explained = FLAT_SIDE * (tuning.residual + residual_before) + metric.rounding**0.5 * tuning.radii[0]
        is_apart = metric.length(0, self.answer - before) > explained
        return "flat side" if has_seen_all and is_apart and (tuning.on_passes or FLAT_SIDE * last > earlier) else ""

    def is_rounding(self, precision: float, tolerance: float) -> bool:
        """Whether the last moves stay above the tolerance, at a size that more steps do not lower."""
        moves = np.maximum(np.array(self.moves[-3:]) / (norm(self.answer) or math.nan), precision)
        is_level = len(moves) == 3 and moves.max() < precision**STALL_POWER and moves[2] > NOISY_CONTRACTION * moves[1]
        return bool(is_level and 0 < tolerance < moves.min())

    def leave_null_space(self, reason: str) -> None:
        """For good, and back to the answer from before it, since it was wrong or could not be trusted."""
        assert self.fallback is not None
        self.barred, self.tuning, self.moves = reason, Tuning(), self.moves[:1]
        self.answer = self.best = self.fallback

    def note_slopes(self, pull: float, alignment: float) -> None:
        self.pulls, self.alignments = [*self.pulls, pull], [*self.alignments, alignment]

    @property
    def preconditioner(self) -> str:
        """What it is built from, or why there is none."""
        if self.tuning.null_space is not None:
            return "passes" if self.tuning.on_passes else "samples"
        return f"none: {self.barred}" if self.barred else "none"

    @property
    def is_gradient(self) -> bool:
        """As far as momentum cares: whether F pulls back more than it rotates. All cycles' probes count."""
        return sum(self.pulls) > SIGNIFICANT * len(self.pulls) ** 0.5 and float(np.mean(self.alignments)) > ALIGNED

    @property
    def is_drifting(self) -> bool:
        """Whether the moves grow, far beyond the noise. They then say nothing of the way that is left."""
        before, last = self.moves[-2:]
        return not self.after_verification and last > max(before, MOST_SCATTERS * self.scatter)

    @property
    def error(self) -> float | None:
        """The sum of the moves to come, if they go on shrinking as they did, plus the scatter."""
        if len(self.moves) < 2:
            return None
        before, last = self.moves[-2:]
        contraction = float(np.clip(last / (before or math.inf), *CONTRACTIONS))
        contraction = max(contraction, NOISY_CONTRACTION * (self.tuning.lasting > 1))
        to_come = max(last * contraction / (1 - contraction), self.hidden_error)
        return to_come + STANDARD_ERRORS * (self.scatter + self.tuning.inner_error)
