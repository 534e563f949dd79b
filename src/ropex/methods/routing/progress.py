"""How far a run has come along its route."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ropex.runtime.arrays import Array
from ropex.selection.attempt import Attempt


@dataclass
class Progress:
    """A checkpoint holds it."""

    position: int = 0  # of the next row in the table
    route: list[dict[str, Any]] = field(default_factory=list)  # as in `details["route"]`
    stepping_at: int | None = None  # the entry of the solver that takes steps, or was the last to
    is_stepping: bool = False
    is_over: bool = False
    is_out_of_budget: bool = True  # as opposed to out of solvers
    answered_by: str = ""  # the solver of the best attempt, and what it says of itself
    own_details: dict[str, Any] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    samples: Array = field(default_factory=lambda: np.zeros(2))  # of F and of H, but for those of steps under way
    shown: Array | None = None  # the answer that the trace shows before the iteration `shown_from`
    shown_from: int = 0

    def begin(self, solver: str) -> dict[str, Any]:
        self.route.append({"solver": solver, "outcome": "unfinished", "reason": "", "evaluations": 0})
        return self.route[-1]

    @property
    def stepping(self) -> dict[str, Any]:
        return {"solver": None} if self.stepping_at is None else self.route[self.stepping_at]


def note(entry: dict[str, Any], attempt: Attempt, evaluations: int) -> None:
    entry.update(outcome=str(attempt.claim), reason=attempt.reason, evaluations=entry["evaluations"] + evaluations)
