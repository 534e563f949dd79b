"""Bi-FISTA: Nesterov's method on F + η_k H."""

from dataclasses import dataclass

from ropex.core.problem import Problem
from ropex.driver.method import CountedByStep, Method, Plan, Request, Run
from ropex.errors import number
from ropex.methods.gradient_step import default_step, gradient_step
from ropex.methods.theory import Theory, at_most, lipschitz
from ropex.native.arithmetic import Map, Values, power
from ropex.native.kernel import Kernel
from ropex.native.table import call
from ropex.native.workspace import Workspace


@Kernel
def _loop(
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
    before: Values,
    gamma: float,
    eta_scale: float,
    eta_exponent: float,
    damping: float,
) -> int:
    for k in range(first, stop):
        momentum = 1.0 - damping / (k - 1 + damping)
        for i in range(len(x)):
            x[i], before[i] = x[i] + momentum * (x[i] - before[i]), x[i]
        call(inner, x, F)
        call(outer, x, H)
        if gradient_step(x, x, F, H, gamma, eta_scale / power(float(k), eta_exponent)):
            return k
        call(project, x, x)
    return stop


class _Run(CountedByStep):
    saved = (*Run.saved, "before")
    averages = False

    def __init__(self, problem: Problem, plan: Plan, workspace: Workspace) -> None:
        super().__init__(problem, plan, workspace)
        self.before = self.vector(problem.start)
        self.loop = _loop.bind_loop(*self.common, self.before, *map(float, plan.settings.values()))


@dataclass(frozen=True)
class BiFISTA(Method):
    """After Boţ, Chenchene, Csetnek and Hulett (2025). With η_k = `eta_scale` k^−`eta_exponent` and α = `damping`:

    y = x_k + (1 − α / (k − 1 + α)) (x_k − x_{k−1}),   x_{k+1} = P(y − γ (F + η_k H)(y))
    """

    eta_scale: float = 1.0
    eta_exponent: float = 1.5
    damping: float = 4.0
    step_size: float | None = None  # γ. The default is 1 / (L_F + η_1 L_H).

    name = "bi_fista"

    def plan(self, problem: Problem, request: Request) -> Plan:
        eta, (inner, outer) = number("method.eta_scale", self.eta_scale, above=0), lipschitz(problem, request)
        exponent = number("method.eta_exponent", self.eta_exponent, least=0, below=10)
        damping = number("method.damping", self.damping, above=0)
        step = default_step(self.name, self.step_size, problem, lambda l_f, l_h: l_f + eta * l_h)
        broken = at_most("gamma (L_F + eta L_H)", step * (inner + eta * outer), 1)
        broken += [] if 0 < exponent <= 2 else [f"0 < eta_exponent <= 2, and here it is {exponent:g}"]
        broken += [] if damping >= 3 else [f"damping >= 3, and here it is {damping:g}"]
        warnings = Theory(smooth="FH", without_noise="FH", gradient="FH").warnings(self.name, problem, request, broken)
        settings = {"step_size": step, "eta_scale": eta, "eta_exponent": exponent, "damping": damping}
        batch_size = request.batch_size or 1
        return Plan(request, request.fit(batch_size), batch_size, settings=settings, warnings=warnings)

    def start(self, problem: Problem, plan: Plan, workspace: Workspace) -> Run:
        return _Run(problem, plan, workspace)
