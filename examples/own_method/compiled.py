"""A method of one's own whose loop is compiled, and so as fast as the built-in ones."""

from dataclasses import dataclass

import ropex
from ropex.driver.method import Method, Plan, Request, Run
from ropex.methods.gradient_step import gradient_step
from ropex.native.arithmetic import Map, Values, add_multiple
from ropex.native.kernel import Kernel
from ropex.native.table import call
from ropex.native.workspace import Workspace


@Kernel
def loop(
    first: int,
    stop: int,
    inner: Map,
    outer: Map,
    project: Map,
    x: Values,
    F: Values,
    H: Values,
    total: Values,
    weight: Values,
    step: float,
) -> int:
    for k in range(first, stop):
        call(inner, x, F)
        call(outer, x, H)
        if gradient_step(x, x, F, H, step, k**-0.5):
            return k  # NaN or infinity
        call(project, x, x)
        add_multiple(total, 1.0, x)
        weight[0] += 1.0
    return stop


@dataclass(frozen=True)
class Plain(Method):
    step_size: float = 0.5

    def plan(self, problem: ropex.Problem, request: Request) -> Plan:
        return Plan(request, iterations=request.fit(cost=1))

    def start(self, problem: ropex.Problem, plan: Plan, workspace: Workspace) -> Run:
        run = Run(problem, plan, workspace)
        run.loop = loop.bind_loop(*run.common, float(self.step_size))
        return run
