"""The extragradient method with variance reduction, on F + η_k H for a finite sum F."""

import math
from dataclasses import dataclass

import numpy as np

from ropex.core.operators.finite_sum import FiniteSum
from ropex.core.problem import Problem
from ropex.driver.method import CountedByStep, Method, Plan, Request, Run
from ropex.errors import InputError, number
from ropex.methods.gradient_step import default_step, gradient_step
from ropex.methods.theory import Theory, at_most, lipschitz
from ropex.native.arithmetic import Map, Values, assign, power
from ropex.native.kernel import Kernel
from ropex.native.table import call
from ropex.native.workspace import Workspace

# γ L over the root of the share of steps that take a full pass. The theory allows up to 1.
STEP = 0.9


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
    full_pass: Map,
    snapshot: Values,
    half: Values,
    spare: Values,
    stream: Values,
    draws: Values,
    is_sampled: int,
    period: int,
    gamma: float,
    eta_scale: float,
    eta_exponent: float,
) -> int:
    w, at_w, outer_at_w = snapshot[0], snapshot[1], snapshot[2]
    for k in range(first, stop):
        epoch, phase = divmod(k - 1, period)
        eta = eta_scale / power(epoch + 1.0, eta_exponent)
        if phase == 0:
            assign(w, x)
            call(full_pass, w, at_w)
            call(outer, w, outer_at_w)
        for i in range(len(x)):
            x[i] += (w[i] - x[i]) / period
        if gradient_step(half, x, at_w, outer_at_w, gamma, eta):
            return k
        call(project, half, half)
        assign(draws, stream)
        call(inner, half, F)
        if is_sampled:
            assign(stream, draws)  # The same rows again, at w.
            call(inner, w, spare)
            for i in range(len(x)):
                F[i] = at_w[i] + (F[i] - spare[i])
        call(outer, half, H)
        if gradient_step(x, x, F, H, gamma, eta):
            return k
        call(project, x, x)
    return stop


def _pass_cost(problem: Problem, batch_size: int) -> float:
    """In samples."""
    inner = problem.inner
    if not inner.noisy:
        return batch_size
    if not isinstance(inner, FiniteSum):
        raise InputError("method", "vr_eg takes full passes, so a noisy F must be a FiniteSum")
    return inner.terms / (inner.batch_size or 1)


class _Run(CountedByStep):
    saved = (*Run.saved, "snapshot_rows")
    averages = False

    def __init__(self, problem: Problem, plan: Plan, workspace: Workspace) -> None:
        super().__init__(problem, plan, workspace)
        inner, settings = problem.inner, plan.settings
        whole = inner.full_pass.bind(workspace) if isinstance(inner, FiniteSum) and inner.noisy else self.inner
        self.snapshot_rows, stream = np.zeros((3, len(self.x))), workspace.stream.view(np.int64)
        vectors = self.snapshot_rows, self.vector(), self.vector(), stream, stream.copy()
        numbers = (float(settings[name]) for name in ("step_size", "eta_scale", "eta_exponent"))
        self.loop = _loop.bind_loop(*self.common, whole, *vectors, inner.noisy, int(settings["period"]), *numbers)

    def calls(self) -> tuple[float, float]:
        steps, batch_size = self.iteration - 1, self.plan.batch_size
        passes = math.ceil(steps / self.plan.settings["period"])
        return steps * batch_size * (1 + self.problem.inner.noisy) + passes * _pass_cost(
            self.problem, batch_size
        ), steps + passes


@dataclass(frozen=True)
class VREG(Method):
    """After Alacaoglu and Malitsky (2022), with a snapshot w = x after every M steps, where M steps cost a pass:

        x̄ = x + (w − x) / M,   y = P(x̄ − γ (F + η H)(w)),   x⁺ = P(x̄ − γ (F(w) + F_b(y) − F_b(w) + η H(y)))

    η = `eta_scale` j^−`eta_exponent` after the j-th pass. The answer is the last x.
    """

    eta_scale: float = 1.0
    eta_exponent: float = 0.5
    step_size: float | None = None  # γ. The default is 0.9 / (√M (L_F + η_1 L_H)).

    name = "vr_eg"

    def plan(self, problem: Problem, request: Request) -> Plan:
        batch_size, (inner, outer) = request.batch_size or 1, lipschitz(problem, request)
        per_pass, per_step = _pass_cost(problem, batch_size), batch_size * (1 + problem.inner.noisy)
        period, eta = math.ceil(per_pass / per_step), number("method.eta_scale", self.eta_scale, above=0)
        step = default_step(self.name, self.step_size, problem, lambda l_f, l_h: (l_f + eta * l_h) * period**0.5 / STEP)
        exponent = number("method.eta_exponent", self.eta_exponent, least=0, below=1)
        broken = at_most("gamma sqrt(M) (L_F + eta L_H)", step * period**0.5 * (inner + eta * outer), 1)
        warnings = Theory(smooth="FH", without_noise="H").warnings(self.name, problem, request, broken)
        iterations = request.iterations
        if request.evaluations is not None:  # whole epochs
            iterations = (request.fit(max(per_pass + period * per_step, period + 1)) - 1) * period + 1
        settings = {"step_size": step, "eta_scale": eta, "eta_exponent": exponent, "period": period}
        return Plan(request, iterations, batch_size, vectors=12, settings=settings, warnings=warnings)

    def start(self, problem: Problem, plan: Plan, workspace: Workspace) -> Run:
        return _Run(problem, plan, workspace)
