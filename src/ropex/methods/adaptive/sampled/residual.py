"""Whether a point solves a sampled F: by its natural residual, or in the null-space method by Hotelling's test."""

import math
from typing import NamedTuple

import numpy as np
from scipy import linalg

from ropex.methods.adaptive.sampled.preconditioners import NullSpace
from ropex.methods.adaptive.sampled.probing import SECANT_SHARE, SampleProbes, TableProbes
from ropex.methods.adaptive.sampled.sampler import Sampler
from ropex.methods.adaptive.sampled.sources import SAMPLES
from ropex.runtime.arrays import Array, norm
from ropex.selection.stationarity import unexplained_residual

# In each direction, F may be this many times what the tolerance and the noise of its mean explain.
UNEXPLAINED = 3.0


class Residual(NamedTuple):
    is_explained: bool
    hidden_error: float = 0.0  # how far x is off by it, although the steps were too short to move it


def check_residual(sampler: Sampler, x: Array, precision: float) -> Residual:
    """F's natural residual must be rounding: for the whole table, or else for the mean of a few draws."""
    table, source, domain = sampler.tables[0], sampler.sources[0], sampler.domain
    if sampler.remaining < 3 * (table.evaluations if table else SAMPLES):
        return Residual(False)
    draws = source.workspace.random_state()

    def replayed(point: Array) -> Array:
        source.workspace.set_random_state(draws)
        return np.asarray(source.several(point).mean(axis=0))

    residual = unexplained_residual(table.full_pass if table else replayed, domain, x, norm(x) or 1.0, precision, 2)
    return Residual(not residual, residual if table else 0.0)


def hotelling_test(sampler: Sampler, metric: NullSpace, x: Array, tolerance: float, draws: int) -> Residual:
    """Hotelling's test of whether noise, and moves of x within the tolerance, explain the mean of so many draws of F.

    The range and the metric come from distant probes, where one steep direction can hide or freeze the others. So they
    give only the coordinates here, with the witness for all that lies outside, and the slopes are those at x.
    """
    table, source, project = sampler.tables[0], sampler.sources[0], sampler.project
    prober = TableProbes(table, x, project, sampler.budget) if table else SampleProbes(source, x, project)
    count = prober.count(metric.probes)
    each = math.ceil(draws / count)
    if sampler.remaining < prober.cost(count) + prober.cost_of_means(count, each):
        return Residual(False)
    samples = prober.means_at_x(count, each)
    # Where noise does not cancel from the changes, longer probes keep its part in them down to that of a mean.
    share = count**0.5 * tolerance if prober.are_noisy else min(tolerance, SECANT_SHARE / len(x) ** 0.5)
    probes = prober.take(share * norm(x) * np.random.default_rng(0).standard_normal((count, len(x))))
    if not (probes.are_finite and np.isfinite(samples).all()):
        return Residual(False)

    axes, mean = np.c_[metric.factor, metric.witness], samples.mean(axis=0)
    # Only the values' own rounding. The changes carry that within F, and a bound on it would excuse faint slopes.
    by_rounding = np.diag(metric.rounding * np.abs(probes.values).mean(axis=0) @ np.abs(axes))
    by_moves = np.r_[probes.changes @ axes * tolerance / (share * count**0.5), by_rounding]
    by_noise = (samples - mean) @ axes / len(samples)
    if _mahalanobis(mean @ axes, np.r_[by_moves, by_noise]) <= UNEXPLAINED * axes.shape[1] ** 0.5:
        return Residual(True)
    return Residual(False, min(tolerance * _mahalanobis(mean @ axes, by_moves), 1.0) * norm(x))


def _mahalanobis(value: Array, rows: Array) -> float:
    """The length of the shortest combination of the rows that gives the value."""
    sizes = np.abs(rows).max(axis=0)
    used = sizes > 0
    if value[~used].any():
        return math.inf
    triangle = np.linalg.qr(rows[:, used] / sizes[used], mode="r")
    return norm(linalg.solve_triangular(triangle, value[used] / sizes[used], trans="T", check_finite=False))
