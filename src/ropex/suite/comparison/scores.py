"""The samples of one measure for one setting, and whether two such sets differ."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

from ropex import statistics
from ropex.statistics import Interval

CONFIDENCE = 0.95
UNKNOWN = Interval(math.nan, math.nan, math.nan)
# Two means tie if they differ by no more than this share, plus this much.
ROUNDING_SHARE, ROUNDING = 1e-9, 1e-12
NEGLIGIBLE = 1.01  # a factor between two errors that matters little, however certain it is
# By seed and replication. A run without randomness is one sample, however many it stands for.
Sample = tuple[object, int]
EXACT: Sample = (None, 0)


@dataclass(frozen=True)
class Score:
    values: Mapping[Sample, float]
    is_bound: bool = False

    @property
    def is_a_guess(self) -> bool:
        """One random sample has no interval."""
        return len(self.values) == 1 and EXACT not in self.values

    def _with_interval(self, found: Interval) -> Interval:
        return UNKNOWN._replace(value=found.value) if self.is_a_guess else found

    @cached_property
    def mean(self) -> Interval:
        return self._with_interval(statistics.mean([*self.values.values()], CONFIDENCE))

    @cached_property
    def size(self) -> Interval:
        """Settings are compared by this, since gaps of both signs would cancel."""
        return self._with_interval(statistics.size([*self.values.values()], CONFIDENCE))

    def is_paired_with(self, other: "Score") -> bool:
        return self.values.keys() == other.values.keys() and EXACT not in self.values

    def ties_with(self, other: "Score") -> bool:
        return math.isclose(self.size.value, other.size.value, rel_tol=ROUNDING_SHARE, abs_tol=ROUNDING)

    def is_clearly_below(self, other: "Score", comparisons: int) -> bool:
        """By Student's test, with Bonferroni's correction. Shared seeds give shared noise, which pairing takes out."""
        if self.is_a_guess or other.is_a_guess or self.ties_with(other):
            return False
        confidence = 1 - (1 - CONFIDENCE) / comparisons
        if self.is_paired_with(other):
            excess = [abs(other.values[sample]) - abs(value) for sample, value in self.values.items()]
            return statistics.mean(excess, confidence).low > 0
        theirs, ours = ([*map(abs, one.values.values())] for one in (other, self))
        return statistics.difference(theirs, ours, confidence).low > 0

    def shown(self, with_sign: bool = False) -> str:
        value, low, high = self.mean if with_sign else self.size
        half = high - value
        text = f"{value:,.3f}" if 1e3 <= value < 1e12 and not half > 1 else f"{value:.4g}"
        spread = f" [0, {high:.2g}]" if low == 0 else f" ± {half:.2g}"
        return "<= " * self.is_bound + text + spread * (half > ROUNDING_SHARE * abs(value))
