"""The baselines that answer with their last point: Tikhonov's iteration, HSDM, BiG-SAM and Bi-SG.

The last three follow a step on F with one on H that is not projected. They keep that point as `ahead`, and answer with
the latest point in X.
"""

from dataclasses import dataclass
from typing import ClassVar

from ropex.core.problem import Problem
from ropex.driver.method import CountedByStep, Method, Plan, Request, Run
from ropex.errors import InputError, number
from ropex.methods.gradient_step import default_step, gradient_step, plain_step
from ropex.methods.theory import Theory, at_most, lipschitz
from ropex.native.arithmetic import Map, Values, assign, power
from ropex.native.kernel import Kernel
from ropex.native.table import call
from ropex.native.workspace import Workspace

TIKHONOV, HYBRID, AVERAGED, SUBGRADIENT = range(4)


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
    ahead: Values,
    spare: Values,
    kind: int,
    gamma: float,
    scale: float,
    decay: float,
) -> int:
    for k in range(first, stop):
        if kind == TIKHONOV:
            call(inner, x, F)
            call(outer, x, H)
            if gradient_step(x, x, F, H, gamma, scale / power(float(k), decay)):
                return k
            call(project, x, x)
            continue
        call(inner, ahead, F)
        if plain_step(x, ahead, F, gamma):
            return k
        call(project, x, x)
        if kind == HYBRID:
            assign(spare, F)
            call(inner, x, F)
            if gradient_step(x, x, F, spare, gamma, -1.0):
                return k
            call(project, x, x)
        if kind == AVERAGED:
            call(outer, ahead, H)
            failed, share = plain_step(ahead, ahead, H, scale), min(decay / k, 1.0)
            for i in range(len(x)):
                ahead[i] = share * ahead[i] + (1.0 - share) * x[i]
        else:
            call(outer, x, H)
            failed = plain_step(ahead, x, H, scale / power(float(k), decay))
        if failed:
            return k
    return stop


class _Run(CountedByStep):
    saved = (*Run.saved, "ahead")
    averages = False

    def __init__(self, problem: Problem, plan: Plan, workspace: Workspace, kind: int) -> None:
        super().__init__(problem, plan, workspace)
        self.ahead, self._kind = self.vector(problem.start), kind
        self.loop = _loop.bind_loop(*self.common, self.ahead, self.vector(), kind, *map(float, plan.settings.values()))

    def calls(self) -> tuple[float, float]:
        inner, outer = super().calls()
        return inner * (1 + (self._kind == HYBRID)), outer


class _Descent(Method):
    _kind: ClassVar[int]
    _theory: ClassVar[Theory]

    def start(self, problem: Problem, plan: Plan, workspace: Workspace) -> Run:
        return _Run(problem, plan, workspace, self._kind)

    def _plan(self, problem: Problem, request: Request, broken: list[str], **settings: float) -> Plan:
        """The settings are the loop's last three arguments, in their order."""
        batch_size, warnings = request.batch_size or 1, self._theory.warnings(self.name, problem, request, broken)
        iterations = request.fit(batch_size * (1 + (self._kind == HYBRID)))
        return Plan(request, iterations, batch_size, settings=settings, warnings=warnings)


def _slow_decay(key: str, exponent: float, least: float = 0.0) -> list[str]:
    """The steps on H must vanish, and have an infinite sum."""
    number(f"method.{key}", exponent, least=0, below=10)
    return [] if least < exponent <= 1 else [f"{least:g} < {key} <= 1, and here it is {exponent:g}"]


@dataclass(frozen=True)
class Tikhonov(_Descent):
    """Projected steps on F + η_k H, after Cabot (2005) and Solodov (2007), with η_k = `eta_scale` k^−`eta_exponent`."""

    eta_scale: float = 1.0
    eta_exponent: float = 0.5
    step_size: float | None = None  # γ. The default is 1 / (L_F + η_1 L_H).

    name = "tikhonov"
    _kind = TIKHONOV
    _theory = Theory(smooth="FH", without_noise="FH", gradient="FH")

    def plan(self, problem: Problem, request: Request) -> Plan:
        eta, (inner, outer) = number("method.eta_scale", self.eta_scale, above=0), lipschitz(problem, request)
        step = default_step(self.name, self.step_size, problem, lambda l_f, l_h: l_f + eta * l_h)
        broken = _slow_decay("eta_exponent", self.eta_exponent)
        broken += at_most("gamma (L_F + eta L_H)", step * (inner + eta * outer), 2)
        return self._plan(problem, request, broken, step_size=step, eta_scale=eta, eta_exponent=self.eta_exponent)


@dataclass(frozen=True)
class _Alternating(_Descent):
    step_size: float | None = None  # γ, of the step on F
    outer_step: float | None = None  # of the first step on H. The default is 1 / L_H, or γ where L_H is 0.

    # The default of γ L_F, and the most that the theory allows of it and of the outer step times L_H.
    _limits: ClassVar[tuple[float, float, float]]

    def _alternating(self, problem: Problem, request: Request, broken: list[str], **decay: float) -> Plan:
        (usual, most, most_outer), (inner, outer) = self._limits, lipschitz(problem, request)
        step = default_step(self.name, self.step_size, problem, lambda l_f, l_h: (l_f or l_h) / usual)
        if self.outer_step is not None:
            scale = number("method.outer_step", self.outer_step, above=0)
        elif problem.constants.L_H is None:
            raise InputError("method.outer_step", "is needed, or else constants.L_H, from which the default comes")
        else:
            scale = 1 / outer if outer else step
        broken += at_most("gamma L_F", step * inner, most) + at_most("outer_step L_H", scale * outer, most_outer)
        return self._plan(problem, request, broken, step_size=step, outer_step=scale, **decay)


@dataclass(frozen=True)
class HSDM(_Alternating):
    """HSDM, after Yamada et al. (2011): Tseng's step on F, then one on H of `outer_step` k^−`exponent`."""

    exponent: float = 0.7

    name = "hsdm"
    _kind, _limits = HYBRID, (0.5, 1.0, 2.0)
    _theory = Theory(smooth="FH", without_noise="FH", strongly_monotone="H")

    def plan(self, problem: Problem, request: Request) -> Plan:
        return self._alternating(problem, request, _slow_decay("exponent", self.exponent), exponent=self.exponent)


@dataclass(frozen=True)
class BiGSAM(_Alternating):
    """BiG-SAM of Sabach and Shtern (2017): the steps on F and on H, the latter with the share min(`delay` / k, 1)."""

    delay: float = 20.0

    name = "big_sam"
    _kind, _limits = AVERAGED, (1.0, 1.0, 2.0)
    _theory = Theory(smooth="FH", without_noise="FH", gradient="FH", strongly_monotone="H")

    def plan(self, problem: Problem, request: Request) -> Plan:
        return self._alternating(problem, request, [], delay=number("method.delay", self.delay, above=0))


@dataclass(frozen=True)
class BiSG(_Alternating):
    """Bi-SG of Merchav and Sabach (2023): a projected step on F, then one of `outer_step` k^−`exponent` on H."""

    exponent: float = 0.95

    name = "bi_sg"
    _kind, _limits = SUBGRADIENT, (1.0, 1.0, 1.0)
    _theory = Theory(smooth="F", without_noise="FH", gradient="FH")

    def plan(self, problem: Problem, request: Request) -> Plan:
        return self._alternating(problem, request, _slow_decay("exponent", self.exponent, 0.5), exponent=self.exponent)
