"""The one place that chooses a method for a problem."""

from dataclasses import dataclass

from ropex.core.method import Method, Plan, Request, Run
from ropex.core.problem import Problem
from ropex.core.selection import is_within_reach
from ropex.methods.adaptive import Adaptive
from ropex.methods.exact import ExactRun, obstacle
from ropex.native.workspace import Workspace


@dataclass(frozen=True)
class Auto(Method):
    """`exact` where that applies and is affordable. Otherwise, or if its answer fails its check, `adaptive`."""

    name = "auto"
    supports_mirror_steps = True
    adaptive = True

    def plan(self, problem: Problem, request: Request) -> Plan:
        return Adaptive().plan(problem, request)

    def start(self, problem: Problem, plan: Plan, workspace: Workspace) -> Run:
        if is_within_reach(problem) and obstacle(problem) is None:
            return ExactRun(problem, plan, workspace, falls_back=True)
        run = Adaptive().start(problem, plan, workspace)
        run.method = Adaptive.name
        return run
