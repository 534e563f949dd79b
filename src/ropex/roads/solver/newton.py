"""Newton's method on one implicit step. The step's dual is smooth and convex in the links' delays."""

import numpy as np

from ropex.roads.model.costs import LinkCosts
from ropex.roads.solver.bushes import Bushes
from ropex.roads.solver.direct import DirectSystem, TooLarge
from ropex.roads.solver.iterative import IterativeSystem
from ropex.runtime import clock
from ropex.runtime.arrays import Array

# Flows that differ by more than this share are joined by a secant.
APART = 1e-4
# A choice is left out if, along as many of the steepest links as the first, it adds less than the second to the matrix.
LONG_SEGMENT, NEGLIGIBLE = 30, 1e-3
# A step stands once the dual's slope along it is between these shares of the slope at its start.
STEEPEST, OVERSHOT = 0.7, -0.3
MOST_TRIALS = 30
# A delay keeps at least this share of itself in a step.
LEAST_KEPT = 1e-3


class Newton:
    def __init__(self, bushes: Bushes, costs: LinkCosts) -> None:
        self._bushes, self._costs = bushes, costs
        self.is_large = False  # whether the equations have once been too large to solve directly

    def direction(self, gamma: float, delay: Array, flows: Array, push: Array | None = None) -> Array:
        """Solve (1 / slope + γ Σ) d = flows − flows_at(delay) + Σ push, with Σ from the last loading.

        `push` is a change of the state that the delays are to make up for.
        """
        delays, flows = self._costs.delays, self._costs.total(flows)
        assumed = delays.flows_at(delay)
        excess, larger = flows - assumed, np.maximum(np.maximum(flows, assumed), 1e-300)
        # Near zero flow a cost is flat, and its tangent says little. The secant is used until the two flows meet.
        slope = delays.slope(larger)
        np.divide(delays(flows) - delay, excess, out=slope, where=np.abs(excess) > APART * larger)
        root = np.sqrt(np.maximum(slope, 0.0) * (delays.rise > 0))
        system = self._system(gamma, root, NEGLIGIBLE / (gamma * np.sort(root**2)[-LONG_SEGMENT:].sum() + 1e-300))
        return root * system.solve(root * (excess if push is None else excess + system.response(push)))

    def _system(self, gamma: float, root: Array, least: float) -> DirectSystem | IterativeSystem:
        try:
            if not self.is_large:
                return DirectSystem(self._bushes, gamma, root, least)
        except TooLarge:
            self.is_large = True
        return IterativeSystem(self._bushes, gamma, root, least)

    def step(self, gamma: float, delay: Array, offset: Array) -> tuple[float, Array]:
        """Improve `delay` and `offset` in place, unless it is halted. Returns the Newton decrement and the new flows.

        The dual's values drown in rounding, so the line search looks for a point where its slope has mostly gone.
        """
        bushes, costs = self._bushes, self._costs
        flows = bushes.load(offset)
        direction = self.direction(gamma, delay, flows)
        start = float((costs.delays.flows_at(delay) - costs.total(flows)) @ direction)
        low, high, at_low, at_high, step = 0.0, 1.0, start, 0.0, 1.0
        for _ in range(MOST_TRIALS):
            clock.check()
            change = np.maximum(step * direction, (LEAST_KEPT - 1) * delay)
            flows = bushes.load(offset - gamma * costs.for_all(change))
            slope = float((costs.delays.flows_at(delay + change) - costs.total(flows)) @ change) / step
            if slope <= OVERSHOT * start and (step == 1 or slope >= STEEPEST * start):
                break
            if slope > 0:
                high, at_high = step, slope
            else:
                low, at_low = step, slope
            step = low + (high - low) * min(max(at_low / (at_low - at_high or 1.0), 0.2), 0.8)
        delay += change
        offset -= gamma * costs.for_all(change)
        return -gamma * start, flows
