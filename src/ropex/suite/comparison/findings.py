"""Which setting is best, and at what rate the gaps fall with the budget."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from ropex import statistics
from ropex.plots.conventions import LEVELS
from ropex.statistics import Interval
from ropex.suite.comparison.pooling import CONFIDENCE, Setting, name_of
from ropex.suite.grouping import grouped

BUDGETS = ("iterations", "evaluations")
# These do not say how far a run is from x*.
_UNRANKED = (*LEVELS, "average_change")


def ranked(measures: Sequence[str]) -> list[str]:
    return [measure for measure in measures if measure not in _UNRANKED]


def shown_mean(setting: Setting, measure: str) -> str:
    """With its sign, or in bars if the samples have both."""
    is_mixed = setting.has_both_signs(measure)
    mean = setting.size(measure) if is_mixed else setting.mean(measure)
    if math.isnan(mean.value):
        return "-"
    half = (mean.high - mean.low) / 2
    value = f"{mean.value:,.3f}" if 1e3 <= mean.value < 1e12 and not half > 1 else f"{mean.value:.4g}"
    value = f"|{value}|" if is_mixed else value
    return "<= " * bool(setting.kind(measure)) + value + (f" ± {half:.2g}" if half > 0 else "")


@dataclass(frozen=True)
class Best:
    """The setting with the least mean absolute value."""

    measure: str
    problem: str  # empty unless each problem has its own best
    setting: Setting
    others: list[Setting]  # from the next best on
    close: list[Setting]  # those of them that the intervals do not tell from it

    @property
    def verdict(self) -> str:
        rival = (self.close or self.others)[0]
        ours, theirs = (setting.size(self.measure) for setting in (self.setting, rival))
        more = f", nor from {len(self.close) - 1} more" if len(self.close) > 1 else ""
        named = f"{rival.name} ({shown_mean(rival, self.measure)})"
        if not self.close:
            text = f"It is clear of the next, {named}."
        elif ours.value == theirs.value:
            text = f"It has the same value as {rival.name}."
        elif _have_converged_alike(self.setting, rival):
            text = f"Both it and {named} reached the tolerance, so their difference is within it."
        elif math.isnan(ours.low) or math.isnan(theirs.low):
            text = f"One replication gives no interval to tell it from {named}{more}."
        else:
            text = f"The intervals do not tell it from {named}{more}."
        has_bounds = any(setting.kind(self.measure) for setting in (self.setting, *self.others))
        return text + " Bounds are compared here, and the gaps may rank otherwise." * has_bounds

    def __str__(self) -> str:
        where = f" on {self.problem}" if self.problem else ""
        value = shown_mean(self.setting, self.measure)
        return f"Best {self.measure}{where}: {self.setting.name} ({value}). {self.verdict}"


def _have_converged_alike(*settings: Setting) -> bool:
    runs = [member for setting in settings for member in setting.members]
    return (
        all(run.status in ("converged", "estimated") for run in runs)
        and len({run.given["tolerance"] for run in runs}) == 1
    )


def _is_as_good(other: Setting, best: Setting, measure: str) -> bool:
    return not other.sizes[measure].low > best.sizes[measure].high or _have_converged_alike(other, best)


def best_settings(settings: Sequence[Setting], measures: Sequence[str]) -> Iterator[Best]:
    """Gaps of two problems have different units. So each problem has its own best, if there is a choice within one."""
    problems = grouped(settings, lambda setting: setting.members[0].given["problem"])
    groups = problems if 1 < len(problems) < len(settings) else [list(settings)]
    for group in groups:
        problem = str(group[0].members[0].given["problem"]) if len(groups) > 1 else ""
        for measure in ranked(measures):
            order = sorted((s for s in group if measure in s.means), key=lambda s: s.sizes[measure].value)
            if len(order) > 1:
                close = [other for other in order[1:] if _is_as_good(other, order[0], measure)]
                yield Best(measure, problem, order[0], order[1:], close)


@dataclass(frozen=True)
class Rate:
    """The slope of log |mean| on the log of the budget, with the other swept keys held."""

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
                if points := [setting for setting in group if measure in setting.means]:
                    sizes = [float(str(setting.values[budget])) for setting in points]
                    slope = statistics.slope(sizes, [s.means[measure].value for s in points], CONFIDENCE)
                    yield Rate(measure, budget, held, slope, len(points), _doubts(group, measure, slope))


def _doubts(group: Sequence[Setting], measure: str, slope: Interval) -> str:
    means = [setting.means[measure].value for setting in group if measure in setting.means]
    statuses = {member.status for setting in group for member in setting.members}
    doubts = {
        "a fit needs three budgets with a gap other than 0": math.isnan(slope.value),
        "the mean changes its sign": min(means) < 0 < max(means),
        "of an upper bound": any(setting.kind(measure) for setting in group),
        "some runs stopped before their budget": bool(statuses & {"converged", "estimated", "stalled"}),
        "budgets without a result are left out": len(means) < len(group),
    }
    return "; ".join(text for text, applies in doubts.items() if applies)
