"""What a solve returns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from enum import StrEnum
from typing import Any, Literal

import numpy as np

from ropex.runtime.arrays import Array

SELECTED = {True: "one, so there was nothing to select", False: "many, among which H selects"}


class Status(StrEnum):
    COMPLETED = "completed"  # a method without a stopping test took all its steps
    DIVERGED = "diverged"  # such a method ran away, and `x` is no answer
    CONVERGED = "converged"  # both levels are solved to the tolerance, as tested on the whole of F and H
    ESTIMATED = "estimated"  # the same as far as samples can tell, of a level that could only be sampled
    BUDGET_EXHAUSTED = "budget_exhausted"  # the evaluations or the time ran out first
    STALLED = "stalled"  # more of either would not help
    NO_SOLUTION = "no_solution"  # a level is infeasible or unbounded, and `x` is no answer

    def __repr__(self) -> str:
        """In a list or a tuple too, it prints as the plain word does."""
        return repr(self.value)


@dataclass(frozen=True)
class Verdict:
    status: Status
    message: str
    error_estimate: float | None = None
    doubt: str = ""  # why there is no estimate, or nothing if the message gives another measure of accuracy
    inner_unique: bool | None = None
    standard_error: Array | None = None


def route_lines(route: Sequence[Mapping[str, Any]]) -> list[str]:
    """A line for each solver that was tried."""
    return [
        f"{one['solver']}: {one['outcome']} after {one['evaluations']:,} evaluations"
        + f", since {one['reason']}" * bool(one["reason"])
        for one in route
    ]


@dataclass(frozen=True, repr=False)
class Solution:
    """The answer, and how it was reached. With several replications, `x` and `x_last` have a row for each."""

    status: Status
    message: str
    x: Array
    x_last: Array
    path: Literal["compiled", "python"]  # "python" if the loop had to call plain Python functions
    metrics: dict[str, float]  # the means over replications of the trace's last rows
    warnings: list[str]
    trace: dict[str, Any]  # columns, with a row for each replication and checkpoint
    gap_kinds: dict[str, str]  # "exact" or "upper_bound", for each gap in the trace
    details: dict[str, Any]  # the method's settings and findings (of replication 0)
    outputs: dict[str, Any]  # the problem's named parts of x (of replication 0)
    solve_seconds: float  # without compiling and measuring
    checkpoint_seconds: list[float]
    method: str = ""  # the one that gave the answer
    # The functions whose gradients F and H are, where they are known. Means over replications.
    inner_objective: float | None = None
    outer_objective: float | None = None
    inner_unique: bool | None = None  # True if there was nothing to select, and None if that is not known
    # Of the distance to x*, relative to the size of x: the mean over replications. If it is None, `message` says why.
    error_estimate: float | None = None
    # Of each entry of x, where fitted models give it. A replication for which they do not has a row of NaN.
    standard_error: Array | None = None

    def __repr__(self) -> str:
        objectives = {"inner objective": self.inner_objective, "outer objective": self.outer_objective}
        facts = {name: f"{value:.10g}" for name, value in objectives.items() if value is not None}
        if self.inner_unique is not None:
            facts["inner solutions"] = SELECTED[self.inner_unique]
        for name in ("optimality_gap", "feasibility_gap", "relative_gap", "distance"):
            if name in self.metrics:
                bound = "<= " if self.gap_kinds.get(name) == "upper_bound" else ""
                facts[name.replace("_", " ")] = f"{bound}{self.metrics[name]:.2g}"
        if self.error_estimate is not None:
            facts["error estimate"] = f"{self.error_estimate:.1e} of the size of x"
        first = np.array2string(np.atleast_2d(self.x)[0], precision=5, threshold=6, edgeitems=3, max_line_width=200)
        facts["x" if self.x.ndim == 1 else f"x[0] of {len(self.x)}"] = first
        if route := route_lines(self.details.get("route", ())):
            facts["route"] = f"\n{'':19}".join(route)
        head = f"{self.status} by {self.method} in {self.solve_seconds:.2g} s. {self.message}"
        lines = [f"  {name:<17}{value}" for name, value in facts.items()]
        return "\n".join([head, *lines, *(f"  warning: {text}" for text in self.warnings)])
