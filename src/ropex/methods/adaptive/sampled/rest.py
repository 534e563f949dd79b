"""The natural residual of F under sampling: how far a step along it moves x, on a full pass or on some samples."""

import math
from typing import NamedTuple

import numpy as np

from ropex.methods.adaptive.sampled.sampler import Sampler
from ropex.methods.adaptive.sampled.sources import SAMPLES
from ropex.runtime.arrays import Array, norm

# F is at rest if the residual is below this power of the precision. The slope at x is measured over the second.
REST_POWER, PROBE_POWER = 0.8, 0.5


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
