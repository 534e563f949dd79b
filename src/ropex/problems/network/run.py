"""The adaptive method on a road network: R-OpEx steps in the entropy geometry, then the polish."""

import math
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from ropex.core.arrays import Array
from ropex.core.method import Plan
from ropex.methods.adaptive.blocks import AIM, COMPLETE, NOT_FINITE, NOTHING, STABILITY, STRAIN, BlockRun
from ropex.native.workspace import Workspace
from ropex.problems.network import polish, progress, report
from ropex.problems.network.bushes import Bushes, exact_in_sums
from ropex.problems.network.loading import covariance_factor

if TYPE_CHECKING:
    from ropex.problems.network.problem import NetworkProblem

# R-OpEx hands over to the polish at this relative gap, or after this many steps.
POLISH_GAP, POLISH_AFTER = 1e-3, 300


class NetworkRun(BlockRun):
    """`time` is the sum of the step lengths: the state is about −time × the links' costs."""

    saved = (
        *BlockRun.saved,
        *(
            "orders",
            "base",
            "offset",
            "left_out",
            "answer",
            "answer_orders",
            "answer_state",
            "measured",
            "history",
        ),
        *("gamma", "eta", "time", "outer_weight", "steps", "calm", "overshot"),
        *("polishing", "delay", "growth", "polish_steps", "newton_steps"),
    )
    gap_kinds: ClassVar[dict[str, str]] = {"feasibility_gap": "upper_bound"}

    def __init__(self, problem: "NetworkProblem", plan: Plan, workspace: Workspace) -> None:
        self.road, self.costs = problem, problem.costs.expected
        view = problem.in_order()
        assert isinstance(view.domain, Bushes)
        self.bushes, self.orders, self.base = view.domain, view.domain.orders, view.domain.base
        super().__init__(view, plan, workspace)
        self.offset, self.delay, self.answer = self.vector(), self.vector(), self.vector()
        self.answer_orders, self.answer_state = np.zeros_like(self.orders), np.zeros((2, len(self.x)))
        self.history: list[list[float]] = []  # (time, outer objective), with time doubling at least
        self.time = self.gamma = 1 / problem.trip_cost
        self.eta = self.outer_weight = 0.0  # the latter is the sum of γ η, for a linear outer cost
        self.steps = self.calm = 0  # all R-OpEx steps, and those since γ last had room to grow
        self.polish_steps = self.newton_steps = 0  # in all, and in this implicit step
        self.polishing, self.overshot, self.growth = False, False, 2.0
        self.state[:] = -self.time * self.costs.fixed
        self._regrow()
        self._take_answer()
        covariance_factor(self.bushes.structure, len(self.x), math.inf)  # Compiles now, outside the timed work.

    def _regrow(self, move: Array | float = 0.0) -> None:
        """Fit the bushes to the state, which is loaded, and then move it."""
        self.left_out = self.bushes.grow(self.state)
        self.state += move
        self.bushes.rebase(exact_in_sums(self.state))
        self.offset[:] = self.state - self.base
        self.move_to(self.state)

    def decide(self, outcome: float) -> None:
        if self.polishing:
            self._newton_step()
            return
        taken, strain = int(self.weight[0]), float(self.control[STRAIN])
        self.steps += taken
        if outcome != COMPLETE:
            self.gamma *= 0.1 if outcome == NOT_FINITE else min(0.8, max(AIM / strain, 0.1))
            if self.gamma * self.road.trip_cost < 1e-100:
                raise self.failure()
            self.overshot = True
            self.move_to(self.base + self.offset)
        elif taken:
            # Near the solution the steps are too short to measure a strain, which is no reason to lengthen them.
            self._end_block(taken, AIM / strain if strain else 1.0 if self.overshot else math.inf)
        if self.finished or self.remaining <= 0:
            return
        ripe = taken and (self.measured["relative_gap"] <= POLISH_GAP or self.steps > POLISH_AFTER)
        # The polish needs the costs themselves, which a noisy oracle does not give.
        if ripe and self.plan.settings["polish"] and not self.problem.noisy:
            self.polishing, self.delay[:] = True, self.costs.delay(self.x)
            self._begin_implicit_step()
        else:
            self._begin_block()

    def _begin_block(self) -> None:
        noisy = self.problem.noisy
        self.gamma = min(self._noisy_step() if noisy else self.gamma, self.time / 4)
        length = min(12 + (self.steps if noisy else self.calm) // 5, 500)
        if self.road.linear is None:
            # The sum of γ η may stay finite, since this geometry itself selects by entropy.
            self.eta = 0.25 / (self.time * max(1.0, self.time * self.road.trip_cost) ** 3)
        else:
            self.eta = self._linear_eta(length * self.gamma)
        self.begin_block(length, self.gamma, self.eta, NOTHING if noisy else STABILITY)

    def _end_block(self, taken: int, room: float) -> None:
        if self.road.linear is None:  # With H = log h, η makes the past fade.
            lost = -math.expm1(taken * math.log1p(-self.gamma * self.eta))
            self.time += lost * (1 / self.eta - self.time)
        else:
            self.time += taken * self.gamma
            self.outer_weight += taken * self.gamma * self.eta
        self.gamma *= min(3.0, max(1.0, 0.8 * room))
        self.calm = 0 if room > 2 else self.calm + taken
        self._regrow()
        self._take_answer()
        self._stop_at_rounding()

    def _noisy_step(self) -> float:
        """A stable step, from the slope of the expected costs, that shrinks so that the noise averages out."""
        direction, slope = np.cos(np.arange(len(self.x))), 0.0
        for _ in range(4):
            direction *= 1e-3 / (np.abs(direction).max() or 1.0)
            direction = self.costs.delay(self.bushes.load(self.offset + direction)) - self.costs.delay(self.x)
            slope = float(np.abs(direction).max()) / 1e-3
        return AIM / (slope or 1e-300) / (1 + self.iteration / 150) ** (2 / 3)

    def _linear_eta(self, span: float) -> float:
        return max(self._outer_goal(self.time + span) - self.outer_weight, 0.0) / span

    def _outer_goal(self, time: float) -> float:
        """The weight of a linear cost against entropy. It grows more slowly than time, and up to a limit."""
        assert self.road.linear is not None
        limit = max(max(self.plan.request.tolerance, 1e-10) ** -0.5, 1e3)
        return min((time * self.road.trip_cost) ** 0.7, limit) / (float(np.abs(self.road.linear).max()) or 1.0)

    def _begin_implicit_step(self) -> None:
        """Guess that the costs stay as they are, but for the effect of a lower η."""
        self.gamma, self.newton_steps = self.time * (self.growth - 1), 0
        self.state[:] = self.base + self.offset
        outer: Array | float = 0.0
        if (linear := self.road.linear) is not None:
            eta = self._linear_eta(self.gamma)
            if eta != self.eta:
                release = self.gamma * (self.eta - eta) * linear
                change = polish.newton_direction(self.bushes, self.costs, self.gamma, self.delay, self.x, release)
                self.delay += np.maximum(change, -0.9 * self.delay)
            self.eta, self.outer_weight, outer = eta, self.outer_weight + self.gamma * eta, eta * linear
        self.time += self.gamma
        self._regrow(-self.gamma * (self.costs.fixed + self.delay + outer))

    def _newton_step(self) -> None:
        """It counts as one evaluation."""
        self.iteration, self.polish_steps = self.iteration + 1, self.polish_steps + 1
        self.newton_steps += 1
        decrement, self.x[:] = polish.newton_step(self.bushes, self.costs, self.gamma, self.delay, self.offset)
        mismatch = float(self.x @ np.abs(self.costs.delay(self.x) - self.delay))
        goal = 0.1 * max(self.measured["relative_gap"] / self.growth**2, self.plan.request.tolerance, 1e-14)
        solved = decrement <= 1e-4 and mismatch <= goal * float(self.x @ (self.costs.fixed + self.delay))
        if not solved and self.newton_steps < 40:
            return
        self._take_answer()
        self._stop_at_rounding()
        if self.newton_steps <= 4:
            self.growth = min(2 * self.growth - 1, 10.0)
        elif self.newton_steps > 8:
            self.growth = max((self.growth + 1) / 2, 1.3)
        if not self.finished:
            self._begin_implicit_step()

    def _stop_at_rounding(self) -> None:
        if self.time * self.road.trip_cost > 1e14 and not self.finished:
            self.finished, self.status = True, "stalled"

    def _take_answer(self) -> None:
        """Make the loaded flows the answer, and stop if both levels are solved."""
        self.answer[:], self.answer_orders[:], self.answer_state[:] = (
            self.x,
            self.orders,
            (self.base, self.offset),
        )
        self.measured = progress.measure(self.road, self.bushes, self.x)
        if not self.history or self.time >= 1.9 * self.history[-1][0]:
            outer = self.measured.get("outer_objective", self.measured["route_entropy"])
            self.history = [*self.history[-2:], [self.time, outer]]
        # A route that costs barely more than the least hardly shows in the gap, but entropy counts it in full.
        tolerance = self.plan.request.tolerance
        (latest, before), allowed = progress.outer_changes(self.road, self.history), math.sqrt(tolerance)
        settled = max(latest, self.left_out) <= allowed and latest <= max(before, 0.01 * allowed)
        weighed = self.road.linear is None or self.outer_weight >= 0.999 * self._outer_goal(math.inf)
        if self.measured["relative_gap"] <= tolerance and settled and weighed:
            self.finished, self.status = True, "converged"

    def explain(self) -> str:
        gap, tolerance = self.measured["relative_gap"], self.plan.request.tolerance
        return progress.explain(self.status, gap, tolerance, self.steps, self.polish_steps)

    def answers(self) -> Array:
        return self.road.to_file_order(self.answer)[None]

    def last(self) -> Array:
        return self.answers()

    def measures(self) -> dict[str, float]:
        return self.measured

    def details(self) -> dict[str, Any]:
        return {"regime": "network", "r_opex_steps": self.steps, "polish_steps": self.polish_steps}

    def outputs(self) -> dict[str, Any]:
        self.orders[:], (base, offset) = self.answer_orders, self.answer_state
        self.bushes.connect()
        self.bushes.rebase(base)
        self.bushes.load(offset)
        tables, self.warnings = report.tables(self.road, self.bushes, self.answer)
        return tables

    def restore(self, snapshot: dict[str, Any]) -> None:
        super().restore(snapshot)
        self.bushes.connect()
        self.bushes.rebase(self.base)
        self.bushes.latest[:] = self.state
