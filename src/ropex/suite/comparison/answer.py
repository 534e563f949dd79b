"""A comparison, and its tables as columns. The files and `ropex.load` both take them from here."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from ropex.suite.comparison.contests import BUDGETS, contests
from ropex.suite.comparison.effects import Effect, effects
from ropex.suite.comparison.members import Member
from ropex.suite.comparison.pooling import CALLS, Setting, name_of, pool
from ropex.suite.comparison.rates import Rate, fitted_rates, ranked
from ropex.suite.comparison.verdicts import AT_EQUAL_CALLS, Ranking, Verdict, final_ranking
from ropex.suite.runs.curves import headline
from ropex.suite.sweeps.launch import Launch

Table = dict[str, list[object]]


def named_keys(paths: Sequence[Path]) -> list[str]:
    """The keys that a sweep varied. Across folders they have to be found."""
    return launch.keys if len(paths) == 1 and (launch := Launch.read(paths[0])) else []


@dataclass(frozen=True)
class Answer:
    members: list[Member]
    measures: list[str]
    settings: list[Setting]

    @classmethod
    def of(cls, members: list[Member], named: Sequence[str] = ()) -> "Answer":
        found = dict.fromkeys(name for member in members for name in headline(member.metrics))
        measures = sorted(found, key=lambda name: name != "relative_error")
        return cls(members, measures, pool(members, measures, named))

    @property
    def keys(self) -> list[str]:
        return list(self.settings[0].values) if self.settings else []

    @cached_property
    def verdicts(self) -> list[Verdict]:
        return [Verdict(contest) for contest in contests(self.settings)]

    @cached_property
    def effects(self) -> list[Effect]:
        return effects([verdict.contest for verdict in self.verdicts], self.keys)

    @cached_property
    def rates(self) -> list[Rate]:
        return list(fitted_rates(self.settings, self.measures))

    @cached_property
    def rankings(self) -> list[Ranking]:
        """Of each problem: the verdict's, and then by each further measure alone."""
        found = list[Ranking | None]()
        for verdict in self.verdicts:
            others = [name for name in ranked(self.measures) if name != verdict.contest.measure]
            found += verdict.final, verdict.at_equal_calls, *(final_ranking(verdict.contest, name) for name in others)
        return list(filter(None, found))

    @cached_property
    def _numbers(self) -> dict[int, int]:
        return {id(setting): number for number, setting in enumerate(self.settings)}

    def best_at(self, setting: Setting) -> list[str]:
        return [one.measure for one in self.rankings if one.best.setting is setting and one.calls is None]

    def runs_table(self) -> Table:
        members = self.members
        owners = {member.number: index for index, one in enumerate(self.settings) for member in one.members}
        metrics = dict.fromkeys(name for member in members for name in member.metrics)
        return {
            "run": [member.number for member in members],
            "name": [member.name for member in members],
            "status": [member.status.replace("unfinished", "interrupted") for member in members],
            "error": [member.record.error if member.record else "" for member in members],
            **{name: [member.metrics.get(name, math.nan) for member in members] for name in metrics},
            "upper_bounds": [" ".join(g for g in self.measures if m.kinds.get(g) == "upper_bound") for m in members],
            "warnings": [" ".join(member.warnings) for member in members],
            "setting": [owners.get(member.number) for member in members],
            "best": [" ".join(self.best_at(self.settings[owners[m.number]])) if m.record else "" for m in members],
        }

    def settings_table(self) -> Table:
        settings = self.settings
        table: Table = {"setting": list(range(len(settings))), "name": [setting.name for setting in settings]}
        table |= {key: [_cell(setting.values[key]) for setting in settings] for key in self.keys}
        table["status"] = [setting.status for setting in settings]
        table["runs"] = [len(setting.members) for setting in settings]
        table["samples"] = [len(setting.samples) for setting in settings]
        table[CALLS] = [setting.calls for setting in settings]
        for measure in self.measures:
            for index, suffix in enumerate(("", "_low", "_high")):
                table[measure + suffix] = [setting.mean(measure)[index] for setting in settings]
        for measure in ranked(self.measures):
            for index, suffix in enumerate(("", "_low", "_high")):
                table[f"abs_{measure}{suffix}"] = [setting.size(measure)[index] for setting in settings]
        table["upper_bounds"] = [" ".join(name for name, one in s.scores.items() if one.is_bound) for s in settings]
        table["best"] = [" ".join(self.best_at(setting)) for setting in settings]
        table["warnings"] = [" ".join(setting.warnings) for setting in settings]
        return table

    def best_table(self) -> Table:
        names = "measure", "problem", "name", "abs_mean", "low", "high", "next", "is_clear", "verdict", "setting", CALLS
        return _columns(names, [*map(self._best_row, self.rankings)])

    def _best_row(self, ranking: Ranking) -> tuple[object, ...]:
        best, measure = ranking.best, ranking.measure + AT_EQUAL_CALLS * (ranking.calls is not None)
        name, following, *_ = *(_without_budget(entry.setting) for entry in ranking.entries[:2]), ""
        where = self._numbers[id(best.setting)], ranking.calls or best.setting.calls
        return (
            measure,
            ranking.contest.problem,
            name,
            *best.score.size,
            following,
            not ranking.close,
            ranking.verdict,
            *where,
        )

    def effects_table(self) -> Table:
        return _columns(Effect._fields, self.effects)

    def rates_table(self) -> Table:
        held = list(self.rates[0].held) if self.rates else []
        names = "measure", "against", "name", *held, "rate", "low", "high", "points", "note"
        rows = [
            (r.measure, r.budget, r.name, *map(_cell, r.held.values()), *r.slope, r.points, r.note) for r in self.rates
        ]
        return _columns(names, rows)


def _without_budget(setting: Setting) -> str:
    return name_of({key: value for key, value in setting.values.items() if key not in BUDGETS})


def _cell(value: object) -> object:
    return str(value) if isinstance(value, list) else value


def _columns(names: Sequence[str], rows: Sequence[Sequence[object]]) -> Table:
    return {name: [row[index] for row in rows] for index, name in enumerate(names)}
