"""The settings of one problem. They compete by what a method does with its budget, and not by that budget."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from ropex.suite.comparison.pooling import Setting, name_of
from ropex.suite.grouping import grouped
from ropex.suite.sweeps.launch import differing

BUDGETS = ("iterations", "evaluations", "time_limit", "tolerance")
# The first of these that all settings have ranks them. Runs of earlier releases lack the first.
OF_BOTH_LEVELS, OF_INNER_LEVEL = ("relative_error", "distance"), ("relative_gap", "feasibility_gap", "inner_residual")


def changes_problem(key: str, setting: Setting) -> bool:
    """A key of the problem's config does. So may any file that has changed, unless it holds only the method."""
    run = setting.members[0]
    if key in ((run.record and run.record.inputs) or {}):
        method, problem = (str(run.given.get(f"{group}._target_")).split(".") for group in ("method", "problem"))
        return Path(key).stem not in method or Path(key).stem in problem
    return key.partition(".")[0] == "problem"


def choices(setting: Setting) -> dict[str, object]:
    """The swept values by which it competes."""
    return {
        key: value for key, value in setting.values.items() if key not in BUDGETS and not changes_problem(key, setting)
    }


def _budget(setting: Setting) -> tuple[str | None, ...]:
    return tuple(map(setting.identity.get, BUDGETS))


def _problem(setting: Setting) -> dict[str, str]:
    return {key: value for key, value in setting.identity.items() if changes_problem(key, setting)}


@dataclass(frozen=True)
class Contest:
    problem: str  # its name, with the keys that set it apart
    settings: list[Setting]

    @cached_property
    def measure(self) -> str | None:
        """A relative error is one of distances or one of gaps, and the two do not compare."""
        having = [setting.scores.keys() for setting in self.settings if setting.scores]
        is_mixed = len({"distance" in names for names in having}) > 1
        common = (name for name in (*OF_BOTH_LEVELS[is_mixed:], *OF_INNER_LEVEL) if all(name in one for one in having))
        return next(common, None) if having else None

    @cached_property
    def contenders(self) -> list[list[Setting]]:
        """Each has the settings that differ in their budget alone, from the least on."""
        groups = grouped(self.settings, lambda one: frozenset(p for p in one.identity.items() if p[0] not in BUDGETS))
        return [sorted(group, key=_allowance) for group in groups]

    @cached_property
    def finalists(self) -> list[Setting]:
        """Each contender at the greatest budget that all have run, or else at its own greatest."""
        ended = [[one for one in group if one.samples or one.has_diverged] for group in self.contenders]
        common = set.intersection(*({*map(_budget, group)} for group in ended if group)) if any(ended) else set()
        return [[one for one in group if not common or _budget(one) in common][-1] for group in ended if group]


def _allowance(setting: Setting) -> tuple[float, ...]:
    given = setting.members[0].given
    iterations, evaluations, time_limit, tolerance = (float(str(given.get(key) or 0)) for key in BUDGETS)
    return iterations or evaluations, time_limit or math.inf, -tolerance


def contests(settings: Sequence[Setting]) -> list[Contest]:
    groups = grouped(settings, lambda setting: frozenset(_problem(setting).items()))
    kinds = grouped((group[0] for group in groups), lambda setting: setting.identity["problem"])
    keys = {kind[0].identity["problem"]: differing([*map(_problem, kind)]) for kind in kinds}

    def name(setting: Setting) -> str:
        given = setting.members[0].given
        apart = {key: given.get(key) for key in keys[setting.identity["problem"]]}
        return str(given["problem"]) + f" {name_of(apart)}" * bool(apart)

    return [Contest(name(group[0]), group) for group in groups]
