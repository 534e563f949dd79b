"""The rules that turn numbers into verdicts. They know nothing of the paper."""

from collections.abc import Iterable, Mapping, Sequence

from numpy.typing import ArrayLike

from ropex import statistics
from ropex.statistics import Interval

SUPPORTED, CONTRADICTED, INCONCLUSIVE = "supported", "contradicted", "inconclusive"
# High, because hundreds of means are compared with their bounds.
MEAN_CONFIDENCE, SLOPE_CONFIDENCE = 0.999, 0.95
SLOPE_MARGIN, RATIO_MARGIN = 0.05, 1.05

RULES = {
    "bound": f"Contradicted if, at some K, the whole {MEAN_CONFIDENCE:.1%} confidence interval of the mean lies beyond "
    "the bound. Supported if every interval lies within it, however loosely. Runs outside a policy's assumptions "
    "are left out, and for a lower bound so are those whose mean is not negative.",
    "rate": f"The slope of log |mean| on log K, with its {SLOPE_CONFIDENCE:.0%} interval. Supported if every interval "
    f"lies below the claimed slope plus {SLOPE_MARGIN}, and contradicted if one lies wholly above that.",
    "best": f"Each exponent scores its worst slope over problems and gaps. Contradicted if another's interval is "
    f"better by more than {SLOPE_MARGIN}. Supported if every other's is worse.",
    "lower": f"Supported if in every comparison the first is lower by a factor above {RATIO_MARGIN}, over the whole "
    "intervals. Contradicted if in any it is higher by that factor.",
    "falls": "Over the last three decades of a run. Supported if every curve falls at least tenfold, and contradicted "
    "if one ends no lower than it began.",
    "tracks": "Contradicted if in some run the proxy falls a hundredfold while the distance to x* falls less than "
    "twofold. Supported if the distance falls tenfold wherever the proxy does so.",
}


def mean(samples: ArrayLike) -> Interval:
    return statistics.mean(samples, MEAN_CONFIDENCE)


def slope(sizes: ArrayLike, values: ArrayLike) -> Interval:
    return statistics.slope(sizes, values, SLOPE_CONFIDENCE)


def _verdict(cases: Iterable[tuple[bool, bool]]) -> str:
    """From (clearly holds, clearly fails) for each case. One failure refutes a general claim."""
    cases = list(cases)
    if any(fails for _, fails in cases):
        return CONTRADICTED
    return SUPPORTED if cases and all(holds for holds, _ in cases) else INCONCLUSIVE


def bound(cases: Iterable[tuple[Interval, float]], lower: bool = False) -> str:
    if lower:
        return _verdict((measured.low >= limit, measured.high < limit) for measured, limit in cases)
    return _verdict((measured.high <= limit, measured.low > limit) for measured, limit in cases)


def rate(slopes: Iterable[Interval], claimed: float) -> str:
    return bound((fitted, claimed + SLOPE_MARGIN) for fitted in slopes)


def best(scores: Mapping[float, Interval], claimed: float) -> str:
    own = scores.get(claimed)
    if own is None:
        return INCONCLUSIVE
    others = (score for key, score in scores.items() if key != claimed)
    return _verdict((other.low > own.high, other.high < own.low - SLOPE_MARGIN) for other in others)


def lower(pairs: Iterable[tuple[Interval, Interval]]) -> str:
    return _verdict((RATIO_MARGIN * a.high < b.low, a.low > RATIO_MARGIN * b.high) for a, b in pairs)


def falls(factors: Iterable[float]) -> str:
    return _verdict((factor >= 10, factor <= 1) for factor in factors)


def tracks(factors: Sequence[tuple[float, float]]) -> str:
    """From the factors by which (the proxy, the true error) fall in each run."""
    return _verdict((true >= 10, proxy >= 100 and true < 2) for proxy, true in factors if proxy >= 10)
