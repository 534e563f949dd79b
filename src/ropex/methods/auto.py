"""The three methods that follow a route of solvers, and stop when the judge accepts an answer."""

from dataclasses import dataclass

from ropex.core.operators.priorities import ONLY_EXACT, Priorities
from ropex.core.problem import Problem
from ropex.driver.method import Method, Plan, Request, Run
from ropex.errors import InputError, whole
from ropex.methods.adaptive.acceleration import default_memory
from ropex.methods.routing.facts import obstacle
from ropex.methods.routing.run import RouteRun
from ropex.native.workspace import Workspace


class Routed(Method):
    supports_mirror_steps = True

    def start(self, problem: Problem, plan: Plan, workspace: Workspace) -> Run:
        return RouteRun(problem, plan, workspace, self.name)


@dataclass(frozen=True)
class Adaptive(Routed):
    """The solvers that only call F and H.

    `memory` is the number of blocks that Anderson acceleration recalls: 0 turns it off, None picks it. `polish` allows
    Newton steps, and under noise a preconditioner or fitted models. Without it every step is first-order, and models
    serve only to test the answer. `samples_only` keeps the method from reading a `FiniteSum` in full.
    """

    memory: int | None = None
    polish: bool = True
    samples_only: bool = False

    name = "adaptive"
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


@dataclass(frozen=True)
class Exact(Routed):
    """The solvers that work on F's matrices. They find all inner solutions, and then solve the outer level on those."""

    name = "exact"
    takes_priorities = True

    def plan(self, problem: Problem, request: Request) -> Plan:
        if (reason := obstacle(problem)) is not None:
            if isinstance(problem.outer, Priorities):
                raise InputError("outer", f"{ONLY_EXACT}. Here {reason}")
            raise InputError("method", f"exact does not apply to this problem: {reason}. Use adaptive or auto")
        return Adaptive().plan(problem, request)


@dataclass(frozen=True)
class Auto(Routed):
    """Those of `exact` where they apply and are affordable, and then those of `adaptive`."""

    name = "auto"
    adaptive = True
    takes_priorities = True

    def plan(self, problem: Problem, request: Request) -> Plan:
        return (Exact() if isinstance(problem.outer, Priorities) else Adaptive()).plan(problem, request)
