"""Measure a network's flows, and judge whether both levels are solved."""

import math
from typing import TYPE_CHECKING

import numpy as np

from ropex.core.arrays import Array
from ropex.problems.network.bushes import Bushes
from ropex.problems.network.loading import route_entropy

if TYPE_CHECKING:
    from ropex.problems.network.problem import NetworkProblem


def measure(problem: "NetworkProblem", bushes: Bushes, flows: Array) -> dict[str, float]:
    """Least costs are taken over the whole network, not over the bushes."""
    expected = problem.costs.expected
    costs = expected.fixed + expected.delay(flows)
    total = math.fsum(flows * costs)
    excess = max(total - float(problem.least_costs(costs) @ problem.pairs.trips), 0.0)
    return {
        "relative_gap": excess / total if total else 0.0,
        "feasibility_gap": excess,
        "beckmann_objective": expected.beckmann(flows),
        "route_entropy": route_entropy(bushes.structure),
    } | ({} if problem.linear is None else {"outer_objective": float(flows @ problem.linear)})


def outer_changes(problem: "NetworkProblem", history: list[list[float]]) -> tuple[float, float]:
    """The last two relative changes of the outer objective, the latest first, from rows of (time, value)."""
    if len(history) < 3:
        return math.inf, math.inf
    (_, first), (_, second), (_, third) = history
    unit = 1.0 if problem.linear is None else float(np.abs(problem.linear).max()) or 1.0
    scale = max(abs(third), 1e-3 * unit * float(problem.pairs.trips.sum()))
    return abs(third - second) / scale, abs(second - first) / scale


def explain(status: str, gap: float, tolerance: float, steps: int, polish_steps: int) -> str:
    work = f"{steps:,} R-OpEx steps" + (f" and a polish of {polish_steps:,} Newton steps" if polish_steps else "")
    if status == "converged":
        return f"The relative gap is {gap:.1e}, and the outer objective has settled, after {work}."
    lacking = f"the relative gap is {gap:.1e}" + ("" if gap > tolerance else ", but the outer objective still moves")
    if status == "stalled":
        return f"Rounding allows no longer step after {work}, and {lacking}. Raise the tolerance."
    return f"The budget ran out after {work}, and {lacking}. Raise the number of evaluations or the tolerance."
