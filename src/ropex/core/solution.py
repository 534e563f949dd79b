"""What a solve returns."""

from dataclasses import dataclass, field
from typing import Any, Literal

from ropex.core.arrays import Array


@dataclass(frozen=True)
class Solution:
    """The answer, and how it was reached. With several replications, `x` and `x_last` have a row for each."""

    # "completed": a method without a stopping test took all its steps.
    # "converged": the adaptive method has evidence that both levels are solved to the tolerance.
    # "budget_exhausted": it has not, and `message` says what is missing and what to try.
    status: str
    message: str
    x: Array
    x_last: Array = field(repr=False)
    path: Literal["compiled", "python"]  # "python" if the loop had to call plain Python functions
    metrics: dict[str, float]  # the means over replications of the trace's last rows
    warnings: list[str]
    trace: dict[str, Any] = field(repr=False)  # columns, with a row for each replication and checkpoint
    gap_kinds: dict[str, str] = field(repr=False)  # "exact" or "upper_bound", for each gap in the trace
    details: dict[str, Any] = field(repr=False)  # the method's settings and findings (of replication 0)
    outputs: dict[str, Any] = field(repr=False)  # the problem's named parts of x (of replication 0)
    solve_seconds: float = field(repr=False)  # without compiling and measuring
    checkpoint_seconds: list[float] = field(repr=False)
