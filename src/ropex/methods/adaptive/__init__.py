"""R-OpEx that finds its own γ and η, and stops at a tolerance. docs/adaptive.md describes it."""

import functools
from dataclasses import dataclass

from ropex.core.problem import Problem
from ropex.driver.method import Method, Plan, Request, Run
from ropex.errors import InputError, whole
from ropex.methods.adaptive.acceleration import default_memory
from ropex.methods.adaptive.general import GeneralRun
from ropex.native.workspace import Workspace


@dataclass(frozen=True)
class Adaptive(Method):
    """`memory` is the number of blocks that Anderson acceleration recalls: 0 turns it off, None picks it.

    `polish` allows Newton steps, and under noise a preconditioner. Without it every step is first-order, and models
    serve only to judge the answer. `samples_only` keeps the method from reading a `FiniteSum` in full.
    """

    memory: int | None = None
    polish: bool = True
    samples_only: bool = False

    name = "adaptive"
    supports_mirror_steps = True
    adaptive = True

    def plan(self, problem: Problem, request: Request) -> Plan:
        memory = default_memory(problem.domain.size)
        if self.memory is not None:
            memory = whole("method.memory", self.memory, least=0, most=1000)
        if not isinstance(self.samples_only, bool):
            raise InputError("method.samples_only", f"must be true or false, got {self.samples_only!r}")
        batch_size = request.batch_size or 1
        settings: dict[str, float] = {"memory": memory, "polish": self.polish, "samples_only": self.samples_only}
        vectors = 110 if problem.noisy else 30 + 4 * memory
        return Plan(request, request.fit(batch_size), batch_size, vectors=vectors, settings=settings)

    def start(self, problem: Problem, plan: Plan, workspace: Workspace) -> Run:
        return run_for(problem, plan, workspace)


@functools.singledispatch
def run_for(problem: Problem, plan: Plan, workspace: Workspace) -> Run:
    """A kind of problem whose structure the method can use, such as a road network, registers its own run here."""
    return GeneralRun(problem, plan, workspace)
