"""Which setting is best on a problem: at the end of the runs, and at equal oracle calls."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ropex.suite.comparison.contests import BUDGETS, OF_BOTH_LEVELS, Contest, choices
from ropex.suite.comparison.pooling import CALLS, Setting, name_of, size_at
from ropex.suite.comparison.scores import NEGLIGIBLE, Score

# Settings have spent the same unless one has taken this many times the calls of another.
UNEQUAL = 1.02
# A curve is read between two rows only if the second has at most this many times the calls of the first.
WIDEST_STEP = 4.0
AT_EQUAL_CALLS = "_at_equal_calls"
MIDWAY = (
    "The longer runs are read midway there, and their steps were planned for more. Runs that are planned for that "
    "number may rank otherwise: to compare those, sweep with evaluations={:.0f}."
)


class Entry(NamedTuple):
    setting: Setting
    score: Score

    @property
    def name(self) -> str:
        return name_of(choices(self.setting))

    def __str__(self) -> str:
        return f"{self.name} ({self.score.shown()})"


@dataclass(frozen=True)
class Ranking:
    contest: Contest
    measure: str
    entries: list[Entry]  # from the least mean absolute value on
    calls: float | None = None  # at which the curves were read, unless these are the final values

    @classmethod
    def of(cls, contest: Contest, measure: str, entries: Sequence[Entry], calls: float | None = None) -> "Ranking":
        return cls(contest, measure, sorted(entries, key=lambda entry: entry.score.size.value), calls)

    @property
    def best(self) -> Entry:
        return self.entries[0]

    @cached_property
    def close(self) -> list[Entry]:
        """Those that may be as good as the best."""
        best, *others = self.entries
        return [
            other
            for other in others
            if self._have_converged_alike(other) or not best.score.is_clearly_below(other.score, len(others))
        ]

    def _have_converged_alike(self, other: Entry) -> bool:
        pair = self.best.setting, other.setting
        runs = [run for setting in pair for run in setting.members]
        have_ended = self.calls is None or all(setting.calls <= self.calls for setting in pair)
        have_converged = all(run.status in ("converged", "estimated") for run in runs)
        return have_ended and have_converged and len({run.given["tolerance"] for run in runs}) == 1

    @property
    def verdict(self) -> str:
        if len(self.entries) == 1:
            return "No other setting has a result."
        ours, rival = self.best.score, (self.close or self.entries[1:])[0]
        more = f", nor from {len(self.close) - 1} more" * (len(self.close) > 1)
        if not self.close:
            is_slight = rival.score.size.value < NEGLIGIBLE * ours.size.value
            text = f"It is clear of the next, {rival}{f', but by less than {NEGLIGIBLE - 1:.0%}' * is_slight}."
        elif ours.ties_with(rival.score):
            text = f"It ties with {rival.name}: they differ by no more than rounding."
        elif self._have_converged_alike(rival):
            text = f"Both it and {rival} reached the tolerance, so their difference is within it."
        elif ours.is_a_guess or rival.score.is_a_guess:
            text = f"One replication gives no interval to tell it from {rival}{more}."
        else:
            test = "A paired test" if ours.is_paired_with(rival.score) else "The test"
            text = f"{test} does not tell it from {rival}{more}."
        has_bounds = any(entry.score.is_bound for entry in self.entries)
        return text + " Bounds are compared here, and the gaps may rank otherwise." * has_bounds


def final_ranking(contest: Contest, measure: str) -> Ranking | None:
    """None if there was nothing to choose."""
    entries = [Entry(setting, setting.scores[measure]) for setting in contest.finalists if measure in setting.scores]
    return Ranking.of(contest, measure, entries) if entries and len(contest.finalists) > 1 else None


@dataclass(frozen=True)
class Verdict:
    """On one problem."""

    contest: Contest

    @cached_property
    def final(self) -> Ranking | None:
        return None if self.contest.measure is None else final_ranking(self.contest, self.contest.measure)

    @cached_property
    def _spent(self) -> list[float]:
        return sorted(entry.setting.calls for entry in self.final.entries) if self.final else []

    @property
    def _is_unequal(self) -> bool:
        return bool(self._spent) and self._spent[-1] > UNEQUAL * self._spent[0]

    @cached_property
    def _common_calls(self) -> float | None:
        """A run that stopped by itself has its answer for any greater number too, so it sets no limit."""
        limits = (
            [entry.setting.calls for entry in self.final.entries if not entry.setting.has_stopped] if self.final else []
        )
        return min(limits) if limits and self._spent[-1] > UNEQUAL * min(limits) else None

    @cached_property
    def at_equal_calls(self) -> Ranking | None:
        """Each contender takes part with its least budget that reaches so far."""
        if self.final is None or (calls := self._common_calls) is None:
            return None
        measure, entries, ranked = self.final.measure, list[Entry](), {id(one.setting) for one in self.final.entries}
        for group in self.contest.contenders:
            if (finalist := next((one for one in group if id(one) in ranked), None)) is None:
                continue
            setting = next((one for one in group if measure in one.scores and one.calls >= calls), finalist)
            traces = setting.traces([measure])
            if not all(_has_rows_near(trace[CALLS], calls) for trace in traces.values()):
                return None
            values = {sample: float(size_at(trace, measure, np.array(calls))) for sample, trace in traces.items()}
            if not all(map(math.isfinite, values.values())):
                return None
            entries.append(Entry(setting, Score(values, setting.scores[measure].is_bound)))
        return Ranking.of(self.contest, measure, entries, calls)

    def sentences(self) -> list[str]:
        problem, final = self.contest.problem, self.final
        if final is None:
            lacks_measure = len(self.contest.finalists) > 1
            return [f"No error can be measured on {problem}, so no setting is named the best."] * lacks_measure
        best = final.best.setting
        budget = {key: value for key, value in best.values.items() if key in BUDGETS and value is not None}
        is_shared = all(e.setting.values[key] == value for e in final.entries for key, value in budget.items())
        when = f" at {name_of(budget)}" if budget and is_shared else " at the end of each run" * self._is_unequal
        lines = [f"Best {final.measure} on {problem}{when}: {final.best}. {final.verdict}"]
        if final.measure not in OF_BOTH_LEVELS:
            lines[0] += " This judges the inner level alone."
        if self._is_unequal:
            least, *_, most = self._spent
            lines[0] += f" It took {best.calls:,.0f} oracle calls, and the settings from {least:,.0f} to {most:,.0f}."
        if equal := self.at_equal_calls:
            where = f"at equal oracle calls ({equal.calls:,.0f}, read from the curves)"
            lines.append(f"Best {final.measure} on {problem} {where}: {equal.best}. {equal.verdict}")
            lines.append(MIDWAY.format(equal.calls))
        elif self._common_calls is not None:
            lines.append("The traces have too few rows for a comparison at equal oracle calls. Raise checkpoints.")
        return lines


def _has_rows_near(spent: np.ndarray, calls: float) -> bool:
    before, after = spent[spent <= calls], spent[spent >= calls]
    return not len(after) or (len(before) > 0 and after[0] <= WIDEST_STEP * before[-1])
