"""IR-SCG: the conditional gradient method on F + η_k H, with STORM's estimates of both."""

import math
from dataclasses import dataclass

import numpy as np

from ropex.core.problem import Problem
from ropex.core.sets.base import Box, Domain
from ropex.driver.method import CountedByStep, Method, Plan, Request, Run
from ropex.errors import InputError, number
from ropex.methods.theory import Theory
from ropex.native.arithmetic import Map, Values, add_multiple, assign, power
from ropex.native.kernel import Kernel
from ropex.native.table import call
from ropex.native.workspace import Workspace

# The projection of a point this many radii away along −G minimises ⟨G, v⟩, to about that share.
FAR = 1e7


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
    estimates: Values,
    vertex: Values,
    centre: Values,
    stream: Values,
    generator: Values,
    draws: Values,
    reach: float,
    eta_scale: float,
    eta_exponent: float,
) -> int:
    for k in range(first, stop):
        share, eta = 2.0 / (k + 1), eta_scale / power(float(k), eta_exponent)
        assign(draws[0], stream)
        assign(draws[1], generator)
        call(inner, before, F)
        call(outer, before, H)
        for i in range(len(x)):
            estimates[0, i] = (1.0 - share) * (estimates[0, i] - F[i])
            estimates[1, i] = (1.0 - share) * (estimates[1, i] - H[i])
        assign(stream, draws[0, : len(stream)])  # The same samples again, at x.
        assign(generator, draws[1])
        call(inner, x, F)
        call(outer, x, H)
        square = 0.0
        for i in range(len(x)):
            estimates[0, i], estimates[1, i] = estimates[0, i] + F[i], estimates[1, i] + H[i]
            vertex[i] = estimates[0, i] + eta * estimates[1, i]
            square += vertex[i] * vertex[i]
        if not square < np.inf:
            return k
        for i in range(len(x)):
            vertex[i] = centre[i] - reach * vertex[i] / math.sqrt(square) if square else x[i]
        call(project, vertex, vertex)
        for i in range(len(x)):
            before[i], x[i] = x[i], x[i] + share * (vertex[i] - x[i])
        add_multiple(total, k * eta, x)
        weight[0] += k * eta
    return stop


class _Run(CountedByStep):
    saved = (*Run.saved, "before", "estimates")

    def __init__(self, problem: Problem, plan: Plan, workspace: Workspace) -> None:
        super().__init__(problem, plan, workspace)
        (domain, reach), settings = _searched(problem), plan.settings
        self.project = self.project if domain is problem.domain else domain.bind(workspace)
        self.before, self.estimates = self.vector(problem.start), np.zeros((2, len(self.x)))
        stream, generator = workspace.stream.view(np.int64), workspace.generator_words
        vectors = self.before, self.estimates, self.vector(), self.vector(problem.start)
        draws = stream, generator, np.zeros((2, len(generator)), np.int64)
        self.loop = _loop.bind_loop(
            *self.common, *vectors, *draws, reach, settings["eta_scale"], settings["eta_exponent"]
        )


def _searched(problem: Problem) -> tuple[Domain, float]:
    """The set onto which a point is projected to minimise ⟨G, v⟩, and how far from the start that point lies."""
    domain, radius = problem.domain, problem.constants.need("D_X", IRSCG.name)
    if math.isfinite(domain.radius):
        return domain, FAR * radius
    if not isinstance(domain, Box):
        raise InputError("method", "ir_scg needs a bounded set, or a Box such as Reals with a radius")
    if np.isinf([domain.lower, domain.upper]).all():
        return domain, radius
    lower, upper = np.maximum(domain.lower, problem.start - radius), np.minimum(domain.upper, problem.start + radius)
    return Box(lower, upper), FAR * radius


@dataclass(frozen=True)
class IRSCG(Method):
    """After Giang-Tran, Shafiee and Ho-Nguyen (2025). With a = 2 / (k + 1) and η_k = `eta_scale` k^−`eta_exponent`:

        F̂ ← F(x_k) + (1 − a) (F̂ − F(x_{k−1})) on one sample, and Ĥ likewise
        x_{k+1} = x_k + a (v − x_k), where v minimises ⟨F̂ + η_k Ĥ, v⟩ over X

    The answer weighs x_{k+1} by k η_k. On all of Rⁿ, v lies within D_X of the start, and on another unbounded box
    within D_X in each entry.
    """

    eta_scale: float = 1.0
    eta_exponent: float = 0.25

    name = "ir_scg"

    def plan(self, problem: Problem, request: Request) -> Plan:
        _searched(problem)
        eta = number("method.eta_scale", self.eta_scale, above=0)
        exponent = number("method.eta_exponent", self.eta_exponent, least=0, below=1)
        warnings = Theory(smooth="FH", gradient="FH").warnings(self.name, problem, request)
        settings, batch_size = {"eta_scale": eta, "eta_exponent": exponent}, request.batch_size or 1
        return Plan(request, request.fit(2 * batch_size), batch_size, 2.0, 12, settings, warnings)

    def start(self, problem: Problem, plan: Plan, workspace: Workspace) -> Run:
        return _Run(problem, plan, workspace)
