"""The Newton polish: implicit steps in the entropy geometry, which may be far longer than R-OpEx's.

A step of length γ moves the state by −γ c, with c the link costs at its own end. It keeps the state a sum of
link weights, so it selects the same route flows.
"""

import numpy as np

from ropex.roads.solver.newton import Newton
from ropex.roads.solver.weights import Weights
from ropex.runtime.arrays import Array

# A step is solved once the Newton decrement for each trip is below this, or below the square of a gap that is still
# large, and once the error of the assumed delays is below this share of the gap that the step should reach.
DECREMENT, MISMATCH = 1e-4, 0.1
MOST_NEWTON_STEPS = 40
# A step multiplies time by `growth`, which rises after a step that took few Newton steps, and falls after many.
FEW, MANY = 4, 8
LEAST_GROWTH, MOST_GROWTH = 1.3, 10.0


class Polish:
    saved = ("delay", "growth", "polish_steps", "newton_steps", "is_large")

    def __init__(self, weights: Weights) -> None:
        self._weights, self._costs = weights, weights.problem.costs.expected
        self._newton = Newton(weights.bushes, self._costs)
        self.delay = np.zeros(len(self._costs.delays.rise))  # as assumed in this step
        self.growth = 2.0
        self.polish_steps = self.newton_steps = 0  # in all, and in this implicit step

    @property
    def is_large(self) -> bool:
        return self._newton.is_large

    @is_large.setter
    def is_large(self, value: bool) -> None:
        self._newton.is_large = value

    def begin_step(self, flows: Array) -> Array:
        """Guess that the costs stay as they are, but for the effect of a lower η. Returns the flows at that guess."""
        weights, costs, growth = self._weights, self._costs, self._next_growth()
        delay = self.delay if self.polish_steps else costs.delays(costs.total(flows))
        gamma, eta, outer = weights.time * (growth - 1), weights.eta, np.zeros(1)
        if (linear := weights.problem.linear) is not None:
            eta = weights.linear_eta(gamma)
            if eta != weights.eta:
                change = self._newton.direction(gamma, delay, flows, gamma * (weights.eta - eta) * linear)
                delay = delay + np.maximum(change, -0.9 * delay)
            outer = eta * linear
        arrangement = weights.bushes.arrange(weights.state)  # Up to here it may be halted.
        weights.refit(arrangement, weights.state - gamma * (costs.fixed + costs.for_all(delay) + outer))
        weights.time, weights.gamma, weights.eta = weights.time + gamma, gamma, eta
        weights.outer_weight += gamma * eta * (linear is not None)
        self.delay[:], self.growth, self.newton_steps = delay, growth, 0
        return weights.bushes.load(weights.offset)

    def _next_growth(self) -> float:
        if self.newton_steps > MANY:
            return max((self.growth + 1) / 2, LEAST_GROWTH)
        return min(2 * self.growth - 1, MOST_GROWTH) if 0 < self.newton_steps <= FEW else self.growth

    def improve(self, gap: float, tolerance: float) -> tuple[Array, bool]:
        """One Newton step. Returns the flows, and whether this implicit step is over. `gap` is that of the last one."""
        weights, costs = self._weights, self._costs
        decrement, flows = self._newton.step(weights.gamma, self.delay, weights.offset)
        self.polish_steps, self.newton_steps = self.polish_steps + 1, self.newton_steps + 1
        total = costs.total(flows)
        mismatch = float(total @ np.abs(costs.delays(total) - self.delay))
        goal = (
            MISMATCH
            * max(gap / self.growth**2, tolerance, 1e-14)
            * float(flows @ (costs.fixed + costs.for_all(self.delay)))
        )
        solved = decrement / float(weights.problem.demand.sum()) <= max(DECREMENT, gap**2) and mismatch <= goal
        return flows, solved or self.newton_steps >= MOST_NEWTON_STEPS
