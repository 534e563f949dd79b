"""Whether a sampled F is at rest: by its natural residual, or in the null-space method by Hotelling's test."""

import math
from typing import NamedTuple

import numpy as np
from scipy import linalg

from ropex.methods.adaptive.sampled.preconditioners import NullSpace
from ropex.methods.adaptive.sampled.probing import SECANT_SHARE, SampleProbes, TableProbes
from ropex.methods.adaptive.sampled.sampler import Sampler
from ropex.methods.adaptive.sampled.sources import SAMPLES
from ropex.runtime.arrays import Array, norm

# F is at rest if the residual is below this power of the precision. The slope at x is measured over the second.
REST_POWER, PROBE_POWER = 0.8, 0.5
# In each direction, F may be this many times what the tolerance and the noise of its mean explain.
UNEXPLAINED = 3.0


class Rest(NamedTuple):
    is_reached: bool
    hidden_error: float = 0.0  # how far F would move an x that the cycle's step is too short to move


def check_rest(sampler: Sampler, x: Array, step_size: float, precision: float) -> Rest:
    """`step_size` suits probes far from x, where F may be far steeper, as an exponential is.

    No force would show in so short a step, so the one that the slope at x itself allows is tried too.
    """
    metric, table, source = sampler.diagonal, sampler.tables[0], sampler.sources[0]
    length, way = metric.length(0, x), np.random.default_rng(0).standard_normal(len(x))
    shift = metric.step(0, way) * precision**PROBE_POWER * length / norm(way)
    points = [x, sampler.project(x + shift, metric), sampler.project(x - shift, metric)]
    draws = SAMPLES if source.noisy else 1
    if sampler.remaining < len(points) * (table.evaluations if table else draws):
        return Rest(False)
    if table:
        samples = [np.array([table.full_pass(point) for point in points])]
    else:
        samples = [source.replayed(points) for _ in range(draws)]

    distance = max(metric.length(0, point - x) for point in points)
    short_moves, local_moves = [], []
    for values in samples:
        force, *nearby = metric.whiten(0, values)
        # Along a random direction this estimates the Jacobian's Frobenius norm, which no slope exceeds.
        slope = len(x) ** 0.5 * max(norm(other - force) for other in nearby) / (distance or math.inf)
        local_step = 1 / (max(slope, norm(force) / (length or math.inf)) or math.inf)
        short_moves.append(sampler.project(x - step_size * metric.step(0, force), metric) - x)
        local_moves.append(sampler.project(x - local_step * metric.step(0, force), metric) - x)

    def are_rounding(moves: list[Array]) -> bool:
        return all(metric.length(0, move) <= precision**REST_POWER * length for move in moves)

    if not are_rounding(short_moves):
        return Rest(False)
    return Rest(True) if are_rounding(local_moves) else Rest(False, norm(np.mean(local_moves, axis=0)))


def check_rest_in_range(sampler: Sampler, metric: NullSpace, x: Array, tolerance: float, draws: int) -> Rest:
    """Hotelling's test of whether noise, and moves of x within the tolerance, explain the mean of so many draws of F.

    The range and the metric come from distant probes, where one steep direction can hide or freeze the others. So they
    give only the coordinates here, with the witness for all that lies outside, and the slopes are those at x.
    """
    table, source, project = sampler.tables[0], sampler.sources[0], sampler.project
    prober = TableProbes(table, x, project, sampler.budget) if table else SampleProbes(source, x, project)
    count = prober.count(metric.probes)
    each = math.ceil(draws / count)
    if sampler.remaining < prober.cost(count) + prober.cost_of_means(count, each):
        return Rest(False)
    samples = prober.means_at_x(count, each)
    # Where noise does not cancel from the changes, longer probes keep its part in them down to that of a mean.
    share = count**0.5 * tolerance if prober.are_noisy else min(tolerance, SECANT_SHARE / len(x) ** 0.5)
    probes = prober.take(share * norm(x) * np.random.default_rng(0).standard_normal((count, len(x))))
    if not (probes.are_finite and np.isfinite(samples).all()):
        return Rest(False)

    axes, force = np.c_[metric.factor, metric.witness], samples.mean(axis=0)
    # Only the values' own rounding. The changes carry that within F, and a bound on it would excuse faint slopes.
    by_rounding = np.diag(metric.rounding * np.abs(probes.values).mean(axis=0) @ np.abs(axes))
    by_moves = np.r_[probes.changes @ axes * tolerance / (share * count**0.5), by_rounding]
    by_noise = (samples - force) @ axes / len(samples)
    if _mahalanobis(force @ axes, np.r_[by_moves, by_noise]) <= UNEXPLAINED * axes.shape[1] ** 0.5:
        return Rest(True)
    return Rest(False, min(tolerance * _mahalanobis(force @ axes, by_moves), 1.0) * norm(x))


def _mahalanobis(value: Array, rows: Array) -> float:
    """The length of the shortest combination of the rows that gives the value."""
    sizes = np.abs(rows).max(axis=0)
    used = sizes > 0
    if value[~used].any():
        return math.inf
    triangle = np.linalg.qr(rows[:, used] / sizes[used], mode="r")
    return norm(linalg.solve_triangular(triangle, value[used] / sizes[used], trans="T", check_finite=False))
