"""The choices of γ_k, η_k, θ_k, τ_k and B: the paper's as printed, and the repaired one of docs/erratum.md."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from ropex.core.problem import Constants
from ropex.driver.method import Plan, Request
from ropex.errors import InputError, choice, number
from ropex.methods.theory import at_most
from ropex.native.arithmetic import power
from ropex.native.kernel import inline

FIXED, ANYTIME, SCRIPTED = 0, 1, 2
REPAIRED = "repaired"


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
    # Not in the paper: τ_k = k + k₀ and γ_k = 2 / (η μ_H τ_k). The exponent is 2/3 for a smooth F without noise.
    REPAIRED: _Rule(1 / 3, weighted=True),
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

    def plan(self, constants: Constants, request: Request, slopes: tuple[float, float] = (0.0, 0.0)) -> Plan:
        """K, B, and γ and η as of the last step. The step is judged by `slopes`: what L_F and L_H are at least."""
        if self.name == "minibatch" and request.batch_size is None:  # B = K, so K (K − 1) samples in all.
            budget = request.evaluations
            iterations = batch_size = request.iterations if budget is None else (1 + math.isqrt(1 + 4 * budget)) // 2
        else:
            batch_size = request.batch_size or 1
            iterations = request.fit(batch_size)
        last = max(iterations - 1, 1)
        if self.name == REPAIRED:
            settings, warnings = self._repaired(constants, iterations, slopes)
            return Plan(request, iterations, batch_size, settings=settings, warnings=warnings)
        eta = self._eta(constants, last if self.rule.timing == SCRIPTED else iterations)
        count = last if self.rule.timing == ANYTIME else iterations
        gamma = self.step_size or step_size.py_func(count, eta, self.formula(constants, batch_size))
        if not 0 < gamma < math.inf:
            raise InputError("constants", f"are too large or too small: they give the step size {gamma}")
        warnings = tuple(self._warnings(constants, iterations, gamma, eta, slopes))
        return Plan(
            request,
            iterations,
            batch_size,
            settings={"step_size": float(gamma), "eta": eta},
            warnings=warnings,
        )

    def _repaired(
        self, constants: Constants, iterations: int, slopes: tuple[float, float]
    ) -> tuple[dict[str, float], tuple[str, ...]]:
        """Its `step_size` is γ_0. If that is given, k₀ follows from it."""
        user = f"the policy {self.name}"
        if (modulus := constants.need("mu_H", user)) == 0:
            raise InputError("constants.mu_H", f"must be > 0: {user} needs a strongly monotone H")
        is_smooth = self.eta_exponent is None and constants.M_F == constants.sigma_F == 0
        eta = iterations ** (-2 / 3) if is_smooth else self._eta(constants, iterations)
        if self.step_size is None:
            inverse = 8 * (constants.need("L_F", user) + eta * constants.need("L_H", user))
        else:
            inverse = 1 / self.step_size
        shift = max(2 * inverse / eta / modulus, 1.0)
        if not shift < 1e150:
            raise InputError("constants", f"are too large or too small: they give k0 = {shift}")
        size = 2 * (slopes[0] + eta * slopes[1]) / eta / modulus / shift
        settings = {"step_size": 2 / eta / modulus / shift, "eta": eta, "shift": shift}
        return settings, tuple(self._uncovered(at_most("gamma (L_F + eta L_H)", size, 0.25)))

    def _eta(self, constants: Constants, count: int) -> float:
        if self.exponent is not None:
            return float(count**-self.exponent)
        sharpness, size = (constants.need(name, f"the policy {self.name}") for name in ("alpha", "B_H"))
        for name, value in (("alpha", sharpness), ("B_H", size)):
            if value == 0:
                raise InputError(f"constants.{name}", f"must be > 0: the policy {self.name} sets eta = alpha / (2 B_H)")
        return sharpness / (2 * size)

    def _warnings(
        self, constants: Constants, iterations: int, gamma: float, eta: float, slopes: tuple[float, float]
    ) -> list[str]:
        zeros, product = {name: getattr(constants, name) for name in self.rule.zeros}, gamma * eta
        broken = [f"{name} = 0, and here it is {value:g}" for name, value in zeros.items() if value]
        broken += [f"{name} = 0, and here it is not known" for name, value in zeros.items() if value is None]
        if self.rule.weighted and not constants.mu_H:
            broken.append("mu_H > 0, and here it is 0 or not known")
        elif self.rule.weighted and constants.mu_H and iterations < (least := 1 / (2 * product * constants.mu_H)):
            broken.append(f"K >= 1 / (2 gamma eta mu_H) = {least:.4g}, and here K is {iterations}")
        if self.rule.timing == SCRIPTED:  # It has no theorem, but beyond this extrapolation is unstable.
            broken += at_most("gamma (L_F + L_H)", gamma * sum(slopes), 2 / 3)
        else:  # the third condition of (24a)
            size = gamma * math.hypot(slopes[0], eta * slopes[1])
            broken += at_most("50 gamma^2 (L_F^2 + eta^2 L_H^2)", 50 * size * size, 1)
        return self._uncovered(broken)

    def _uncovered(self, broken: list[str]) -> list[str]:
        return [f"The policy {self.name} assumes {text}. Its bounds do not cover this run." for text in broken]
