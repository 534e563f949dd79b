"""How much each parameter of a crossed sweep changes the error, with all the others held."""

import math
import statistics
from collections.abc import Sequence
from typing import NamedTuple

from ropex.suite.comparison.contests import Contest
from ropex.suite.comparison.scores import NEGLIGIBLE, ROUNDING, Score
from ropex.suite.grouping import grouped


class Effect(NamedTuple):
    """A factor is the greatest error over the least, among settings that differ in this parameter alone."""

    parameter: str
    factor: float  # the median of all such groups
    least: float
    most: float
    is_clear: bool  # whether it is beyond the noise in some group

    @property
    def in_words(self) -> str:
        if self.most < NEGLIGIBLE:
            return f"{self.parameter} changes the error by less than {NEGLIGIBLE - 1:.0%}."
        least, most = _shown(self.least), _shown(self.most)
        spread = f", from {least} to {most} as the others vary" * (least != most)
        doubt = ". That may be noise" * (not self.is_clear)
        return f"{self.parameter} changes the error by a factor of {_shown(self.factor)}{spread}{doubt}."


def _shown(factor: float) -> str:
    """An error near rounding makes any factor."""
    return "over a million" if factor > 1e6 else f"{factor:,.0f}" if factor >= 100 else f"{factor:.3g}"


def effects(contests: Sequence[Contest], keys: Sequence[str]) -> list[Effect]:
    """The greatest first. Only relative errors compare across problems."""
    scored = [
        (setting.values, setting.scores[measure], "" if measure == "relative_error" else contest.problem)
        for contest in contests
        for setting in contest.settings
        if (measure := contest.measure) is not None and measure in setting.scores
    ]
    found = []
    for key in keys:
        groups = grouped(scored, lambda one, key=key: (repr(one[0] | {key: None}), one[2]))
        if slices := [[score for _, score, _ in group] for group in groups if len(group) > 1]:
            found.append(_effect(key, slices))
    found = [effect for effect in found if effect.parameter != "problem"] if len(found) > 1 else []
    return sorted(found, key=lambda effect: -effect.factor)


def _effect(key: str, slices: Sequence[Sequence[Score]]) -> Effect:
    ends = [[end(scores, key=lambda score: score.size.value) for end in (min, max)] for scores in slices]
    factors = [max(worst.size.value, ROUNDING) / max(best.size.value, ROUNDING) for best, worst in ends]
    pairs = sum(len(scores) * (len(scores) - 1) // 2 for scores in slices)
    is_clear = any(best.is_clearly_below(worst, pairs) for best, worst in ends)
    return Effect(key, math.exp(statistics.median(map(math.log, factors))), min(factors), max(factors), is_clear)
