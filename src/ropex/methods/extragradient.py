"""The extragradient baselines: IR-EG, its strong form, its inertial form, and the stochastic aR-IP-SeG."""

import math
from dataclasses import dataclass

from ropex.core.problem import Problem
from ropex.driver.method import CountedByStep, Method, Plan, Request, Run
from ropex.errors import InputError, number
from ropex.methods.gradient_step import default_step, gradient_step
from ropex.methods.theory import Theory, at_most, ends_stable, lipschitz
from ropex.native.arithmetic import Map, Values, add_multiple, assign, power
from ropex.native.kernel import Kernel, inline
from ropex.native.lanes import aligned_zeros
from ropex.native.table import call
from ropex.native.workspace import Workspace

# Inertia is cut once k times a step's length exceeds this many first steps. It is a trade between slow descents, which
# need it long, and rotations, which an inertia above 1/3 makes grow until it is cut.
INERTIA_REACH = 100.0


@inline
def _carry_on(x: Values, previous: Values, allowance: Values, k: int, eta: float, most: float) -> None:
    """x += α (x − previous), with the α up to `most` that keeps the sum of α ‖x − previous‖² / η finite."""
    squared = 0.0
    for i in range(len(x)):
        squared += (x[i] - previous[i]) ** 2
    if allowance[0] == 0:
        allowance[0] = INERTIA_REACH**2 * squared / eta
    alpha = min(most, allowance[0] * eta / (k * squared * k)) if squared > 0 else 0.0
    for i in range(len(x)):
        x[i], previous[i] = x[i] + alpha * (x[i] - previous[i]), x[i]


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
    y: Values,
    previous: Values,
    allowance: Values,
    step_size: float,
    step_exponent: float,
    weight_exponent: float,
    eta_scale: float,
    eta_shift: float,
    exponent: float,
    inertia: float,
    modulus: float,
) -> int:
    for k in range(first, stop):
        gamma, eta = step_size / power(float(k), step_exponent), eta_scale / power(k + eta_shift, exponent)
        if inertia > 0:
            _carry_on(x, previous, allowance, k, eta, inertia)
        assign(y, x)
        if inertia > 0:
            call(project, y, y)
        call(inner, y, F)
        call(outer, y, H)
        if gradient_step(y, x, F, H, gamma, eta):
            return k
        call(project, y, y)
        call(inner, y, F)
        call(outer, y, H)
        if gradient_step(x, x, F, H, gamma, eta):
            return k
        call(project, x, x)
        share = power(gamma / step_size, weight_exponent)
        if modulus > 0:
            # Shrinking the past, in place of growing the new weight, cannot overflow.
            share, fade = eta, 1.0 - gamma * eta * modulus
            weight[0] *= fade
            for i in range(len(x)):
                total[i] *= fade
        add_multiple(total, share, y)
        weight[0] += share
    return stop


class _Run(CountedByStep):
    saved = (*Run.saved, "previous", "allowance")

    def __init__(self, problem: Problem, plan: Plan, workspace: Workspace) -> None:
        super().__init__(problem, plan, workspace)
        self.previous, self.allowance = self.vector(problem.start), aligned_zeros(1)
        steps = ("step_size", "step_exponent", "weight_exponent")
        names = (*steps, "eta_scale", "eta_shift", "eta_exponent", "inertia", "modulus")
        settings = [float(plan.settings.get(name, 0)) for name in names]
        self.loop = _loop.bind_loop(*self.common, self.vector(), self.previous, self.allowance, *settings)


class _Extragradient(Method):
    step_size: float | None
    _theory = Theory(smooth="FH", without_noise="FH")

    def start(self, problem: Problem, plan: Plan, workspace: Workspace) -> Run:
        return _Run(problem, plan, workspace)

    def _step(self, problem: Problem, eta: float) -> float:
        """γ with γ² (L_F² + η² L_H²) = 1/2, unless one is given."""
        return default_step(self.name, self.step_size, problem, lambda f, h: math.hypot(f, eta * h) / math.sqrt(0.5))

    def _plan(self, problem: Problem, request: Request, broken: list[str], **settings: float) -> Plan:
        batch_size, warnings = request.batch_size or 1, self._theory.warnings(self.name, problem, request, broken)
        return Plan(request, request.fit(2 * batch_size), batch_size, 2, settings=settings, warnings=warnings)


