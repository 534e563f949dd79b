"""A comparison, and its tables as columns. The files and `ropex.load` both take them from here."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from ropex.suite.comparison.findings import Best, Rate, best_settings, fitted_rates, ranked
from ropex.suite.comparison.members import Member
from ropex.suite.comparison.pooling import Setting, pool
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
    best: list[Best]
    rates: list[Rate]

    @classmethod
    def of(cls, members: list[Member], named: Sequence[str] = ()) -> "Answer":
        measures = list(dict.fromkeys(name for member in members for name in headline(member.metrics)))
        settings = pool(members, measures, named)
        best, rates = list(best_settings(settings, measures)), list(fitted_rates(settings, measures))
        return cls(members, measures, settings, best, rates)

    @property
    def keys(self) -> list[str]:
        return list(self.settings[0].values) if self.settings else []

    def best_at(self, setting: Setting) -> list[str]:
        return [best.measure for best in self.best if best.setting is setting]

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
        for measure in self.measures:
            for index, suffix in enumerate(("", "_low", "_high")):
                table[measure + suffix] = [setting.mean(measure)[index] for setting in settings]
        for measure in ranked(self.measures):
            for index, suffix in enumerate(("", "_low", "_high")):
                table[f"abs_{measure}{suffix}"] = [setting.size(measure)[index] for setting in settings]
        table["upper_bounds"] = [" ".join(filter(setting.kind, self.measures)) for setting in settings]
        table["best"] = [" ".join(self.best_at(setting)) for setting in settings]
        table["warnings"] = [" ".join(setting.warnings) for setting in settings]
        return table

    def best_table(self) -> Table:
        names = "measure", "problem", "name", "abs_mean", "low", "high", "next", "is_clear", "verdict"
        rows = [
            (b.measure, b.problem, b.setting.name, *b.setting.size(b.measure), b.others[0].name, not b.close, b.verdict)
            for b in self.best
        ]
        return _columns(names, rows)

    def rates_table(self) -> Table:
        held = list(self.rates[0].held) if self.rates else []
        names = "measure", "against", "name", *held, "rate", "low", "high", "points", "note"
        rows = [
            (r.measure, r.budget, r.name, *map(_cell, r.held.values()), *r.slope, r.points, r.note) for r in self.rates
        ]
        return _columns(names, rows)


def _cell(value: object) -> object:
    return str(value) if isinstance(value, list) else value


def _columns(names: Sequence[str], rows: Sequence[Sequence[object]]) -> Table:
    return {name: [row[index] for row in rows] for index, name in enumerate(names)}
