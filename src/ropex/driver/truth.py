"""The inner solutions and x* of a user's own problem, computed so that any method can be measured against them.

Only measures read this. It uses the operators' means, and its calls of them are not counted.
"""

from dataclasses import dataclass

import numpy as np

from ropex.core.operators.priorities import levels_of
from ropex.core.operators.restating import without_rounding
from ropex.core.problem import Problem
from ropex.polyhedral.level import Level
from ropex.polyhedral.solve import NoSolution
from ropex.polyhedral.stage import Stage, Unsolved
from ropex.runtime.arrays import Array
from ropex.selection.cost import direct_work
from ropex.selection.modelling.fit import Modeller
from ropex.selection.modelling.probe_region import NoModel, ProbeRegion
from ropex.selection.oracle import Oracle, OutOfBudget
from ropex.selection.two_stage import (
    Selection,
    hanging_on_digits,
    is_within_reach,
    select,
    solve_inner,
    without_solution,
)

# With gaps="auto", programs for a user's problem are solved up to this many variables.
TRUTH_LIMIT = 1000
# x* serves as a reference if rounding may have moved it by no more than this share of its size.
TRUSTED = 1e-6
UNSOLVABLE = "The problem has no solution. "
MOST_CALLS = 200_000  # of a plain H


@dataclass(frozen=True)
class Truth:
    inner: Stage | None = None
    selection: Selection | None = None
    warning: str = ""

    @property
    def solution(self) -> Array | None:
        """x*, if it is unique."""
        found = self.selection
        return found.x if found and max(found.evidence.values()) <= TRUSTED and found.is_unique else None


def find_truth(problem: Problem, effort: str) -> Truth:
    """As much of it as can be had."""
    outer = problem.outer.expected
    affordable = effort == "exact" or (
        problem.domain.size <= TRUTH_LIMIT and is_within_reach(problem, direct_work(problem))
    )
    if outer is None or not affordable:
        return Truth()
    inner = None
    try:
        with np.errstate(all="ignore"):
            means = (without_rounding(level.expected or level)[0] for level in (problem.inner, problem.outer))
            inner = solve_inner(problem := problem.with_operators(*means))
            if problem.shared is not None and problem.shared.broken_at(inner.x):
                return Truth(warning=UNSOLVABLE + problem.shared.contradiction)
            selection = select(problem, oracle := Oracle(levels_of(outer)[-1], MOST_CALLS), inner)
            warnings = hanging_on_digits(problem, oracle, inner, selection.x)
    except NoSolution as proof:
        return Truth(inner, warning=UNSOLVABLE + without_solution(problem, problem.start_at_hand, proof).summary)
    except (Unsolved, NoModel, OutOfBudget):
        return Truth(inner)
    return Truth(selection.inner, selection, *warnings)


def outer_level(problem: Problem, x: Array) -> Level | None:
    """H's matrices. A plain function has them too, if probes show it to be affine."""
    outer = problem.outer.expected
    assert outer is not None
    if outer.level is not None or outer.curvature(x) is not None or outer.parts[1] or problem.domain.size > TRUTH_LIMIT:
        return outer.level
    try:
        with np.errstate(all="ignore"):
            fit = Modeller(Oracle(outer, MOST_CALLS), needs_rank=False).fit(ProbeRegion.of(problem.domain, x))
    except (NoModel, OutOfBudget):
        return None
    return None if fit.curved else fit.level
