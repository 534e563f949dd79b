"""The response surface of one operator: its stages so far, and how far its probes may reach."""

import itertools
from dataclasses import dataclass, field

import numpy as np

from ropex.methods.adaptive.models.feasible import Frame
from ropex.methods.adaptive.models.regression import Fit, Observations, fit, lack_of_fit, total
from ropex.runtime.arrays import Array, norm

KEPT_STAGES = 5  # Stages double, so these hold nearly all samples.
# Lack of fit shows at this many standard errors, or at the second number times the noise's variance.
SHOWS, PLAIN = 4.0, 3.0
# It must also be this many times the rounding of a value, which is itself an upper bound.
ABOVE_ROUNDING = 100.0
# An operator has a kink if a bend outlasts so many halvings of the reach without falling by the second factor, or if
# so many stages are misfits, with a bend above the third number.
KINK, LASTING, MISFIT = 5, 1.6, 0.5
ABOVE_SCALE = 1.6  # a reach is about this many times the scale of its probes, unless X holds them back
NARROWING = 0.25  # of the reach, after probes that went much too far
# Replay has cancelled the noise below the first noise ratio, and above the second it grows with the distance.
CANCELLED, NOISIER = 0.1, 16.0
# Neither the centre nor the probes get more than this many times the other's samples. The probes get more only where
# replay takes out less than the second share of the noise.
MOST_SPLIT, USELESS_REPLAY = 8, 0.2


@dataclass
class Surface:
    """Its methods replace its arrays and lists and never change them, so a shallow copy is a snapshot."""

    reach: Array  # of the probes, in each variable
    is_noisy: bool
    split: list[int] = field(default_factory=lambda: [1, 1])  # of a period, between the centre and the probes
    stages: list[Observations] = field(default_factory=list)
    is_affine: bool = False  # as the survey has seen over a long way
    is_curved: bool = False  # as a stage has shown
    is_steep: bool = False  # whether it grows exponentially, as the survey or an overflow has shown
    noise_ratio: float = 1.0  # the variance of one sample of a change, over that of a value at the centre
    lasting_bend: float = 0.0
    halvings: int = 0  # of the reach, which that bend has outlasted
    misfits: int = 0  # the stages in which no plane came near

    def fit(self, stage: Observations, frame: Frame, precision: float) -> Fit:
        """With one more stage. Of a curved operator only those stages count that saw the same part of it."""
        size, spread = frame.basis.shape[1], stage.spread(frame)
        rounding = precision * stage.terms(frame)
        self.stages = [*self.stages, stage][-KEPT_STAGES if self.is_noisy else -1 :]
        if self.curvature(frame, np.eye(size), rounding)[0] or self.is_curved:
            near = (norm(frame.inverse @ (one.centre - stage.centre)) <= spread / 2 for one in self.stages)
            self.stages = list(itertools.compress(self.stages, near))
        probed = [one for one in self.stages if not self.is_curved or one.spread(frame) <= 1.5 * spread]
        of_change = total(stage.noise @ frame.basis) ** 2 * stage.replicates
        self.noise_ratio = of_change / (total(stage.copies(frame)) ** 2 * stage.samples + rounding**2 or 1.0)
        return fit(self.stages, probed, frame, rounding)

    def choose_split(self, size: int, slope_share: float) -> None:
        """For the least variance at a probe's distance, or of the answer if F's slope has this share of that."""
        stage, at_probes = self.stages[-1], 1.0
        at_centre = (size * self.noise_ratio + 1e-9) ** -0.5
        if slope_share and stage.replayed < USELESS_REPLAY:
            at_probes = (self.split[1] * slope_share / max(1 - slope_share, 1e-3)) ** 0.5
        self.split = [
            int(np.clip(round(one), 1, MOST_SPLIT)) for one in (at_centre if at_probes < 1.5 else 1, at_probes)
        ]

    def curvature(self, frame: Frame, directions: Array, rounding: float) -> tuple[float, float]:
        """The last stage's lack of fit along some directions, or 0 if noise explains it, and the most it may be."""
        stage = self.stages[-1]
        residuals, noise = (part @ directions for part in lack_of_fit(stage, frame))
        excess = np.square(residuals).sum(axis=1) - np.square(noise).sum(axis=1)
        # The error of the centre's mean is in every change, but for the share that replay took out.
        common = 2 * SHOWS * ((1 - stage.replayed) * total(stage.copies(frame) @ directions)) ** 2
        doubt = min(SHOWS * excess.std() / len(excess) ** 0.5, PLAIN * total(noise) ** 2) + common
        shows = bool(excess.mean() > doubt + (ABOVE_ROUNDING * rounding * norm(directions.ravel())) ** 2)
        self.is_curved |= shows
        found = max(float(excess.mean()), 0.0)
        return shows * found**0.5, (found + doubt / SHOWS) ** 0.5

    def tail(self, stage: Observations) -> float:
        """The largest change over their upper quartile, or over the value. It is small short of an exponential.

        A rare large sample is in one half of a probe only, and counts only if the operator is known to be steep.
        """
        sizes = np.abs(stage.changes)
        sure = sizes if self.is_steep else sizes - np.abs(stage.noise)
        return float(sure.max() / (max(np.quantile(sizes.max(axis=1), 0.75), np.abs(stage.means).max()) or np.inf))

    @property
    def samples(self) -> float:
        """On which the fit rests."""
        return sum(one.samples + one.replicates * len(one.steps) for one in self.stages)

    def note_halving(self, bend: float) -> None:
        """Of the reach, because of this bend. That of a smooth operator falls with the reach."""
        self.misfits += bend > MISFIT and not self.is_steep
        if not bend or self.is_steep or LASTING * bend < self.lasting_bend or not self.lasting_bend:
            self.lasting_bend, self.halvings = bend, 0
        else:
            self.halvings += 1

    @property
    def has_kink(self) -> bool:
        return max(self.halvings, self.misfits) >= KINK

    def stretch(self, least: Array, most: Array) -> None:
        """For an affine operator. Distant probes measure the slope better, unless their noise grows with distance."""
        factor = 2.0 if CANCELLED < self.noise_ratio < NOISIER / 2 else 0.5 if self.noise_ratio > NOISIER else 1.0
        self.reach = np.clip(factor * self.reach, least, most)

    def narrow(self, scales: Array, changes: Array | None = None) -> None:
        """After probes that went much too far. Their changes, if finite, tell in which variables."""
        self.is_steep, self.is_curved = self.is_steep or changes is None, True
        self.rescale(np.ones((1, len(scales))) / scales if changes is None else changes, scales, NARROWING, self.reach)

    def rescale(self, changes: Array, scales: Array, factor: float, most: Array) -> None:
        """The reach of the steepest variable changes by a factor. The others get more, as in a pass of Ruiz's."""
        reach = np.minimum(self.reach, ABOVE_SCALE * scales) if factor < 1 else self.reach
        steepness = scales * np.abs(changes).mean(axis=0) + 1e-150
        factors = np.minimum(factor * np.sqrt(steepness.max() / steepness), 1.0 if factor < 1 else 2.0)
        self.reach = np.minimum(reach * factors, most)
        self.halvings = max(self.halvings - (factor > 1), -1)