def _squares(problem: Problem, request: Request, step: float, eta: float) -> float:
    """γ² (L_F² + η² L_H²)"""
    inner, outer = lipschitz(problem, request)
    size = step * math.hypot(inner, eta * outer)
    return size * size


@dataclass(frozen=True)
class IREG(_Extragradient):
    """IR-EG of Samadi and Yousefian (2025), with η_k = `eta_scale` (k + 1)^−`eta_exponent` for k >= 0."""

    eta_scale: float = 1.0
    eta_exponent: float = 0.5
    step_size: float | None = None

    name = "ir_eg"

    def plan(self, problem: Problem, request: Request) -> Plan:
        settings = self._settings(problem)
        size = _squares(problem, request, settings["step_size"], self.eta_scale)
        broken = at_most("gamma^2 (L_F^2 + eta^2 L_H^2)", size, 0.5)
        if not 0 < self.eta_exponent < 1:
            broken.append(f"0 < eta_exponent < 1, and here it is {self.eta_exponent:g}")
        return self._plan(problem, request, broken, **settings)

    def _settings(self, problem: Problem) -> dict[str, float]:
        scale = number("method.eta_scale", self.eta_scale, above=0)
        exponent = number("method.eta_exponent", self.eta_exponent, least=0, below=10)
        return {"step_size": self._step(problem, scale), "eta_scale": scale, "eta_exponent": exponent}


@dataclass(frozen=True)
class InertialIREG(IREG):
    """IneIREG of Alves, Chen and Fukuda (2025), with α_k = min(`inertia`, c η_k / (k² ‖x_k − x_{k−1}‖²))."""

    inertia: float = 0.5

    name = "ine_ireg"

    def _settings(self, problem: Problem) -> dict[str, float]:
        return super()._settings(problem) | {"inertia": number("method.inertia", self.inertia, least=0, below=1)}


@dataclass(frozen=True)
class StrongIREG(_Extragradient):
    """IR-EG for a strongly monotone H, with η_k = 2 / (γ μ_H (k + 10 κ)) and weights η_k Π (1 − γ η_t μ_H)⁻¹.

    With γ = 1 / (2 L_F), that keeps γ² (L_F² + η_k² L_H²) + γ η_k μ_H <= 1/2 for any κ = L_H / μ_H.
    """

    step_size: float | None = None

    name = "ir_eg_strong"

    def plan(self, problem: Problem, request: Request) -> Plan:
        modulus, outer = (problem.constants.need(name, self.name) for name in ("mu_H", "L_H"))
        if modulus == 0:
            raise InputError("constants.mu_H", "must be > 0: ir_eg_strong needs a strongly monotone H")
        step = default_step(self.name, self.step_size, problem, lambda l_f, l_h: 2 * (l_f or l_h))
        scale, shift = 2 / (step * modulus), 10 * max(outer / modulus, 1)
        size = _squares(problem, request, step, scale / shift) + 2 / shift
        broken = at_most("gamma^2 (L_F^2 + eta^2 L_H^2) + gamma eta mu_H", size, 0.5)
        schedule = {"eta_scale": scale, "eta_shift": shift - 1, "eta_exponent": 1}
        return self._plan(problem, request, broken, step_size=step, modulus=modulus, **schedule)


@dataclass(frozen=True)
class PenalisedSEG(_Extragradient):
    """aR-IP-SeG of Jalilzadeh, Yousefian and Ebrahimi (2024), with one block: extragradient steps γ_k on H + ρ_k F.

    In terms of F + η_k H, they have η_k = 1 / ρ_k = `eta_scale` (k + 1)^−1/4 and the length γ_k ρ_k = `step_size`
    (k + 1)^−1/2. The midpoints are averaged with the weights (γ_k ρ_k)^`weight_exponent`.
    """

    eta_scale: float = 1.0
    weight_exponent: float = 0.5
    step_size: float | None = None

    name = "ar_ip_seg"
    _theory = Theory(gradient="H")

    def plan(self, problem: Problem, request: Request) -> Plan:
        eta = number("method.eta_scale", self.eta_scale, above=0)
        weights = number("method.weight_exponent", self.weight_exponent, least=0, below=1)
        schedule = {"step_exponent": 0.5, "weight_exponent": weights, "eta_scale": eta, "eta_exponent": 0.25}
        step = self._step(problem, eta)
        broken = ends_stable(problem, request, step, eta, request.fit(2 * (request.batch_size or 1)))
        return self._plan(problem, request, broken, step_size=step, **schedule)
