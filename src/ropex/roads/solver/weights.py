"""The state that R-OpEx and the polish both move: a weight for each class and link, and the bushes that fit it."""

import math

import numpy as np

from ropex.roads.model.problem import NetworkProblem
from ropex.roads.solver.bushes import Bushes, exact_in_sums
from ropex.runtime.arrays import Array

# A linear outer cost gains weight as this power of time: more slowly than the inner level, and faster than entropy.
OUTER_GROWTH = 0.7
LEAST_OUTER_WEIGHT = 1e3


class Weights:
    """The state is `bushes.base + offset`, and about −time × the links' costs. `time` is the sum of all steps."""

    saved = ("unit", "offset", "left_out", "time", "gamma", "eta", "outer_weight")

    def __init__(self, problem: NetworkProblem, bushes: Bushes, tolerance: float) -> None:
        self.problem, self.bushes, self._tolerance = problem, bushes, tolerance
        self.offset = np.zeros(bushes.size)
        self.left_out = 1.0  # a bound on the share of an arc that a bush lacks
        self.unit = problem.trip_cost  # the cost of a trip, by which time is measured
        self.time = self.gamma = 1 / self.unit
        self.eta = self.outer_weight = 0.0  # The latter is the sum of γ η, for a linear outer cost.

    @property
    def state(self) -> Array:
        return self.bushes.base + self.offset

    @property
    def age(self) -> float:
        """The time, in units that do not depend on those of the costs."""
        return self.time * self.unit

    def refit(self, arrangement: tuple[np.ndarray, float], state: Array) -> None:
        """Go to a state, on the bushes that `Bushes.arrange` gave."""
        orders, self.left_out = arrangement
        self.bushes.connect(orders, exact_in_sums(state))
        self.offset[:] = state - self.bushes.base

    def linear_eta(self, span: float) -> float:
        return max(self._outer_goal(self.time + span) - self.outer_weight, 0.0) / span

    @property
    def is_weighed(self) -> bool:
        """Whether a linear outer cost has all the weight that it is to have."""
        return self.problem.linear is None or self.outer_weight >= 0.999 * self._outer_goal(math.inf)

    def _outer_goal(self, time: float) -> float:
        """The weight of a linear cost against entropy."""
        assert self.problem.linear is not None
        limit = max(max(self._tolerance, 1e-10) ** -0.5, LEAST_OUTER_WEIGHT)
        weight = min((time * self.unit) ** OUTER_GROWTH, limit)
        return weight / (float(np.abs(self.problem.linear).max()) or 1.0)
