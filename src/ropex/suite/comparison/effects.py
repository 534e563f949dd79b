"""How much each parameter of a crossed sweep changes the error, with all the others held."""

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
        spread = f", from {self.least:.3g} to {self.most:.3g} as the others vary" * (
            self.most > NEGLIGIBLE * self.least
        )
        doubt = ". That may be noise" * (not self.is_clear)
        return f"{self.parameter} changes the error by a factor of {self.factor:.3g}{spread}{doubt}."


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
    return sorted(found, key=lambda effect: -effect.factor) if len(found) > 1 else []


def _effect(key: str, slices: Sequence[Sequence[Score]]) -> Effect:
    ends = [[end(scores, key=lambda score: score.size.value) for end in (min, max)] for scores in slices]
    factors = [max(worst.size.value, ROUNDING) / max(best.size.value, ROUNDING) for best, worst in ends]
    pairs = sum(len(scores) * (len(scores) - 1) // 2 for scores in slices)
    is_clear = any(best.is_clearly_below(worst, pairs) for best, worst in ends)
    return Effect(key, statistics.median(factors), min(factors), max(factors), is_clear)
