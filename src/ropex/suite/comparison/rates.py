"""At what rate the errors fall with the budget."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from ropex import statistics
from ropex.plots.conventions import LEVELS
from ropex.statistics import Interval
from ropex.suite.comparison.pooling import Setting, name_of
from ropex.suite.comparison.scores import CONFIDENCE
from ropex.suite.grouping import grouped

BUDGETS = ("iterations", "evaluations")
# These do not say how far a run is from x*.
_UNRANKED = (*LEVELS, "average_change")


def ranked(measures: Sequence[str]) -> list[str]:
    return [measure for measure in measures if measure not in _UNRANKED]


@dataclass(frozen=True)
class Rate:
    """The slope of the log of the mean absolute value on the log of the budget, with the other swept keys held."""

    measure: str
    budget: str
    held: dict[str, object]
    slope: Interval
    points: int
    note: str

    @property
    def name(self) -> str:
        return name_of(self.held)


def fitted_rates(settings: Sequence[Setting], measures: Sequence[str]) -> Iterator[Rate]:
    for budget in BUDGETS:
        swept = [setting for setting in settings if setting.values.get(budget) is not None]
        for group in grouped(swept, lambda setting, budget=budget: repr(setting.values | {budget: None})):
            held = {key: value for key, value in group[0].values.items() if key not in BUDGETS}
            for measure in ranked(measures) if len(group) > 1 else ():
                if points := [setting for setting in group if measure in setting.scores]:
                    sizes = [float(str(setting.values[budget])) for setting in points]
                    slope = statistics.slope(sizes, [s.size(measure).value for s in points], CONFIDENCE)
                    yield Rate(measure, budget, held, slope, len(points), _doubts(group, measure, slope))


def _doubts(group: Sequence[Setting], measure: str, slope: Interval) -> str:
    means = [setting.mean(measure).value for setting in group if measure in setting.scores]
    statuses = {member.status for setting in group for member in setting.members}
    doubts = {
        "a fit needs three budgets with a gap other than 0": math.isnan(slope.value),
        "the mean changes its sign": min(means) < 0 < max(means),
        "of an upper bound": any(one.scores[measure].is_bound for one in group if measure in one.scores),
        "some runs stopped before their budget": bool(statuses & {"converged", "estimated", "stalled"}),
        "budgets without a result are left out": len(means) < len(group),
    }
    return "; ".join(text for text, applies in doubts.items() if applies)
