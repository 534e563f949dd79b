"""The one place that chooses a method for a problem."""

from dataclasses import dataclass

from ropex.core.operators.priorities import Priorities
from ropex.core.problem import Problem
from ropex.driver.method import Method, Plan, Request, Run
from ropex.methods.adaptive import Adaptive
from ropex.methods.exact import Exact, ExactRun, obstacle
from ropex.native.workspace import Workspace


@dataclass(frozen=True)
class Auto(Method):
    """`exact` where that applies. Otherwise, or if it is too costly or its answer fails its check, `adaptive`."""

    name = "auto"
    supports_mirror_steps = True
    adaptive = True
    takes_priorities = True

    def plan(self, problem: Problem, request: Request) -> Plan:
        if isinstance(problem.outer, Priorities):
            return Exact().plan(problem, request)
        return Adaptive().plan(problem, request)

    def start(self, problem: Problem, plan: Plan, workspace: Workspace) -> Run:
        if obstacle(problem) is None:
            return ExactRun(problem, plan, workspace, falls_back=True)
        run = Adaptive().start(problem, plan, workspace)
        run.method = Adaptive.name
        return run
