"""R-OpEx, Algorithm 1 of Khalafi and Boob (2026), with the paper's policies."""

from dataclasses import dataclass

import numpy as np

from ropex.core.problem import Problem
from ropex.driver.method import CountedByStep, Method, Plan, Request, Run
from ropex.methods.policies import ANYTIME, FIXED, REPAIRED, Policy, step_size, varying_eta
from ropex.methods.theory import lipschitz
from ropex.native.arithmetic import Map, Values, add_multiple
from ropex.native.fusion import MOST_ENTRIES, fused
from ropex.native.kernel import Kernel, inline
from ropex.native.lanes import multiply_add, not_finite
from ropex.native.table import call
from ropex.native.workspace import Workspace

# Shorter runs take too little time to be worth compiling a fused loop for.
FUSED_FROM = 2_000_000
# Weights τ_k that are equal, that grow, and that grow while the step shrinks as 1 / τ_k.
EQUAL, GROWING, SHRINKING = 0, 1, 2


@inline
def extrapolated_step(
    state: Values,
    F: Values,
    H: Values,
    previous: Values,
    gamma: float,
    eta: float,
    eta_before: float,
    theta: float,
) -> bool:
    """Step (8) before its projection. Returns whether NaN or infinity came up.

    `previous` holds F_{k−1} + η_{k−1} H_{k−1}, and is brought up to date.
    """
    failed = False
    for i in range(len(state)):
        current = multiply_add(eta, H[i], F[i])
        change = multiply_add(eta_before, H[i], F[i]) - previous[i]
        moved = multiply_add(-gamma, multiply_add(theta, change, current), state[i])
        previous[i], state[i] = current, moved
        failed |= not_finite(moved)
    return failed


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
    state: Values,
    previous: Values,
    timing: int,
    weights: int,
    exponent: float,
    shift: float,
    gamma: float,
    eta: float,
    formula: Values,
) -> int:
    if timing != FIXED:
        eta = varying_eta(first - 1, timing, exponent)
    for k in range(first, stop):
        eta_before, theta, tau = eta, 1.0, 1.0
        if timing != FIXED:
            eta = varying_eta(k, timing, exponent)
        if timing == ANYTIME:
            theta = eta / eta_before
            if len(formula):
                gamma = step_size(k, eta, (formula[0], formula[1], formula[2], formula[3], formula[4]))
        if weights != EQUAL:
            theta, tau = (k - 1 + shift) / (k + shift), k + shift
        step = gamma / tau if weights == SHRINKING else gamma
        call(inner, x, F)
        call(outer, x, H)
        # x_0 = x_1 with the same samples, so the first step has nothing to extrapolate.
        if extrapolated_step(state, F, H, previous, step, eta, eta_before, theta if k > 1 else 0.0):
            return k
        call(project, state, x)
        add_multiple(total, tau, x)
        weight[0] += tau
    return stop


@dataclass(frozen=True)
class ROpEx(Method):
    """Regularised operator extrapolation, with a `Policy` or the name of one."""

    policy: Policy | str = "monotone"

    name = "ropex"
    supports_lanes = True
    supports_mirror_steps = True

    @property
    def chosen(self) -> Policy:
        return self.policy if isinstance(self.policy, Policy) else Policy(self.policy)

    def plan(self, problem: Problem, request: Request) -> Plan:
        return self.chosen.plan(problem.constants, request, lipschitz(problem, request))

    def start(self, problem: Problem, plan: Plan, workspace: Workspace) -> Run:
        return _Run(problem, plan, workspace, self.chosen)


class _Run(CountedByStep):
    saved = (*Run.saved, "previous")

    def __init__(self, problem: Problem, plan: Plan, workspace: Workspace, policy: Policy) -> None:
        super().__init__(problem, plan, workspace)
        shift, gamma, eta = plan.settings.get("shift", 1.0), plan.settings["step_size"], plan.settings["eta"]
        self.total[:], self.weight[0] = shift * self.x, shift  # The average includes x_1, with τ_0.
        self.previous, weights = self.vector(), GROWING if policy.rule.weighted else EQUAL
        if policy.name == REPAIRED:
            weights, gamma = SHRINKING, 2 / (eta * problem.constants.need("mu_H", REPAIRED))
        has_formula = not policy.step_size and weights != SHRINKING
        formula = np.array(policy.formula(problem.constants, plan.batch_size) if has_formula else ())
        schedule, steps = (policy.rule.timing, weights, policy.exponent or 0.0, shift), (gamma, eta, formula)
        self.loop = _loop.bind_loop(*self.common, self.state, self.previous, *schedule, *steps)
        if plan.request.may_fuse and plan.iterations >= FUSED_FROM and problem.domain.size <= MOST_ENTRIES:
            self.loop = fused(self.loop)
