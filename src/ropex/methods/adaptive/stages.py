"""Smooth problems without noise: follow the solutions x(η) of VI(F + η H, X) down to η = 0."""

import math
from dataclasses import dataclass, field

from ropex.core.arrays import Array, norm
from ropex.methods.adaptive import newton
from ropex.methods.adaptive.anderson import Anderson
from ropex.methods.adaptive.blocks import AIM, MONOTONICITY, STABILITY, BlockRun
from ropex.methods.adaptive.path import Path
from ropex.methods.adaptive.scales import Scales

SHORTEST_BLOCK, LONGEST_BLOCK = 32, 256
PATIENCE = 30  # blocks without progress, before Anderson's method starts afresh
RATIO = 4.0  # from one η to the next
ROUNDING = 4e-16


@dataclass
class Stages:
    """A stage solves for one η. It restarts R-OpEx from each block's average, and accelerates that map."""

    scales: Scales
    anderson: Anderson
    eta: float
    gamma: float
    anchor: Array  # where the next block starts
    answer: Array
    path: Path = field(default_factory=Path)
    # Relative to the size of x, as of the last stage.
    evidence: dict[str, float] = field(default_factory=dict)
    verdict: str = ""  # "converged" or "stalled", once there is one
    watch: float = MONOTONICITY
    stages: int = 0
    accuracy: float = 1e-3  # what this stage must reach
    reach: float = math.inf  # the longest jump that Anderson's method may propose
    length: int = SHORTEST_BLOCK
    steps: int = 0  # in this stage
    strain: float = 0.0  # the largest γ L seen in this stage
    best: float = math.inf  # the least residual since the last fresh start, and its image
    best_image: Array | None = None
    misses: int = 0
    shortened: float = 1.0  # the factor asked of γ since the last whole block
    fallback: Array | None = None  # the last block's own image
    jacobians: list[Array] = field(default_factory=list)
    next_newton: int = 0  # in steps of this stage
    newton_steps: int = 0

    def begin(self, run: BlockRun) -> None:
        run.go_to(self.anchor)
        self.anchor = run.x.copy()
        run.begin_block(self.length, self.gamma, self.eta, self.watch)

    def shorten_step(self, factor: float) -> None:
        """Repeat the block with a smaller γ, or from before the jump if that led somewhere far steeper."""
        self.shortened *= factor
        if self.shortened < 0.25 and self.fallback is not None:
            self.reach = norm(self.anchor - self.fallback) / 4
            self.anchor, self.fallback = self.fallback, None
        else:
            self.gamma, self.strain = self.gamma * factor, AIM
        self._start_afresh()

    def stop_watching_monotonicity(self) -> None:
        self.watch = STABILITY

    def after_block(self, run: BlockRun, strain: float) -> None:
        image = run.total / run.weight[0]
        residual = image - self.anchor
        size, scale = norm(residual), max(norm(image), 1e-3 * self.scales.local_length(norm(run.outer_value)))
        self.steps, self.strain = self.steps + self.length, max(self.strain, strain)
        self.fallback, self.shortened = image, 1.0
        # Among the inner solutions only η H moves the iterate, by about `pull` of its error in a step. A
        # residual must be weighed against that, or a frozen iterate would pass for a solved one.
        outer_slope = self.scales.slope(1, scale, norm(run.outer_value)) or self.scales.slope(1, scale) or 1.0
        pull = self.gamma * self.eta * outer_slope
        error = size / (min(1.0, pull * self.length / 2) * scale)
        if not run.problem.domain.euclidean and error <= self.accuracy and run.remaining > 0:
            # Multiplicative steps hardly move an entry that is near zero, even if it ought to grow.
            inner, outer = run.evaluate(image)
            error = max(error, norm(image - run.nearest(image - (inner / self.eta + outer) / outer_slope)) / scale)
        # Where H is flat the residual understates the error, but Anderson's model sees how far there is to go.
        jump, limit = self.anderson.propose(image, residual) - image, max(10 * error, 0.1) * scale
        if error > ROUNDING / pull:
            error = max(error, norm(jump) / scale)
        if not self.path.points:
            self.answer = image
        if error <= max(self.accuracy, ROUNDING / pull) or self.steps * pull > 100:
            self._end_stage(run, image, scale, error, ROUNDING / pull)
        elif scale > 100 * self.scales.length:
            # At this η there may be no solution at all, or the first guess at the length was poor.
            self.scales.length, self.path, self.anchor = scale, Path(), image
            self._lower_eta(run, scale)
        elif self.strain < AIM / 8 and self._lengthen_step(run, scale):
            self.anchor = image
            self._start_afresh()
        elif not self._try_newton(run, image, scale, outer_slope):
            self._accelerate(image, jump, size, limit)

    def _accelerate(self, image: Array, jump: Array, size: float, limit: float) -> None:
        self.misses = 0 if size < 0.9 * self.best else self.misses + 1
        if size < self.best:
            self.best_image = image
        if self.misses == 0:
            self.best = size
        if self.misses > PATIENCE or (self.misses > 3 and size > 30 * self.best):
            assert self.best_image is not None
            self.anchor = self.best_image
            # Without acceleration, only longer averages can speed up a rotation.
            self.length = min(2 * self.length, LONGEST_BLOCK if self.anderson.memory > 4 else 2**20)
            self._start_afresh()
            return
        self.anchor = image + jump * min(1.0, min(self.reach, limit) / (norm(jump) or 1.0))

    def _try_newton(self, run: BlockRun, x: Array, scale: float, outer_slope: float) -> bool:
        """Propose a Newton step if this stage is slow, or if earlier ones were."""
        wait = 1000 + 10 * len(x)
        due = self.steps >= (self.next_newton or (0 if self.jacobians else wait))
        affordable = len(x) <= newton.SIZE_LIMIT and run.remaining > newton.model_cost(len(x)) + 2 * self.length
        if not (due and affordable and run.plan.settings["polish"]):
            return False
        constraints = run.problem.domain.constraints()
        if constraints is None:
            return False
        if self.next_newton or not self.jacobians:  # Each stage gives the old model one try first.
            self.jacobians = newton.fit_jacobians(run, x, scale)
        self.next_newton = 2 * self.steps + 4 * self.length
        unit = self.eta * outer_slope
        inner, outer = run.evaluate(x)
        matrix, value = (
            (self.jacobians[0] + self.eta * self.jacobians[1]) / unit,
            (inner + self.eta * outer) / unit,
        )
        scaled = constraints._replace(lower=constraints.lower / scale, upper=constraints.upper / scale)
        step = newton.solve_model(matrix, value / scale, x / scale, scaled)
        if step is None:
            return False
        self.anchor = x + scale * step / max(1.0, norm(step) / 10)
        self.newton_steps += 1
        self.anderson.forget()
        return True

    def _end_stage(self, run: BlockRun, point: Array, scale: float, error: float, rounding: float) -> None:
        tolerance = run.plan.request.tolerance
        self.stages += 1
        change = self.path.add(self.eta, point)
        limit = self.path.at(0.0, self.path.order)
        answer = run.nearest(limit)
        change = max(change, norm(limit - answer)) / scale
        evidence = {"inner_residual": math.inf, "outer_residual": error, "change": change}
        if run.remaining > 0:
            value = run.evaluate(run.inside(answer, 1e-14))[0]
            slope = self.scales.slope(0, scale, norm(value)) or 1.0
            evidence["inner_residual"] = norm(answer - run.nearest(answer - value / slope)) / scale
        # The path may still bend below this η, so go on until little of it is left, or rounding forbids.
        deep = norm(point - answer) <= 10 * tolerance * scale or RATIO * rounding > tolerance
        worst = max(evidence.values())
        if worst <= tolerance and deep:
            self.verdict = "converged"
        elif rounding > max(tolerance, min(worst, 0.01)):
            self.verdict = "stalled"
        if self.verdict != "stalled" or worst <= max(self.evidence.values(), default=math.inf):
            self.answer, self.evidence = answer, evidence
        self.accuracy = max(0.1 * tolerance, min(1e-3, 0.01 * min(1.0, change) ** 1.3))
        self._lower_eta(run, scale)
        self.anchor = self.path.at(self.eta, min(self.path.order + 1, 4))
        if len(self.path.points) > 1:
            self.reach = max(2 * norm(point - self.path.points[-2]), 1e-3 * scale)

    def _lower_eta(self, run: BlockRun, scale: float) -> None:
        self.eta /= RATIO
        if self.strain < AIM / 2:
            self._lengthen_step(run, scale)
        self.length = max(SHORTEST_BLOCK, self.length // 2)
        self.steps, self.strain, self.next_newton, self.reach = 0, 0.0, 0, math.inf
        self._start_afresh()

    def _lengthen_step(self, run: BlockRun, scale: float) -> bool:
        """Where no curvature limits γ, stop well before a step's size would drown x in rounding."""
        factor = min(RATIO, AIM / max(self.strain, 1e-9))
        if not 0 < factor * self.gamma * norm(run.previous) <= 10 * scale or self.gamma > 1e100:
            return False
        self.gamma, self.strain = self.gamma * factor, self.strain * factor
        return True

    def _start_afresh(self) -> None:
        self.anderson.forget()
        self.best, self.misses = math.inf, 0
