"""The adaptive method on a road network: R-OpEx steps in the entropy geometry, then the polish."""

import math
from types import MappingProxyType
from typing import Any

import numpy as np

from ropex.core.operators.affine import Affine
from ropex.core.problem import Problem
from ropex.driver.method import Plan
from ropex.methods.adaptive.blocks import AIM, COMPLETE, GAMMA_L, NOT_FINITE, NOTHING, STABILITY, BlockRun
from ropex.native.workspace import Workspace
from ropex.roads.model.costs import EntropyGradient
from ropex.roads.model.problem import NetworkProblem
from ropex.roads.solver.answer import Answer, explain, shortfall
from ropex.roads.solver.bushes import Bushes
from ropex.roads.solver.polish import Polish
from ropex.roads.solver.weights import Weights
from ropex.runtime.arrays import Array
from ropex.selection.attempt import Attempt, Claim

# R-OpEx hands over to the polish at this relative gap, or after this many visits of an arc, within these many steps.
POLISH_GAP, POLISH_WORK, FEWEST_STEPS, MOST_STEPS = 1e-3, 1e7, 20, 300
# Where congestion multiplies the costs by more than this, free-flow times say nothing of how long a step may be.
OVERLOAD = 1e4
# Beyond this age, a state has no digits left for the differences between routes.
OLDEST = 1e14
# What a run does next. Each stage may be halted, and then begins again.
STEPPING, JUDGING, PLANNING = "stepping", "judging", "planning"
REREAD = "These files were read otherwise when the checkpoint was made. The run kept its trace, and began anew."


