"""A method of one's own: regularised projected steps with momentum."""

from dataclasses import dataclass

import numpy as np

import ropex
from ropex.driver.method import Method, Plan, Request, Run
from ropex.native.workspace import Workspace


@dataclass(frozen=True)
class HeavyBall(Method):
    momentum: float = 0.5
    step_size: float | None = None

    def plan(self, problem: ropex.Problem, request: Request) -> Plan:
        step = self.step_size or 1 / sum(problem.constants.need(name, "HeavyBall") for name in ("L_F", "L_H"))
        return Plan(request, iterations=request.fit(cost=1), settings={"step_size": step})

    def start(self, problem: ropex.Problem, plan: Plan, workspace: Workspace) -> Run:
        run = _Run(problem, plan, workspace)
        run.previous, run.momentum = run.vector(problem.start), self.momentum
        return run


class _Run(Run):
    saved = (*Run.saved, "previous")
    previous: np.ndarray
    momentum: float

    def advance(self, stop: int) -> None:
        x, F, H, step = self.x, self.inner_value, self.outer_value, self.plan.settings["step_size"]
        for k in range(self.iteration, stop):
            self.inner.apply(x, F)
            self.outer.apply(x, H)
            x[:], self.previous[:] = x - step * (F + H / k**0.5) + self.momentum * (x - self.previous), x.copy()
            self.project.apply(x, x)
        self.iteration = stop
