"""Means and fitted rates with their confidence intervals, for a sweep's tables and for the report."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike


class Interval(NamedTuple):
    value: float
    low: float
    high: float

    def __str__(self) -> str:
        return f"{self.value:.2f} ± {(self.high - self.low) / 2:.2f}" if math.isfinite(self.value) else "no fit"


def student(confidence: float, freedom: float) -> float:
    """The half-width of a two-sided interval, in standard errors."""
    from scipy.special import stdtrit

    return float(stdtrit(freedom, (1 + confidence) / 2))


def mean(samples: ArrayLike, confidence: float) -> Interval:
    samples = np.asarray(samples, dtype=float)
    centre = float(samples.mean())
    if len(samples) < 2:  # One replication stands for a run without noise.
        return Interval(centre, centre, centre)
    half = student(confidence, len(samples) - 1) * float(samples.std(ddof=1)) / len(samples) ** 0.5
    return Interval(centre, centre - half, centre + half)


def size(samples: ArrayLike, confidence: float) -> Interval:
    """The mean of the absolute values, whose interval ends at 0."""
    found = mean(np.abs(samples), confidence)
    return found._replace(low=max(found.low, 0.0))


def difference(first: ArrayLike, second: ArrayLike, confidence: float) -> Interval:
    """Of the means of two independent sets of samples, by Welch's method. A set of one is an exact value."""
    sets = [np.asarray(samples, dtype=float) for samples in (first, second)]
    centre = float(sets[0].mean() - sets[1].mean())
    parts = [(float(one.var(ddof=1)) / len(one), len(one) - 1) for one in sets if len(one) > 1]
    if not (variance := sum(part for part, _ in parts)):
        return Interval(centre, centre, centre)
    half = student(confidence, 1 / sum((part / variance) ** 2 / freedom for part, freedom in parts)) * variance**0.5
    return Interval(centre, centre - half, centre + half)


def slope(sizes: ArrayLike, values: ArrayLike, confidence: float) -> Interval:
    """Of log |value| on log size. The interval comes from the residuals, so it covers noise and a curve that bends."""
    sizes, values = np.asarray(sizes, dtype=float), np.abs(np.asarray(values, dtype=float))
    usable = values > 0
    if (count := int(usable.sum())) < 3:
        return Interval(math.nan, -math.inf, math.inf)
    x, y = (logs - logs.mean() for logs in (np.log(sizes[usable]), np.log(values[usable])))
    fitted = float(x @ y / (x @ x))
    error = math.sqrt(np.sum((y - fitted * x) ** 2) / (count - 2) / (x @ x))
    half = student(confidence, count - 2) * error
    return Interval(fitted, fitted - half, fitted + half)