class EquilibriumRun(BlockRun):
    saved = (*BlockRun.saved, "steps", "calm", "overshot", "polishing", "stage")
    gap_kinds = MappingProxyType({"feasibility_gap": "upper_bound"})

    def __init__(self, problem: NetworkProblem, plan: Plan, workspace: Workspace) -> None:
        self.road, self.costs = problem, problem.costs.expected
        self.bushes = bushes = Bushes(problem.batches, len(problem.order), problem.costs.size, workspace.threads)
        outer = EntropyGradient(bushes.latest) if problem.linear is None else Affine(0.0, problem.linear)
        super().__init__(Problem(problem.costs, outer, bushes), plan, workspace)
        self.weights = Weights(problem, bushes, plan.request.tolerance)
        self.polish, self.best = Polish(self.weights), Answer(self.weights)
        self.steps = self.calm = 0  # all R-OpEx steps, and those since γ last had room to grow
        self.polishing, self.overshot, self.stage = False, False, STEPPING
        self._load_start()
        if (cost := self._trip_cost()) > OVERLOAD * self.weights.unit:
            self.weights.unit, self.weights.time, self.weights.gamma = cost, 1 / cost, 1 / cost
            self._load_start()
        self.best.take(self.x)

    def _load_start(self) -> None:
        self.state[:] = -self.weights.time * self.costs.fixed
        self._refit(self.bushes.arrange(self.state))

    def _trip_cost(self) -> float:
        return float(self.x @ self.costs.at(self.x) / self.road.demand.sum())

    def _refit(self, arrangement: tuple[np.ndarray, float]) -> None:
        self.weights.refit(arrangement, self.state)
        self.move_to(self.state)

    def decide(self, ending: float) -> None:
        tolerance = self.plan.request.tolerance
        if self.stage == STEPPING and self.polishing:
            self.x[:], is_over = self.polish.improve(self.best.measured["relative_gap"], tolerance)
            self.iteration += 1  # A Newton step counts as one evaluation.
            self.stage = JUDGING if is_over else STEPPING
        elif self.stage == STEPPING:
            self.stage = self._end_block(ending)
        if self.stage == JUDGING:
            self.best.take(self.x)
            self.weights.unit = min(self.weights.unit, max(self._trip_cost(), self.road.trip_cost))
            self.stage = PLANNING
            self.finished = self._is_solved() or self.weights.age > OLDEST
        if self.stage == PLANNING and not self.finished and self.remaining > 0:
            if self.polishing or self._is_ripe():
                self.x[:], self.polishing = self.polish.begin_step(self.x), True
            else:
                self._begin_block()
            self.stage = STEPPING

    def _is_solved(self) -> bool:
        return self.best.is_settled(self.plan.request.tolerance)

    def _is_ripe(self) -> bool:
        """The polish needs the costs themselves, which a noisy oracle does not give."""
        enough = self.steps > min(max(POLISH_WORK / self.road.work, FEWEST_STEPS), MOST_STEPS)
        near = self.best.measured["relative_gap"] <= POLISH_GAP
        return bool(self.weight[0] and (near or enough) and self.plan.settings["polish"] and not self.problem.noisy)

    def _begin_block(self) -> None:
        weights, noisy = self.weights, self.problem.noisy
        weights.gamma = min(self._noisy_step() if noisy else weights.gamma, weights.time / 4)
        length = min(12 + (self.steps if noisy else self.calm) // 5, 500)
        if self.road.linear is None:
            # The sum of γ η may stay finite, since this geometry itself selects by entropy.
            weights.eta = 0.25 / (weights.time * max(1.0, weights.age) ** 3)
        else:
            weights.eta = weights.linear_eta(length * weights.gamma)
        self.begin_block(length, weights.gamma, weights.eta, NOTHING if noisy else STABILITY)

    def _end_block(self, ending: float) -> str:
        """Take in a block's steps, or go back to before an unstable one. Returns the next stage."""
        weights, taken, gamma_l = self.weights, int(self.weight[0]), float(self.control[GAMMA_L])
        if ending != COMPLETE:
            weights.gamma *= 0.1 if ending == NOT_FINITE else min(0.8, max(AIM / gamma_l, 0.1))
            if weights.gamma * weights.unit < 1e-100:
                raise self.failure()
            self.steps, self.overshot = self.steps + taken, True
            self.move_to(weights.state)
        if ending != COMPLETE or not taken:
            return PLANNING
        self._refit(self.bushes.arrange(self.state))
        if self.road.linear is None:  # With H = log h, η makes the past fade.
            lost = -math.expm1(taken * math.log1p(-weights.gamma * weights.eta))
            weights.time += lost * (1 / weights.eta - weights.time)
        else:
            weights.time += taken * weights.gamma
            weights.outer_weight += taken * weights.gamma * weights.eta
        # Near the solution the steps are too short to measure γ L, which is no reason to lengthen them.
        room = AIM / gamma_l if gamma_l else 1.0 if self.overshot else math.inf
        weights.gamma *= min(3.0, max(1.0, 0.8 * room))
        self.steps, self.calm = self.steps + taken, 0 if room > 2 else self.calm + taken
        return JUDGING

    def _noisy_step(self) -> float:
        """A stable step, from the slope of the expected costs, that shrinks so that the noise averages out."""
        costs, direction, slope = self.costs, np.cos(np.arange(len(self.x))), 0.0
        for _ in range(4):
            direction *= 1e-3 / (np.abs(direction).max() or 1.0)
            moved = self.bushes.load(self.weights.offset + direction)
            direction = costs.for_all(costs.delays(costs.total(moved)) - costs.delays(costs.total(self.x)))
            slope = float(np.abs(direction).max()) / 1e-3
        return AIM / (slope or 1e-300) / (1 + self.iteration / 150) ** (2 / 3)

    @property
    def claim(self) -> Claim:
        if self.finished and self._is_solved():
            return Claim.SOLVED
        return Claim.STALLED if self.weights.age > OLDEST else Claim.UNFINISHED

    def attempt(self) -> Attempt:
        """A network's accuracy is its relative gap, which the message gives in place of an estimate."""
        gap, tolerance = self.best.measured["relative_gap"], self.plan.request.tolerance
        summary = explain(self.claim, gap, tolerance, self.steps, self.polish.polish_steps)
        return Attempt(self.road.to_file_order(self.best.answer), self.claim, doubt="", summary=summary)

    def where_stopped(self) -> str:
        return shortfall(self.best.measured["relative_gap"], self.plan.request.tolerance)

    def progress(self) -> str:
        gap, tolerance = self.best.measured["relative_gap"], self.plan.request.tolerance
        return f"relative gap {gap:.1e}" + (", selecting" if gap <= tolerance else f" of {tolerance:g}")

    def last(self) -> Array:
        return self.attempt().x[None]

    def measures(self) -> dict[str, float]:
        return self.best.measured

    def details(self) -> dict[str, Any]:
        steps = {"r_opex_steps": self.steps, "polish_steps": self.polish.polish_steps}
        return {"regime": "network", **steps} | ({"reading": self.road.reading} if self.road.reading else {})

    def snapshot(self) -> dict[str, Any]:
        parts = {name: getattr(part, name) for part in (self.weights, self.polish, self.best) for name in part.saved}
        return super().snapshot() | parts | {"orders": self.bushes.orders, "base": self.bushes.base}

    def _is_of_this_network(self, snapshot: dict[str, Any]) -> bool:
        """Whether its flows measure here as they did there. An earlier release may have misread the same files."""
        flows, measured = snapshot["answer"], snapshot["measured"]
        if (flows.shape, snapshot["orders"].shape) != (self.x.shape, self.bushes.orders.shape):
            return False
        total = float(flows @ (costs := self.costs.at(flows)))
        excess = max(total - float(self.road.least_costs(costs) @ self.road.demand), 0.0)
        pairs = (excess, measured["feasibility_gap"]), (self.costs.beckmann(flows), measured["beckmann_objective"])
        return all(math.isclose(*pair, abs_tol=1e-10 * total) for pair in pairs)

    def restore(self, snapshot: dict[str, Any]) -> None:
        if not self._is_of_this_network(snapshot):
            self.iteration, self.warnings = snapshot["iteration"], (REREAD,)
            return
        super().restore(snapshot)
        self.weights.unit = self.road.trip_cost
        for part in (self.weights, self.polish, self.best):
            for name in filter(snapshot.__contains__, part.saved):  # An older checkpoint lacks the newer names.
                setattr(part, name, np.array(value) if isinstance(value := snapshot[name], np.ndarray) else value)
        self.best.measured = self.best.measured | self.best.totals(self.best.answer)
        self.bushes.connect(np.array(snapshot["orders"]), snapshot["base"])
        self.bushes.load(self.weights.offset if self.polishing else self.state - self.bushes.base)
        self.bushes.latest[:] = self.state
