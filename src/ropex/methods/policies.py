"""The paper's choices of γ_k, η_k, θ_k, τ_k and B."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from ropex.core.method import Plan, Request
from ropex.core.problem import Constants
from ropex.errors import InputError, choice, number
from ropex.native.arithmetic import power
from ropex.native.kernel import inline

FIXED, ANYTIME, SCRIPTED = 0, 1, 2


class _Rule(NamedTuple):
    exponent: float | None  # a, in η = K^−a. None where η comes from the sharpness.
    weighted: bool = False  # τ_k = k + 1 and θ_k = k / (k + 1), which need μ_H > 0
    zeros: tuple[str, ...] = ()  # the constants that the theorem assumes to be 0
    timing: int = FIXED


RULES = {
    "monotone": _Rule(0.25),  # Theorem 1
    "strongly_monotone": _Rule(0.25, weighted=True),  # Theorem 3, (45)
    "anytime": _Rule(0.25, timing=ANYTIME),  # Theorem 4
    "minibatch": _Rule(0.5, zeros=("M_F",)),  # Theorem 5
    "smooth": _Rule(0.5, zeros=("M_F", "sigma_F")),  # Theorem 7, (75)
    "smooth_strongly_monotone": _Rule(0.5, weighted=True, zeros=("M_F", "sigma_F")),  # (78)
    "sharp": _Rule(None),  # Theorem 6
    "sharp_strongly_monotone": _Rule(None, weighted=True),  # (49)
    # Not in the paper: the authors' scripts use a given constant γ, η_k = k^−a and θ = 1.
    "constant_step": _Rule(0.5, timing=SCRIPTED),
}


@inline
def step_size(count: float, eta: float, formula: tuple[float, ...]) -> float:
    """γ of (10), with `count` for K and the constants as (D_X, L_F, L_H, M_F² + 2σ_F²/B, M_H² + 2σ_H²)."""
    radius, inner_lipschitz, outer_lipschitz, inner_spread, outer_spread = formula
    rough = math.sqrt(count * (inner_spread + eta * eta * outer_spread))
    return radius / (8 * radius * (inner_lipschitz + eta * outer_lipschitz) + rough)


@inline
def varying_eta(k: int, timing: int, exponent: float) -> float:
    return 1.0 / power(k + 1.0 if timing == ANYTIME else max(k, 1.0), exponent)


@dataclass(frozen=True)
class Policy:
    """A policy by name. `eta_exponent` overrules its exponent a, and `step_size` its formula for γ."""

    name: str = "monotone"
    eta_exponent: float | None = None
    step_size: float | None = None

    def __post_init__(self) -> None:
        choice("policy", self.name, RULES)
        if self.eta_exponent is not None:
            number("eta_exponent", self.eta_exponent, least=0, below=10)
        if self.step_size is not None:
            number("step_size", self.step_size, above=0)
        elif self.name == "constant_step":
            raise InputError("step_size", "the policy constant_step needs this number > 0")

    @property
    def rule(self) -> _Rule:
        return RULES[self.name]

    @property
    def exponent(self) -> float | None:
        return self.rule.exponent if self.eta_exponent is None else float(self.eta_exponent)

    def formula(self, constants: Constants, batch_size: int) -> tuple[float, ...]:
        """The constants as `step_size` takes them."""
        names = ("D_X", "L_F", "L_H", "M_F", "sigma_F", "M_H", "sigma_H")
        radius, l_f, l_h, m_f, s_f, m_h, s_h = (constants.need(name, f"the policy {self.name}") for name in names)
        if radius == 0:
            raise InputError("constants.D_X", "must be > 0")
        if not any((l_f, l_h, m_f, s_f, m_h, s_h)):
            raise InputError("policy.step_size", "is needed: all constants are 0, so the formula gives no step")
        return radius, l_f, l_h, m_f * m_f + 2 * s_f * s_f / batch_size, m_h * m_h + 2 * s_h * s_h

    def plan(self, constants: Constants, request: Request) -> Plan:
        """K, B, and γ and η as of the last step."""
        if self.name == "minibatch" and request.batch_size is None:  # B = K, so K (K − 1) samples in all.
            budget = request.evaluations
            iterations = batch_size = request.iterations if budget is None else (1 + math.isqrt(1 + 4 * budget)) // 2
        else:
            batch_size = request.batch_size or 1
            iterations = request.fit(batch_size)
        last = max(iterations - 1, 1)
        eta = self._eta(constants, last if self.rule.timing == SCRIPTED else iterations)
        count = last if self.rule.timing == ANYTIME else iterations
        gamma = self.step_size or step_size.py_func(count, eta, self.formula(constants, batch_size))
        if not 0 < gamma < math.inf:
            raise InputError("constants", f"are too large or too small: they give the step size {gamma}")
        warnings = tuple(self._warnings(constants, iterations, gamma * eta))
        return Plan(
            request,
            iterations,
            batch_size,
            settings={"step_size": float(gamma), "eta": eta},
            warnings=warnings,
        )

    def _eta(self, constants: Constants, count: int) -> float:
        if self.exponent is not None:
            return float(count**-self.exponent)
        sharpness, size = (constants.need(name, f"the policy {self.name}") for name in ("alpha", "B_H"))
        for name, value in (("alpha", sharpness), ("B_H", size)):
            if value == 0:
                raise InputError(f"constants.{name}", f"must be > 0: the policy {self.name} sets eta = alpha / (2 B_H)")
        return sharpness / (2 * size)

    def _warnings(self, constants: Constants, iterations: int, product: float) -> list[str]:
        known = constants.known()
        broken = [f"{name} = 0, and here it is {known[name]:g}" for name in self.rule.zeros if known.get(name)]
        if self.rule.weighted and not constants.mu_H:
            broken.append("mu_H > 0, and here it is 0 or not known")
        elif self.rule.weighted and constants.mu_H and iterations < (least := 1 / (2 * product * constants.mu_H)):
            broken.append(f"K >= 1 / (2 gamma eta mu_H) = {least:.4g}, and here K is {iterations}")
        return [f"The policy {self.name} assumes {text}. Its bounds do not cover this run." for text in broken]
