"""The latest flows that were measured, and whether they solve both levels."""

import math

import numpy as np

from ropex.roads.solver.loading import route_entropy
from ropex.roads.solver.weights import Weights
from ropex.runtime.arrays import Array
from ropex.selection.attempt import Claim

# The outer objective is compared between times that are at least this factor apart.
DOUBLED = 1.9
# A link with less than this share of all trips is empty.
EMPTY = 1e-12


class Answer:
    """It keeps its own orders and state, from which the tables are made when the run has moved on."""

    saved = ("answer", "answer_orders", "answer_state", "measured", "history")

    def __init__(self, weights: Weights) -> None:
        self._weights, self._problem = weights, weights.problem
        self.answer, self.answer_state = np.zeros(weights.bushes.size), np.zeros((2, weights.bushes.size))
        self.answer_orders = weights.bushes.orders
        self.measured: dict[str, float] = {}
        self.history: list[list[float]] = []  # (time, outer objective)

    def take(self, flows: Array) -> None:
        """Make the loaded flows the answer, unless it is halted."""
        weights = self._weights
        self.measured = self._measure(flows) | self.totals(flows)
        self.answer[:], self.answer_orders = flows, weights.bushes.orders
        self.answer_state[:] = weights.bushes.base, weights.offset
        if not self.history or weights.time >= DOUBLED * self.history[-1][0]:
            outer = self.measured.get("outer_objective", self.measured["route_entropy"])
            self.history = [*self.history[-2:], [weights.time, outer]]

    def _measure(self, flows: Array) -> dict[str, float]:
        """Least costs are taken over the whole network, not over the bushes."""
        problem, bushes, expected = self._problem, self._weights.bushes, self._problem.costs.expected
        costs = expected.at(flows)
        total = math.fsum(flows * costs)
        excess = max(total - float(bushes.least_costs(costs, haltable=True) @ problem.demand), 0.0)
        return {
            "relative_gap": excess / total if total else 0.0,
            "feasibility_gap": excess,
            "beckmann_objective": expected.beckmann(flows),
            "route_entropy": sum(bushes.team.haltable(lambda part: route_entropy(part.structure), bushes.parts)),
        } | ({} if problem.linear is None else {"outer_objective": float(flows @ problem.linear)})

    def totals(self, flows: Array) -> dict[str, float]:
        """Time and distance count vehicles. The cost counts car equivalents, with tolls and distance."""
        problem, count = self._problem, self._problem.link_count
        network, costs = problem.sorted, problem.costs.expected.with_marginal(False).at(flows)
        vehicles = problem.costs.by_class(flows)[:, :count] / [[kind.car_equivalent] for kind in network.classes]
        return {
            "total_travel_time": float(vehicles.sum(axis=0) @ problem.times(flows)),
            "total_distance": float(vehicles.sum(axis=0) @ network.links["length"]),
            "total_cost": float(flows @ costs),
        }

    def is_settled(self, tolerance: float) -> bool:
        """A route that costs barely more than the least hardly shows in the gap, but entropy counts it in full."""
        linear, weights = self._problem.linear, self._weights
        unit = 1.0 if linear is None else float(np.abs(linear).max()) or 1.0
        values, allowed = [value for _, value in self.history], math.sqrt(tolerance)
        settled = has_settled(values, 1e-3 * unit * float(self._problem.demand.sum()), allowed)
        return (
            self.measured["relative_gap"] <= tolerance
            and settled
            and weights.left_out <= allowed
            and weights.is_weighed
        )

    def state_without_history(self) -> tuple[Array, Array]:
        """The base and the offset, but on an empty link as if it had always been so.

        Flow that a link had in early steps stays in its weight, and selects nothing once it has gone.
        """
        weights, costs, (base, offset) = self._weights, self._problem.costs, self.answer_state
        is_empty = costs.for_all(costs.total(self.answer)) <= EMPTY * self._problem.demand.sum()
        outer = 0.0 if self._problem.linear is None else weights.outer_weight * self._problem.linear
        time, constant = weights.time, costs.fixed * costs.for_all(costs.delays.rise == 0)
        if constant.any():  # Such a link's weight has the exact sum of the steps, of which `time` is an estimate.
            time = -(base + offset + outer)[constant.argmax()] / constant.max()
        return np.where(is_empty, -time * costs.fixed - outer, base), np.where(is_empty, 0.0, offset)

    def load(self) -> None:
        """Put the bushes back to where they were."""
        base, offset = self.answer_state
        self._weights.bushes.connect(self.answer_orders, base)
        self._weights.bushes.load(offset)


def has_settled(values: list[float], least_scale: float, allowed: float) -> bool:
    """Whether the last of three values changed little, and not by more than the one before it."""
    if len(values) < 3:
        return False
    first, second, third = values
    latest, before = (abs(change) / max(abs(third), least_scale) for change in (third - second, second - first))
    return latest <= allowed and latest <= max(before, 0.01 * allowed)


def explain(claim: Claim, gap: float, tolerance: float, steps: int, polish_steps: int) -> str:
    work = f"{steps:,} R-OpEx steps" + (f" and a polish of {polish_steps:,} Newton steps" if polish_steps else "")
    if claim is Claim.SOLVED:
        return f"The relative gap is {gap:.1e}, and the outer objective has settled, after {work}."
    if claim is Claim.STALLED:
        return f"Rounding allows no longer step after {work}{shortfall(gap, tolerance)}. Raise the tolerance."
    return (
        f"The budget ran out after {work}{shortfall(gap, tolerance)}. Raise the number of evaluations or the tolerance."
    )


def shortfall(gap: float, tolerance: float) -> str:
    """What a run that has not converged still lacks, as the end of a sentence."""
    if gap > tolerance:
        return f", and the relative gap is {gap:.1e}"
    return f", while selecting. The relative gap of {gap:.1e} meets the tolerance, but the outer objective still moves"
