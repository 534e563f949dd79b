"""The iteratively regularised extragradient baselines: IR-EG, its strong form, and its inertial form."""

import math
from dataclasses import dataclass

from ropex.core.method import Method, Plan, Request, Run
from ropex.core.problem import Problem
from ropex.errors import InputError, number
from ropex.methods.gradient_step import gradient_step
from ropex.native.arithmetic import Map, Values, add_multiple, assign, power
from ropex.native.kernel import Kernel
from ropex.native.table import call
from ropex.native.workspace import Workspace

# So many steps that are slightly too long cannot grow an error by much.
UNSTABLE_STEPS = 4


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
    gamma: float,
    eta_scale: float,
    eta_shift: float,
    exponent: float,
    inertia: float,
    modulus: float,
) -> int:
    for k in range(first, stop):
        eta = eta_scale / power(k + eta_shift, exponent)
        if inertia > 0:
            # The sum of α_k / η_k must be finite, so α_k falls faster than η_k.
            alpha = inertia / k**2
            for i in range(len(x)):
                x[i], previous[i] = x[i] + alpha * (x[i] - previous[i]), x[i]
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
        share = 1.0
        if modulus > 0:
            # Shrinking the past, in place of growing the new weight, cannot overflow.
            share, fade = eta, 1.0 - gamma * eta * modulus
            weight[0] *= fade
            for i in range(len(x)):
                total[i] *= fade
        add_multiple(total, share, y)
        weight[0] += share
    return stop


class _Run(Run):
    saved = (*Run.saved, "previous")

    def __init__(self, problem: Problem, plan: Plan, workspace: Workspace) -> None:
        super().__init__(problem, plan, workspace)
        self.previous = self.vector(problem.start)
        names = ("step_size", "eta_scale", "eta_shift", "eta_exponent", "inertia", "modulus")
        settings = [float(plan.settings.get(name, 0)) for name in names]
        self.loop = _loop.bind_loop(*self.common, self.vector(), self.previous, *settings)


class _Extragradient(Method):
    step_size: float | None

    def start(self, problem: Problem, plan: Plan, workspace: Workspace) -> Run:
        return _Run(problem, plan, workspace)

    def _step(self, problem: Problem, eta: float) -> float:
        """γ with γ² (L_F² + η² L_H²) = 1/2, unless one is given."""
        if self.step_size is not None:
            return number("method.step_size", self.step_size, above=0)
        inner, outer = (problem.constants.need(name, "extragradient") for name in ("L_F", "L_H"))
        if inner == outer == 0:
            raise InputError("method.step_size", "is needed: L_F and L_H are 0, so the formula gives no step")
        return math.sqrt(0.5) / math.hypot(inner, eta * outer)

    def _plan(self, problem: Problem, request: Request, **settings: float) -> Plan:
        rough = [name for name in ("M_F", "M_H", "sigma_F", "sigma_H") if problem.constants.known().get(name)]
        text = f"Extragradient assumes smooth operators without noise, and here {', '.join(rough)} > 0."
        batch_size = request.batch_size or 1
        iterations = request.fit(2 * batch_size)
        return Plan(request, iterations, batch_size, 2, settings=settings, warnings=(text,) if rough else ())


@dataclass(frozen=True)
class IREG(_Extragradient):
    """IR-EG of Samadi and Yousefian (2025), with η_k = `eta_scale` (k + 1)^−`eta_exponent` for k >= 0."""

    eta_scale: float = 1.0
    eta_exponent: float = 0.5
    step_size: float | None = None

    name = "ir_eg"

    def plan(self, problem: Problem, request: Request) -> Plan:
        return self._plan(problem, request, **self._settings(problem))

    def _settings(self, problem: Problem) -> dict[str, float]:
        scale = number("method.eta_scale", self.eta_scale, above=0)
        exponent = number("method.eta_exponent", self.eta_exponent, least=0, below=10)
        return {"step_size": self._step(problem, scale), "eta_scale": scale, "eta_exponent": exponent}


@dataclass(frozen=True)
class InertialIREG(IREG):
    """IneIREG of Alves, Chen and Fukuda (2025), with α_k = `inertia` / (k + 1)²."""

    inertia: float = 0.5

    name = "ine_ireg"

    def _settings(self, problem: Problem) -> dict[str, float]:
        return super()._settings(problem) | {"inertia": number("method.inertia", self.inertia, least=0, below=1)}


@dataclass(frozen=True)
class StrongIREG(_Extragradient):
    """IR-EG for a strongly monotone H, with η_k = 2 / (γ μ_H (k + s)) and weights η_k Π (1 − γ η_t μ_H)⁻¹.

    The shift s keeps γ η_k L_H <= 1/2, and the step stable: γ (L_F + η_k L_H) <= 1 after the first few.
    """

    step_size: float | None = None

    name = "ir_eg_strong"

    def plan(self, problem: Problem, request: Request) -> Plan:
        modulus, outer = (problem.constants.need(name, "ir_eg_strong") for name in ("mu_H", "L_H"))
        if modulus == 0:
            raise InputError("constants.mu_H", "must be > 0: ir_eg_strong needs a strongly monotone H")
        step = self._step(problem, 0.0 if problem.constants.L_F else 1.0)
        condition, spare = max(outer / modulus, 1), 1 - step * (problem.constants.L_F or 0.0)
        shift = max(4 * condition, 2 * condition / spare - UNSTABLE_STEPS if spare > 0 else 0)
        schedule = {
            "eta_scale": 2 / (step * modulus),
            "eta_shift": shift - 1,
            "eta_exponent": 1,
        }
        return self._plan(problem, request, step_size=step, modulus=modulus, **schedule)
