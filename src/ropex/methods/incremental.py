"""The baselines that step on a part at a time: a block of x (aRB-IRG), or a term of the sums (pair-IG)."""

import math
from dataclasses import dataclass

import numpy as np

from ropex.core.operators.base import Operator
from ropex.core.operators.finite_sum import FiniteSum
from ropex.core.problem import Problem
from ropex.driver.method import CountedByStep, Method, Plan, Request, Run
from ropex.errors import InputError, number, whole
from ropex.methods.gradient_step import default_step, gradient_step
from ropex.methods.theory import Theory, ends_stable
from ropex.native.arithmetic import Map, Values, add_multiple, power
from ropex.native.kernel import Kernel
from ropex.native.lanes import aligned_zeros
from ropex.native.random import uniform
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
    edges: Values,
    stream: Values,
    term: Values,
    terms: int,
    step_scale: float,
    eta_scale: float,
    weight_exponent: float,
) -> int:
    for k in range(first, stop):
        # One pass over the terms shares its γ and η.
        sweep, term[0] = divmod(k - 1, terms)
        gamma, eta = step_scale / math.sqrt(sweep + 1), eta_scale / power(sweep + 1.0, 0.25)
        block = int(uniform(stream) * (len(edges) - 1)) if len(edges) > 2 else 0
        part = slice(edges[block], edges[block + 1])
        call(inner, x, F)
        call(outer, x, H)
        if gradient_step(x[part], x[part], F[part], H[part], gamma / terms, eta):
            return k
        call(project, x, x)  # X is a product and the other blocks are in it, so only this one moves.
        share = power(gamma / step_scale, weight_exponent)
        add_multiple(total, share, x)
        weight[0] += share
    return stop


class _Run(CountedByStep):
    prices: tuple[float, float]

    def calls(self) -> tuple[float, float]:
        steps = self.iteration - 1
        return steps * self.prices[0] * self.plan.batch_size, steps * self.prices[1]


@dataclass(frozen=True)
class _Incremental(Method):
    """γ_k = `step_size` (k + 1)^−1/2 and η_k = `eta_scale` (k + 1)^−1/4, with averaging weights γ_k^r."""

    eta_scale: float = 1.0
    weight_exponent: float = 0.5  # r
    step_size: float | None = None  # γ_0. The papers leave it free; the default is 1 / (L_F + η_0 L_H).

    def _price(self, operator: Operator, parts: int) -> float:
        """What a step takes of an operator, in evaluations: a part of an exact one, but a whole new sample."""
        return 1.0 if operator.noisy else 1 / parts

    def _plan(self, problem: Problem, request: Request, parts: int) -> Plan:
        eta = number("method.eta_scale", self.eta_scale, above=0)
        step = default_step(self.name, self.step_size, problem, lambda inner, outer: inner + eta * outer)
        exponent = number("method.weight_exponent", self.weight_exponent, least=0, below=1)
        settings = {"step_size": step, "eta_scale": eta, "weight_exponent": exponent, "parts": parts}
        batch_size = request.batch_size or 1
        iterations = request.fit(max(batch_size * self._price(problem.inner, parts), self._price(problem.outer, parts)))
        broken = ends_stable(problem, request, step, eta, iterations / parts)
        warnings = Theory(smooth="F", without_noise="FH", gradient="H").warnings(self.name, problem, request, broken)
        return Plan(request, iterations, batch_size, settings=settings, warnings=warnings)

    def _start(self, problem: Problem, plan: Plan, workspace: Workspace, ends: np.ndarray, terms: int) -> Run:
        term = aligned_zeros(1).view(np.int64)
        workspace.term = term if terms > 1 else None
        run, parts = _Run(problem, plan, workspace), int(plan.settings["parts"])
        run.prices = self._price(problem.inner, parts), self._price(problem.outer, parts)
        run.total[:], run.weight[0] = run.x, 1.0
        settings = [plan.settings[name] for name in ("step_size", "eta_scale", "weight_exponent")]
        edges = np.r_[0, ends].astype(np.int64)
        run.loop = _loop.bind_loop(*run.common, edges, workspace.stream, term, terms, *settings)
        return run


@dataclass(frozen=True)
class RandomBlockIRG(_Incremental):
    """aRB-IRG of Kaushik and Yousefian (2021). The factors of X are joined into at most `blocks` blocks."""

    blocks: int = 4

    name = "arb_irg"
    randomised = True

    def plan(self, problem: Problem, request: Request) -> Plan:
        return self._plan(problem, request, len(self._ends(problem)))

    def start(self, problem: Problem, plan: Plan, workspace: Workspace) -> Run:
        return self._start(problem, plan, workspace, self._ends(problem), 1)

    def _ends(self, problem: Problem) -> np.ndarray:
        factors = problem.domain.factor_ends()
        count = min(whole("method.blocks", self.blocks), len(factors))
        return np.array([block[-1] for block in np.array_split(factors, count)])


@dataclass(frozen=True)
class PairIG(_Incremental):
    """pair-IG of Kaushik, Samadi and Yousefian (2023). An operator that is no sum is split evenly."""

    name = "pair_ig"

    def _price(self, operator: Operator, parts: int) -> float:
        """A row of a table is its share of a batch."""
        rows = operator.batch_size if isinstance(operator, FiniteSum) else None
        return 1 / rows if rows else super()._price(operator, parts)

    def plan(self, problem: Problem, request: Request) -> Plan:
        counts = {problem.inner.terms, problem.outer.terms} - {1}
        if len(counts) > 1:
            raise InputError("method", f"pair_ig needs as many terms in F as in H, got {sorted(counts)}")
        return self._plan(problem, request, max(counts, default=1))

    def start(self, problem: Problem, plan: Plan, workspace: Workspace) -> Run:
        return self._start(problem, plan, workspace, np.array([problem.domain.size]), int(plan.settings["parts"]))
