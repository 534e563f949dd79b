"""The power method on mini-batches: the constants that steps need, from samples that need not be replayed."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ropex.methods.adaptive.sampled.preconditioners import Preconditioner
from ropex.methods.adaptive.sampled.sources import SAMPLES
from ropex.runtime.arrays import Array, norm
from ropex.selection.modelling.differences import AFTER_OVERFLOW

POWER_STEPS = 5
SLOPES_COST = 2 * POWER_STEPS * SAMPLES
# No measure counts as more than so many standard errors.
CERTAIN = 10.0
# The way to the least value along a line is sought in so many tries, each longer or shorter by this factor.
TRIES, STRIDE = 12, 8.0
SPAN_COST = (TRIES + 1) * SAMPLES


class Probing(NamedTuple):
    """One level, and the metric in which it is measured."""

    sample: Callable[[Array], Array]  # returns a few samples at a point, as rows
    project: Callable[[Array], Array]
    metric: Preconditioner
    level: int


class Slopes(NamedTuple):
    """Of one level, in its metric."""

    smoothness: float  # the largest ‖ΔG‖² / ⟨ΔG, Δx⟩ of a sample. A gradient step is stable below 2 over this.
    lipschitz: float  # the largest ‖ΔG‖ / ‖Δx‖, as a root mean square
    curvature: float  # ⟨ΔG, Δx⟩ / ‖Δx‖² along a random direction
    pull: float  # the mean ⟨ΔG, Δx⟩, in its standard errors
    alignment: float  # the cosine of the mean ΔG and Δx: 1 for a gradient where it is steepest, and 0 for a rotation
    size: float  # of the mean at x
    whole_size: float  # the same, before the metric left a part out
    noise: float  # the deviation of a sample at x
    energy: float  # the largest mean square of the samples at any probe


def measure_slopes(probing: Probing, x: Array, radius: float, random: np.random.Generator) -> Slopes:
    """By the power method on means of samples, at this distance from x."""
    sample, project, metric, level = probing
    lipschitz = energy = pull = variance = turn = 0.0
    seen, bases, way = [], [], np.zeros(0)
    for _ in range(POWER_STEPS):
        way = way if way.any() else random.standard_normal(metric.dimension(level))
        step = metric.step(level, way)
        step = step * radius / (metric.length(level, step) or 1.0)
        point = max((project(x + sign * step) for sign in (1, -1)), key=lambda side: metric.length(level, side - x))
        # Fresh samples at x each time, since the way was chosen by the noise of the last ones.
        at_x, there, distance = sample(x), sample(point), metric.length(level, point - x)
        bases += list(base := metric.whiten(level, at_x))
        values, products = metric.whiten(level, there), (there - at_x.mean(axis=0)) @ (point - x)
        changes = values - base.mean(axis=0)
        if not np.isfinite(np.linalg.norm(changes)):
            radius *= AFTER_OVERFLOW
            continue
        way = changes.mean(axis=0)
        if distance and changes.any():
            seen.append(np.array([(changes**2).sum(axis=1), products]) / distance**2)
            lipschitz = max(lipschitz, _mean_square(changes) ** 0.5 / distance)
            energy = max(energy, _mean_square(values))
            pull += products.mean() / distance
            variance += (_variance(products) + _variance(at_x @ (point - x))) / len(there) / distance**2
            turn += max(way @ way - 2 * (_variance(values) + _variance(base)) / len(there), 0.0) ** 0.5
    base, significance = np.array(bases), pull / max(variance**0.5, abs(pull) / CERTAIN) if pull else 0.0
    size, noise, energy = norm(base.mean(axis=0)), _variance(base) ** 0.5, max(energy, _mean_square(base))
    curvatures = [max(float(products.mean()), 0.0) for _, products in seen]
    # Noise can make a product small, so none counts as less than their largest mean.
    least = max(curvatures, default=0.0) or np.inf
    smoothness = max((float((squares / np.maximum(products, least)).max()) for squares, products in seen), default=0.0)
    return Slopes(
        smoothness,
        lipschitz,
        (*curvatures, 0.0)[0],
        significance,
        min(pull / turn, 1.0) if turn else 1.0,
        size,
        norm(at_x.mean(axis=0)),
        noise,
        energy,
    )


def _mean_square(rows: Array) -> float:
    return float((rows**2).sum(axis=1).mean())


def _variance(rows: Array) -> float:
    return float(rows.var(axis=0, ddof=min(1, len(rows) - 1)).sum())


def measure_span(probing: Probing, x: Array, guess: float) -> float:
    """About how far x can go along −F before F pushes back. It gives a scale to a start that has none."""
    sample, project, metric, _ = probing
    way = -metric.whiten(0, sample(x).mean(axis=0))
    if not 0 < norm(way) < np.inf:
        return 0.0
    step, span, was_short = metric.step(0, way / norm(way)), guess, None
    for _ in range(TRIES):
        move = project(x + span * step) - x
        is_short = bool(sample(x + move).mean(axis=0) @ move < 0)
        if was_short == (not is_short) or metric.length(0, move) < span / STRIDE:
            return metric.length(0, move) / STRIDE ** (-0.5 if is_short and was_short is False else 0.5)
        span, was_short = span * (STRIDE if is_short else 1 / STRIDE), is_short
    return guess if was_short else span
