"""Least squares: an affine model of one operator, with copies of its error from the scatter between groups."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import linalg

from ropex.methods.adaptive.models.feasible import Frame
from ropex.methods.adaptive.models.sampling import GROUPS, Design
from ropex.polyhedral.level import decompose
from ropex.runtime import clock
from ropex.runtime.arrays import Array

# Orthonormal contrasts between the groups. They turn the groups' shares of a sum into copies of the sum's error.
CONTRASTS = linalg.hadamard(GROUPS)[1:].astype(float)
RIDGE = 1e-13


def deviation(copies: Array) -> Array:
    """The standard error of each entry."""
    return np.asarray(np.sqrt(np.mean(np.square(copies), axis=0)))


def total(copies: Array) -> float:
    """The root mean square of the error's length."""
    return float(np.sqrt(np.square(copies).sum() / len(copies)))


@dataclass
class Observations:
    """What a stage saw of an operator, in x. A replayed draw is a control variate, with a fitted weight."""

    centre: Array
    means: Array  # at the centre, for each group
    samples: int  # there
    steps: Array  # to the probes
    changes: Array  # of the mean, from the centre to each probe
    noise: Array  # for each probe a copy of that change's error, from the difference of its two halves
    replicates: float  # of a probe
    replayed: float  # the share of the centre's noise that replay took out of a change

    @classmethod
    def of(cls, design: Design, frame: Frame) -> "Observations":
        means, probed, replayed = design.means()
        there, here = ((half[0] - half[1]) @ frame.basis for half in (probed, replayed))
        weight = float(np.clip(np.vdot(there, here) / (np.vdot(here, here) or np.inf), 0.0, 1.0))
        halves = probed - weight * replayed - (1 - weight) * means.mean(axis=0)
        centre, steps = design.points[-1], design.points[:-1] - design.points[-1]
        probed_count = design.count * design.at_probes // (design.at_centre + design.at_probes)
        changes, noise = halves.mean(axis=0), (halves[0] - halves[1]) / 2
        return cls(centre, means, design.count - probed_count, steps, changes, noise, probed_count / len(steps), weight)

    def terms(self, frame: Frame) -> float:
        return total(np.abs(self.changes) @ np.abs(frame.basis)) + total(np.abs(self.means) @ np.abs(frame.basis))

    def spread(self, frame: Frame) -> float:
        return total(self.steps @ frame.inverse.T)

    def copies(self, frame: Frame) -> Array:
        """Of the error in the mean at the centre."""
        return np.asarray(CONTRASTS @ (self.means - self.means[0]) @ frame.basis / GROUPS)


class Fit(NamedTuple):
    """y ↦ value + slope y, in a frame. The errors have a copy in each entry of their first axis."""

    value: Array
    slope: Array
    value_errors: Array
    slope_errors: Array
    terms: float = 0.0  # the size of the values before X's equations cancelled a part, which sets their rounding

    def __call__(self, y: Array) -> Array:
        return np.asarray(self.value + self.slope @ y)

    def errors(self, y: Array) -> Array:
        return np.asarray(self.value_errors + self.slope_errors @ y)

    @classmethod
    def zero(cls, size: int) -> "Fit":
        count = len(CONTRASTS)
        return cls(np.zeros(size), np.zeros((size, size)), np.zeros((count, size)), np.zeros((count, size, size)))


def fit(stages: Sequence[Observations], probed: Sequence[Observations], frame: Frame, rounding: float) -> Fit:
    """The probes of some stages give the slope. It carries all centres' means over, weighted by their variances."""
    # A short stage may have missed rare large samples, so none counts as less noisy than the latest centre.
    least = total(stages[-1].copies(frame)) ** 2 * stages[-1].samples + rounding**2 or 1.0
    slope, slope_errors = _slope(probed, frame, least, rounding)
    ways = [frame.inverse @ (frame.centre - one.centre) for one in stages]
    values = [one.means.mean(axis=0) @ frame.basis + slope @ way for one, way in zip(stages, ways, strict=True)]
    errors = np.array([one.copies(frame) + slope_errors @ way for one, way in zip(stages, ways, strict=True)])
    variances = np.maximum([total(one) ** 2 for one in errors], [least / one.samples for one in stages])
    weights = variances.min() / variances / np.sum(variances.min() / variances)
    return Fit(weights @ values, slope, np.tensordot(weights, errors, 1), slope_errors, stages[-1].terms(frame))


def _slope(stages: Sequence[Observations], frame: Frame, least: float, rounding: float) -> tuple[Array, Array]:
    """With an intercept for each stage. All samples of a probe are in one group, so the errors include curvature's."""
    variances = np.array([total(one.noise @ frame.basis) ** 2 + least / one.replicates for one in stages])
    rows = [np.c_[one.steps @ frame.inverse.T, one.changes @ frame.basis] for one in stages]
    pairs = zip(rows, np.sqrt(variances.min() / variances), strict=True)
    steps, changes = np.hsplit(np.concatenate([weight * (one - one.mean(axis=0)) for one, weight in pairs]), 2)
    # A monotone operator that never changes in some direction does not feel a step in that direction either.
    _, lengths, directions = decompose(changes)
    felt = directions[lengths > rounding * len(steps) ** 0.5]
    influences = _influences(steps @ felt.T) @ felt
    slope, by_group = changes.T @ influences, (-1, GROUPS, steps.shape[1])
    residuals = (changes - steps @ slope.T) / _unexplained(steps, influences)
    shares = residuals.reshape(by_group).transpose(1, 2, 0) @ influences.reshape(by_group).swapaxes(0, 1)
    return slope, np.tensordot(CONTRASTS, shares, 1)


def _influences(steps: Array) -> Array:
    """What each row's value adds to the slope."""
    clock.check()
    moments = steps.T @ steps
    ridge = RIDGE * (moments.diagonal() + RIDGE * moments.max(initial=0.0)) + 1e-300
    return np.asarray(steps @ np.linalg.inv(moments + np.diag(ridge)))


def _unexplained(steps: Array, influences: Array) -> Array:
    """The share of each row's deviation that the fit leaves in its residual."""
    return np.asarray(np.sqrt(np.maximum(1 - np.sum(steps * influences, axis=1, keepdims=True), 0.05)))


def lack_of_fit(stage: Observations, frame: Frame) -> tuple[Array, Array]:
    """For each probe: how far its change is from the stage's own plane through the centre, and a copy of its noise."""
    steps, changes = stage.steps @ frame.inverse.T, stage.changes @ frame.basis
    influences = _influences(steps)
    residuals = (changes - steps @ (influences.T @ changes)) / _unexplained(steps, influences)
    return residuals, stage.noise @ frame.basis
