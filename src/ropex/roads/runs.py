"""The runs that the adaptive method makes on a network: the solver, with the tables as its outputs."""

import copy
import dataclasses
import math
from typing import Any

from ropex.driver.method import Plan
from ropex.methods.routing.solver import Task
from ropex.native.workspace import Workspace
from ropex.roads.model.problem import NetworkProblem
from ropex.roads.solver.run import REREAD, EquilibriumRun
from ropex.roads.tables import checks
from ropex.roads.tables.fit import fit_table, fits
from ropex.roads.tables.report import tables
from ropex.roads.tables.skims import skims
from ropex.selection.attempt import Attempt, Claim

# The total cost is not what the equilibrium minimises, so its error can exceed the gap. Its run goes further.
PRICE_MARGIN = 0.1


def start(problem: NetworkProblem, task: Task) -> EquilibriumRun:
    return (SystemOptimumRun if problem.system_optimum else NetworkRun)(problem, task.plan, task.workspace)


class NetworkRun(EquilibriumRun):
    def __init__(self, problem: NetworkProblem, plan: Plan, workspace: Workspace) -> None:
        super().__init__(problem, plan, workspace)
        self._checks: dict[str, Any] = {}  # made with the outputs
        self._fitted: tuple[object, dict[str, float]] = None, {}  # an answer's measures, and those of its fit

    def measures(self) -> dict[str, float]:
        if self._fitted[0] is not self.best.measured:  # Most rows of the trace repeat the last answer.
            found = fits(self.road, self.best.answer)
            self._fitted = self.best.measured, {name: value for fit in found for name, value in fit.measures().items()}
        return super().measures() | self._fitted[1]

    def outputs(self) -> dict[str, Any]:
        road, bushes, flows = self.road, self.bushes, self.best.answer
        held = bushes.orders, bushes.base.copy()
        self.best.load()
        try:
            found, warnings = tables(road, bushes, flows)
            found |= {"skims": skims(road, bushes, flows, self.best.state_without_history())} if road.has_skims else {}
            through = checks.trips_through_zones(road, bushes)
            objection = checks.objection(road, bushes, "under congestion", self.best.measured["relative_gap"])
        finally:  # A checkpoint may yet be taken, if this is interrupted.
            bushes.orders, bushes.base[:] = held
        if objection and self.claim is Claim.SOLVED:
            raise objection
        findings, fitted = checks.Findings(warnings=[f"{objection}."] if objection else []), fits(road, flows)
        checks.judge_through_trips(road, through, findings)
        for fit in fitted:
            checks.judge_fit(fit, self.best.measured["relative_gap"], findings)
        self.warnings = tuple(dict.fromkeys([*self.warnings, *warnings, *findings.warnings]))
        self._checks = {"trips_through_zones": through, "checks": findings.notes}
        self._checks |= {"fit": {fit.reference.kind: fit.summary() for fit in fitted}} if fitted else {}
        return found | ({"reference_fit": fit_table(road, fitted)} if fitted else {})

    def details(self) -> dict[str, Any]:
        return super().details() | self._checks


class _LinkFlowRun(EquilibriumRun):
    """A total cost needs the link flows alone, and no selection."""

    def _is_solved(self) -> bool:
        return self.best.measured["relative_gap"] <= self.plan.request.tolerance


class SystemOptimumRun(NetworkRun):
    """The equilibrium of the marginal costs. With what is left of the budget, then that of the drivers' own."""

    def __init__(self, problem: NetworkProblem, plan: Plan, workspace: Workspace) -> None:
        super().__init__(problem, plan, workspace)
        self._selfish: EquilibriumRun | None = None
        self._spent = 0  # when the optimum was found

    def _start_selfish(self) -> EquilibriumRun:
        problem = copy.copy(self.road)
        problem.costs, problem.system_optimum = problem.costs.with_marginal(False), False
        request = dataclasses.replace(self.plan.request, tolerance=self.plan.request.tolerance * PRICE_MARGIN)
        plan = dataclasses.replace(self.plan, request=request, iterations=self.plan.iterations - self._spent)
        return _LinkFlowRun(problem, plan, self.workspace)

    def advance(self, stop: int) -> None:
        if not self._spent:
            super().advance(stop)
            if self.claim is Claim.UNFINISHED or self.remaining <= 1:
                return
            self._spent, self.finished = self.iteration - 1, False
        self._selfish = selfish = self._selfish or self._start_selfish()
        try:
            selfish.advance(stop - self._spent)
        finally:
            self.iteration = self._spent + selfish.iteration
        self.finished = selfish.finished

    def _has_price(self) -> bool:
        return self._selfish is not None and self._selfish.claim is not Claim.UNFINISHED

    def measures(self) -> dict[str, float]:
        price, own = math.nan, self.best.measured["total_cost"]
        if self._selfish is not None and self._has_price():
            price = self._selfish.best.measured["total_cost"] / own if own else 1.0
        return super().measures() | {"price_of_anarchy": price}

    def attempt(self) -> Attempt:
        if not self._spent or self._has_price():
            return super().attempt()
        summary = "The system optimum is found, but the budget ran out before the price of anarchy. Raise it."
        return dataclasses.replace(super().attempt(), claim=Claim.UNFINISHED, summary=summary)

    def where_stopped(self) -> str:
        return (
            ", with the system optimum found but not the price of anarchy" if self._spent else super().where_stopped()
        )

    def progress(self) -> str:
        return f"{self._selfish.progress()}, for the price of anarchy" if self._selfish else super().progress()

    def snapshot(self) -> dict[str, Any]:
        selfish = self._selfish and self._selfish.snapshot()
        return super().snapshot() | {"spent": self._spent, "selfish": selfish}

    def restore(self, snapshot: dict[str, Any]) -> None:
        super().restore(snapshot)
        if REREAD in self.warnings:
            return
        self._spent = snapshot["spent"]
        if snapshot["selfish"] is not None:
            self._selfish = self._start_selfish()
            self._selfish.restore(snapshot["selfish"])
